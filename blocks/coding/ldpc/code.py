"""Binary linear codes with a sparse parity-check matrix."""

import copy
import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
from scipy import sparse

from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.blocks.coding.ldpc import matrices, standards
from turbograph.blocks.coding.ldpc.decoder import LDPCDecoder
from turbograph.blocks.coding.ldpc.elimination import sums_for
from turbograph.blocks.coding.ldpc.encoder import LDPCEncoder
from turbograph.blocks.coding.ldpc.layers import Layers, layers_for
from turbograph.blocks.coding.ldpc.layout import Layout, layout_for
from turbograph.blocks.coding.ldpc.matrices import Definition, Matrix
from turbograph.blocks.simd.integers import INT8_LANES
from turbograph.blocks.simd.lanes import LANES
from turbograph.engine.arguments import checked
from turbograph.engine.messages import Array, read_only
from turbograph.errors import InputError, blaming, require_choice, require_count, warn
from turbograph.io.alist import read_alist
from turbograph.io.notes import doubt, note_read
from turbograph.io.text import PathLike

MAX_VERSIONS = 64
LOWEST_LIKELY_RATE = 0.2  # Below it, a matrix with more checks than bits is probably transposed.


class LDPCCode:
    r"""A binary linear block code, defined by a sparse parity-check matrix $H$.

    Its codewords are the vectors $c$ with

    $$
    H c = 0 \pmod 2.
    $$

    The rows may be dependent, so k is the number of columns less the rank. The information bits are the first k of a
    codeword if the last columns of $H$ can be solved for, as in every standard. Otherwise `info_positions` says where
    they are. `named`, `nr`, `from_alist` and `from_base_matrix` make codes too.

    Source: Gallager, "Low-density parity-check codes" (1962).

    Args:
        parity_check: $H$, shaped (checks, bits): an array, nested lists, or any `scipy.sparse` matrix.

    Examples:
        >>> from turbograph.blocks import LDPCCode
        >>> code = LDPCCode([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
        >>> code.n, code.k
        (7, 4)
        >>> LDPCCode.named("dvb-s2-16200-1/2").k
        7200
    """

    def __init__(self, parity_check: Any) -> None:
        with blaming("LDPCCode"):
            self._define(Definition(matrices.validated(parity_check)))
        if (checks := self._definition.matrix.shape[0]) > self.n and self.rate < LOWEST_LIKELY_RATE:
            warn(f"the {checks} x {self.n} matrix gives a ({self.n}, {self.k}) code: should it be transposed?")

    @classmethod
    @checked
    def from_alist(cls, path: PathLike, rows_first: bool | None = None) -> "LDPCCode":
        """The code in a file of MacKay's alist format, with or without the zeros that pad its lines.

        Args:
            path: The file.
            rows_first: Whether it lists the checks before the bits, against the format. Unless given, a file with more
                checks than bits is read so, if it would otherwise have a rate below 0.2. A warning names any doubt.
        """
        matrix = read_alist(path)
        (m, n), is_guess = matrix.shape, rows_first is None and matrix.shape[0] > matrix.shape[1]
        with blaming(str(path)):
            code = _made(Definition(matrices.validated(matrix.T if rows_first or is_guess else matrix)))
            if is_guess and (k := n - (m - code.k)):  # The matrix's rank is the same both ways.
                other = f"({n}, {k})"
                if is_as_written := k >= LOWEST_LIKELY_RATE * n:
                    code, other = _made(Definition(matrices.validated(matrix))), f"({code.n}, {code.k})"
                doubt(
                    path,
                    f"it is read as a ({code.n}, {code.k}) code, but its transpose is a {other} code. To choose that, "
                    f"use LDPCCode.from_alist(path, rows_first={is_as_written})",
                )
        note_read(path, f"an LDPC code with n = {code.n}, k = {code.k} and {code._definition.matrix.shape[0]} checks")
        return code

    @classmethod
    def from_base_matrix(cls, shifts: Any, lifting: int) -> "LDPCCode":
        """A quasi-cyclic code. A shift s stands for the block whose row i has its one at (i + s) mod `lifting`.

        Args:
            shifts: The base matrix, with -1 for a block of zeros. A third axis holds shifts whose blocks are added.
            lifting: The size Z of a block.

        >>> LDPCCode.from_base_matrix([[0, 1, 0, -1], [3, 2, 0, 0]], 5).parity_check.shape
        (10, 20)
        """
        with blaming("LDPCCode"):
            return _made(Definition(matrices.validated(matrices.from_base(shifts, lifting))))

    @classmethod
    @checked
    def named(cls, name: str) -> "LDPCCode":
        """A standard's code, as family-n-rate, where n counts the bits that are sent.

        The families are "nr" (5G, any length and rate), "802.11n", "dvb-s2" (without BCH, and by its nominal rate),
        "ccsds-tc", "ccsds-ar4ja" and "ccsds-c2". Examples are "nr-1000-1/2", "802.11n-648-5/6", "dvb-s2-16200-8/9",
        "ccsds-tc-128-1/2", "ccsds-ar4ja-2048-1/2" and "ccsds-c2-8160-7/8".
        """
        return _named(name.lower())

    @classmethod
    @checked
    def nr(
        cls,
        k: int,
        n: int,
        rv: int | Sequence[int] = 0,
        bits_per_symbol: int = 1,
        *,
        base_graph: int | None = None,
        lifting: int | None = None,
        buffer: int | None = None,
    ) -> "LDPCCode":
        """One code block of 5G NR (TS 38.212), with fillers, rate matching and the bit interleaver.

        Args:
            k: Information bits, with any CRC, up to 8448.
            n: Bits in one transmission. Beyond the mother code's, bits are repeated.
            rv: The redundancy version, 0 to 3. Several, as (0, 2), are sent end to end and decoded together.
            bits_per_symbol: The rows of the bit interleaver. 1 leaves the order as it is.
            base_graph: 1 or 2, in place of the standard's choice from k and k / n.
            lifting: One of the 51 lifting sizes, in place of the standard's choice from k.
            buffer: The length of a limited circular buffer, N_cb.

        >>> LDPCCode.nr(500, 600, rv=(0, 2)).n
        1200
        """
        k, n = require_count("k", k), require_count("n", n)
        listed = [rv] if isinstance(rv, int | np.integer) else list(rv)
        require_count("the number of redundancy versions", len(listed), limit=MAX_VERSIONS)
        versions = tuple(require_count("rv", version, least=0, limit=3) for version in listed)
        order = require_count("bits_per_symbol", bits_per_symbol)
        if order not in (1, 2, 4, 6, 8, 10):
            raise InputError(f"bits_per_symbol must be 1, 2, 4, 6, 8 or 10 in 5G, got {order}")
        given = {"base_graph": base_graph, "lifting": lifting, "buffer": buffer}
        options = {name: require_count(name, value) for name, value in given.items() if value is not None}
        require_count("base_graph", options.get("base_graph", 1), limit=2)
        return _nr(k, n, versions, order, **options)

    def _define(self, definition: Definition, call: str | None = None) -> None:
        (m, columns), sent = definition.matrix.shape, definition.sent
        self._definition, self._sums = definition, sums_for(definition)
        if not len(self._sums.info):
            hint = ". Its rows must be the checks: should it be transposed?" if m > columns else ""
            raise InputError(f"the {m} x {columns} matrix has rank {columns}, so it leaves no information bit{hint}")
        self._sent = (np.arange(columns) if sent is None else sent).astype(np.int32)
        self._has_repeats = bool(np.bincount(self._sent).max() > 1)
        parts = definition.matrix.indptr, definition.matrix.indices, self._sent, self._sums.info
        self._digest = hashlib.sha256(b";".join(part.astype("<i4").tobytes() for part in parts)).hexdigest()
        # The digest tells a stored sweep that its matrix has changed.
        self._call = call or f"LDPCCode(<{m} x {columns} matrix {self._digest[:12]}>)"
        self._settings: dict[str, Any] = {}

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return self._call + f".with_decoder({settings})" * bool(settings)

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached properties: the decoder's tables are made for this processor's vectors."""
        return {name: value for name, value in vars(self).items() if not hasattr(LDPCCode, name)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LDPCCode) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    @property
    def n(self) -> int:
        """The bits that are sent of a word."""
        return len(self._sent)

    @property
    def k(self) -> int:
        """The information bits of a word."""
        return len(self._sums.info)

    @property
    def rate(self) -> float:
        """k / n."""
        return self.k / self.n

    @property
    def parity_check(self) -> Matrix:
        """A copy of H, as a `scipy.sparse.csr_array`. It has columns for punctured bits and fillers too."""
        return self._definition.matrix.copy()

    @property
    def info_positions(self) -> Array:
        """The columns of H that hold the information bits, (k,)."""
        return read_only(self._sums.info)

    @property
    def sent_positions(self) -> Array:
        """The column of H for each bit that is sent, (n,)."""
        return read_only(self._sent)

    def code_bits(self, info_bits: int) -> int:
        """n, if `info_bits` is k. The code has no other word."""
        if require_count("info_bits", info_bits) != self.k:
            raise InputError(f"a word of {self} has {self.k} information bits, got {info_bits}")
        return self.n

    def info_bits(self, code_bits: int) -> int:
        """k, if `code_bits` is n."""
        if require_count("code_bits", code_bits) != self.n:
            raise InputError(f"a word of {self} has {self.n} code bits, got {code_bits}")
        return self.k

    def info_bits_within(self, code_bits: int) -> int:
        """k, if a word fits in `code_bits`."""
        if require_count("code_bits", code_bits, least=0) < self.n:
            raise InputError(f"no word of {self} fits in {code_bits} bits: it has {self.n}")
        return self.k

    def encoder(self) -> LDPCEncoder:
        return LDPCEncoder(self)

    def decoder(self, algorithm: Algorithm = "log-map") -> LDPCDecoder:
        """A decoder for a receiver's loop: sum-product for "log-map", and min-sum for "max-log"."""
        require_choice("algorithm", algorithm, get_args(Algorithm))
        defaults: dict[str, Any] = {"algorithm": "min-sum" if algorithm == "max-log" else "sum-product"}
        return LDPCDecoder(self, **defaults | self._settings, extrinsic=True)

    def with_decoder(self, **settings: Any) -> "LDPCCode":
        """The same code, whose `decoder` has these parameters of `LDPCDecoder`. Any link then decodes with them.

        >>> LDPCCode.named("nr-1000-1/2").with_decoder(iterations=5, keep_state=True).decoder().iterations
        5
        """
        names = [field.name for field in dataclasses.fields(LDPCDecoder)]
        for name in settings:
            require_choice("setting", name, (name for name in names if name not in ("name", "code", "extrinsic")))
        code = copy.copy(self)
        code._settings = self._settings | settings
        code.decoder()
        return code

    @functools.cached_property
    def _layers(self) -> Layers:
        return layers_for(self._definition, self._sums.info)

    @functools.cached_property
    def _layout(self) -> Layout:
        """One frame at a time wherever there are circulants: with early stopping that is as fast, in any batch."""
        return self._layout_in(LANES, self._layers.size == 1)

    @functools.cached_property
    def _int8_layout(self) -> Layout:
        return self._layout_in(INT8_LANES, self._layers.size < INT8_LANES)

    @functools.cached_property
    def _adder(self) -> Matrix:
        """Adds up the copies that are sent of each column."""
        return sparse.csr_array((np.ones(self.n, np.float32), (self._sent, np.arange(self.n))))

    def _layout_in(self, lanes: int, across_frames: bool) -> Layout:
        return layout_for(self._layers, self._sent, self._sums.info, self._definition.zeros, lanes, across_frames)

    @functools.cached_property
    def _min_sum_correction(self) -> tuple[float, float]:
        """A scale and an offset, found by simulation. Chains of bits of degree 2 need their large messages whole."""
        return 1.0 if np.mean(matrices.column_degrees(self._definition.matrix) == 2) >= 0.5 else 0.9, 0.3


def _made(definition: Definition, call: str | None = None) -> LDPCCode:
    code = LDPCCode.__new__(LDPCCode)
    code._define(definition, call)
    return code


@functools.lru_cache(maxsize=8)
def _named(name: str) -> LDPCCode:
    return _made(standards.named(name), f"LDPCCode.named({name!r})")


@functools.lru_cache(maxsize=8)
def _nr(k: int, n: int, versions: tuple[int, ...], bits_per_symbol: int, **options: int) -> LDPCCode:
    shown: dict[str, object] = {"rv": versions if len(versions) > 1 else versions[0]} if versions != (0,) else {}
    shown |= ({"bits_per_symbol": bits_per_symbol} if bits_per_symbol > 1 else {}) | options
    call = ", ".join([str(k), str(n), *(f"{name}={value}" for name, value in shown.items())])
    return _made(standards.nr(k, n, versions, bits_per_symbol, **options), f"LDPCCode.nr({call})")
