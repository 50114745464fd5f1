"""The contracts of the parts: every built-in one keeps them, broken ones are caught, and misfits are refused."""

import dataclasses
from functools import partial
from typing import get_args

import numpy as np
import pytest

import turbograph as tg
from tests.graphs.own_parts import LeastSquares, Repetition
from turbograph import blocks as tb
from turbograph.cli import main
from turbograph.engine.arguments import options
from turbograph.graphs.parts import check_part, choosing, part

ARRAY = {"streams": 2, "spreading": 4}
NAMED = [
    (role, name, link)
    for role, table in choosing._NAMED.items()
    for name, (single, several, _) in table.items()
    for link in [{}] * bool(single) + [ARRAY] * bool(several)
]


@pytest.mark.parametrize(("role", "name", "link"), NAMED, ids=str)
def test_every_built_in_part_keeps_its_contract(role, name, link):
    assert check_part(role, name, link)[-1] == "treats each frame by itself"


@pytest.mark.parametrize("code", ["7,5", "lte-turbo"])
def test_the_codes_and_their_decoders_keep_theirs(code):
    assert check_part("code", code)[-1] == "its max-log decoder treats each frame by itself"


@pytest.mark.parametrize(
    ("role", "annotation"),
    [("estimator", choosing.Estimator | choosing.OFDMEstimator), ("detector", choosing.Detector)],
)
def test_the_links_list_every_name(role, annotation):
    listed = {name for option in options(annotation) for name in get_args(option) if isinstance(name, str)}
    assert listed - {"known", "training"} == choosing._NAMED[role].keys()


def spoilt(base, change):
    """A subclass whose output `change` alters, given that and the inputs by name."""

    def compute(self, **inputs):
        return change(base.compute(self, **inputs), inputs)

    compute.__wrapped__, compute.__annotations__ = base.compute, base.compute.__annotations__
    return type("Spoilt", (base,), {"compute": compute})


def with_prior(llr, inputs):
    return llr if inputs.get("prior") is None else llr + inputs["prior"]


@pytest.mark.parametrize(
    ("role", "base", "change", "message"),
    [
        ("detector", tb.MAPEqualizer, lambda llr, _: -llr, "flip the sign"),
        ("detector", tb.MAPEqualizer, lambda llr, _: llr[..., 1:], "shaped"),
        ("detector", tb.MAPEqualizer, with_prior, "subtract the prior"),
        ("detector", tb.MAPEqualizer, lambda llr, _: llr / np.abs(llr).max() * 9, "changes with the batch"),
        ("estimator", tb.SingleBlockEstimator, lambda taps, _: taps.conj(), "conjugate"),
        ("estimator", tb.SingleBlockEstimator, lambda taps, _: taps[..., ::-1], "order"),
        ("estimator", tb.SingleBlockEstimator, lambda taps, _: taps[:, 0], "shaped"),
        ("estimator", tb.SingleBlockEstimator, lambda taps, _: taps + 0.05 * taps.mean(axis=0), "with the batch"),
    ],
)
def test_a_broken_part_fails(role, base, change, message):
    with pytest.raises(tg.InputError, match=message):
        check_part(role, spoilt(base, change))


def test_an_a_posteriori_decoder_and_a_wrong_rate_fail():
    assert check_part("code", Repetition)
    with pytest.raises(tg.InputError, match="subtract the llr"):
        check_part("code", Repetition(own=1))
    with pytest.raises(tg.InputError, match=r"its rate is 0\.5"):
        check_part("code", Repetition(rate=0.5))


def test_a_class_gets_the_links_fields_but_keeps_its_window_and_is_told_of_a_lost_default():
    class Mine(tb.MMSEEqualizer):
        window: int | None = None
        rank: int = 3

    link = {"constellation": "8psk", "span": 4, "window": (0, 1), "rank": 5}
    with pytest.warns(UserWarning, match="the link's rank=5, not its default of 3"):
        block = part("detector", Mine, link)
    assert dataclasses.asdict(block).items() >= {"constellation": "8psk", "window": None, "rank": 5}.items()


