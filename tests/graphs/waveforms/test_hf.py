"""HFDL and MIL-STD-188-110A: their symbols against plain versions of the standards, and their reception from audio."""

import dataclasses
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import turbograph as tg
from tests.reference import hf
from turbograph import blocks as tb
from turbograph.graphs.waveforms import find_waveform
from turbograph.graphs.waveforms.link import waveform_link

pytestmark = pytest.mark.filterwarnings("error")

HFDL, M110A, RATE = find_waveform("hfdl"), find_waveform("m110a"), 8000
DATA = np.random.default_rng(0).bytes(3000)
SQUITTER = hf.with_fcs(b"\x10" + DATA[:63])


def analytic(waveform, data, mode, offset=0, ppm=0):
    band = dataclasses.replace(waveform.band, carrier=waveform.band.carrier + offset)
    return np.concatenate([np.zeros(RATE // 4), *band.modulate(waveform.symbols(data, mode), RATE * (1 + ppm * 1e-6))])


def received(waveform, signal, snr_db, paths=None, iterations=8, seed=0):
    rng = np.random.default_rng(seed)
    sound = hf.audio(hf.two_paths(signal, RATE, *paths, rng) if paths else signal, RATE, snr_db, rng)
    return list(waveform.receive(sound, RATE, iterations=iterations, real=True))


def text_of(frames):
    return b"".join(frame.payload for frame in frames)


def wrong_bits(frames, data):
    own = np.frombuffer(text_of(frames)[: len(data)], np.uint8)
    return int(np.bitwise_count(own ^ np.frombuffer(data, np.uint8)).sum())


@pytest.mark.parametrize("mode", hf.M110A)
def test_the_symbols_of_m110a_are_the_standards(mode):
    data = DATA[: M110A.modes[mode].info_bits // 8 - 2]  # The end mark lies in two blocks.
    expected = np.exp(2j * np.pi / 8 * hf.m110a_phases(data, mode))
    assert_allclose(np.concatenate(list(M110A.symbols(data, mode))), expected, atol=1e-5)


@pytest.mark.parametrize("mode", hf.HFDL_SHIFTS)
def test_the_symbols_of_hfdl_are_the_standards(mode):
    expected = np.exp(2j * np.pi / 8 * hf.hfdl_phases(SQUITTER, mode))
    assert_allclose(np.concatenate(list(HFDL.symbols(SQUITTER, mode))), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("mode", "paths", "snr_db"),
    [("2400L", (2, 1), 12), ("2400S", (5, 1), 28), ("1200S", (2, 5), 14), ("300S", (5, 5), 5), ("75S", (5, 5), 0)],
)
def test_a_message_passes_fading_mistuning_and_a_clock_offset(mode, paths, snr_db):
    data, length = DATA[: M110A.modes[mode].info_bits * 3 // 16], M110A.modes[mode].length
    frames = received(M110A, analytic(M110A, data, mode, offset=-75, ppm=50), snr_db, paths)
    assert text_of(frames) == data
    assert [(f.mode, f.index, f.crc, f.ending) for f in frames] == [(mode, 0, None, None), (mode, 1, None, "complete")]
    assert_allclose([frame.time for frame in frames], 0.25 + np.array([16, 16 + 2 * length]) / 2400, atol=0.008)
    assert_allclose([frame.offset for frame in frames], -75, atol=paths[1] + 1)


def test_crashes_of_static_are_blanked():
    signal = analytic(M110A, DATA[:300], "2400S")
    crashes = 20 * np.random.default_rng(0).normal(size=len(signal)) * (np.arange(len(signal)) % (RATE // 2) < 32)
    assert text_of(received(M110A, signal + crashes / 2**0.5, 18)) == DATA[:300]


def test_the_sampling_phase_follows_a_clock_offset():
    """Half a symbol off, as it would be within one block, the matched filter loses 0.8 dB."""
    frames = received(M110A, analytic(M110A, DATA[:2800], "2400L", ppm=-50), 8)
    assert_allclose([frame.snr_db for frame in frames], [8 + 10 * np.log10(3000 / 2400)] * 2, atol=0.15)


def test_iterations_remove_errors_and_the_decoder_knows_how_many_are_left():
    signal, wrong = analytic(M110A, DATA[:1400], "2400L"), []
    for iterations in (1, 8):
        frames = received(M110A, signal, 7, (2, 5), iterations)
        wrong.append(wrong_bits(frames, DATA[:1400]))
        expected = sum(frame.expected_errors for frame in frames)
        assert abs(wrong[-1] - expected) < 4 * (10 * max(expected, 10)) ** 0.5  # Errors come about 10 at a time.
    assert wrong[0] > max(2 * wrong[1], 100)


@pytest.mark.parametrize("mode", ["75S", "150S"])
def test_repeated_symbols_improve_the_channel_estimate(mode):
    channel = tb.Watterson([0, 12], [1, 1], span=24, lead=6, spread=5 / 2400)
    first, second = (
        waveform_link(esn0_db=-2, waveform=M110A, mode=mode, channel=channel, iterations=2).run(3).mean("channel_mse")
    )
    assert second < 0.85 * first


def test_short_messages_of_every_mode_follow_each_other():
    """They are mostly zeros, which look like the probes of other modes."""
    sent = list(zip([mode for mode in M110A.modes if mode[-1] == "S"], itertools.cycle([b"one\n", b"", bytes(9)])))
    frames = received(M110A, np.concatenate([analytic(M110A, data, mode)[RATE // 4 :] for mode, data in sent]), 40)
    assert [(f.mode, f.index) for f in frames if not f.index] == [(mode, 0) for mode, _ in sent]
    assert [(mode, text_of(own)) for mode, own in itertools.groupby(frames, lambda frame: frame.mode)] == sent
    assert [frame.ending for frame in frames].count("complete") == len(sent)


def test_a_message_is_found_from_any_segment_of_its_preamble():
    (frame,) = received(M110A, analytic(M110A, b"late", "600L")[round(4.7 * RATE) :], 10)
    assert (frame.data, frame.mode, round(frame.time, 1)) == (b"late", "600L", -4.4)


@pytest.mark.parametrize(("mode", "symbols", "gap"), [("2400L", 288, 480), ("600L", 288, 800), ("600L", 480, 960)])
def test_a_false_start_shortly_before_a_preamble_does_not_shift_the_message(mode, symbols, gap):
    """A whole number of the scrambler's periods early, the probes fit, and the interleaver still gives a code word."""
    true = np.concatenate(list(M110A.symbols(DATA[:300], mode)))
    signal = M110A.band.modulate([0.1 * true[:symbols], np.zeros(gap - symbols), true], RATE)
    assert text_of(received(M110A, np.concatenate(list(signal)), 15)) == DATA[:300]


def test_a_sync_among_the_data_starts_no_message():
    symbols = np.concatenate(list(M110A.symbols(DATA[:1000], "600L")))[11520:]
    symbols[: len(M110A.sync)] = M110A.sync
    assert received(M110A, np.concatenate(list(M110A.band.modulate([symbols[:15000]], RATE))), 15) == []


def test_frames_come_while_the_message_goes_on():
    pieces = iter(np.array_split(analytic(M110A, DATA, "2400S").real, 100))
    assert next(M110A.receive(pieces, sample_rate=RATE, real=True)).data == DATA[:180]
    assert len(list(pieces)) > 30


def test_a_message_outlasts_a_gap_and_says_which_bytes_it_lost():
    signal = analytic(M110A, DATA[:450], "1200S")
    signal[round(1.45 * RATE) : round(2.66 * RATE)] = 0
    frames = received(M110A, signal, 15)
    assert [frame.expected_errors / frame.bits > 0.2 for frame in frames] == [False, True, True, False, False]
    assert (len(text_of(frames)), text_of(frames[3:])[1:], frames[-1].ending) == (450, DATA[271:450], "complete")


@pytest.mark.parametrize(
    ("seconds", "after", "blocks", "ending"),
    [(2.2, 0, 2, "truncated"), (2.2, 1.5, 2, "lost"), (0.9, 0, 0, "truncated")],
)
def test_a_message_that_stops_keeps_its_earlier_blocks(seconds, after, blocks, ending):
    signal = np.pad(analytic(M110A, DATA, "1200S")[: round(seconds * RATE)], (0, round(after * RATE)))
    frames = received(M110A, signal, 15)
    assert text_of(frames) == DATA[: 90 * blocks]
    assert [frame.ending for frame in frames] == [None] * (blocks - 1) + [ending]


def test_another_message_in_step_with_a_broken_one_is_not_taken_for_its_rest():
    """It starts a whole period of the scrambler late, so that all probes fit, and its strong bits are no code word."""
    first, second = (np.concatenate(list(M110A.symbols(data, "2400S"))) for data in (DATA, DATA[1000:1500]))
    signal = np.concatenate(list(M110A.band.modulate([first[: 3 * 1440 + 480], second], RATE)))
    frames = received(M110A, signal, 25)
    assert [frame.ending for frame in frames] == [None, "lost", None, None, "complete"]
    assert (text_of(frames[:2]), text_of(frames[2:])) == (DATA[:360], DATA[1000:1500])


def test_data_may_hold_the_end_mark_but_not_with_its_zeros():
    mark = bytes(int(f"{byte:08b}"[::-1], 2) for byte in bytes.fromhex("4b65a5b2"))
    data = b"a" + mark + b"\0\0\0b" + mark
    assert text_of(received(M110A, analytic(M110A, data, "2400S"), 20)) == data
    with pytest.raises(tg.InputError, match="from byte 1 on, the data look like the end mark"):
        M110A.symbols(b"a" + mark + bytes(4))


def test_hfdl_frames_of_every_mode_pass_two_paths():
    sent = [(mode, DATA[index : index + 50]) for index, mode in enumerate(HFDL.modes)]
    signal = np.concatenate([analytic(HFDL, data, mode, offset=75, ppm=-50) for mode, data in sent])
    frames = received(HFDL, signal, 16, (2, 1))
    assert [(frame.mode, frame.payload) for frame in frames] == sent
    assert {(frame.crc, frame.ending, frame.swapped) for frame in frames} == {(True, "complete", False)}
    assert frames[0].time == pytest.approx(0.25 + (16 + 448) / 1800, abs=0.003)


def test_hfdl_at_an_es_n0_of_0_db():
    """At the 96% that the benchmark measures, three failures in 12 have a probability of 0.01."""
    frames = received(HFDL, np.tile(analytic(HFDL, SQUITTER, "300S"), 12), 10 * np.log10(1800 / 3000), (2, 1))
    assert [frame.data for frame in frames if frame.crc].count(SQUITTER) >= 10


def test_only_the_data_show_that_the_audio_of_hfdl_is_mirrored():
    symbols = np.concatenate(list(HFDL.symbols(SQUITTER, "1800S"))).conj()
    (frame,) = received(HFDL, np.concatenate(list(HFDL.band.modulate([symbols], RATE))), 20)
    assert (frame.data, frame.swapped) == (SQUITTER, True)


def test_a_frame_that_fails_gives_no_bytes_and_hides_no_other():
    whole = analytic(HFDL, SQUITTER, "1800S")
    jammed = whole * np.where(np.arange(len(whole)) < RATE, 1, np.random.default_rng(0).choice([1, -1], len(whole)))
    frames = received(HFDL, np.concatenate([jammed, whole, whole[:RATE]]), 20)
    expected = [(False, b"", "complete"), (True, SQUITTER, "complete"), (False, b"", "truncated")]
    assert [(frame.crc, frame.data, frame.ending) for frame in frames] == expected


@pytest.mark.parametrize("waveform", [HFDL, M110A], ids=["hfdl", "m110a"])
def test_noise_tones_and_silence_hold_no_frame(waveform):
    time = np.arange(12 * RATE) / RATE
    tones = np.cos(2 * np.pi * (waveform.band.carrier + 75 * (time // 2)) * time) * (time % 2 < 1.5)
    sound = np.concatenate([30 * tones + np.random.default_rng(0).normal(size=len(time)), np.zeros(RATE)])
    assert list(waveform.receive(sound, sample_rate=RATE, real=True)) == []


def unpacked(frame):
    return HFDL.framing.unpack(np.array(hf.bits_of(frame.ljust(134, b"\0")), np.int8))


def test_every_checksum_of_an_hfdl_frame_counts():
    units = [hf.with_fcs(b"first"), hf.with_fcs(b"2nd")]
    downlink = hf.with_fcs(bytes([0b1011, 1, 2, 0, 0, 0, 6, 4])) + b"".join(units)
    uplink = hf.with_fcs(bytes([0b10001, 1, 7, 0x10, 6, 8, 0x10, 4])) + b"".join(units)
    for frame, payload in [(SQUITTER, SQUITTER[:64]), (downlink, b"first2nd"), (uplink, b"first2nd")]:
        assert unpacked(frame + b"rest") == (frame, payload)
        for place in range(8 * len(frame)):
            assert unpacked((int.from_bytes(frame) ^ 1 << place).to_bytes(len(frame))) is None


@pytest.mark.parametrize(
    "frame",
    [b"", b"\xff" * 134, b"\x01", b"\x03", *(hf.with_fcs(bytes([7, 0, 0, 0, 0, 0, size])) for size in (0, 1, 255))],
)
def test_no_idle_pattern_passes_as_an_hfdl_frame(frame):
    assert unpacked(frame) is None


@pytest.mark.parametrize("bits", [534, 7554])
def test_any_bytes_fill_hfdl_frames(bits):
    for size in (0, 1, 55, 56, 254, 255, 3000):
        frames = list(HFDL.framing.pack(DATA[:size], bits))
        assert {len(frame) for frame in frames} == {bits}
        assert b"".join(HFDL.framing.unpack(frame)[1] for frame in frames) == DATA[:size]
