"""The iterative receiver of every link: a channel estimator, a detector and a decoder in one loop."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.graphs.parts import Coding, connect, part

__all__ = ["receiver"]

Feedback = Literal["extrinsic", "posterior", "hard"]


class Received(NamedTuple):
    """Wires inside the loop. Blocks that are added `with graph.beside(received.info):` run at each iteration."""

    info: tg.Wire
    """A posteriori LLRs of the information bits."""
    taps: tg.Wire | None
    """The channel estimate, if there is an estimator."""
    done: tg.Wire | None
    """The flags from `stop`."""
    extrinsic: tg.Wire | None
    """The decoder's, in the detector's order."""
    loop: tg.Loop
    detected: tg.Wire
    """The detector's extrinsic LLRs."""

    def measure(
        self, bits: tg.Wire, taps: tg.Wire | None = None, errors: tg.Block | None = None, mse: tg.Block | None = None
    ) -> None:
        """Measure the `ErrorRate` against the sent `bits`, and an estimator's `ChannelMSE` against the true `taps`."""
        graph = self.info.graph
        with graph.beside(self.info):
            graph.measure((errors or tb.ErrorRate())(bits, self.info))
            if self.taps and taps:
                graph.measure((mse or tb.ChannelMSE())(taps, self.taps))


def receiver(
    samples: tg.Wire,
    link: Mapping[str, Any],
    coding: Coding,
    estimator: Any,
    detector: Any,
    iterations: int = 4,
    *,
    taps: Any = None,
    noise_var: Any = None,
    noise_cov: Any = None,
    chips: Any = None,
    training: Any = None,
    feedback: Feedback = "extrinsic",
    data_aided: bool = True,
    after_mapper: Callable[[Any], Any] | None = None,
    stop: tg.Block | None = None,
    name: str = "turbo",
) -> Received:
    """Add the loop to the graph of `samples`.

    Args:
        samples: Received bursts if the link has a `burst`, slots if it has a `grid`, and else the whole signal.
        link: Its `constellation`, and all else from which `part` fills in the parts' fields.
        coding: The transmitter's.
        estimator: A name, a block, a class or "file.py:Class". "known" is perfect CSI, from `taps`.
        detector: The same, for the equalizer or detector.
        iterations: Iterations of estimator, detector and decoder.
        taps: The true ones; on a grid, the frequency response. No estimator sees them.
        noise_var: The noise variance, for the estimator, and for the detector unless the estimator gives its own.
        noise_cov: The same, for noise that is correlated across antennas.
        chips: Complex numbers that spread or turn the data symbols, as `Spreader` takes them.
        training: The chips of a `Preamble`, in a link without a `burst`.
        feedback: What the estimator learns of the data: the decoder's extrinsic LLRs (without a code, the
            detector's), or a posteriori LLRs. With "hard" it gets the detector's decisions, and the detector gets no
            prior.
        data_aided: Whether the estimator gets that feedback at all. "training" and "pilots" never do.
        after_mapper: What the transmitter does to its mapper's symbols, such as an `AlamoutiEncoder` or a
            `CyclicPrefix`. The estimator's soft symbols pass through it too.
        stop: A block that flags, from the information bits' LLRs, the frames which need no more iterations. One
            that compares iterations takes `llr` and `state`, and gives `done` and `state`.
        name: Of the loop.
    """
    if feedback not in get_args(Feedback):
        raise tg.InputError(f"feedback must be 'extrinsic', 'posterior' or 'hard', got {feedback!r}")
    if not (isinstance(samples, tg.Wire) and isinstance(link, Mapping) and isinstance(coding, Coding)):
        raise tg.InputError("receiver takes a wire of samples, a dict of the link's fields, and a Coding")
    link = {key: value for key, value in {"code": coding.code, **link}.items() if value is not None}
    if "constellation" not in link or ("burst" in link) + ("grid" in link) + (training is not None) > 1:
        raise tg.InputError("the link needs a constellation, and has either a burst or a training or a grid, not two")
    if grid := link.get("grid"):
        link = {"streams": grid.streams} | link
    chips = chips if chips is None or isinstance(chips, tg.Wire) else np.asarray(chips, complex)
    graph, burst, mimo = samples.graph, link.get("burst"), "streams" in link
    estimate = part("estimator", estimator, link, name="estimator" if mimo else None)
    flat = {"span": 1, "window": (grid.block_length, grid.block_length)} if grid else {}
    detect = part("detector", detector, link | flat, name="detector" if mimo else "equalizer")
    probes = tb.Probes(burst, link["constellation"]) if burst and burst.probes else None
    known = coding.known(graph) if coding.has_known_bits or probes else None
    has_priors = coding.code is not None and feedback != "hard"

    with graph.loop(iterations, name) as loop:
        prior = loop.feedback(tg.LLR, name="prior") if has_priors else None
        earlier = None  # The detector's own output, which only the estimator gets.
        if not prior or feedback == "posterior":
            earlier = loop.feedback(tg.LLR, name="prior" if feedback == "extrinsic" else "detected")
        started = loop.feedback(tg.LLR, initial=known, name="known_prior") if prior and known else None

        channel = {"taps": taps, "noise_var": noise_var, "noise_cov": noise_cov}
        if estimate:
            symbols = None
            if data_aided and estimator not in ("training", "pilots"):
                belief = tb.APosteriori()(prior, earlier) if prior and earlier else prior or earlier
                symbols = tb.SoftMapper(link["constellation"])(belief)
                symbols = after_mapper(symbols) if after_mapper else symbols
            preamble = burst.preamble(link.get("span", 1)) if burst else training
            offered = {"samples": samples, "symbols": symbols, "training": preamble, "chips": chips}
            if chips is not None and not mimo:  # To an estimator, turned symbols are just other symbols.
                offered |= {"symbols": symbols and tb.Spreader(1)(symbols, chips), "chips": None}
            offered |= {"noise_var": noise_var, "noise_cov": noise_cov}
            found = connect(estimate, offered, mimo, loop)
            found.pop("state", None)
            channel = found if found.keys() & {"noise_var", "noise_cov"} else channel | found

        offered = {"prior": started or prior or known, "chips": chips}
        if probes:
            offered = {port: None if value is None else probes(value) for port, value in offered.items()}
        offered |= {} if prior else {"iteration": None}  # Without priors, each pass of a detector is a first one.
        detected = connect(detect, _deframed(samples, channel, link, training, probes) | offered, mimo, loop)
        llr = probes.inverse(detected["extrinsic"]) if probes else detected["extrinsic"]

        decoded = coding.decode(loop, llr)
        for wire in (prior, started):
            if wire and decoded.extrinsic:
                wire.connect(decoded.extrinsic)
        if earlier:
            earlier.connect(tb.HardDecisions()(llr) if feedback == "hard" else llr)
        done = None
        if stop:
            is_stateful = "state" in inspect.signature(stop.compute).parameters
            done = connect(stop, {"llr": decoded.info}, loop=loop)["done"] if is_stateful else stop(decoded.info)
        if done:
            loop.stop_when(done)
    return Received(decoded.info, channel["taps"] if estimate else None, done, decoded.extrinsic, loop, llr)


