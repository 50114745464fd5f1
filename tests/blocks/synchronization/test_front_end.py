"""The front end, against signals in closed form."""

import dataclasses
import itertools
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, lfilter

import turbograph as tg
from tests.reference.air import noise, pulses, rayleigh
from turbograph import blocks as tb

BAND = tb.Passband(2400, 0.35, 1800)
SYMBOLS = np.exp(2j * np.pi * np.random.default_rng(0).integers(8, size=40_000) / 8)
KNOWN = SYMBOLS[:288]
SEARCH = tb.PreambleSearch(KNOWN, 14, 90)
KINDS = ["iq", "swapped", "audio", "mirrored"]


def recorded(symbols, rate, kind="iq", position=16.0, offset=0.0, clock=1.0, after=16):
    times = np.arange(int((position + clock * len(symbols) + after) * rate / 2400)) / rate
    baseband = pulses(symbols, (2400 * times - position) / clock, 0.35) * np.exp(2j * np.pi * offset * times)
    signal = (baseband.conj() if kind == "mirrored" else baseband) * np.exp(2j * np.pi * 1800 * times)
    return {"iq": signal, "swapped": signal.conj()}.get(kind, 2**0.5 * signal.real)


def front_of(signal, rate):
    return tb.FrontEnd(BAND, signal, rate, real=not np.iscomplexobj(signal[0]))


def detections(front, search=SEARCH, skip=288 - 14):
    found = search.find(front)
    while found:
        yield found
        found = search.find(front, found.at(skip))


@pytest.mark.parametrize(("rate", "kind"), [(8000, "audio"), (9600, "iq"), (20250.7, "iq"), (240_000, "audio")])
def test_the_transmitter_sends_the_closed_form(rate, kind):
    pieces = np.split(SYMBOLS[:200], [1, 1, 77])
    signal = np.concatenate(list(BAND.modulate(pieces, rate, real=kind == "audio")))
    expected = recorded(SYMBOLS[:200], rate, kind)
    assert abs(len(signal) - len(expected)) <= 2
    np.testing.assert_allclose(signal[: len(expected) - 2], expected[:-2], atol=5e-3)


@given(
    rate=st.sampled_from([7200, 8000, 11025, 20250.7, 44100, 48000]),
    kind=st.sampled_from(KINDS),
    position=st.floats(16, 200),
    offset=st.floats(-90, 90),
    clock=st.sampled_from([1.0, 0.999, 1.00005]),
    gain=st.sampled_from([1e-30, 1, 1e30]),
)
@settings(max_examples=30)
def test_a_reader_that_is_steered_right_gives_the_symbols(rate, kind, gain, **steering):
    front = front_of(gain * recorded(KNOWN, rate, kind, **steering), rate)
    reader = tb.Detection(front, swapped=kind in ("swapped", "mirrored"), **steering)
    np.testing.assert_allclose(reader.read(0, 288) / gain, KNOWN, atol=8e-3)
    np.testing.assert_allclose(reader.read(99.5, 50, 2)[1::2] / gain, KNOWN[100:150], atol=8e-3)


def test_a_wide_recording_is_decimated_without_aliases():
    signal = recorded(KNOWN[:40], 2.4e6)
    for frequency in (1800 + 2.4e6 / 32, 2300 - 2.4e6 / 32 / 7):  # Each stage folds one onto the signal.
        signal += 100 * np.exp(2j * np.pi * frequency / 2.4e6 * np.arange(len(signal))) * np.hanning(len(signal))
    np.testing.assert_allclose(tb.Detection(front_of(signal, 2.4e6), 16).read(0, 40), KNOWN[:40], atol=0.03)


@given(st.sampled_from([8000, 48000]), st.lists(st.integers(0, 9000), max_size=6))
@settings(max_examples=10)
def test_no_result_depends_on_the_chunks(rate, cuts):
    signal = recorded(KNOWN, rate, position=70.3, offset=33)
    signal += noise(len(signal))
    whole, cut = (SEARCH.find(front_of(each, rate)) for each in (signal, np.split(signal, sorted(cuts))))
    assert repr(whole) == repr(cut)
    np.testing.assert_array_equal(whole.read(-90, 500), cut.read(-90, 500))


