"""The MAP detector for flat channels with several streams."""

from collections.abc import Mapping
from typing import Any, get_args

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.blocks.coding.frames import NOTHING
from turbograph.blocks.detection.linear_detector import whitened
from turbograph.blocks.detection.linear_equalizer import require_in_range
from turbograph.blocks.detection.mmse_detector import stream_shape
from turbograph.blocks.detection.tree_kernel import Tree, detect_vectors, tree_room
from turbograph.blocks.modulation.mapping import Modulated, require_prior_fits
from turbograph.blocks.simd.memory import as_rows, lane_groups, workspace
from turbograph.blocks.spreading.codes import MAX_FACTOR
from turbograph.blocks.spreading.spreader import symbol_chips
from turbograph.engine.messages import Array
from turbograph.errors import require_choice, require_count

MAX_CANDIDATES = 1 << 20
_CANDIDATES_IN_A_CALL = 1 << 24  # For each lane. A kernel cannot be interrupted, so it returns this often.


class MAPDetector(Modulated):
    r"""The optimal soft-in soft-out detector for a flat MIMO channel.

    It sums over all $M^K$ vectors $x$ of $K$ streams with $M$ points each, up to a limit of 1,048,576 candidates:

    $$
    L_e(c_k) = \log \frac{\sum_{x: c_k = 0} \exp(-\|y - H x\|^2 / N_0) \prod_{j \ne k} P(c_j)}
    {\sum_{x: c_k = 1} \exp(-\|y - H x\|^2 / N_0) \prod_{j \ne k} P(c_j)}
    $$

    There may be more streams than branches. With `spreading`, it is the optimal multiuser detector for synchronous
    CDMA. For OFDM, put the resource elements on the leading axes, each with one symbol.

    Source: Hochwald and ten Brink, "Achieving near-capacity on a multiple-antenna channel" (2003).

    Args:
        constellation: The symbols' `Constellation`, or its name.
        algorithm: "log-map" is exact for LLRs of any size, and "max-log" keeps the largest term of each sum.
        spreading: The number of chips in a symbol.

    Inputs:
        samples: The received samples of n symbols, (..., branches, n spreading).
        taps: (branches, streams, 1) or (..., branches, streams, 1).
        noise_var: One number, or one for each frame or block.
        prior: The a priori LLRs, (..., streams, m n) for m bits in a symbol.
        chips: The spreading codes, (streams, length) or (..., streams, length), as `Spreader` takes them.
        noise_cov: The noise covariance in place of `noise_var`, (branches, branches) or (..., branches, branches).

    Outputs:
        extrinsic: The extrinsic LLRs, (..., streams, m n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> detector = tb.MAPDetector("bpsk", "max-log")
        >>> detector([[0.5], [-0.5]], taps=[[[1], [0.5]], [[0.5], [1]]], noise_var=0.1).round(1)
        array([[ 20.],
               [-20.]], dtype=float32)
    """

    algorithm: Algorithm = "log-map"
    spreading: int = 1
    mimo = True
    flat = True

    def check(self) -> None:
        super().check()
        require_choice("algorithm", self.algorithm, get_args(Algorithm))
        require_count("spreading", self.spreading, limit=MAX_FACTOR)

    def compute(
        self,
        samples: tg.Samples,
        taps: tg.Taps,
        noise_var: tg.Values | None = None,
        prior: tg.Prior | None = None,
        chips: tg.Values | None = None,
        noise_cov: tg.Values | None = None,
    ) -> tg.Extrinsic:
        shape = stream_shape(samples, taps, self.spreading)
        streams, n = shape[-2:]
        self._require_link({"streams": streams, "span": taps.shape[-1]})
        require_prior_fits(self._alphabet, prior, shape)
        codes = symbol_chips(chips, self.spreading, shape)
        received, links = whitened(samples, taps, noise_var, noise_cov)
        rows, period = len(received), codes.shape[-2]
        with np.errstate(over="ignore", invalid="ignore"):
            if chips is not None:  # Each chip at each branch becomes a branch.
                links = links[:, None] * codes.reshape(rows, streams, period, 1, -1).transpose(0, 2, 3, 1, 4)
                links = links.swapaxes(-1, -2)
            arrays = [as_rows(_by_symbol(received, n), rows * n), as_rows(links, rows * period)]
            require_in_range(np.square(np.array([np.abs(part).max() for part in arrays]) * np.float32(1e7)))
        priors = NOTHING if prior is None else as_rows(_by_symbol(prior.reshape(rows, streams, -1), n), rows * n)
        channels = (np.arange(rows)[:, None] * period + np.arange(n) % period).ravel()
        llr = self._detect(arrays[0], arrays[1], priors, channels, streams)
        return llr.reshape(rows, n, streams, -1).swapaxes(1, 2).reshape(*shape[:-1], -1)

    def _require_link(self, link: Mapping[str, Any]) -> None:
        size, streams, span = len(self._alphabet.points), link.get("streams", 1), link.get("span", 1)
        if span > 1:
            raise tg.InputError(
                f"needs a flat channel, of one tap, but this one has {span}: use EPDetector (detector=ep), which "
                "takes channels with memory"
            )
        if (count := size**streams) > MAX_CANDIDATES:
            raise tg.InputError(
                f"{streams} streams of {size} points make {size}^{streams}{f' = {count}' if count < 10**30 else ''} "
                f"candidates, above the limit of {MAX_CANDIDATES}: use EPDetector (detector=ep), whose time grows "
                "only with the cube of the streams"
            )

    def _detect(self, samples: Array, taps: Array, prior: Array, channels: Array, streams: int) -> Array:
        """The LLRs of each row of `samples`, which has come through the row of `taps` that `channels` names."""
        width, (bits, factors) = self._alphabet.bits_per_symbol, self._alphabet._factors
        points = factors[0] if len(factors) == 1 else np.add.outer(*factors).ravel()
        places = np.add.outer(np.arange(streams) * width, bits.ravel()).ravel()
        tree = Tree(samples.shape[1] // 2, streams, width, len(factors), self.algorithm == "log-map")
        llr, groups = np.empty((len(samples), len(places)), np.float32), lane_groups(len(samples))
        path, room = np.empty(streams, np.int64), workspace(tree_room(tree))
        hop = _CANDIDATES_IN_A_CALL >> len(places)
        for first in range(0, len(groups), hop):
            some = groups[first : first + hop]
            detect_vectors(samples, taps, prior, llr, some, channels[some], points, places, path, room, tree)
        return llr


def _by_symbol(array: Array, n: int) -> Array:
    """(rows, a, n b) as (rows, n, a, b)."""
    return array.reshape(*array.shape[:2], n, -1).swapaxes(1, 2)
