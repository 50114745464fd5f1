"""The equalizers with taps that move and noise that varies, against enumeration and dense float64 algebra."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import turbograph as tg
from tests.reference import receivers as plain
from tests.reference.link import complex_normal
from turbograph import blocks as tb

FAMILY = [
    tb.MMSEEqualizer("qpsk", check_priors=True),
    tb.MMSEEqualizer("bpsk", None, widely_linear=True),
    tb.AverageEqualizer("qpsk"),
    tb.EPEqualizer("qpsk"),
    tb.MAPEqualizer("qpsk"),
]
each_equalizer = pytest.mark.parametrize("equalizer", FAMILY, ids=lambda block: block._label)


class Link(NamedTuple):
    points: np.ndarray
    samples: np.ndarray
    taps: np.ndarray
    noise_var: np.ndarray
    prior: np.ndarray
    chips: np.ndarray | None

    @property
    def dense(self):
        """The points, and the samples and the channel in noise of variance 1."""
        n, scale = len(self.samples) - self.taps.shape[1] + 1, self.noise_var**-0.5
        channel = plain.moving_matrix(self.taps, n) * (1 if self.chips is None else self.chips)
        return self.points, self.samples * scale, channel * scale[:, None]

    def through(self, equalizer, *more, has_prior=True):
        return equalizer(*self[1:4], self.prior if has_prior else None, *more, chips=self.chips)


def link(name, steps, hop, span, seed=0, is_turned=False, snr_db=10, taps=None):
    """Independent taps in each step, noise that varies by 10 dB, and priors of which a tenth are wrong."""
    rng, points, n = np.random.default_rng(seed), np.array(tb.Constellation.of(name).points), steps * hop
    taps = (complex_normal(rng, steps, span) / span**0.5 if taps is None else taps).astype("F")
    chips = np.exp(2j * np.pi * rng.random(n)) if is_turned else None
    noise_var = 10 ** (rng.random(n + span - 1) - snr_db / 10)
    bits = rng.integers(2, size=n * (len(points).bit_length() - 1))
    samples = plain.moving_matrix(taps, n) @ (tb.Mapper(name)(bits) * (chips if is_turned else 1))
    samples += noise_var**0.5 * complex_normal(rng, len(samples))
    prior = (1 - 2 * bits) * np.where(rng.random(len(bits)) < 0.1, -8, 4) + rng.normal(size=len(bits))
    return Link(points, samples.astype("F"), taps, noise_var, prior, chips)


def assert_near(ours, expected):
    assert_allclose(ours, expected, rtol=3e-3, atol=2e-3 * max(np.abs(expected).mean(), 1))


@settings(max_examples=60)
@given(
    kind=st.sampled_from([("bpsk", True), ("bpsk", False), ("8psk", False), ("16qam", True)]),
    sizes=st.tuples(st.integers(1, 9), st.integers(1, 4), st.integers(1, 9), st.integers(0, 99), st.booleans()),
    window=st.none() | st.tuples(st.integers(0, 5), st.integers(0, 17)),
    is_checked=st.booleans(),
    has_prior=st.booleans(),
)
def test_mmse(kind, sizes, window, is_checked, has_prior):
    (name, is_wide), own = kind, link(kind[0], *sizes)
    options = window, is_wide and name == "bpsk", is_checked and has_prior
    equalizer = tb.MMSEEqualizer(name, window, widely_linear=is_wide, check_priors=is_checked)
    expected = plain.equalize_densely(*own.dense, own.prior * has_prior, *options)
    assert_near(own.through(equalizer, has_prior=has_prior), expected)


@pytest.mark.parametrize("snr_db", [-20, 29, 60])
@pytest.mark.parametrize(("name", "window"), [("bpsk", None), ("64qam", None), ("64qam", (7, 23))])
def test_a_long_channel_at_any_snr(name, window, snr_db):
    own = link(name, 48, 1, 16, snr_db=snr_db)
    for prior in (own.prior, 0 * own.prior, np.where(np.arange(len(own.prior)) % 5, own.prior, 50 * own.prior)):
        ours = own._replace(prior=prior).through(tb.MMSEEqualizer(name, window, widely_linear=True))
        assert_near(ours, plain.equalize_densely(*own.dense, prior, window, is_wide=name == "bpsk"))


def test_strong_steps_are_not_hidden_by_the_mean():
    """The block's mean SNR suits single precision, but two strong symbols that share one sample do not."""
    taps = np.full((300, 2), 1e-3, "F")
    taps[100:102] = [0, 330], [350, 0]
    own = link("qpsk", 300, 1, 2, snr_db=0, taps=taps)
    ours = own.through(tb.MMSEEqualizer("qpsk", None), has_prior=False)[200:202]
    _, samples, channel = own.dense
    near = samples[99:104], channel[99:104, 98:104]
    assert_allclose(ours, plain.equalize_densely(own.points, *near, np.zeros(12))[4:6], rtol=1e-4)


@pytest.mark.parametrize("scale", [1e-18, 1e18])
def test_the_scale_of_the_signal_does_not_matter(scale):
    own, equalizer = link("qpsk", 20, 1, 4), tb.MMSEEqualizer("qpsk", None)
    scaled = own._replace(samples=own.samples * scale, taps=own.taps * scale, noise_var=own.noise_var * scale**2)
    assert_near(scaled.through(equalizer), own.through(equalizer))


