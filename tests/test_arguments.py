"""Every parameter of all that is public, with values that are wrong or extreme."""

import dataclasses
import inspect
import warnings

import numpy as np
import pytest

import turbograph as tg
from tests import specimens
from turbograph import blocks as tb
from turbograph import convergence, experiments

NAN, INF = float("nan"), float("inf")
NEVER_RIGHT = [object(), "no", NAN, [], [NAN], ["a"], [[1, 2], [3]], {"a": 1}, b"1"]
EXTREME = [
    *[None, True, 0, -1, 1, 2.5, 1j, INF, -INF, 1e308, -1e308, 5e-324, 10**6, 10**12, -(10**12), 10**400, ""],
    *[[0], [-1], [0, 0], [10**12], [10**30], [1e308, 1e308], [None], np.ones((2, 2, 2)), np.empty((0, 2)), np.array(1)],
]

CODE, CELL, PATHS = tb.ConvCode([0o7, 0o5]), tb.Cell([256]), tb.DownlinkTaps([2.0], [1.0], 8)
BURST = tb.BurstFormat(tb.zadoff_chu(31, prefix=15), 40, 15, 3)
ARRAY_TAPS = tb.ChannelTaps(tb.Multipath([0], [1], 16, angles=[0]), 3, array=tb.LinearArray(2))
BAND = tb.Passband(2400, 0.35, 1800)
BITS, LLR = np.arange(40) % 2, np.linspace(-3, 3, 40)

# Valid leading arguments of what is not a block.
ARGUMENTS = {
    tb.BurstFormat: ([1, -1, 1], 10, 2),
    tb.CRC: (8, 7),
    tb.Cell: ([256],),
    tb.Clustered: ([0, 1], [1, 1]),
    tb.Constellation: ([1, -1],),
    tb.ConvCode: ([0o7, 0o5],),
    tb.Detection: (tb.FrontEnd(BAND, np.ones(9, complex), 8000), 0.0),
    tb.FixedTaps: ([1, 0.5],),
    tb.FrontEnd: (BAND, np.ones(9, complex), 8000),
    tb.LDPCCode: ([[1, 1, 0], [0, 1, 1]],),
    tb.LinearArray: (4,),
    tb.MeasuredTaps: ([[1, 0.5]],),
    tb.MultipassTheory: (tb.AsynchronousTaps(2), 100, 0.1),
    tb.Multipath: ([0, 1], [1, 1]),
    tb.Passband: (2400, 0.35),
    tb.PreambleSearch: ([1, -1] * 32, 8, 75),
    tb.ResourceGrid: (16, 12, 4, 2),
    tb.SteeringVectors: ([0, 10], [[1, 1], [1, 1j]]),
    tb.Watterson: ([0, 1], [1, 1]),
    tb.channel_profile: ("epa", 1e6),
    tb.cost259: ("gtu",),
    tb.distance_spectrum: (CODE,),
    tb.doppler_hz: (50,),
    tb.downlink_covariances: (CELL, PATHS, tb.MobileFrontEnd(0.1)),
    tb.free_distance: (CODE,),
    tb.midambles: (32, 2),
    tb.noise_var_for: (3,),
    tb.open_recording: ("signal.npy",),
    tb.predicted_array_mse: ("fr", BURST, ARRAY_TAPS, np.eye(2)),
    tb.predicted_mse: ("sb-ml", BURST, "c1", 0.1),
    tb.union_bound: (CODE, 3.0),
    tb.walsh_codes: (4,),
    tb.zadoff_chu: (31,),
    convergence.consistency: (BITS, LLR),
    convergence.j_function: (1.0,),
    convergence.j_inverse: (0.5,),
    convergence.mutual_information: (BITS, LLR),
}  # fmt: skip

PUBLIC = {
    **{name: getattr(tb, name) for name in tb.__all__},
    **{function.__name__: function for function in ARGUMENTS},
    **specimens.GRAPHS,
}


@pytest.fixture(autouse=True)
def _with_a_recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("signal.npy", np.ones(100, np.complex64))


def valid_arguments(name):
    if name in specimens.BLOCKS:
        block = specimens.block_named(name)
        return {field.name: getattr(block, field.name) for field in dataclasses.fields(block) if field.init}
    if name in specimens.GRAPHS:
        return specimens.SMALL[name]
    return inspect.signature(PUBLIC[name]).bind(*ARGUMENTS.get(PUBLIC[name], ())).arguments