def _deframed(
    samples: tg.Wire, channel: dict[str, Any], link: Mapping[str, Any], training: Any, probes: tb.Probes | None
) -> dict[str, Any]:
    """The data's samples without the known symbols' echo, and the stretch of taps and noise that goes with them."""
    burst, grid, taps, cut = link.get("burst"), link.get("grid"), channel["taps"], {"samples": samples}
    if taps is None and (burst or grid or training is not None):
        raise tg.InputError("the estimator 'known' needs the true taps, which this link does not have")

    def varies(port: str, axes: int) -> bool:
        return isinstance(channel.get(port), tg.Wire) or np.ndim(channel.get(port, 0)) > axes

    if burst:
        cut["samples"] = tb.Deframer(burst, filler=probes.symbol if probes else 0)(samples, taps)
        if varies("taps", 1):
            cut["taps"] = tb.DataTaps(burst)(samples, taps)
        if varies("noise_var", 1):
            cut["noise_var"] = tb.DataNoise(burst)(samples, taps, channel["noise_var"])
    elif grid:  # To the detector, a run of resource elements on one carrier is a block with one tap.
        cut = {"samples": tb.GridDeframer(grid)(samples), "taps": tb.GridTaps(grid)(taps)}
        for port, axes in {"noise_var": 0, "noise_cov": 2}.items():
            if varies(port, axes):
                cut[port] = tb.GridNoise(grid, covariance=axes > 0)(samples, channel[port])
    elif training is not None:
        cut["samples"] = tb.PreambleCanceller()(samples, taps, training)
    return channel | cut
