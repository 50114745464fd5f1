"""Tests that a part satisfies the contract of its role, on small seeded signals."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, get_args

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.engine.arguments import require_type
from turbograph.engine.messages import Array
from turbograph.errors import SIGN_HINT, add_context, blaming, require_choice, warn
from turbograph.experiments.sources import blaming_user_files
from turbograph.graphs.parts.choosing import is_flat, part
from turbograph.graphs.parts.contracts import Code, Role, inputs_of, is_mimo
from turbograph.graphs.parts.wiring import connect

FRAMES, BLOCKS, DATA, SPAN = 9, 12, 64, 3
ROOMS = (1000, 100_000)  # For a code's word: the first that holds one.
_KINDS = {"samples": tg.Samples, "taps": tg.Taps, "noise_var": tg.Values, "llr": tg.LLR, "prior": tg.LLR}

Checks = Iterator[str]  # Each yields what it is about to test, and raises if that fails.


class _FailedError(tg.InputError):
    """The part ran, and its result is wrong."""


def check_part(role: Role, given: Any, link: Mapping[str, Any] | None = None) -> list[str]:
    """Test an "estimator", "detector", "decoder" or "code", and return what it has passed.

    The first failure is an `InputError` that says what is wrong. The checks are loose enough for any sound part: they
    find wrong shapes, signs and conjugates, a posteriori outputs in place of extrinsic ones, NaN, and frames that leak
    into each other. They do not measure how good a part is.

    Args:
        role: The role of the part.
        given: As for `part`.
        link: Fields that replace those of the test's link, which has QPSK, three taps and the (7,5) code. With
            `streams` and `antennas` it has those axes; unless given, it has them only if the part's `mimo` is True.
            An object's own `burst`, `grid`, `span`, `constellation`, `spreading` and `code` are used as they are. A
            detector whose `flat` is True gets one tap.

    >>> check_part("detector", "window")[0]
    'gives an LLR for each bit, of the right sign'
    """
    require_choice("role", role, get_args(Role))
    require_type("link", link, Mapping | None)
    rng, passed = np.random.default_rng(0), []
    if role == "code":
        checks = _code(part("code", given), rng)
    else:
        link = dict(link or {})
        if role == "detector" and is_flat(given, link):
            link.setdefault("span", 1)
        fields = _link(given, link)
        block = part(role, given, fields)
        if block is None:
            raise tg.InputError("'known' stands for the true taps, and is not an estimator")
        needs_branches = "noise_cov" in inputs_of(block) and "noise_var" not in inputs_of(block)
        if (is_mimo(block) or needs_branches or hasattr(block, "grid")) and "streams" not in fields:
            block = part(role, given, fields := _link(given, {"streams": 2, "antennas": 3, **link}))
        checks = {"estimator": _estimator, "detector": _detector, "decoder": _decoder}[role](block, fields, rng)
    claim = next(checks)
    while claim:
        passed.append(claim)
        with blaming(f'the {role} fails the check "{claim}"'), blaming_user_files():
            claim = next(checks, "")
    if role == "estimator" and not isinstance(given, tg.Block):
        _try_other_layouts(given, fields, rng)
    return passed


def _try_other_layouts(given: Any, link: Mapping[str, Any], rng: np.random.Generator) -> None:
    """An estimator need not take every layout, but it should refuse those that it would get wrong."""
    usual = link["burst"]
    halves = [usual.training_length // 2, usual.data // 2]
    runs = [halves[0], halves[1], usual.training_length - halves[0], usual.data - halves[1]]
    changes: dict[str, dict[str, Any]] = {"a midamble": {"midamble": True}, "probes": {"runs": runs}}
    for name, change in changes.items():
        try:
            other = {**link, "burst": dataclasses.replace(usual, **change)}
            for _ in zip(range(2), _estimator(part("estimator", given, other), other, rng), strict=False):
                pass
        except _FailedError:
            warn(f"the estimator is wrong on bursts with {name}: use burst.is_known, or refuse them in check()")
        except tg.InputError:
            continue


def _link(given: Any, stated: Mapping[str, Any]) -> dict[str, Any]:
    names = ("burst", "grid", "span", "constellation", "spreading", "code") if isinstance(given, tg.Block) else ()
    link = {"constellation": "qpsk", "span": SPAN, "spreading": 1, "code": "7,5", **stated}
    link |= {name: getattr(given, name) for name in names if hasattr(given, name)}
    streams, span = link["burst"].streams if "burst" in link else link.get("streams"), link["span"]
    streams = link["grid"].streams if "grid" in link else streams
    if streams:
        link = {"antennas": 2 * streams - 1, **link, "streams": streams}
    rows = tb.midambles(16 * span * (streams or 1) + 1, streams or 1, span - 1)
    burst = tb.BurstFormat(rows if streams else rows[0], DATA * link["spreading"], span - 1, BLOCKS)
    powers = 0.3 ** np.arange(span)
    profile = tb.Multipath(range(span), powers / powers.sum(), span, lead=0)
    size = 16 * span * (streams or 1)
    link.setdefault("grid", tb.ResourceGrid(size, 3 * size // 4, 4, span - 1, streams=streams or 1, slots=2))
    return {"burst": burst, "profile": profile, "energy": 1.0, **link, "code": part("code", link["code"])}


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise _FailedError(fault)


def _run(block: tg.Block, link: Mapping[str, Any], batch: int = FRAMES, /, **given: Any) -> dict[str, Array]:
    """The part's outputs for these inputs. Those of `_KINDS` have frames, and the others are constants."""
    graph, inputs = tg.Graph(), {name: given[name] for name in _KINDS if given.get(name) is not None}
    offered = given | {name: graph.input(_KINDS[name], name) for name in inputs}
    if "prior" in inputs:
        offered["symbols"] = tb.SoftMapper(link["constellation"])(offered["prior"])
    outputs = connect(block, offered, "streams" in link)
    graph.output(**{name: wire for name, wire in outputs.items() if name != "state"})
    try:
        run = graph.run(inputs=inputs, batch=batch)
    except ValueError as error:
        if "broadcast" in str(error) and "noise_var" in inputs_of(block):
            add_context(error, "noise_var may have a value for each frame, as it has here")
        raise
    return {name: run[name] for name in outputs if name != "state"}


