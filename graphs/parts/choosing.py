"""Makes a part from its name, its class or its file, with the fields that a link knows."""

import dataclasses
import functools
import os
import re
from collections.abc import Mapping
from typing import Any, Literal, get_args

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.detection.mmse_equalizer import MARGIN
from turbograph.engine.annotations import signature, written
from turbograph.engine.arguments import require_type
from turbograph.errors import blaming, require_choice, unknown, warn
from turbograph.experiments.sources import blaming_user_files, find_in_file
from turbograph.graphs.codes import code_named
from turbograph.graphs.parts.contracts import Code, Role, is_mimo, require_ports

Own = str | tg.Block | type[tg.Block] | functools.partial[tg.Block]  # The text is file.py:Class.
_Preamble = Literal["known", "training", "multipass", "gradient", "ls-multipass", "soft-multipass"]
_Joint = Literal["known", "training", "fr", "sb", "mb-s", "mb-t", "mb-st", "bayes"]
_Multiuser = Literal["window", "mmse", "block", "widely-linear", "ep", "gauss-seidel", "serial", "blast"]

# What suits each kind of link. It takes the other names too, or says why it cannot.
PreambleEstimator = _Preamble | Own
ArrayEstimator = _Joint | Own
Estimator = Literal["sb-ls", "sb-m", "sb-c", "sb-ml", "mb-ml", "mb-ml-true", "tracking"] | _Joint | _Preamble | Own
ArrayDetector = _Multiuser | Own
Detector = _Multiuser | Literal["average", "frequency", "map"] | Own
OFDMEstimator = Literal["known", "pilots", "soft"] | Own
OFDMDetector = Literal["mmse", "ep", "map"] | Own

# For each name: the class for one antenna, that for several streams, and the fields that the name settles.
_Entry = tuple[type[tg.Block] | None, type[tg.Block] | None, dict[str, Any]]
_NAMED: dict[str, dict[str, _Entry]] = {
    "estimator": {
        "sb-ls": (tb.SingleBlockEstimator, None, {"method": "ls"}),
        "sb-m": (tb.SingleBlockEstimator, None, {"method": "mixing"}),
        "sb-c": (tb.CombiningEstimator, None, {}),
        "sb-ml": (tb.SingleBlockEstimator, None, {"method": "ml"}),
        "mb-ml": (tb.MultiBlockEstimator, None, {}),
        "mb-ml-true": (tb.TrueSubspaceEstimator, None, {}),
        "tracking": (tb.TrackingEstimator, None, {}),
        "bayes": (tb.BayesEstimator, tb.BayesEstimator, {}),
        **{name: (None, tb.SpaceTimeEstimator, {"method": name}) for name in ("fr", "sb", "mb-s", "mb-t", "mb-st")},
        **dict.fromkeys(("multipass", "ls-multipass"), (None, tb.MultipassEstimator, {})),
        "gradient": (None, tb.GradientEstimator, {}),
        "soft-multipass": (None, tb.SoftMultipassEstimator, {}),
        **dict.fromkeys(("pilots", "soft"), (None, tb.GridEstimator, {})),
    },
    "detector": {
        "window": (tb.MMSEEqualizer, tb.MultiuserDetector, {"window": "auto"}),
        "mmse": (tb.MMSEEqualizer, tb.MultiuserDetector, {"window": "auto"}),
        "block": (tb.MMSEEqualizer, tb.MultiuserDetector, {"window": None}),
        "widely-linear": (tb.MMSEEqualizer, tb.WidelyLinearDetector, {"window": "auto"}),
        "average": (tb.AverageEqualizer, None, {}),
        "frequency": (tb.FrequencyEqualizer, None, {}),
        "ep": (tb.EPEqualizer, tb.EPDetector, {}),
        "map": (tb.MAPEqualizer, tb.MAPDetector, {}),
        "gauss-seidel": (None, tb.GaussSeidelDetector, {}),
        "serial": (None, tb.SerialCanceller, {}),
        "blast": (None, tb.BlastDetector, {}),
    },
}
# A part that disagrees with its link on these is wrong.
_SHARED = ("burst", "grid", "span", "constellation", "spreading", "code", "prefix")
_FACTS = (*_SHARED, "streams", "antennas", "tx_antennas", "oversampling", "training_length", "profile")


