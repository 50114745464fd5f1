"""The convolutional encoder, and puncturing."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.encoder_kernel import encode_bytes, shift_through
from turbograph.blocks.coding.trellis import Trellis, edge_bits
from turbograph.engine.messages import Array

if TYPE_CHECKING:  # A code builds on its encoder and decoder.
    from turbograph.blocks.coding.code import ConvCode


class Coded(tg.Block):
    """A block whose first parameter is a convolutional code."""

    code: ConvCode

    def check(self) -> None:
        if not hasattr(self.code, "_trellis"):
            raise tg.InputError(f"code must be a ConvCode, such as ConvCode([0o7, 0o5]), got {self.code!r:.60}")


class ConvEncoder(Coded):
    r"""Encodes information bits with a convolutional code, including its termination and puncturing.

    For the feedback taps $f_i$, which are zero without feedback, and the taps $g_{j,i}$ of generator $j$, modulo 2:

    $$
    a_k = u_k + \sum_{i \ge 1} f_i a_{k-i}, \qquad c_{k,j} = \sum_{i \ge 0} g_{j,i} a_{k-i}
    $$

    Source: Lin and Costello, "Error Control Coding" (2004).

    Args:
        code: The `ConvCode`.

    Inputs:
        bits: The information bits, (..., k).

    Outputs:
        bits: The code bits, with the outputs of each step together, (..., `code.code_bits(k)`).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.ConvEncoder(tb.ConvCode([0o7, 0o5]))([1, 0, 1, 1])
        array([1, 1, 1, 0, 0, 0, 0, 1, 0, 1, 1, 1], dtype=int8)
    """

    def compute(self, bits: tg.Bits) -> tg.Bits:
        code, count = self.code, bits.shape[-1]
        rows = np.ascontiguousarray(bits).reshape(-1, count)
        states = np.zeros(len(rows), np.uint16)
        words = _encoded(code, rows, states)
        if code.termination == "tail-biting":
            words = _encoded(code, rows, circulation_states(code, count)[states])
        for column in code._inverted:
            words[:, column :: len(code.generators)] ^= 1
        return punctured(code, words.reshape(*bits.shape[:-1], -1))


def _encoded(code: ConvCode, bits: Array, states: Array) -> Array:
    """Whole bytes of each row by table, then the rest and the tail by steps. `states` are left at the end."""
    n, whole = len(code.generators), bits.shape[1] // 8
    packed = np.zeros((len(bits), n * whole + 1), np.uint8)  # Never empty: unpackbits would not pad that.
    encode_bytes(np.packbits(bits, axis=1, bitorder="little"), *_byte_tables(code._trellis), states, packed, n, whole)
    words = np.unpackbits(packed, axis=1, count=n * (bits.shape[1] + code.tail), bitorder="little").view(np.int8)
    words[:, 8 * n * whole :] = _by_steps(code._trellis, bits[:, 8 * whole :].copy(), states, code.tail)
    return words


def _by_steps(trellis: Trellis, bits: Array, states: Array, tail: int = 0) -> Array:
    (info_of, code_of), steps = edge_bits(trellis), bits.shape[1] + tail
    edges = np.empty((len(bits), steps), np.uint16)
    shift_through(bits, info_of, states, edges)
    return code_of.take(edges, axis=0).reshape(len(bits), steps * len(trellis.generators))


@functools.lru_cache(maxsize=64)
def _byte_tables(trellis: Trellis) -> tuple[Array, Array]:
    """The code bits and the next state of eight steps: for each byte from state 0, then from each state on zeros."""
    cases = np.arange(256 + trellis.states)
    bits = np.unpackbits(np.where(cases < 256, cases, 0).astype(np.uint8)[:, None], axis=1, bitorder="little")
    states = np.maximum(cases - 256, 0).astype(np.uint16)
    sent = _by_steps(trellis, bits.view(np.int8), states).astype(np.uint64)
    return sent @ (np.uint64(1) << np.arange(sent.shape[1], dtype=np.uint64)), states


def circulation_states(code: ConvCode, steps: int) -> Array:
    """The state in which a tail-biting frame starts and ends, by the state in which it would end from zero."""
    states = _circulation(code._trellis, steps)
    if states is None:
        usable = [k for k in (steps - 1, steps + 1) if k and _circulation(code._trellis, k) is not None]
        advice = f"use {' or '.join(map(str, usable))} bits" if usable else "use another feedback or termination"
        raise tg.InputError(f"{code} cannot bite its tail in {steps} steps, as its feedback repeats in them: {advice}")
    return states


@functools.lru_cache(maxsize=64)
def _circulation(trellis: Trellis, steps: int) -> Array | None:
    states = np.arange(trellis.states)
    drifted, leap = states, (states + trellis.states * edge_bits(trellis)[0][states].astype(int)) >> 1
    for place in range(steps.bit_length()):  # Where each state goes with no input, by repeated squaring.
        drifted, leap = leap[drifted] if steps >> place & 1 else drifted, leap[leap]
    ends_from_zero = states ^ drifted
    return np.argsort(ends_from_zero).astype(np.uint16) if ends_from_zero[1:].all() else None


@functools.lru_cache(maxsize=8)
def _sent_places(code: ConvCode, length: int) -> Array:
    return np.flatnonzero(np.resize(code._pattern, length))


def punctured(code: ConvCode, values: Array) -> Array:
    """The values (..., n steps) whose bits are sent."""
    return values.take(_sent_places(code, values.shape[-1]), axis=-1) if code.puncture else values


def inverted(code: ConvCode, llr: Array) -> Array:
    """LLRs (rows, n steps), with the signs changed for the outputs that the code inverts."""
    if not code._inverted:
        return llr
    return llr * np.tile(np.sign(code.generators).astype(np.float32), llr.shape[1] // len(code.generators))


def depunctured(code: ConvCode, llr: Array, steps: int) -> Array:
    """LLRs (rows, n steps), with zeros for the bits that were not sent."""
    if not code.puncture:
        return llr
    whole = np.zeros((len(llr), steps * len(code.generators)), llr.dtype)
    whole[:, _sent_places(code, whole.shape[1])] = llr
    return whole