def _independence(block: tg.Block, link: Mapping[str, Any], **given: Any) -> Checks:
    yield "treats each frame by itself"
    together, alone = _run(block, link, **given), _run(block, link, 1, **given)
    for name, values in together.items():
        is_same = np.isclose(alone[name].astype(complex), values, rtol=1e-2, atol=1e-2 * np.median(np.abs(values)))
        _require(is_same.all(), f"its {name} changes with the batch: does it pool over the first axis, or keep state?")


def _require_right(llr: Array, bits: Array, most: float) -> None:
    _require(llr.shape == bits.shape, f"its LLRs are shaped {llr.shape}, but the bits {bits.shape}")
    wrong = np.mean(llr * (1 - 2 * bits) <= 0)
    _require(wrong <= most, f"{wrong:.0%} of its LLRs are wrong. {SIGN_HINT if wrong > 0.6 else ''}".strip())


def _extrinsic(block: tg.Block, link: Mapping[str, Any], port: str, rng: np.random.Generator, **given: Any) -> Checks:
    yield f"leaves a bit's own {port} out of its extrinsic LLR"
    changed = given[port].copy()
    rows = changed.reshape(FRAMES, -1)
    places = np.arange(FRAMES), rng.integers(rows.shape[1], size=FRAMES)
    rows[places] += 1
    before, after = (_run(block, link, **given | {port: llr})["extrinsic"] for llr in (given[port], changed))
    with np.errstate(invalid="ignore"):  # A bit that the code fixes is infinite both times.
        share = np.median(np.nan_to_num((after - before).reshape(FRAMES, -1)[places]))
    _require(abs(share) < 0.5, f"{share:.0%} of a change in that input comes out again: subtract the {port}")


