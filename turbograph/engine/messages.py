"""What travels on a wire.

A message is a numpy array, or a named tuple of arrays, with frames first and time last. The
names at the end of this file annotate a block's `compute`: a type checker sees arrays, and the
engine sees the kind of each port.

Axes between frames and time come in one order, and a link has only those that it needs:

    bits, LLRs, symbols   (frames, blocks, streams, time)
    samples               (frames, blocks, branches, time)
    taps                  (frames, blocks, branches, streams, delay)

A stream is a user or a transmit antenna; a branch is a receive antenna or a sampling phase.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from turbograph.engine.levels import refuse_levels
from turbograph.errors import InputError

Array = NDArray[Any]

OUT_OF_RANGE = "the inputs are too large or too small for single precision: scale them to a power near 1"
_FLOAT32 = np.dtype(np.float32)


class SoftSymbols(NamedTuple):
    """Mean and variance of each symbol, given what is known of its bits."""

    mean: Array
    variance: Array


class Tally(NamedTuple):
    """Each frame's share of a metric, whose value is `total.sum() / weight.sum()`.

    An integer `total` counts errors in `weight` trials. Both are shaped (frames,), or
    (frames, users) where the metric is also wanted for each user.
    """

    total: Array
    weight: Array


def map_arrays(function: Callable[..., Any], *messages: Any) -> Any:
    """Apply `function` to the matching arrays of like messages, and keep their structure."""
    first = messages[0]
    if first is None:
        return None
    if isinstance(first, tuple) and hasattr(first, "_fields"):
        return type(first)(*(map_arrays(function, *parts) for parts in zip(*messages, strict=True)))
    return function(*messages)


def arrays_of(message: Any) -> list[Array]:
    """The arrays that make up a message."""
    found: list[Array] = []
    map_arrays(found.append, message)
    return found


def rows_of(message: Any, rows: Any) -> Any:
    """Some frames of a message."""
    return map_arrays(lambda array: array[rows], message)


def joined(parts: list[Any], axis: int) -> Any:
    """Like messages, one after the other."""
    return parts[0] if len(parts) == 1 else map_arrays(lambda *arrays: np.concatenate(arrays, axis), *parts)


def read_only(array: Array) -> Array:
    """A view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def _numbers(value: Any, allowed: str = "biufc", timed: bool = True) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError("has rows of unequal length") from None
    if array.dtype.kind not in allowed:
        if array.dtype.kind == "c":
            raise InputError("must be real, got complex numbers")
        raise InputError(f"must be an array of numbers, got {type(value).__name__} of dtype {array.dtype}")
    if timed and array.ndim == 0:
        raise InputError(f"must be an array with time as its last axis, got the single number {array}")
    if array.size == 0:
        raise InputError(f"is empty (shape {array.shape})")
    return array


def _narrowed(array: Array, dtype: type) -> Array:
    if array.dtype == dtype:
        return array
    with np.errstate(over="ignore"):  # Overflow gives inf: certainty in an LLR, and refused elsewhere.
        return array.astype(dtype)


def _packed(array: Array) -> Array:
    """In C order if it is a signal, since the rounding of numpy's sums depends on the layout."""
    return np.asarray(array, order="C") if array.dtype.kind == "c" else array


def _as_bits(value: Any) -> Array:
    array = _numbers(value, "biuf")
    if array.dtype.kind == "f" or array.min() < 0 or array.max() > 1:
        stray = array[(array != 0) & (array != 1)]
        if stray.size:
            raise InputError(f"must hold bits, 0 or 1, but holds {stray[0]}")
    return _narrowed(array, np.int8)  # Signed, so that 1 - 2 * bits does not wrap.


def _as_llr(value: Any) -> Array:
    if type(value) is np.ndarray and value.dtype is _FLOAT32 and value.ndim and value.size:
        return value
    return _narrowed(_numbers(value, "biuf"), np.float32)


def _as_complex(value: Any) -> Array:
    return _packed(_narrowed(_numbers(value), np.complex64))


def _as_values(value: Any) -> Array:
    return _packed(_numbers(value, timed=False))


def _pair(value: Any, fields: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple) or len(value) != 2:
        raise InputError(f"must be a pair ({fields}), got {type(value).__name__}")
    return value


def _as_soft_symbols(value: Any) -> SoftSymbols:
    first, second = _pair(value, "mean, variance")
    mean, variance = _as_complex(first), _narrowed(_numbers(second, "iuf"), np.float32)
    if mean.shape != variance.shape:
        raise InputError(f"has means shaped {mean.shape} but variances shaped {variance.shape}")
    if variance.min() < 0:
        raise InputError(f"has a negative variance, {variance.min()}")
    return SoftSymbols(mean, variance)


def _as_tally(value: Any) -> Tally:
    total, weight = (_numbers(part, "biuf", timed=False) for part in _pair(value, "total, weight"))
    if weight.ndim and weight.shape != total.shape:
        raise InputError(f"has totals shaped {total.shape} but weights shaped {weight.shape}")
    return Tally(total, np.broadcast_to(weight, total.shape))


