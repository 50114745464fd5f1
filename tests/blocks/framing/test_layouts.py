"""Layouts with probes and without a guard, against plain convolutions and dense least squares."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

import turbograph as tg
from turbograph import blocks as tb


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


@st.composite
def layouts(draw):
    """A layout, its span, which of its places hold data, and a generator."""
    rng, span = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(1, 5))
    lengths = [5 * span, *draw(st.lists(st.integers(1, 3 * span), min_size=1, max_size=6))]
    pieces = [count if index % 2 else gaussian(rng, count) for index, count in enumerate(lengths)]
    burst = tb.BurstFormat.of(pieces, draw(st.integers(0, span)), blocks=3)
    is_data = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)
    return burst, span, is_data, rng


def on_the_air(burst, is_data, data, taps):
    """The whole bursts, and the stream in which each has its own taps."""
    bursts = np.zeros((burst.blocks, burst.length), complex)
    bursts[:, np.flatnonzero(is_data)], bursts[:, np.flatnonzero(~is_data)] = data, burst.training
    stream = np.zeros(bursts.size + taps.shape[1] - 1, complex)
    for index, (row, own) in enumerate(zip(bursts, taps, strict=True)):
        stream[index * burst.length :][: len(row) + len(own) - 1] += np.convolve(row, own)
    return bursts, stream


@settings(max_examples=40, deadline=None, derandomize=True)
@given(layouts())
def test_the_deframer_leaves_the_echo_of_the_data_alone(layout):
    burst, span, is_data, rng = layout
    data, taps = gaussian(rng, 3, burst.data), gaussian(rng, 3, span)
    bursts, stream = on_the_air(burst, is_data, data, taps)
    assert_allclose(tb.Framer(burst)(data), bursts, atol=1e-6)
    assert_allclose(tb.BurstJoiner(burst)(tb.FIR()(bursts, taps)), stream, atol=1e-5)

    first, last = np.flatnonzero(is_data)[[0, -1]]
    alone = np.where(is_data, bursts[:, : len(is_data)], 0.5j)[:, first : last + 1]
    cleared = tb.Deframer(burst, filler=0.5j)(tb.BurstSlicer(burst, span)(stream), taps)
    assert_allclose(cleared, [np.convolve(*pair) for pair in zip(alone, taps, strict=True)], atol=2e-5)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(layouts(), st.booleans())
def test_least_squares_uses_the_samples_of_one_run_and_takes_short_probes_as_data(layout, is_aided):
    burst, span, is_data, rng = layout
    data = gaussian(rng, 3, burst.data)
    bursts, stream = on_the_air(burst, is_data, data, gaussian(rng, 3, span))
    samples = tb.BurstSlicer(burst, span)(stream + gaussian(rng, len(stream)))
    runs = [(kind, len(list(run))) for kind, run in itertools.groupby(is_data)]
    is_soft = np.repeat([kind or count < span for kind, count in runs], [count for _, count in runs])
    windows = {t: is_soft[t - span + 1 : t + 1] for t in range(span - 1, len(is_data))}
    used = np.array([t for t, window in windows.items() if not window.any() or (is_aided and window.all())])
    matrices = bursts[:, used[:, None] - np.arange(span)]
    expected = [np.linalg.lstsq(matrix, row[used])[0] for matrix, row in zip(matrices, samples, strict=True)]

    symbols = tg.SoftSymbols(data, np.zeros(data.shape)) if is_aided else None
    assert_allclose(tb.SingleBlockEstimator(burst, span, "ls")(samples, 1.0, symbols), expected, atol=2e-4)
    rows = tb.BurstFormat([burst.training], burst.data, burst.guard, 3, runs=burst.runs)
    stream_symbols = symbols and tg.SoftSymbols(*(part[:, None] for part in symbols))
    found = tb.SpaceTimeEstimator(rows, span, "fr")(samples[:, None], stream_symbols).taps
    assert_allclose(found[:, 0, 0], expected, atol=2e-4)


def test_the_map_equalizer_across_probes_equals_enumeration():
    rng, known = np.random.default_rng(1), ([1, -1j, 0.5], [2j], [1, -0.3])
    burst = tb.BurstFormat.of([known[0], 2, known[1], 2, known[2], 1], guard=2)
    words = np.array(list(itertools.product([0, 1], repeat=10)))
    taps, prior = gaussian(rng, 3), rng.normal(size=10)
    means = np.array(
        [np.convolve(row, taps)[: burst.length] for row in tb.Framer(burst)(tb.Mapper("qpsk")(words[:, None]))[:, 0]]
    )
    samples = means[77] + gaussian(rng, burst.length)
    metric = -np.sum(np.abs(samples - means) ** 2, axis=1) - words @ prior
    exact = [logsumexp(metric[bit == 0]) - logsumexp(metric[bit == 1]) for bit in words.T] - prior

    probes = tb.Probes(burst, "qpsk")
    cleared = tb.Deframer(burst, filler=probes.symbol)(samples[None], taps)
    assert_allclose(
        probes.inverse(tb.MAPEqualizer("qpsk")(cleared, taps, 1.0, probes(prior[None])))[0], exact, atol=1e-3
    )


def continuous(guard_claimed):
    """Bursts with no silence between them, at an SNR of 30 dB, cut out as if they had this guard."""
    rng, training = np.random.default_rng(2), tb.zadoff_chu(31, prefix=7)
    burst, taps = tb.BurstFormat(training, 100, 0, 10), gaussian(rng, 8) / 8**0.5
    sent = tb.Framer(burst)(tb.Mapper("qpsk")(rng.integers(2, size=(10, 200))))
    stream = np.convolve(sent.ravel(), taps)
    samples = tb.BurstSlicer(burst, 8)(stream + 1e-3**0.5 * gaussian(rng, len(stream)))
    return tb.BurstFormat(training, 100, guard_claimed, 10), samples, taps


@pytest.mark.filterwarnings("error")
def test_the_bayes_estimator_is_unbiased_without_a_guard():
    burst, samples, taps = continuous(0)
    found = tb.BayesEstimator(burst, 8)(samples)
    assert np.mean(np.sum(np.abs(found.taps - taps) ** 2, axis=1)) < 1e-3 * 8 / 31  # That of least squares.
    assert found.noise_var == pytest.approx(1e-3, rel=0.4)


def test_a_guard_that_is_claimed_but_not_there_is_noticed():
    burst, samples, taps = continuous(7)
    with pytest.warns(UserWarning, match="do not start from silence"):
        tb.BayesEstimator(burst, 8)(samples)
    with pytest.raises(tg.InputError, match="state guard=0"):
        tb.Deframer(burst)(samples, taps)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.sets(st.integers(1, 20), min_size=1, max_size=4), st.integers(1, 700), st.integers(0, 99))
def test_the_scrambler_is_a_shift_register(taps, length, seed):
    rng = np.random.default_rng(seed)
    state = [1, *rng.integers(2, size=max(taps) - 1)]
    register, sequence = list(state), []
    for _ in range(length):
        sequence.append(sum(register[tap - 1] for tap in taps) % 2)
        register = [sequence[-1], *register[:-1]]
    scramble, bits = tb.Scrambler(sorted(taps), state), rng.integers(2, size=(2, length))
    assert_array_equal(scramble(bits), bits ^ sequence)
    assert_array_equal(scramble.inverse(2.5 - 5 * scramble(bits)), 2.5 - 5 * bits)


def test_the_default_scrambler_has_the_period_and_the_weight_of_an_m_sequence():
    sequence = tb.Scrambler()(np.zeros(254, int))
    assert_array_equal(sequence[:127], sequence[127:])
    assert sequence[:127].sum() == 64


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0, 1, None]), min_size=2, max_size=20).filter(lambda row: {None} < set(row)))
def test_known_bits_stand_at_their_places(row):
    places = [place for place, bit in enumerate(row) if bit is not None]
    known, others = tb.KnownBits(places, [row[place] for place in places]), np.arange(row.count(None)) % 2
    rest = iter(others)
    whole = np.array([next(rest) if bit is None else bit for bit in row])
    assert_array_equal(known(others), whole)
    assert_array_equal(known.inverse(whole), others)
    assert_array_equal(
        known(1.0 - 2 * others),
        [(1 if bit is None else np.inf) * (1 - 2 * b) for bit, b in zip(row, whole, strict=True)],
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tb.BurstFormat.of([3, 4]), "data and known symbols"),
        (lambda: tb.BurstFormat.of([[1, 1]]), "data and known symbols"),
        (lambda: tb.BurstFormat([1, 1], 4, 0, runs=[1, 4]), "must add up"),
        (lambda: tb.BurstSlicer(tb.BurstFormat([1], 4, 0), 3), "need a guard of 2, or as many known symbols"),
        (lambda: tb.Deframer(tb.BurstFormat([1, 1], 2, 0))([[1, 2, 3, 4]], [1, 1]), "BurstSlicer"),
        (lambda: tb.Deframer(tb.BurstFormat([1], 1, 0, 2))([[1, 2, 3], [4, 5, 6]], [1, 1]), "do not overlap"),
        (lambda: tb.Scrambler((3, 1), "000"), "not all zero"),
        (lambda: tb.KnownBits([5])([0, 1]), "lies beyond"),
        (lambda: tb.KnownBits([2, 1]), "must be increasing"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(tg.InputError, match=message):
        call()