def part(role: Role, given: Any, link: Mapping[str, Any] | None = None, *, name: str | None = None) -> Any:
    """The "estimator", "detector", "decoder" or "code" that `given` stands for.

    Args:
        role: The role of the part.
        given: A built-in part's name, an object, a class, or "file.py:Class". The estimator "known" is None.
            `functools.partial(Class, field=value)` is a class with some of its fields set.
        link: What is known of the link, such as `constellation`, `span`, `burst` and `spreading`. A class's fields
            are filled in from it by name. `streams` and `antennas` count the two ends of a link whose signals have
            those axes.
        name: Of the block, unless it is given as an object.

    >>> part("detector", "block", {"constellation": "qpsk"}).window is None
    True
    """
    require_choice("role", role, get_args(Role))
    require_type("link", link, Mapping | None)
    fields = {key: value for key, value in (link or {}).items() if value is not None}
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(given, str) and not is_name(given):
        given = find_in_file(given)
    given, chosen = _class_and_fields(given)
    if role == "code":
        return _code(given, chosen)
    if role == "estimator" and (given is None or (isinstance(given, str) and given == "known")):
        return None
    label = given if isinstance(given, str) else getattr(given, "__name__", type(given).__name__)
    settled: dict[str, Any] = {}
    if isinstance(given, str):
        given, settled = _named(role, given, fields)
    with blaming(f"the {role} {label}"):
        if not (isinstance(given, tg.Block) or (isinstance(given, type) and issubclass(given, tg.Block))):
            raise tg.InputError("is not a block: derive its class from turbograph.Block")
        window, fields = _window(fields), _as_seen_by(given, fields)
        if isinstance(given, type):
            named = {} if _is_users(given, "name") else {"name": name}
            given = _made(given, _for_a_loop(given, settled, window) | fields | named, chosen)
        block: tg.Block = given
        _require_agreement(block, fields)
        require_ports(role, block)
        if require_link := getattr(block, "_require_link", None):  # It knows at which sizes it cannot work.
            require_link(fields)
    return block


def is_name(given: object) -> bool:
    """Whether this is text, and names no Python file."""
    return isinstance(given, str) and not re.search(r"\.py(:\w*)?$", given)


def is_flat(detector: Any, link: Mapping[str, Any]) -> bool:
    """Whether a detector, given as for `part`, says by its attribute `flat` that it takes only channels of one tap."""
    if isinstance(detector, str):
        detector = _named("detector", detector, link)[0] if is_name(detector) else find_in_file(detector)
    return getattr(_class_and_fields(detector)[0], "flat", False) is True


def _class_and_fields(given: Any) -> tuple[Any, dict[str, Any]]:
    if not (isinstance(given, functools.partial) and isinstance(given.func, type)):
        return given, {}
    if given.args:
        raise tg.InputError(f"set the fields by their names, as in partial({given.func.__name__}, field=value)")
    return given.func, given.keywords


def _code(given: Any, chosen: Mapping[str, Any]) -> Code:
    if isinstance(given, type):
        with blaming(f"the code {given.__name__}"):
            given = _made(given, {}, chosen)
    if len(getattr(given, "shape", ())) == 2:
        raise tg.InputError("code must be a name or a code, got a matrix: for a parity-check matrix, give LDPCCode(H)")
    code = code_named(given) if isinstance(given, str) else given
    if lacking := [member for member in vars(Code) if member[0] != "_" and not hasattr(code, member)]:
        raise tg.InputError(f"code must be a name or a code, but {code!r:.60} has no {', '.join(lacking)}")
    for method, argument in {
        "code_bits": "info_bits",
        "info_bits_within": "code_bits",
        "encoder": "",
        "decoder": "algorithm",
    }.items():
        try:
            signature(getattr(code, method)).bind(*argument.split())
        except TypeError:
            raise tg.InputError(f"the code {type(code).__name__} needs a method {method}({argument})") from None
    return code


def _named(role: str, name: str, link: Mapping[str, Any]) -> tuple[type[tg.Block], dict[str, Any]]:
    if (role, name) == ("estimator", "training"):  # Whichever estimator suits the link, and then without feedback.
        on_bursts = "fr" if "streams" in link else "sb-ls"
        name = "pilots" if "grid" in link else on_bursts if "burst" in link else "multipass"
    if name not in (table := _NAMED.get(role, {})):
        names = ["known", "training"] * (role == "estimator") + list(table)
        raise tg.InputError(f"{unknown(role, name, names)}, or give your own as file.py:Class")
    single, several, settled = table[name]
    kind = (several or single) if "streams" in link else (single or several)
    if kind is tb.MAPDetector and max(_sizes(link).values()) == 1:  # The equalizer takes channels with memory too.
        kind = single
    assert kind is not None
    if name == "bayes" and link.keys() & {"forgetting", "channel"}:
        raise tg.InputError("bayes learns from the whole frame: it takes neither forgetting nor true_subspaces")
    return kind, settled