def _signal(link: Mapping[str, Any], rng: np.random.Generator, shape: tuple[int, ...], n: int) -> tuple[Any, ...]:
    """Bits (FRAMES, *shape, m n), their chips, the spread symbols, and the taps of mild complex channels."""
    alphabet, factor, span = tb.Constellation.of(link["constellation"]), link["spreading"], link["span"]
    bits = rng.integers(2, size=(FRAMES, *shape, n * alphabet.bits_per_symbol))
    chips = tb.walsh_codes(factor, link.get("streams", 1)) if factor > 1 else None
    symbols = tb.Mapper(alphabet)(bits)
    links = (link["antennas"], link["streams"]) if "streams" in link else ()
    taps = np.exp(2j * np.pi * rng.random((FRAMES, link["burst"].blocks, *links, span))) * 0.3 ** np.arange(span)
    if links:  # Each stream reaches one antenna best, so that a simple detector can tell them apart.
        taps *= np.where(np.eye(*links), 1, 0.1)[..., None]
    return bits, chips, symbols if chips is None else tb.Spreader(factor)(symbols, chips), taps


def _noisy(samples: Array, noise_var: float, rng: np.random.Generator) -> dict[str, Array]:
    noise = rng.normal(size=(*samples.shape, 2)) @ [1, 1j] * math.sqrt(noise_var / 2)
    return {"samples": samples + noise, "noise_var": np.full(FRAMES, noise_var)}


