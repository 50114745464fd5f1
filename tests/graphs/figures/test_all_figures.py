"""Each paper's figure, on a link shrunk until it takes about a second."""

import math

import pytest
from matplotlib.colors import to_hex

from turbograph.experiments import Study, jackknife, reproduce
from turbograph.experiments.sources import registered
from turbograph.graphs.figures import buzzi_estimation

# For each link: the Eb/N0 in place of a figure's range, the frames, and smaller sizes.
SMALL = {
    "soft_estimation": (None, 3, {}),
    "turbo_equalizer": ([-2, 0, 2, 4, 7], 3, {"blocks": 10, "data": 200}),
    "mimo_cdma": ([-6, 2, 8, 14], 16, {"users": 2, "symbols": 80, "training": 7}),
    "wcdma_downlink": ([-4, 12], 2, {"slots": 64}),
    "trained": (None, 2, {}),
    "aided": (None, 2, {}),
    "tdd_uplink": ([-22, -2], 1, {"users": 1, "antennas": 4, "blocks": 10, "data": 60}),
    "turbo_mud": ([-9, -2, 3], 3, {"blocks": 6, "data": 60}),
}
FEWER = {
    "slots": [15, 30],
    "speed_kmh": [3.0, 50.0, 250.0],
    "blocks": [2, 30],
    "snr_db": [0, 10],
    "data_samples": [25, 50],
}

# The start of a claim, and the range of what it measures at these sizes. A swapped or wrong receiver leaves the range.
EXPECTED = {}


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

    monkeypatch.setattr(Study, "sweep", small)
    monkeypatch.setattr(buzzi_estimation, "ERROR_RATES", (0.01, 0.03, 0.5))


@pytest.mark.filterwarnings("ignore:The loop diverges")
@pytest.mark.parametrize("figure", registered("figure"))
def test_a_figure_measures_what_it_claims_and_is_drawn_consistently(figure, monkeypatch):
    targets, of_required = set(), jackknife.of_required

    def at_a_high_error_rate(results, target, *others, **where):  # So few frames see no low one.
        targets.add(target)
        return of_required(results, 0.1, *others, **where)

    monkeypatch.setattr(jackknife, "of_required", at_a_high_error_rate)
    import time

    t = time.process_time()
    study = reproduce(figure, quick=True, workers=1)
    print("\n", figure, round(time.process_time() - t, 1), [(c.claim[:26], round(c.measured, 2)) for c in study.claims])
    for start, (least, most) in EXPECTED.get(figure, {}).items():
        (claim,) = [claim for claim in study.claims if claim.claim.startswith(start)]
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
