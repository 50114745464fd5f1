"""The modem from bytes to samples and back, over a channel that shares no code with it."""

import hashlib
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import turbograph as tg
from tests.reference.air import MULTIPATH, PROAKIS_B, SENT_POWER, noise, through_air
from turbograph.blocks.synchronization.synchronizer import Synchronizer
from turbograph.graphs.modem import Link, demodulate, modulate, transmitter
from turbograph.graphs.waveforms import find_waveform
from turbograph.graphs.waveforms.modem import packets

LINK = Link()
FRAME = 2 * LINK._frame.length  # In samples.
DATA = np.random.default_rng(0).bytes(3 * LINK.payload - 7)
LEAD = 32  # Samples before the first symbol's peak.


def signal_of(data=DATA, link=LINK):
    return np.concatenate(list(modulate(data, link)))


def bytes_of(frames):
    found = [frame.packet for frame in frames]
    assert [packet and packet.sequence for packet in found] == list(range(len(found)))
    return b"".join(packet.payload for packet in found)[: found[0].length]


def sequences(signal):
    return [frame.packet and frame.packet.sequence for frame in demodulate(signal)]


def test_version_1_of_the_packet_is_as_documented():
    bits = packets.packed(packets.Packet(1000, 2, b"12345678", b"abc"), LINK.bits)
    body, crc = np.packbits(bits[:-34]).tobytes(), np.packbits(bits[-34:-2]).tobytes()
    scrambler = hashlib.shake_128(b"turbograph scrambler").digest(507)
    plain = bytes(a ^ b for a, b in zip(body, scrambler, strict=True))
    assert plain == b"\x01\0\0\0\x03\xe8\0\0\x0212345678abc" + bytes(487)
    assert int.from_bytes(crc) == zlib.crc32(body)


@pytest.mark.parametrize(
    ("link", "digest"), [(LINK, "305068351279d53b"), (Link(3, 0.35, "16qam", 40), "d004ed4ac57d38c0")]
)
def test_version_1_of_the_signal_never_changes(link, digest):
    """Recordings that people keep depend on the interleaver's seed, the code, the mapping and the sequences."""
    bits = packets.packed(packets.Packet(3, 0, bytes(8), b"abc"), link.bits)
    bursts = transmitter(link).run(inputs={"bits": bits[None]})["bursts"]
    symbols = np.concatenate([link._frame.preamble, bursts.ravel()]).view(float)
    assert hashlib.sha256(np.rint(97 * symbols).astype("i1").tobytes()).hexdigest()[:16] == digest


def test_the_signal_is_the_symbols_in_the_documented_pulse():
    bits = np.stack(list(packets.FilePackets().pack(DATA, LINK.bits)))
    frames = transmitter(LINK).run(inputs={"bits": bits})["bursts"]
    symbols = np.concatenate([[*LINK._frame.preamble, *bursts.ravel()] for bursts in frames])
    time = np.arange(-32, 33) / 2 + 1e-6
    pulse = np.sin(np.pi * 0.78 * time) + 0.88 * time * np.cos(np.pi * 1.22 * time)
    pulse /= time * (1 - (0.88 * time) ** 2)
    expected = np.convolve(np.kron(symbols, [1, 0]), 0.2 * 2**0.5 * pulse / np.linalg.norm(pulse))
    np.testing.assert_allclose(signal_of(), expected, atol=1e-5)


def test_it_is_one_of_the_waveforms():
    waveform = find_waveform("modem")
    signal = np.concatenate(list(waveform.transmit(DATA, 2e6)))
    np.testing.assert_array_equal(np.float32(0.2) * signal, signal_of())
    frames = list(waveform.receive(through_air(signal_of(), 10, offset=0.002).conj(), sample_rate=2e6))
    assert b"".join(frame.payload for frame in frames) == DATA
    assert [(frame.swapped, round(frame.offset, -2)) for frame in frames] == [(True, 2000)] * 3


@pytest.mark.parametrize("size", [0, 1, LINK.payload, LINK.payload + 1])
@pytest.mark.parametrize("byte", [b"\0", b"\xff"])
def test_short_and_uniform_files_come_back(size, byte):
    signal = signal_of(byte * size)
    assert np.abs(signal).max() < 1
    assert abs(signal.mean()) < 0.05 * SENT_POWER**0.5
    assert bytes_of(demodulate(through_air(signal, 8, paths=MULTIPATH, dc=1))) == byte * size


@given(
    paths=st.sampled_from([None, MULTIPATH, PROAKIS_B]),
    delay=st.floats(0, 3000),
    offset=st.floats(-0.01, 0.01),
    ppm=st.floats(-20, 20),
    dc=st.complex_numbers(max_magnitude=30),
    gain=st.builds(lambda size, turn: 10**size * np.exp(1j * turn), st.floats(-30, 30), st.floats(0, 7)),
    esn0_db=st.floats(7, 35),
)
@settings(max_examples=30)
def test_it_copes_with_everything_at_once_and_measures_it(esn0_db, **air):
    frames = list(demodulate(through_air(signal_of(), esn0_db, **air)))
    assert bytes_of(frames) == DATA
    for number, frame in enumerate(frames):
        assert frame.offset == pytest.approx(air["offset"], abs=5e-5)
        assert frame.snr_db == pytest.approx(esn0_db, abs=1.2)  # 368 noise samples give a deviation of 0.23 dB.
        strongest = 2 if air["paths"] is PROAKIS_B else 0
        assert frame.sample == pytest.approx(LEAD + air["delay"] + strongest + number * FRAME, abs=2)