def _bursts(link: Mapping[str, Any], rng: np.random.Generator) -> tuple[Array, Array, dict[str, Any]]:
    """The bits and the taps of a frame, and what its estimator gets."""
    burst = link["burst"]
    bits, chips, sent, taps = _signal(link, rng, (burst.blocks, *burst._inner), burst.field_length // link["spreading"])
    samples = tb.FIR(tail=False, mimo="streams" in link)(tb.Framer(burst)(sent), taps)
    return bits, taps, _noisy(samples, 1e-2, rng) | {"chips": chips, "training": burst.preamble(link["span"])}


def _slots(link: Mapping[str, Any], rng: np.random.Generator) -> tuple[Array, Array, dict[str, Any]]:
    """The same for a resource grid."""
    grid = link["grid"]
    link = {**link, "spreading": 1, "burst": dataclasses.replace(link["burst"], blocks=grid.slots)}
    bits, _, sent, taps = _signal(link, rng, (grid.blocks, grid.streams), grid.block_length)
    response = tb.FrequencyResponse(grid)(taps)
    return bits, response, _noisy(tb.GridChannel(grid)(tb.GridFramer(grid)(sent), response), 1e-2, rng)


def _estimator(block: tg.Block, link: Mapping[str, Any], rng: np.random.Generator) -> Checks:
    yield "gives the taps from the training alone"
    bits, taps, given = (_slots if hasattr(block, "grid") else _bursts)(link, rng)

    def require_near(prior: Array | None, most: float = 0.2) -> None:
        found = _run(block, link, **given, prior=prior)
        steps = found["taps"].size // taps.size  # Taps that move have several in each burst.
        moves = steps and not hasattr(block, "grid") and not link["burst"].length % steps
        held = taps.repeat(steps, axis=1) if moves else taps
        _require(found["taps"].shape == held.shape, f"its taps are shaped {found['taps'].shape}, not {taps.shape}")
        error = np.sum(np.abs(found["taps"] - held) ** 2) / np.sum(np.abs(held) ** 2)
        _require(
            error < most, f"its normalized MSE is {error:.2g} at an SNR of 20 dB: is a conjugate or an order wrong?"
        )
        _require(np.all(found.get("noise_var", 1) > 0), "its noise_var must be positive")

    require_near(None)
    yield "is not misled by symbols of which nothing is known"
    require_near(np.zeros(bits.shape), 0.5)  # SB-M shrinks its estimate by the training's share of the burst.
    yield "gives the taps with perfectly known symbols"
    require_near(np.where(bits, -np.inf, np.inf))
    yield from _independence(block, link, **given, prior=3.0 - 6 * bits)


def _detector(block: tg.Block, link: Mapping[str, Any], rng: np.random.Generator) -> Checks:
    yield "gives an LLR for each bit, of the right sign"
    mimo = "streams" in link
    bits, chips, sent, taps = _signal(link, rng, (link["burst"].blocks, *[link.get("streams", 1)] * mimo), DATA)
    clean, known = tb.FIR(mimo=mimo)(sent, taps), {"taps": taps, "chips": chips}
    given = _noisy(clean, 1e-3, rng) | known
    _require_right(_run(block, link, **given)["extrinsic"], bits, 0.05)
    yield "takes signals of any level"
    scaled = {"samples": 100j * given["samples"], "taps": 100j * taps, "noise_var": 1e4 * given["noise_var"]}
    _require_right(_run(block, link, **given | scaled)["extrinsic"], bits, 0.05)
    noisy = _noisy(clean, 0.5, rng) | known | {"prior": rng.normal(0.5 - bits, 1)}
    if "prior" in inputs_of(block):
        yield "takes certain priors"
        _require_right(_run(block, link, **given, prior=np.where(bits, -np.inf, np.inf))["extrinsic"], bits, 0.05)
        yield from _extrinsic(block, link, "prior", rng, **noisy)
    yield from _independence(block, link, **noisy)


def _word(code: Code, rng: np.random.Generator) -> tuple[Array, Array]:
    """Information bits (FRAMES, 2, k) and their code words."""
    try:
        length = code.info_bits_within(ROOMS[0])
    except tg.InputError:
        length = code.info_bits_within(ROOMS[1])
    bits, graph = rng.integers(2, size=(FRAMES, 2, length)), tg.Graph()
    graph.output(words=code.encoder()(graph.input(tg.Bits, "bits")))
    return bits, graph.run(inputs={"bits": bits})["words"]


def _decoder(block: tg.Block, link: Mapping[str, Any], rng: np.random.Generator) -> Checks:
    yield "decodes noiseless words, of any leading shape"
    bits, words = _word(link["code"], rng)
    signs, link = 1.0 - 2 * words, {}
    _require_right(_run(block, link, llr=8 * signs)["info"], bits, 0)
    yield "takes infinite LLRs and erasures"
    _require_right(_run(block, link, llr=np.inf * signs)["info"], bits, 0)
    _run(block, link, llr=0 * signs)
    yield "corrects errors, and gives extrinsic LLRs of the code bits"
    mean = 4 * bits.shape[-1] / words.shape[-1] * 10**0.6  # Of the LLRs at an Eb/N0 of 6 dB.
    llr = rng.normal(mean * signs, math.sqrt(2 * mean))
    found = _run(block, link, llr=llr)
    _require_right(found["info"], bits, np.mean(llr * signs < 0) / 2 + 3 / bits.size)
    _require_right(found["extrinsic"], words, 0.4)
    weak = rng.normal(mean / 8 * signs, math.sqrt(mean / 4))  # An iterative decoder's cycles still carry little here.
    yield from _extrinsic(block, link, "llr", rng, llr=weak)
    yield from _independence(block, link, llr=llr)


def _code(code: Code, rng: np.random.Generator) -> Checks:
    yield "has the lengths and the rate that it states"
    bits, words = _word(code, rng)
    k, n = bits.shape[-1], code.code_bits(bits.shape[-1])
    _require(words.shape == (FRAMES, 2, n), f"code_bits({k}) is {n}, but bits {bits.shape} give words {words.shape}")
    _require(code.info_bits_within(n) == k, f"a word of {k} bits has {n}, but info_bits_within({n}) is not {k}")
    _require(0.99 * k / n <= code.rate <= 1.2 * k / n, f"its rate is {code.rate:.3g}, but {k} bits take {n}")
    for algorithm in get_args(Algorithm):
        link = {"code": code}
        checks = _decoder(part("decoder", code.decoder(algorithm), link), link, rng)
        yield from (f"its {algorithm} decoder {claim}" for claim in checks)
