"""Gives a part the wires that it names, on the axes that it has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import turbograph as tg
from turbograph.engine.messages import LLRS, TAPS, Array
from turbograph.engine.ports import SOLE_OUTPUT
from turbograph.errors import blaming
from turbograph.graphs.parts.contracts import inputs_of, is_mimo

# How many of a message's axes count branches or streams. They come just before its last.
_MIMO_AXES = {"samples": 1, "symbols": 1, "training": 1, "chips": 1, "prior": 1, "extrinsic": 1, "taps": 2}
_STATES = {LLRS: tg.LLR, TAPS: tg.Taps}
_WHY_NOT = {
    "training": ": that is a preamble after silence, with no other known symbols in the burst",
    "prior": " without a decoder's soft feedback: give it the default None",
    "symbols": " to an estimator that gets no feedback: give it the default None",
}


class UnitAxes(tg.Rearrangement):
    """Puts `count` axes of length 1 before the last or, for a negative count, takes them away."""

    count: int
    keeps_order = True

    def forward(self, values: Array, rng: tg.Random) -> Array:
        if self.count < 0 and values.shape[self.count - 1 : -1] != (1,) * -self.count:
            raise tg.InputError(f"a part for one stream at one antenna cannot take the shape {values.shape}")
        return values.reshape(*values.shape[: min(self.count, 0) - 1], *[1] * self.count, values.shape[-1])

    def backward(self, values: Array, rng: tg.Random) -> Array:
        return UnitAxes(-self.count).forward(values, rng)

    def same_as(self, other: tg.Rearrangement) -> bool:
        return self == other


class MeanVariance(tg.Block):
    """The mean over the branches of the variances in a noise covariance."""

    def compute(self, noise_cov: tg.Values) -> tg.Values:
        return np.diagonal(noise_cov, axis1=-2, axis2=-1).real.mean(axis=-1)


class WhiteCovariance(tg.Block):
    """The covariance of white noise in the branches of `samples` (..., branches, time)."""

    def compute(self, samples: tg.Samples, noise_var: tg.Values) -> tg.Values:
        variances = noise_var if noise_var.ndim else np.full(len(samples), noise_var)
        return variances[..., None, None] * np.eye(samples.shape[-2])


def connect(
    block: tg.Block, offered: Mapping[str, Any], mimo: bool | None = None, loop: tg.Loop | None = None
) -> dict[str, Any]:
    """Call a part with those of the `offered` wires or arrays that it names, and return its outputs by name.

    A sole output is called "taps" or "extrinsic", by its kind. What is offered as None is not there. A part that takes
    only one of `noise_var` and `noise_cov` gets it from the other, as if the noise were white.

    Args:
        block: The part.
        offered: What the link has, by the names of the contracts.
        mimo: Whether the messages have axes of branches and streams. A part whose own `mimo` differs gets them adapted.
        loop: Gives the part its `iteration`, unless that is offered, and carries its `state` on to the next.

    >>> from turbograph.blocks import Demapper
    >>> connect(Demapper("bpsk"), {"samples": [0.5], "noise_var": 1.0, "taps": [1.0]})
    {'extrinsic': array([2.], dtype=float32)}
    """
    if not isinstance(block, tg.Block) or not isinstance(offered, Mapping):
        raise tg.InputError(
            f"connect takes a block and a dict, got {type(block).__name__} and {type(offered).__name__}"
        )
    ports, has = block._interface, {name: value for name, value in offered.items() if value is not None}
    own = is_mimo(block)
    added = 0 if mimo is None or own is None else own - mimo
    inputs = inputs_of(block)
    if "noise_cov" in has and (added < 0 or "noise_cov" not in inputs) and "noise_var" in inputs:
        has["noise_var"] = MeanVariance()(has.pop("noise_cov"))
    for name in [name for name in has if added and name in _MIMO_AXES and name in (*inputs, "samples")]:
        has[name] = UnitAxes(added * _MIMO_AXES[name])(has[name])
    if {"noise_var", "samples"} <= has.keys() and (own or mimo) and "noise_cov" in inputs and "noise_var" not in inputs:
        has["noise_cov"] = WhiteCovariance()(has["samples"], has["noise_var"])
    if loop and "iteration" in inputs and "iteration" not in offered:
        has["iteration"] = loop.iteration
    if loop and "state" in inputs and "state" in block._offered:
        has["state"] = loop.feedback(_STATES.get(ports.outputs["state"].kinds[0], tg.Values), name="state")
    taken = {name: has[name] for name in inputs if name in has}
    with blaming(block._label):
        for name in [name for name in inputs if name not in has and not ports.inputs[name].optional]:
            why = _WHY_NOT.get(name, "")
            raise tg.InputError(f"takes {name!r}, which this link cannot supply{why}. It has: {', '.join(has)}")
        if "chips" in has and "chips" not in taken and taken.keys() & {"taps", "symbols"}:
            raise tg.InputError("takes no 'chips', but the symbols of this link are spread or rotated by them")

    outputs = {name: value for name, value in ports.unpack(block(**taken)).items() if value is not None}
    if SOLE_OUTPUT in outputs:
        is_llr = ports.outputs[SOLE_OUTPUT].kinds[0] == LLRS
        outputs = {"extrinsic" if is_llr else "taps": outputs[SOLE_OUTPUT]}
    for name in [name for name in outputs if added and name in _MIMO_AXES]:
        outputs[name] = UnitAxes(added * _MIMO_AXES[name]).inverse(outputs[name])
    if added > 0 and "noise_cov" in outputs:
        outputs["noise_var"] = MeanVariance()(outputs.pop("noise_cov"))
    if loop and "state" in outputs and "state" in taken:
        taken["state"].connect(outputs["state"])
    return outputs
