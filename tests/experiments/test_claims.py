import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import turbograph as tg
from tests.experiments.links import bpsk
from turbograph.experiments import Claim, Estimate, jackknife, load_results, sweep
from turbograph.experiments.intervals import GROUPS, Sums
from turbograph.graphs.figures import judging


@pytest.mark.parametrize(
    ("measured", "verdict"),
    [
        (Estimate(4.5, 4, 5), "holds"),
        (Estimate(4.9, 4.7, 5.1), "undecided"),
        (Estimate(5.1, 4.9, 5.3), "undecided"),
        (Estimate(4.5, 3, 6), "undecided"),
        (Estimate(5.2, 5.04, 5.38), "fails"),
        (Estimate(3, 2, 3.9), "fails"),
        (Estimate(math.nan, 6, math.inf), "fails"),
        (Estimate(math.nan, math.nan, math.nan), "undecided"),
        (math.nan, "undecided"),
        (5, "holds"),
        (5.001, "fails"),
    ],
)
def test_the_verdict_follows_from_the_interval(measured, verdict):
    claim = Claim.within("4 to 5 dB", measured, least=4, most=5, unit="dB")
    stored = json.loads(json.dumps(claim._as_dict(), allow_nan=False))
    assert (claim.verdict, stored["verdict"], stored["holds"]) == (verdict, verdict, verdict == "holds")
    assert [stored["low"], stored["high"]] == [end if math.isfinite(end) else None for end in (claim.low, claim.high)]


def test_a_claim_without_an_interval_keeps_its_own_verdict():
    claims = [
        Claim("a", 1.0, True),
        Claim("b", "text", False),
        Claim("c", 1.0, False, "dB"),
        Claim("d", math.nan, False),
    ]
    assert [claim.verdict for claim in claims] == ["holds", "fails", "fails", "undecided"]


@pytest.mark.parametrize("options", [{}, {"least": 2, "most": 1}, {"least": math.nan}, {"most": "5"}])
def test_a_claim_that_cannot_fail_or_cannot_hold_is_refused(options):
    with pytest.raises(tg.InputError, match="least"):
        Claim.within("anything", 1.0, **options)


def test_a_printed_number_allows_only_its_rounding():
    assert [judging.printed(text) for text in ("10", "4.2", "-0.67")] == [(9.5, 10.5), (4.15, 4.25), (-0.675, -0.665)]


@pytest.mark.parametrize("frames", [2, 5, GROUPS])
@pytest.mark.parametrize("quantities", [1, 4])
def test_the_jackknife_of_a_mean_is_students_interval_with_bonferronis_level(frames, quantities):
    samples = np.random.default_rng(0).normal(size=(frames, quantities))
    expected = stats.ttest_1samp(samples, 0).confidence_interval(1 - 0.01 / quantities)
    found = np.array(jackknife.intervals(jackknife.of_means(samples)))
    np.testing.assert_allclose(found.T, [samples.mean(axis=0), *expected])


def test_a_claim_on_several_quantities_is_as_good_as_its_worst():
    noise = np.tile([-1.0, 1.0], 8)
    sure, near, vague, wrong = (jackknife.of_means(m + s * noise) for m, s in [(3, 1), (1, 0.1), (2, 9), (-1, 0.1)])
    for parts, expected in [
        ([sure, near], ("holds", 1)),
        ([near, vague], ("undecided", 2)),
        ([vague, wrong], ("fails", -1)),
    ]:
        claim = judging.judged("all are positive", judging.each(parts), judging.POSITIVE)
        assert (claim.verdict, round(claim.measured, 9)) == expected


@given(st.lists(st.integers(0, 50), max_size=3))
def test_a_frames_group_does_not_depend_on_where_the_frames_are_cut(cuts):
    totals, sums, edges = np.random.default_rng(0).random((2, 50)), Sums.empty(2), sorted({0, *cuts, 50})
    for start, end in itertools.pairwise(edges):
        sums = sums.plus(tg.Tally(totals[:, start:end], np.ones((2, end - start))), start)
    expected = [[sum(row[group::GROUPS]) for group in range(GROUPS)] for row in totals]
    assert sums.groups[0].tolist() == expected


def test_a_paired_gap_is_covered_and_far_surer_than_either_curve(tmp_path):
    variants, runs, covered = {"plain": {}, "lossy": {"loss_db": 0.2}}, 12, 0
    for seed in range(runs):
        options = {"variants": variants, "frames": 40, "batch": 7, "seed": seed, "workers": 1}
        results = sweep(bpsk, [3, 3.5, 4, 4.5, 5.5], out=None if seed else tmp_path, **options)
        results = results if seed else load_results(tmp_path)
        (gap,) = jackknife.intervals(judging.needed(results, "lossy", 0.02) - judging.needed(results, "plain", 0.02))
        covered += gap.low < 0.2 < gap.high
        (paired,) = jackknife.intervals(
            (judging.level(results, "lossy", "ber") - judging.level(results, "plain", "ber"))[:, 0]
        )
        (alone,) = jackknife.intervals(judging.level(results, "plain", "ber")[:, 0])
        assert paired.high - paired.low < 0.8 * (alone.high - alone.low)
    assert covered >= stats.binom.ppf(1e-3, runs, jackknife.LEVEL)


def test_a_sweep_groups_its_frames_by_their_numbers():
    errors = bpsk(2).run(20, seed=0)["ber"].total.ravel()
    (point,) = sweep(bpsk, 2, frames=20, batch=3, workers=1).points
    np.testing.assert_allclose(jackknife.of_point(point, "ber"), jackknife.of_means(errors / 200))


def test_a_few_errors_decide_nothing():
    results = sweep(bpsk, [6, 8], variants={"plain": {}}, frames=64, workers=1)
    assert 0 < results.rows()[-3]["frame_errors"] < jackknife.LEAST_HITS
    claim = judging.judged("needs under 20 dB", judging.needed(results, "plain", 1e-3), (-math.inf, 20))
    assert (claim.verdict, round(claim.measured)) == ("undecided", 7)