@pytest.mark.parametrize(("paths", "esn0_db"), [(None, 4.0), (MULTIPATH, 4.2), (PROAKIS_B, 4.2)])
def test_it_works_within_1_db_of_a_receiver_that_knows_everything(paths, esn0_db):
    """The benchmark has that receiver lose 10% of the frames at 3.3 to 3.4 dB."""
    signal = signal_of(bytes(48 * LINK.payload))
    frames = list(demodulate(through_air(signal, esn0_db, paths=paths, delay=0.5, offset=0.01, ppm=20, dc=1)))
    assert len(frames) == 48
    assert sum(frame.packet is None for frame in frames) <= 5
    assert max(frame.iterations for frame in frames) > 1


@pytest.mark.parametrize("link", [Link(3, 0.35, "qpsk", 8), Link(8, 0.1, "qpsk", 64), Link(2, 1.0, "16qam")])
def test_other_links(link):
    rate, paths = link.samples_per_symbol, {0: 1, max(link.span - 12, 1): 0.5j}
    heard = through_air(signal_of(link=link), 16, paths=paths, delay=9.4, offset=-0.01, ppm=20, rate=rate)
    assert bytes_of(demodulate(heard, link)) == DATA


@given(st.lists(st.integers(0, 9 * FRAME), max_size=8))
@settings(max_examples=10)
def test_chunks_may_be_cut_anywhere(cuts):
    data = bytes(9 * LINK.payload)
    assert bytes_of(demodulate(np.split(through_air(signal_of(data), 10, paths=MULTIPATH), sorted(cuts)))) == data


def test_a_frame_is_found_once_wherever_the_search_pauses():
    signal, piece = through_air(signal_of(b"x"), 10, delay=3 * FRAME), 2 * LINK._frame.segment
    for border in range(3 * FRAME + piece - 240, 3 * FRAME + piece + 40, 8):
        assert sequences(np.split(np.append(signal, noise(FRAME) / 10), [border])) == [0]


def test_cut_and_wiped_frames_are_lost_and_their_neighbours_are_not():
    signal = through_air(signal_of(), 15, dc=2)
    assert sequences(signal[3000:]) == [1, 2]
    assert sequences(signal[LEAD : 3 * FRAME - 100]) == [0, 1, 2]
    assert sequences(signal[: 2 * FRAME + 4000]) == [0, 1, None]
    assert sequences(np.delete(signal, np.s_[FRAME + 3000 : FRAME + 9000])) == [0, None, 2]
    signal[FRAME + 100 : 2 * FRAME] = 0
    assert sequences(signal) == [0, 2]


@pytest.mark.parametrize("gain", [0.05, 20])
def test_a_second_sender_may_follow_at_once(gain):
    other = through_air(signal_of(b"other"), offset=-0.008, delay=0.7, gain=gain)
    signal = np.concatenate([signal_of(), other])
    assert sequences(signal + noise(len(signal)) * 1e-3) == [0, 1, 2, 0]


@pytest.mark.parametrize("offset", [0, 1e-6, 1e-4, 1 / 333, -0.01])
def test_the_senders_own_dc_goes_too(offset):
    leaking = signal_of() + 0.7j * SENT_POWER**0.5
    frames = list(demodulate(through_air(leaking, 20, offset=offset, dc=1)))
    assert bytes_of(frames) == DATA
    assert [frame.snr_db for frame in frames] == pytest.approx([20] * 3, abs=1.2)


@pytest.mark.parametrize("offset", [0, 1e-6, 1e-5, 1e-4])
def test_taking_out_dc_at_a_small_offset_adds_no_noise(offset):
    frames = demodulate(through_air(signal_of(), 45, paths=PROAKIS_B, offset=offset))
    assert [frame.snr_db for frame in frames] == pytest.approx([45] * 3, abs=1.2)


def test_a_strong_tone_hides_no_preamble():
    signal = through_air(signal_of(), 20)
    assert len(sequences(signal + 0.15 * np.exp(0.7j * np.arange(len(signal))))) == 3


NOT_FRAMES = {
    "white": lambda white: white,
    "narrow": lambda white: lfilter([1], [1, -0.99], white),
    "tone": lambda white: white / 100 + np.exp(0.1j * np.arange(len(white))),
    "keyed": lambda white: white * (np.arange(len(white)) // 3000 % 3 == 0),
    "impulsive": lambda white: white**7,
    "silence": lambda white: 0 * white,
    "constant": lambda white: 0 * white + 3e38,
    "one sample": lambda white: white[:1],
    "nothing": lambda white: white[:0],
}


@pytest.mark.parametrize("kind", NOT_FRAMES)
def test_no_frame_is_found_in_noise(kind):
    assert sequences(NOT_FRAMES[kind](noise(400_000))) == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Link(span=10**12), "limit of 128"),
        (lambda: Link(samples_per_symbol=1), "at least 2"),
        (lambda: Link(samples_per_symbol=10**12), "limit of 64"),
        (lambda: Link(roll_off=float("nan")), "finite"),
        (lambda: Link(constellation="qam16"), "did you mean '16qam'"),
        (lambda: modulate("text"), "must be bytes"),
        (lambda: modulate(b"", link="qpsk"), "must be a Link"),
        (lambda: demodulate(noise(9), iterations=0), "at least 1"),
        (lambda: list(demodulate(np.ones(9))), "complex samples"),
        (lambda: list(demodulate(7)), "complex samples"),
        (lambda: list(demodulate([noise(9), np.array([1j, np.nan])])), "sample 10 is NaN"),
        (lambda: Synchronizer(LINK._frame)(noise(9), 0.0), "must be shaped"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(tg.InputError, match=message):
        call()