def faults(function, valid, parameter):
    """What goes wrong, other than a refusal, with each bad value of one parameter."""
    is_flag = inspect.signature(function).parameters[parameter].annotation in (bool, bool | None)
    wrong = [*NEVER_RIGHT, *[0, 1.0] * is_flag]
    for index, value in enumerate([*wrong, *EXTREME]):
        case = f"{parameter}={value!r:.30}".replace("\n", "")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                result = function(**(valid | {parameter: value}))
        except tg.InputError:
            continue
        except Exception as error:
            yield f"{case}: {error!r:.100}"
            continue
        if index < len(wrong) and (parameter, value) not in [("name", "no"), ("pilot_symbols", [])]:
            yield f"{case} is accepted"
        elif isinstance(result, float | np.ndarray) and np.isnan(result).any():
            yield f"{case} gives NaN"


@pytest.mark.parametrize("name", PUBLIC)
def test_a_bad_argument_is_refused_and_an_extreme_one_at_worst(name):
    function, valid = PUBLIC[name], valid_arguments(name)
    function(**valid)
    found = [fault for each in inspect.signature(function).parameters for fault in faults(function, valid, each)]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("module", [experiments, convergence])
def test_the_functions_of_experiments_and_charts_check_types(module):
    graph, found = specimens.small_graph("turbo-code"), []
    chart = convergence.ExitChart.__new__(convergence.ExitChart)  # Nothing gets as far as to read these two.
    results = experiments.Results.__new__(experiments.Results)
    valid = {"graph": graph, "chart": chart, "charts": [], "curves": [], "results": results, "build": print}
    valid |= {"figure": "ferrara-4", "path": "x", "metric": "ber", "ax": None}
    for function in (getattr(module, name) for name in module.__all__):
        if not inspect.isfunction(function) or function in ARGUMENTS:
            continue
        parameters = inspect.signature(function).parameters
        required = {name: valid[name] for name, p in parameters.items() if p.default is p.empty and name in valid}
        for name in parameters.keys() - {"cluster"}:
            try:
                function(**(required | {name: object()}))
            except tg.InputError:
                continue
            except Exception as error:
                found.append(f"{function.__name__}({name}): {error!r:.100}")
            else:
                found.append(f"{function.__name__}({name}) is accepted")
    assert not found, "\n".join(found)


@pytest.mark.parametrize("parameter", ["frames", "seed", "inputs", "first_frame", "batch"])
def test_a_run_checks_its_arguments(parameter):
    graph = tg.Graph()
    graph.output(bits=graph.source(tb.RandomBits(8)))
    for value in [*NEVER_RIGHT, -1, 2.5, True, *[10**30] * (parameter != "seed")]:
        with pytest.raises(tg.InputError):
            graph.run(**{parameter: value})


def test_a_users_annotations_may_be_loose():
    class Scaled(tb.FIR):
        gains: list[float] = None
        tail: int = 1

    assert Scaled(gains=np.ones(2)).tail == 1


def test_an_allocation_that_fails_names_the_limit():
    class Greedy(tg.Block):
        def compute(self, llr: tg.LLR) -> tg.LLR:
            return np.empty(1 << 60, np.int8)

    graph = tg.Graph()
    graph.output(out=Greedy()(graph.input(tg.LLR, "llr")))
    for attempt in (lambda: Greedy()(LLR), lambda: graph.run(inputs={"llr": LLR[None]})):
        with pytest.raises(tg.InputError, match=r"Greedy: this passes the limit of the memory, [\d.]+ GiB"):
            attempt()


def test_a_graph_refuses_signals_from_outside_that_overflow():
    graph = tg.Graph()
    graph.output(out=tb.FIR()(graph.input(tg.Samples, "signal"), [1e20]))
    with pytest.raises(tg.InputError, match="too large or too small"):
        graph.run(inputs={"signal": [[1e20]]})


def test_a_product_of_sizes_is_refused_before_its_workspace_is_made():
    with pytest.raises(tg.InputError, match="limit of 4 GiB"):
        tb.MMSEEqualizer("qpsk", window=None)(np.ones(200_000, np.complex64), np.ones(1024), 100.0)
