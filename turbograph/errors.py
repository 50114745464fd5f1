"""The errors that bad input raises, and the helpers that word them."""

import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress

SIGN_HINT = "Does a block flip the sign of LLRs? Here they are log P(0) / P(1): positive for bit 0."


class InputError(ValueError):
    """A value, shape, name or file that cannot be used. The message names the cause."""


class WiringError(InputError):
    """A connection that makes no sense, refused while the graph is built."""


class blaming:  # A generator would add a microsecond to every call of a block.
    """Start the message of any `InputError` from the body with `culprit`."""

    def __init__(self, culprit: str) -> None:
        self.culprit = culprit

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, InputError):
            error.args = (f"{self.culprit}: {error}",)


def warn(message: str) -> None:
    """Warn, and name the user's line that led here, however deep in this package that is."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("turbograph."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def add_context(error: Exception, *phrases: str) -> None:
    """Say where an error arose: in brackets that end an `InputError`'s message, and for any other error in a note."""
    before = ", ".join(context_of(error))
    vars(error)["_context"] = (*context_of(error), *phrases)
    if not (after := ", ".join(context_of(error))):
        return
    if isinstance(error, InputError):
        error.args = (f"{str(error).replace(f' ({before})', '') if before else error} ({after})",)
    else:
        error.__notes__ = [*(note for note in getattr(error, "__notes__", []) if note != before), after]


def context_of(error: Exception) -> tuple[str, ...]:
    """What `add_context` has said of an error, such as "in frame 7"."""
    return vars(error).get("_context", ())


def exited(stop: SystemExit) -> InputError:
    """The error for a user's code that ends the program, which with status 0 would pass for a success."""
    return InputError(f"it called sys.exit({'' if stop.code is None else repr(stop.code)}) before the work was done")


def unknown(what: str, given: object, known: Iterable[object], likely: Sequence[str] = ()) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested, or a sole `likely` one."""
    names = [str(name) for name in known]
    typed = str(given).lower()
    nearest = list(likely) if len(likely) == 1 else []
    nearest += [name for name in names if sorted(name) == sorted(typed)]  # Such as 16qam for qam16.
    nearest += difflib.get_close_matches(typed, names, n=1, cutoff=0.5)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    choices = f"Choose from: {', '.join(names)}" if names else "There is none to choose from"
    return InputError(f"unknown {what} {given!r}{hint} {choices}")


def out_of_memory(error: MemoryError) -> InputError:
    """The error for an allocation that the system has refused, with the size of the memory where it is known."""
    size = ""
    with suppress(ImportError):  # Windows has neither `resource` nor `sysconf`.
        import resource

        limits = [resource.getrlimit(resource.RLIMIT_AS)[0], os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
        size = f", {min(limit for limit in limits if limit > 0) / 2**30:.1f} GiB"
    return InputError(f"this passes the limit of the memory{size}: use smaller frames or batches. {error}".strip())


def not_installed(purpose: str, package: str) -> InputError:
    """The error for an optional package, with the command that installs it for this very Python."""
    return InputError(f"{purpose} needs the package {package}: run {sys.executable} -m pip install {package}")


def require_choice(what: str, given: object, known: Iterable[str]) -> None:
    """Refuse anything but one of the `known` names."""
    names = list(known)
    if not isinstance(given, str) or given not in names:
        raise unknown(what, given, names)


def require_count(what: str, given: object, least: int = 1, limit: int | None = None) -> int:
    """Refuse anything but a whole number from `least` to `limit`."""
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, got {given!r}")
    if limit is not None and int(given) > limit:
        raise InputError(f"{what} is {given}, above the limit of {limit}")
    return int(given)


def require_number(what: str, given: object, least: float = -math.inf, most: float = math.inf) -> float:
    """Refuse anything but a finite real number from `least` to `most`."""
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not _is_finite(given):
        raise InputError(f"{what} must be a finite number, got {given!r:.60}")
    if not least <= float(given) <= most:
        span = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        is_huge = abs(float(given)) > abs(edge := most if float(given) > most else least) > 0
        raise InputError(f"{what} must be {span}, got {given}" + f", past the limit of {edge:g}" * is_huge)
    return float(given)


def _is_finite(number: numbers.Real) -> bool:
    try:
        return math.isfinite(number)
    except OverflowError:  # A whole number beyond the range of floats.
        return False
