import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import turbograph as tg
from turbograph.experiments import Curve
from turbograph.experiments.intervals import Sums, estimate

POOL, RUNS = 200_000, 600


def interval(totals, weights):
    tally = tg.Tally(*(np.broadcast_to(part, len(totals))[None] for part in (totals, weights)))
    return estimate(Sums.empty(1).plus(tally)[0], len(totals))


LAWS = {
    "independent bits": lambda g: (g.binomial(1000, 0.01, POOL), 1000),
    "rare independent bits": lambda g: (g.binomial(1000, 1e-4, POOL), 1000),
    "frame errors": lambda g: (g.binomial(1, 0.1, POOL), 1),
    "bursts of one size": lambda g: (200 * g.binomial(1, 0.05, POOL), 1000),
    "geometric bursts": lambda g: (g.binomial(1, 0.05, POOL) * g.geometric(0.02, POOL).clip(max=1000), 1000),
    "Rayleigh fading": lambda g: (g.binomial(1000, special.erfc(np.sqrt(10 * g.exponential(size=POOL))) / 2), 1000),
    "users that fail together": lambda g: (g.binomial(4, g.beta(0.3, 3, POOL)), 4),
    "squared error over energy": lambda g: (g.gamma(16, size=POOL), g.exponential(size=POOL)),
    "either sign": lambda g: (g.normal(0.2, 1, POOL), 1),
}


@pytest.mark.parametrize("frames", [30, 400])
@pytest.mark.parametrize("law", LAWS)
def test_intervals_cover_the_truth_without_being_idly_wide(law, frames):
    generator = np.random.default_rng(1)
    totals, weights = np.broadcast_arrays(*LAWS[law](generator))
    truth = totals.sum() / weights.sum()
    picks = generator.integers(POOL, size=(RUNS, frames))
    _, low, high = np.array([interval(totals[pick], weights[pick]) for pick in picks]).T
    assert np.mean((low <= truth) & (truth <= high)) > 0.95 - 3 * math.sqrt(0.95 * 0.05 / RUNS)
    if frames == 400:
        ideal = 2 * 1.96 * np.std(totals - truth * weights) / weights.mean() / math.sqrt(frames)
        assert np.median(high - low) < 1.4 * ideal


@pytest.mark.parametrize(("errors", "frames"), [(0, 50), (1, 50), (7, 20), (20, 20), (100, 10_000)])
def test_frame_errors_get_clopper_and_pearsons_interval(errors, frames):
    _, *found = interval(np.arange(frames) < errors, 1)
    assert found == pytest.approx(list(stats.binomtest(errors, frames).proportion_ci()), abs=1e-9)


def test_no_errors_bound_the_rate_by_frames_and_not_by_bits():
    assert interval(np.zeros(1000, int), 10_000) == pytest.approx((0, 0, 3.69e-3), rel=0.01)


@given(st.lists(st.integers(0, 50), min_size=1, max_size=12), st.sampled_from([1, 0.3, -0.3]))
def test_an_interval_is_finite_and_holds_its_value(totals, scale):
    value, low, high = interval(np.array(totals) * scale, 50)
    assert -math.inf < low <= value <= high < math.inf
    assert scale != 1 or 0 <= low < high <= 1


@given(st.integers(1, 99))
def test_sums_do_not_depend_on_where_the_frames_are_cut(cut):
    totals, weights = np.random.default_rng(0).exponential(size=(2, 3, 100))
    first, rest = tg.Tally(totals[:, :cut], weights[:, :cut]), tg.Tally(totals[:, cut:], weights[:, cut:])
    whole = Sums.empty(3).plus(tg.Tally(totals, weights))
    assert np.array_equal(Sums.empty(3).plus(first).plus(rest).table, whole.table)


def test_the_required_value_is_interpolated_in_the_logarithm():
    values = np.array([1e-1, 1e-2, 1e-4, 0])
    curve = Curve("", "ebn0_db", np.array([0, 2, 4, 6]), values, values / 2, values * 2 + (values == 0))
    shift = math.log10(2)
    assert curve.required(1e-3) == pytest.approx((3, 3 - shift, 3 + shift))
    assert curve.required(1.5e-4).high == math.inf
    assert math.isnan(curve.required(0.5).value)
    assert math.isnan(curve.required(1e-5).value)


@pytest.mark.parametrize("frames", [2, 3, 8, 100])
def test_a_mean_gets_students_interval(frames):
    values = np.random.default_rng(0).normal(size=frames) + 0.5
    values[0] = -1.5
    _, *found = interval(values, 1)
    assert found == pytest.approx(list(stats.ttest_1samp(values, 0).confidence_interval()))


@pytest.mark.parametrize("frames", [3, 8])
def test_with_a_small_scatter_the_other_intervals_tend_to_students(frames):
    errors = np.random.default_rng(0).normal(1e8, 1e5, frames).round()
    low, high = stats.ttest_1samp(errors / 1e10, 0).confidence_interval()
    assert interval(errors, 1e10).low == pytest.approx(low, abs=(high - low) / 200)
    assert interval(errors / 1e10, 1)[1:] == pytest.approx((low, high), abs=(high - low) / 200)