def test_a_reader_knows_where_the_recording_ends():
    reader = tb.Detection(front_of(recorded(KNOWN, 9600, after=-99.4) + 3, 9600), 16)
    assert [reader.available(start, 100) for start in (0, 100, 188, 189, 1e6)] == [100, 89, 1, 0, 0]
    assert np.flatnonzero(reader.read(-20, 300)).tolist() == list(range(4, 209))


def test_a_search_holds_only_its_history():
    alive = []

    def stream():
        for seed in range(40):
            yield noise(12_000, seed)
            alive.extend(map(weakref.ref, front._streams[1800].pieces))
            assert len({id(piece()) for piece in alive if piece() is not None}) <= 6

    front = tb.FrontEnd(BAND, stream(), 4800)
    assert tb.PreambleSearch(KNOWN, 14, 0).find(front) is None
    assert front.samples == 480_000
    with pytest.raises(tg.InputError, match="released"):
        tb.Detection(front, 0).read(0, 9)


@given(kind=st.sampled_from(KINDS), position=st.floats(0, 8000), offset=st.floats(-90, 90), gain=st.floats(-30, 30))
@settings(max_examples=20)
def test_a_preamble_is_found_once_and_measured(kind, gain, position, offset):
    signal = recorded(KNOWN, 8000, kind, position, offset, after=0)
    (found,) = detections(front_of(10**gain * signal, 8000))
    assert (found.position, found.offset) == (pytest.approx(position, abs=0.6), pytest.approx(offset, abs=1))
    assert (found.swapped, found.mirror, found.score > 0.5) == (kind in ("swapped", "mirrored"), None, True)


def test_preambles_back_to_back_are_found_wherever_the_blocks_meet():
    found = detections(front_of(recorded(np.tile(SYMBOLS[:291], 120), 4800, position=0), 4800))
    assert [each.position for each in found] == list(range(0, 120 * 291, 291))


def test_the_sidelobes_of_a_repeated_preamble_do_not_win():
    known = np.tile(SYMBOLS[:64], 4)
    front = front_of(recorded(known, 4800, position=3500), 4800)
    assert tb.PreambleSearch(known, 8, 10).find(front).position == 3500


@pytest.mark.parametrize("kind", KINDS)
def test_a_real_preamble_leaves_the_sideband_of_audio_open(kind):
    known = np.sign(KNOWN.real)
    front = front_of(recorded(np.append(known, KNOWN), 8000, kind, offset=40), 8000)
    found = tb.PreambleSearch(known, 8, 90).find(front)
    assert (found.mirror is None) == (kind in ("iq", "swapped"))
    right = found.mirror if kind == "mirrored" else found
    assert abs(np.vdot(right.aligned(known, 9).read(288, 288), KNOWN)) > 0.95 * 288


def test_two_rayleigh_paths_are_found_at_0_db():
    """With diversity of order 2, about 1.5% of the preambles are too weak. 12 of 200 lie four deviations above that."""
    rng, sent, missed = np.random.default_rng(1), recorded(SYMBOLS[:400], 4800, offset=61, after=40), 0
    search = tb.PreambleSearch(SYMBOLS[:254], 11, 90, swapped=False)
    for _ in range(200):
        first, second = noise(2, rng) / 2**0.5
        signal = first * sent + second * np.roll(sent, 9) + 2**0.5 * noise(len(sent), rng)
        found = search.find(front_of(np.append(2**0.5 * noise(7000, rng), signal), 4800))
        missed += found is None or not 3515 <= found.position <= 3522
    assert missed < 12


