"""The checks of a fixed-point decoder's quantizer, which rounds each LLR to a whole number of steps."""

import numpy as np

from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_number, warn

_SAMPLE = 251  # LLRs that are looked at first.


def quantizer_step(step: float | None, precision: str, default: float) -> float:
    """The LLR that one integer stands for: `step`, or else `default`. A decoder in floats takes none."""
    if step is None:
        return default
    if precision == "float32":
        raise InputError('step is that of the quantizer, and precision="float32" has none: leave step out')
    return require_number("step", step, 1e-20, 1e20)


def warn_if_lost(label: str, llr: Array, step: float) -> None:
    """Warn if most LLRs would be rounded to 0. Those that are 0 already, as for punctured bits, do not count."""
    flat = llr.ravel("K")
    # A sample settles nearly every call. Its stride is coprime to the short periods that code words have.
    if _mostly_lost(flat[:: len(flat) // _SAMPLE // 30 * 30 + 1], step) and _mostly_lost(flat, step):
        warn(
            f"{label}: most LLRs are below half the quantizer's step of {step:g}, and are rounded to 0. "
            'Give true LLRs (2 y / noise variance for real BPSK), or pass a smaller step or precision="float32"'
        )


def _mostly_lost(llr: Array, step: float) -> bool:
    return bool(2 * np.count_nonzero(np.abs(llr) > step / 2) < np.count_nonzero(llr))
