import json
import math

import pytest

import turbograph as tg
from tests.experiments.links import bpsk
from turbograph.experiments import Claim, Study, plot_results, reproduce


def textbook(study):
    """BPSK in white noise."""
    results = study.sweep(bpsk, "5:8:1", frames=400 if study.quick else 600)
    plot_results(results, ax=study.axes()[0])
    needed, unseen = (results.curve().required(target).value for target in (1e-3, 1e-9))
    return [Claim("BER 1e-3 needs 6.8 dB", needed, abs(needed - 6.8) < 0.5, "dB"), Claim("1e-9", unseen, unseen < 9)]


def test_a_figure_is_saved_with_its_claims_and_can_grow_from_quick_to_full(tmp_path):
    reproduce(textbook, quick=True, out=tmp_path, workers=1)
    study = reproduce(textbook, out=tmp_path, workers=1)
    assert study.results[0].rows() == reproduce(textbook, workers=1).results[0].rows()
    assert {file.suffix for file in tmp_path.glob("textbook.*")} == {".png", ".svg", ".pdf"}
    first, second = json.loads((tmp_path / "claims.json").read_text())["claims"]
    assert (first["holds"], second["holds"], second["measured"]) == (True, False, "out of the measured range")
    assert (first["verdict"], second["verdict"], second["low"]) == ("holds", "undecided", None)
    assert "undecided" in str(study)
    with pytest.raises(tg.InputError, match="holds another experiment"):
        reproduce(textbook, quick=True, out=tmp_path)


@pytest.fixture
def few_frames(monkeypatch):
    sweep = Study.sweep

    def limit(frames):
        monkeypatch.setattr(Study, "sweep", lambda *args, **options: sweep(*args, **options | {"frames": frames}))

    return limit


def test_ferrara_4_meets_the_papers_figures_at_15_known_symbols(few_frames):
    few_frames(8)
    (results,) = reproduce("ferrara-4", quick=True, workers=1).results
    training = 10**-0.3 * 16 / 31
    for name, decibels in [("SB-LS", 0.34), ("SB-M", 4), ("SB-ML", -0.67), ("MB-ML, true projector", -0.67 - 4.2)]:
        value, low, high = results.curve(variant=name).at(0.056)
        assert abs(math.log(value / training / 10 ** (decibels / 10))) < math.log(high / low)