NOISES = {
    "white": lambda white: white,
    "filtered": lambda white: lfilter(*butter(4, [0.2, 0.5], "band"), white),
    "tone": lambda white: white + 100 * np.cos(1.1 * np.arange(len(white))),
    "keyed": lambda white: white * (1 + 30 * (np.arange(len(white)) // 5000 % 2)),
}


@pytest.mark.parametrize("kind", NOISES)
def test_the_false_alarm_rate_is_constant(kind):
    """144,000 lags give at most 144 false alarms. Overlapping windows give one between them, so there are fewer."""
    search = tb.PreambleSearch(KNOWN, 4, 0, false_alarm=1e-3, swapped=False)
    count = sum(1 for _ in detections(front_of(NOISES[kind](noise(480_000).real), 8000), search, 4))
    assert 15 < count < 80


def test_a_strong_tone_hides_no_preamble():
    signal = recorded(KNOWN, 8000, "audio", position=2000, after=4000)
    found = detections(front_of(NOISES["tone"](signal + noise(len(signal)).real), 8000))
    assert max(found, key=lambda each: each.score).position == 2000


@given(error=st.floats(-5, 5), offset=st.floats(-8, 8), delay=st.integers(0, 12), weak=st.floats(0.4, 1))
@settings(max_examples=15)
def test_alignment_centres_the_paths_from_probes(error, offset, delay, weak):
    symbols = np.where(np.arange(1800) % 45 < 15, np.resize(np.sign(SYMBOLS[:15].real), 1800), SYMBOLS[:1800])
    signal = recorded(symbols, 4800, position=50.3, offset=offset, after=40)
    signal = signal + 1j * weak * np.roll(signal, 2 * delay) * (delay > 1) + noise(len(signal)) / 2
    found = tb.Detection(front_of(signal, 4800), 50.3 + delay / 2 + error)
    found = found.aligned(symbols * (np.arange(1800) % 45 < 15), 17)
    assert found.offset == pytest.approx(offset, abs=0.3)
    assert found.position == pytest.approx(50.3 + delay / 2 * (delay > 1), abs=1.6)
    assert (found.position + 0.2) % 1 == pytest.approx(0.5, abs=0.15)


def test_alignment_follows_the_clock_through_fading_and_a_gap():
    rng, block, clock = np.random.default_rng(2), 4000, 1 + 150e-6
    sent = recorded(SYMBOLS, 4800, offset=20, clock=clock)
    signal = sum(rayleigh(len(sent), 1 / 4800, rng) * np.roll(sent, shift) for shift in (0, 10)) / 2**0.5
    signal[39_000:49_000] = 0
    found = tb.Detection(front_of(signal + noise(len(sent)), 4800), 16, offset=17)
    for start in range(0, len(SYMBOLS), block):
        before, known = found, SYMBOLS[start : start + block] * (np.arange(block) % 48 < 16)
        found = found.aligned(known, 15, start=start)
        assert (found == before) == (start == 20_000)
        assert found.at(start + block / 2) == pytest.approx(18.5 + (start + block / 2) * clock, abs=1.5)
    assert (found.clock, found.offset) == (pytest.approx(clock, abs=25e-6), pytest.approx(20, abs=0.7))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tb.FrontEnd(BAND, np.ones(9), 6000, real=True), "6000 Hz is too low.* less than 6840 Hz"),
        (lambda: tb.FrontEnd(BAND, noise(9), 3000), "too low"),
        (lambda: tb.FrontEnd(BAND, noise(9)), "give sample_rate"),
        (lambda: dataclasses.replace(BAND, carrier=0).modulate(KNOWN, 8000, real=True), "at least 1620 Hz"),
        (lambda: SEARCH.find(tb.FrontEnd(BAND, np.ones(9), 8000)), "complex samples"),
        (lambda: SEARCH.find(tb.FrontEnd(BAND, itertools.repeat(np.nan * noise(9)), 8000)), "sample 0 is NaN"),
        (lambda: tb.PreambleSearch(KNOWN, 8, 700).find(front_of(noise(9), 8000)), "max_offset must be from 0 to 600"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(tg.InputError, match=message):
        call()