FAULTY = """
import turbograph as tg

class Plain:
    pass

class Field(tg.Block):
    doppler: float
    def compute(self, samples: tg.Samples) -> tg.Taps: ...

class Port(tg.Block):
    def compute(self, samples: tg.Samples, weather: tg.Values) -> tg.Taps: ...

class Chips(tg.Block):
    def compute(self, samples: tg.Samples, chips: tg.Values) -> tg.Taps: ...

class Certain(tg.Block):
    def compute(self, samples: tg.Samples, taps: tg.Taps) -> tg.Posterior: ...

class Sized:
    def __init__(self, size): ...

class Fixed:
    rate = code_bits = info_bits_within = encoder = decoder = lambda self, bits=0: 1
    def decoder(self): ...

class Raises(tg.Block):
    def compute(self, samples: tg.Samples) -> tg.Taps:
        return 1 / 0

class Output(tg.Block):
    def compute(self, samples: tg.Samples) -> tg.Extrinsic: ...
"""


@pytest.mark.parametrize(
    ("graph", "setting", "message"),
    [
        ("turbo-equalizer", "estimator=mine.py:Plain", "is not a block"),
        (
            "turbo-equalizer",
            "estimator=mine.py:Field",
            "needs the field 'doppler', which this link cannot supply. It has: burst",
        ),
        ("turbo-equalizer", "estimator=mine.py:Port", "takes 'weather'"),
        ("turbo-equalizer", "estimator=mine.py:Chips", "takes 'chips', which this link cannot supply"),
        ("turbo-equalizer", "estimator=mine.py:Output", "is not a valid estimator"),
        ("turbo-equalizer", "equalizer=mine.py:Certain", "annotated as tg.Extrinsic"),
        ("turbo-equalizer", "code=mine.py:Sized", "needs the field 'size'"),
        ("turbo-equalizer", "code=mine.py:Fixed", "needs a method decoder(algorithm)"),
        ("turbo-equalizer", "decoder=mine.py:Output", "takes 'samples'"),
        ("turbo-mud", "estimator=multipass", "a preamble after silence"),
        ("turbo-equalizer", "estimator=mine.py:Feild", "did you mean 'Field'"),
        ("turbo-equalizer", "estimator=mine.py", "name the class"),
        ("turbo-equalizer", "equalizer=missing.py:Mine", "missing.py"),
        ("turbo-equalizer", "equalizer=windw", "did you mean 'window'"),
        ("turbo-equalizer", "code=mine.py:Plain", "has no rate"),
        ("turbo-equalizer", "code=lte-trubo", "did you mean 'lte-turbo'"),
        ("turbo-mud", "estimator=mb-ml", "is for one unspread stream at one antenna"),
        ("turbo-mud", "detector=average", "is for one unspread stream at one antenna"),
        ("turbo-mud", "detector=map", "needs a flat channel"),
        ("mimo-cdma", "estimator=mb-st", "as its training changes with each frame"),
    ],
)
def test_a_misfit_is_one_line_and_status_2(graph, setting, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(FAULTY)
    assert main(["run", graph, "--set", setting, "--ebn0", "5", "--frames", "1"]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1


def test_an_object_that_disagrees_with_its_link_is_refused():
    with pytest.raises(tg.InputError, match="has constellation='bpsk', but the link has 'qpsk'"):
        part("detector", tb.MAPEqualizer("bpsk"), {"constellation": "qpsk"})


def test_the_command_checks_a_part(capsys):
    assert main(["check", "detector", "map"]) == 0
    assert "passed: takes certain priors" in capsys.readouterr().out


def test_a_part_that_raises_is_one_line_too(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(FAULTY)
    assert main(["check", "estimator", "mine.py:Raises"]) == 2
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert main(["transmit", "mine.py", "--out", "x.sigmf-meta"]) == 0
    assert main(["receive", "x.sigmf-meta", "--out", "y", "--estimator", "mine.py:Raises"]) == 2
    assert "ZeroDivisionError" in capsys.readouterr().err


def test_a_misspelt_optional_input_gets_a_warning():
    class Typo(tg.Block):
        def compute(self, samples: tg.Samples, taps: tg.Taps, apriori: tg.Prior | None = None) -> tg.Extrinsic: ...

    with pytest.warns(UserWarning, match="takes 'apriori'.* stays open"):
        part("detector", Typo)


@pytest.mark.parametrize(
    ("name", "kind"), [("window", tb.MMSEEqualizer), ("blast", tb.BlastDetector), ("ep", tb.EPEqualizer)]
)
def test_a_built_in_class_gets_the_settings_of_its_name(name, kind):
    link = {"constellation": "bpsk", "span": 9}
    by_name, by_class = (part("detector", given, link) for given in (name, type("Mine", (kind,), {})))
    assert dataclasses.asdict(by_class) == dataclasses.asdict(by_name)
    assert by_name.window == (None if name == "ep" else (7, 16))


@pytest.mark.filterwarnings("error")
def test_an_estimator_that_takes_the_training_to_come_first_gets_a_warning():
    class First(LeastSquares):
        def compute(self, samples: tg.Samples) -> tg.Taps:
            return LeastSquares(tb.BurstFormat(self.burst.training, 1, 0, self.burst.blocks), self.span).compute(
                samples
            )

    check_part("estimator", LeastSquares)
    with pytest.warns(UserWarning, match="is wrong on bursts with") as caught:
        check_part("estimator", First)
    assert len(caught) == 2


def test_training_means_the_pilots_on_a_grid_and_a_refusal_names_its_part_once():
    link = {"grid": tb.ResourceGrid(16, 12, symbols=4, prefix=3), "streams": 1, "span": 4}
    assert part("estimator", "training", link) == part("estimator", "pilots", link)
    with pytest.raises(tg.InputError, match=r"^the estimator pilots: span"):
        part("estimator", "pilots", link | {"span": 0}, name="estimator")


class Shrunk(LeastSquares):
    gain: float = 1.0

    def compute(self, samples: tg.Samples) -> tg.Taps:
        return self.gain * super().compute(samples)


def test_a_partial_sets_some_fields_and_the_link_fills_in_the_others():
    burst = tb.BurstFormat(tb.zadoff_chu(7), data=20, guard=1)
    link = {"burst": burst, "span": 2, "constellation": "qpsk", "check_priors": True}
    assert part("estimator", partial(Shrunk, gain=0.9), link) == Shrunk(burst, 2, 0.9)
    assert not part("detector", partial(tb.MMSEEqualizer, check_priors=False), link).check_priors
    assert part("code", partial(tb.ConvCode, generators=[0o7, 0o5])) == tb.ConvCode([0o7, 0o5])
    assert check_part("estimator", partial(Shrunk, gain=0.9))
    with pytest.raises(tg.InputError, match="normalized MSE"):
        check_part("estimator", partial(Shrunk, gain=0.1))
    for given, message in [
        (partial(Shrunk, gian=0.9), "did you mean 'gain'"),
        (partial(Shrunk, span=3), "has span=3, but the link has 2"),
        (partial(Shrunk, 0.9), "by their names"),
    ]:
        with pytest.raises(tg.InputError, match=message):
            part("estimator", given, link)


def test_the_check_explains_a_noise_variance_for_each_frame():
    class ForOneVariance(LeastSquares):
        def compute(self, samples: tg.Samples, noise_var: tg.Values) -> tg.Taps:
            return super().compute(samples) / (1 + noise_var)

    with pytest.raises(ValueError, match="noise_var may have a value for each frame"):
        check_part("estimator", ForOneVariance)


@pytest.mark.parametrize(
    ("call", "wrapper"),
    [(partial(part, "code"), "LDPCCode"), (tb.LDPCDecoder, "LDPCCode"), (tb.channel_profile, "FixedTaps")],
)
def test_a_bare_array_is_refused_with_the_class_that_takes_it(call, wrapper):
    with pytest.raises(tg.InputError, match=f"give {wrapper}"):
        call(np.eye(3, 6))