def _for_a_loop(kind: type, settled: dict[str, Any], window: Any) -> dict[str, Any]:
    """What a name has `settled`, and the values that suit a loop for those fields that a built-in class declares."""
    suited = {"check_priors": True, "extrinsic": True, "widely_linear": not issubclass(kind, tb.AverageEqualizer)}
    suited |= {} if settled.get("window", getattr(kind, "window", None)) is None else {"window": window}
    return settled | {field: value for field, value in suited.items() if not _is_users(kind, field)}


def _window(link: Mapping[str, Any]) -> Any:
    """Of a built-in detector that has one: the link's, or else the channel and a margin on each side."""
    spreading, span = link.get("spreading", 1), link.get("span")
    return link.get("window", (-(-MARGIN // spreading), -(-(span + MARGIN) // spreading)) if span else "auto")


def _sizes(link: Mapping[str, Any]) -> dict[str, int]:
    return {size: link.get(size, 1) for size in ("streams", "antennas", "spreading")}


def _as_seen_by(given: tg.Block | type[tg.Block], link: dict[str, Any]) -> dict[str, Any]:
    """The link's fields for a part that may have other axes than the link."""
    sizes = _sizes(link)
    if (mimo := is_mimo(given)) is False and max(sizes.values()) > 1:
        has = ", ".join(f"{key}={size}" for key, size in sizes.items())
        raise tg.InputError(f"is for one unspread stream at one antenna, but this link has {has}")
    burst = {"burst": link["burst"]._with_rows(mimo)} if "burst" in link and mimo is not None else {}
    return {key: value for key, value in link.items() if key != "window"} | burst


def _made(kind: type, known: Mapping[str, Any], chosen: Mapping[str, Any]) -> Any:
    """An object with the fields that the user has `chosen`, and the others from what is `known` of the link."""
    taken, parameters = dict(chosen), signature(kind).parameters
    if not any(field.kind is field.VAR_KEYWORD for field in parameters.values()):
        for name in chosen:
            require_choice("field", name, parameters)
    for name, field in parameters.items():
        if name in chosen:
            continue
        if name in known:
            taken[name] = known[name]
            if name not in _FACTS and _is_users(kind, name) and field.default not in (field.empty, None, known[name]):
                warn(
                    f"{kind.__name__} gets the link's {name}={known[name]!r:.40}, not its default of "
                    f"{field.default!r:.40}: to keep that, give the field another name, or use functools.partial"
                )
        elif field.default is field.empty and field.kind not in (field.VAR_POSITIONAL, field.VAR_KEYWORD):
            has = ", ".join(sorted(known.keys() - {"name", "window", "widely_linear", "extrinsic"})) or "none"
            why = ", as its training changes with each frame" * (name == "burst" and "training_length" in known)
            raise tg.InputError(f"needs the field {name!r}, which this link cannot supply{why}. It has: {has}")
    try:
        with blaming_user_files():
            return kind(**taken)
    except tg.InputError as error:  # The caller names the part.
        error.args = (str(error).removeprefix(f"{taken.get('name') or kind.__name__}: "),)
        raise


def _is_users(kind: type, field: str) -> bool:
    """Whether a user's class, and no built-in one, has the last word on this field."""
    owner = next((base for base in kind.__mro__ if field in vars(base) or field in written(base)), None)
    return owner is not None and not owner.__module__.startswith("turbograph.")


def _require_agreement(block: tg.Block, link: Mapping[str, Any]) -> None:
    for key in link.keys() & _SHARED & {field.name for field in dataclasses.fields(block)}:
        own, given = getattr(block, key), link[key]
        if key == "code" and own != given:
            given = part("code", given)
        if own != given and (key != "constellation" or tb.Constellation.of(own) != tb.Constellation.of(given)):
            raise tg.InputError(
                f"has {key}={own!r:.80}, but the link has {given!r:.80}: give its class, and the link fills that in"
            )
