"""The encoder of LDPC codes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.ldpc.encoder_kernel import encode

if TYPE_CHECKING:  # A code builds on its encoder and decoder.
    from turbograph.blocks.coding.ldpc.code import LDPCCode


def require_ldpc_code(code: object) -> None:
    if len(getattr(code, "shape", ())) == 2:
        raise tg.InputError("code must be an LDPCCode, got a matrix: for a parity-check matrix, give LDPCCode(H)")
    if not hasattr(code, "_sums"):
        raise tg.InputError(f"code must be an LDPCCode, such as LDPCCode.named('nr-1000-1/2'), got {code!r:.60}")


class LDPCEncoder(tg.Block):
    r"""Encodes information bits systematically with an LDPC code.

    It solves for the parity bits of the codeword $c$ that has the information bits at `code.info_positions`,

    $$
    H c = 0 \pmod 2,
    $$

    by back-substitution and one small dense system. It then gives `c[code.sent_positions]`, which includes any
    puncturing, repetition and interleaving.

    Source: Richardson and Urbanke, "Efficient encoding of low-density parity-check codes" (2001).

    Args:
        code: An `LDPCCode`.

    Inputs:
        bits: The information bits, (..., k).

    Outputs:
        bits: The transmitted bits, (..., n).

    Examples:
        >>> from turbograph.blocks import LDPCCode, LDPCEncoder
        >>> hamming = LDPCCode([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
        >>> LDPCEncoder(hamming)([1, 0, 1, 1])
        array([1, 0, 1, 1, 0, 1, 0], dtype=int8)
    """

    code: LDPCCode

    def check(self) -> None:
        require_ldpc_code(self.code)

    def compute(self, bits: tg.Bits) -> tg.Bits:
        code, sums = self.code, self.code._sums
        code.code_bits(bits.shape[-1])
        rows = np.ascontiguousarray(bits).reshape(-1, code.k)
        words, room = np.empty((len(rows), code.n), np.int8), np.empty((2, max(sums.cells, code.n)), np.uint32)
        encode(rows, sums.info, sums.targets, sums.starts, sums.terms, code.sent_positions, words, room)
        return words.reshape(*bits.shape[:-1], code.n)