def test_no_noise_and_no_channel():
    own, equalizer = link("16qam", 20, 2, 4, snr_db=200), tb.MMSEEqualizer("16qam", None)
    symbols = np.linalg.lstsq(plain.moving_matrix(own.taps, 40), own.samples)[0]
    assert_array_equal(equalizer(own.samples, own.taps, 0) < 0, tb.Demapper("16qam")(symbols, 1e-3) < 0)
    assert_allclose(equalizer(own.samples, 0 * own.taps, 0.1), 0, atol=1e-6)


@pytest.mark.parametrize(("name", "window"), [("qpsk", "auto"), ("bpsk", (2, 5))])
def test_the_average_equalizer_becomes_the_exact_one(name, window):
    own = link(name, 10, 2, 4)
    expected = plain.equalize_densely(*own.dense, own.prior, None if window == "auto" else window, name == "bpsk", True)
    assert_near(own.through(tb.AverageEqualizer(name, window, check_priors=True)), expected)


def test_ep():
    own = link("16qam", 12, 2, 4, is_turned=True, snr_db=18)
    assert_near(own.through(tb.EPEqualizer("16qam"), 9), plain.propagate(*own.dense, own.prior, 3, 0.7))


@pytest.mark.parametrize(
    ("name", "sizes", "is_real"),
    [
        ("qpsk", (7, 1, 3, 0, True), False),
        ("qpsk", (3, 2, 3), False),
        ("qpsk", (1, 6, 3), False),
        ("qpsk", (3, 2, 3), True),
        ("8psk", (4, 1, 1), False),
    ],
)
def test_map(name, sizes, is_real):
    own = link(name, *sizes, snr_db=6)
    own = own._replace(taps=own.taps.real if is_real else own.taps)
    expected = plain.enumerate_llrs(*own[:5], chips=1 if own.chips is None else own.chips)
    assert_allclose(own.through(tb.MAPEqualizer(name)), expected, atol=1e-3)


@each_equalizer
def test_each_block_gets_its_own_steps(equalizer):
    rng, width = np.random.default_rng(0), tb.Constellation.of(equalizer.constellation).bits_per_symbol
    samples, prior = complex_normal(rng, 5, 4, 14), rng.normal(size=(5, 4, 12 * width))
    taps, noise_var = complex_normal(rng, 5, 4 * 3, 3), rng.uniform(0.1, 2, (5, 1, 14))
    together = equalizer(samples, taps, noise_var, prior)
    for frame, block in [(0, 0), (1, 3), (4, 2)]:
        own = samples[frame, block], taps[frame, 3 * block : 3 * block + 3], noise_var[frame, 0], prior[frame, block]
        assert_array_equal(together[frame, block], equalizer(*own))
    assert_array_equal(together[1], equalizer(samples[1], taps[1], noise_var[1], prior[1]))
    for fixed in (taps[0, 0], taps[1, :4]):
        held = np.broadcast_to(fixed, (4, 3)).repeat(2, axis=0)
        assert_array_equal(*(equalizer(samples[1], own, noise_var[1]) for own in (fixed, held)))


@each_equalizer
@pytest.mark.parametrize(
    ("taps", "noise_var", "message"),
    [
        ((2, 12, 3), (), "12 sets of taps do not cut 3 blocks of 10 symbols into equal steps"),
        ((2, 7, 3), (), "7 sets of taps do not cut 3 blocks of 10 symbols into equal steps"),
        ((2, 36, 3), (), "steps divides the symbols of a block"),
        ((2, 3, 5, 3), (), r"taps is shaped \(2, 3, 5, 3\)"),
        ((2, 6, 3), (2, 3, 10), r"a variance of each sample is shaped \(2, 3, 12\)"),
        ((2, 6, 3), (2, 2), r"noise_var is shaped \(2, 2\)"),
    ],
)
def test_shapes_that_do_not_fit(equalizer, taps, noise_var, message):
    with pytest.raises(tg.InputError, match=message):
        equalizer(np.ones((2, 3, 12)), np.ones(taps), np.ones(noise_var))


def test_bad_noise():
    equalize, inputs = tb.MMSEEqualizer("qpsk"), (np.ones((2, 3, 12)), np.ones((2, 6, 3)))
    with pytest.raises(tg.InputError, match=r"shape it \(1, 1, 12\)"):
        equalize(*inputs, np.ones(12))
    with pytest.raises(tg.InputError, match="cannot be negative"):
        equalize(*inputs, np.linspace(-1, 1, 12).reshape(1, 1, 12))


@pytest.mark.parametrize("kind", [tb.MultiuserDetector, tb.GaussSeidelDetector, tb.BlastDetector, tb.EPDetector])
def test_detectors_of_several_streams_refuse(kind):
    with pytest.raises(tg.InputError, match="change 5 times in a block, but a detector of several streams"):
        kind("qpsk")(np.ones((2, 3, 2, 12)), np.ones((2, 15, 2, 2, 3)), 1.0)
