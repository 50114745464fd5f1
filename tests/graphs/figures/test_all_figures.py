"""Each paper's figure, on a link shrunk until it takes about a second."""

import math

import pytest
from matplotlib.colors import to_hex

from turbograph.convergence import exit_chart
from turbograph.experiments import Study, jackknife, reproduce
from turbograph.experiments.sources import registered
from turbograph.graphs.figures import buzzi_estimation, buzzi_receivers

# For each link: the Eb/N0 in place of a figure's range, the frames, and smaller sizes.
SMALL = {
    "soft_estimation": (None, 3, {}),
    "turbo_equalizer": ([-2, 0, 2, 4, 7], 3, {"blocks": 10, "data": 200}),
    "mimo_cdma": ([-6, 2, 8, 14], 16, {"users": 2, "symbols": 80, "training": 7}),
    "wcdma_downlink": ([-4, 12], 2, {"slots": 64}),
    "trained": (None, 2, {}),
    "aided": (None, 2, {}),
    "tdd_uplink": ([-10, 0], 1, {"users": 1, "antennas": 4, "blocks": 10, "data": 60, "correlation": 0.0}),
    "turbo_mud": ([-9, -2, 3], 3, {"blocks": 6, "data": 60}),
}
FEWER = {
    "slots": [15, 30],
    "speed_kmh": [3.0, 50.0, 250.0],
    "blocks": [2, 30],
    "snr_db": [0, 10],
    "data_samples": [25, 50],
}

# Words of a claim, and the range of what it measures at these sizes. A swapped or wrong receiver leaves the range.
EXPECTED = {
    "buzzi-3": {"(38) as printed": (4, 7), "(38) corrected": (-1.5, 1.5), "0.5 still": (-3, 0), "0.01": (0.2, 2)},
    "buzzi-4": {"gains 10 dB": (1, 10), "ends close": (1, 10), "Two passes": (1, 10)},
    "buzzi-5": {"remarkable": (2, 12), "ends behind": (0, 2), "serial": (0.5, 3)},
    "buzzi-6": {"tenfold": (5, 20), "practically": (0, 2)},
    "buzzi-7": {"tenfold": (5, 20), "practically": (0, 2)},
    "buzzi-8": {"half of": (149, 151), "least training": (8, 10), "per chip": (0.035, 0.045)},
    "buzzi-9": {"One receive": (1, 10), "Three": (0, 3)},
    "buzzi-10": {"One more": (1, 8), "Three more": (1, 10)},
    "buzzi-coded": {"alone gains at BER 1e-4": (0.5, 8), "further at BER 1e-4": (-2, 2), "channel at BER 1e-4": (1, 9)},
    # So few slots make (17) at full rank worse than the pilots alone.
    "chaufray-1": {"insignificant": (-0.01, 0.01), "4 to 5": (-15, 0), "poor": (8, 30), "beats bayes": (0, 5)},
    "chaufray-2": {"8 to 10": (5, 10), "(19)' beats": (-1, 1), "far ahead": (2, 8)},  # Rank 3 does reduce the rank.
    "chaufray-3": {"loses 2 dB": (0.2, 4), "Both rank rules": (0.2, 4), "paper's best": (0.5, 6)},
    "chaufray-bayes": {"beats the pilots": (2, 12), "close to": (0.5, 10)},
    "ferrara-4": {"SB-C equals": (3, 5), "Known data": (7.5, 9.5), "true projector gains": (3.5, 5)},
    "ferrara-5": {"better than SB-M": (0.05, 1), "better than SB-C": (0.05, 1), "At 4 dB": (-15, -2)},
    "ferrara-6": {"channel at iteration 1": (2, 4), "channel at iteration 4": (0.5, 2.5)},
    "nicoli-3.2": {"invariant": (0.95, 1.01)},
    "nicoli-3.3": {"SB, q": (1.5, 2.2), "MB-T": (5.5, 6.5), "MB-S, qS": (3.8, 4.7), "most accurate": (3.7, 4.7)},
    "nicoli-3.4": {"predicts FR": (-1, 1), "predicts SB": (-1, 1), "FR > SB": (0, 2), "MB-ST reaches": (0.5, 5)},
    "nicoli-3.5": {"FR gains": (7.5, 9.5), "MB-ST beats": (-15, -9), "predicts FR": (-1, 1)},
    "nicoli-3.7": {
        "GTU needs fewer dimensions qS qT than GBU": (40, 70),
        "GRA needs fewer dimensions qS qT than GHT": (10, 30),
    },
    "nicoli-3.8": {"GRA: rank 1": (1, 6), "GTU: rank 2": (2, 20), "GRA: MB-ST": (1, 8)},
    "nicoli-3.9": {"GRA: MB-ST beats": (0, 6), "GRA: MB-ST approaches": (0.5, 10)},
    "nicoli-3.12": {"ends far": (3, 8), "remarkably": (1, 5), "beats all": (0, 2), "closely": (0.5, 4)},
}
# The error rates at which the claims are judged, even in a quick run.
TARGETS = {"buzzi-10": {1e-2, 1e-4}, "buzzi-coded": {1e-3, 1e-4}, "ferrara-5": {1e-3}, "ferrara-6": {1e-3}}


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    sweep = Study.sweep

    def small(study, link, ebn0_db=None, *, parameters=None, vary=None, **options):
        points, frames, sizes = SMALL[link.__name__]
        vary = {name: FEWER.get(name, values) for name, values in (vary or {}).items()}
        if link.__name__ == "aided" and "information" in vary:
            vary["information"] = [0, 0.1, 1]
        if study.name == "nicoli-3.8":
            points = [-16, 20]
        if study.name == "buzzi-3":  # Its closed forms are those of the paper's sizes.
            frames, sizes = 4, {}
        sizes = (parameters or {}) | {name: size for name, size in sizes.items() if name not in vary}
        options |= {"frames": frames, "errors": None, "floor": None, "parameters": sizes, "vary": vary}
        return sweep(study, link, points if isinstance(ebn0_db, str) else ebn0_db, **options)

    def small_chart(graph, **options):
        return exit_chart(graph, **options | {"frames": 2, "points": 2})

    monkeypatch.setattr(Study, "sweep", small)
    monkeypatch.setattr(buzzi_receivers, "exit_chart", small_chart)
    monkeypatch.setattr(buzzi_estimation, "ERROR_RATES", (0.01, 0.03, 0.5))