def _as_is(value: Any) -> Any:
    return map_arrays(_as_values, value)


def _first(mask: Array) -> str:
    return f" at index {[int(i) for i in np.argwhere(mask)[0]]}" if mask.ndim else ""


def refuse_nan(array: Array) -> None:
    """Raise an error that says where the first NaN is, if there is one."""
    if array.dtype.kind in "fc" and np.isnan(array.max()):
        raise InputError(f"holds NaN{_first(np.isnan(array))}")


def _refuse_non_finite(array: Array) -> None:
    is_packed = array.dtype.kind == "c" and array.ndim and array.flags.c_contiguous  # Real parts scan 4 times faster.
    if array.dtype.kind in "fc" and not np.isfinite(array.view(array.real.dtype) if is_packed else array).all():
        refuse_nan(array)
        raise InputError(f"holds a value that is infinite or too large for {array.dtype}{_first(np.isinf(array))}")


def refuse_overflow(message: Any) -> None:
    """Refuse a result in which valid inputs have become NaN, or an infinite signal."""
    for array in arrays_of(message):
        try:
            (_refuse_non_finite if array.dtype.kind == "c" else refuse_nan)(array)
        except InputError:
            raise InputError(OUT_OF_RANGE) from None


def refuse_hard_bits(value: Any) -> None:
    """Refuse bits, hard or soft, where LLRs are due: read as LLRs, their zeros would be erasures and the rest alike."""
    array = np.asarray(value)
    if -1 != min(array.flat[:16].tolist()) < 0:  # Most LLRs are so spared the full scan.
        return
    span = array.min(), array.max()
    if array.dtype.kind == "b" or (span == (0, 1) and not (array % 1).any()):
        raise InputError("holds hard bits (only 0 and 1), not LLRs: pass 1 - 2.0 * bits, scaled by their reliability")
    if span == (-1, 0) and not (array % 1).any():
        raise InputError("holds hard bits with their sign changed (only 0 and -1), not LLRs: pass 1 - 2.0 * bits")
    if span[0] >= 0 and span != (1, 1):
        refuse_levels(array)


@dataclass(frozen=True)
class Kind:
    """One type of message: how it is stored, and which values it may hold."""

    name: str
    convert: Callable[[Any], Any] = field(compare=False, repr=False)
    screen: Callable[[Array], None] = field(default=_refuse_non_finite, compare=False, repr=False)
    axes: int = 1  # The fewest that one frame can have.

    def admit(self, value: Any, screened: bool = True) -> Any:
        """`value` in this kind's dtype, or an error that says what is wrong with it."""
        message = self.convert(value)
        if screened:
            map_arrays(self.screen, message)
        return message


BITS = Kind("bits", _as_bits)
LLRS = Kind("LLRs", _as_llr, refuse_nan)
SYMBOLS = Kind("symbols", _as_complex)
SOFT_SYMBOLS = Kind("soft symbols", _as_soft_symbols)
SAMPLES = Kind("samples", _as_complex)
TAPS = Kind("channel taps", _as_complex)
VALUES = Kind("plain values", _as_values, axes=0)
TALLY = Kind("a tally", _as_tally, axes=0)
ANYTHING = Kind("anything", _as_is, refuse_nan)


class Role(enum.Enum):
    """How a message stands to the bits that it refers to."""

    PRIOR = "prior"  # Of an input port: it refuses a posteriori LLRs.
    EXTRINSIC = "extrinsic"
    POSTERIOR = "a posteriori"
    DECIDED = "decided"  # Of bits: a receiver's guess, not the truth.


@dataclass(frozen=True)
class Uncoded:
    """Marks a decoder's port as speaking of the bits that went into the encoder.

    `port` names the encoder's input where it has several, as a multiplexer does.
    """

    port: str | None = None


@dataclass(frozen=True)
class Aside:
    """Marks an input, such as training symbols, that does not refer to the bits that the block works on."""


Bits = Annotated[Array, BITS]
"""int8 zeros and ones. Bit 0 is sent as +1."""
LLR = Annotated[Array, LLRS]
"""float32 log P(0) / P(1); an infinite one is certain. As an output it keeps its input's role."""
Prior = Annotated[LLR, Role.PRIOR]
"""An LLR input that refuses a posteriori LLRs."""
Extrinsic = Annotated[LLR, Role.EXTRINSIC]
"""An LLR output that leaves out each bit's own prior."""
Posterior = Annotated[LLR, Role.POSTERIOR]
"""An LLR output that holds all that is known of each bit."""
Symbols = Annotated[Array, SYMBOLS]
"""complex64 points of a constellation."""
Samples = Annotated[Array, SAMPLES]
"""A complex64 baseband signal. A port of this kind takes symbols too."""
Taps = Annotated[Array, TAPS]
"""A complex64 impulse response, true or estimated."""
Values = Annotated[Array, VALUES]
"""Any other numbers: a noise variance or covariance, a flag, a count."""