@pytest.mark.filterwarnings("ignore:The loop diverges")
@pytest.mark.parametrize("figure", registered("figure"))
def test_a_figure_measures_what_it_claims_and_is_drawn_consistently(figure, monkeypatch):
    targets, of_required = set(), jackknife.of_required

    def at_a_high_error_rate(results, target, *others, **where):  # So few frames see no low one.
        targets.add(target)
        return of_required(results, 0.15 if figure == "nicoli-3.9" else 0.1, *others, **where)

    monkeypatch.setattr(jackknife, "of_required", at_a_high_error_rate)
    study = reproduce(figure, quick=True, workers=1)
    assert targets == TARGETS.get(figure, targets)
    for words, (least, most) in EXPECTED[figure].items():
        (claim,) = [claim for claim in study.claims if words in claim.claim]
        assert least < claim.measured < most, claim
    for claim in study.claims:
        assert claim.claimed
        assert claim.low <= claim.measured <= claim.high or (math.isnan(claim.measured) and not claim.holds)

    looks, texts = {}, [text.get_text() for legend in study.figure.legends for text in legend.get_texts()]
    for ax in study.figure.axes:
        assert ax.lines or ax.images or ax.collections
        texts += [ax.get_xlabel(), ax.get_ylabel(), ax.get_title()]
        for line in (line for line in ax.lines if hasattr(line, "style_index")):
            receiver = line.get_label().partition(", iteration")[0]
            looks.setdefault(receiver, set()).add((to_hex(line.get_color()), line.get_marker()))
    assert all(len(own) == 1 for own in looks.values())
    assert len({colour for ((colour, _),) in looks.values()}) == len(looks)
    assert not [text for text in texts if "_" in text and "$" not in text]
    assert ("COST 259" in "".join(texts)) == (figure in ("nicoli-3.7", "nicoli-3.8", "nicoli-3.9"))
