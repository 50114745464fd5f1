"""Works out what each wire means, and refuses connections that make no sense.

The rules, for any block:

- Its LLRs, soft symbols and bits refer to the same sequence as its first input that has one.
  So do its outputs. Inputs marked `Aside` do not count.
- Bits that it makes from nothing or from other bits are a new sequence. Decisions that pass through
  the transmitter's encoder again refer to that encoder's output.
- A port marked `Uncoded` refers to the bits that went into the block that made the sequence.
  That block and this one must agree on their `code`, if both have one. It works both ways:
  from `Uncoded` inputs alone, the other outputs refer to what the encoder made of those bits.
- A rearrangement is remembered, and its inverse undoes the last one.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from turbograph.engine.block import Cast, Inverse, Rearrangement
from turbograph.engine.messages import ANYTHING, BITS, LLRS, SAMPLES, SOFT_SYMBOLS, SYMBOLS, Role, Uncoded
from turbograph.engine.ports import SOLE_OUTPUT, Port, port_for
from turbograph.engine.wires import BlockNode, FeedbackNode, InputNode, Meaning, Move, Node, Sequence, Wire
from turbograph.errors import WiringError

_SIGNALS = (SYMBOLS, SAMPLES)
_BELIEFS = (LLRS, SOFT_SYMBOLS)
_CARRIERS = (BITS, *_SIGNALS, *_BELIEFS, ANYTHING)
_CAST_HINT = "If they are the same, say so with graph.cast(wire, about=bits)"

Given = Mapping[str, Meaning]


def describe(node: BlockNode) -> None:
    """Check the inputs of a node, and set the meanings of its outputs."""
    given = {name: wire._meaning for name, wire in node.inputs.items()}
    for name, meaning in given.items():
        check_port(node.label, node.block._interface.inputs[name], meaning)
    if isinstance(node.block, Cast):
        meanings = {SOLE_OUTPUT: _recast(node.block, given["message"])}
    elif isinstance(node.block, Rearrangement | Inverse):
        meanings = {SOLE_OUTPUT: _moved(node.block, given.get("values", Meaning(ANYTHING)))}
    else:
        meanings = _derived(node, given)
    for name, wire in node.outputs.items():
        wire._meaning = meanings[name]


def describe_all(nodes: Iterable[Node]) -> None:
    """Describe `nodes`, given in an order that they could run in, until all feedback agrees."""
    nodes = list(nodes)
    feedbacks = [(node.wire, node) for node in nodes if isinstance(node, FeedbackNode)]
    for wire, node in feedbacks:
        wire._meaning = Meaning(wire._meaning.kind, giver=node.name)
    for _ in range(len(feedbacks) + 2):
        for other in nodes:
            if isinstance(other, BlockNode):
                describe(other)
        stale = [(wire, wire._meaning, fed) for wire, node in feedbacks if (fed := _fed_back(node)) != wire._meaning]
        if not stale:
            break
        for wire, _, fed in stale:
            wire._meaning = fed
    for wire, before, fed in stale:  # It changes with every trip round the loop.
        readers = " and ".join(node.label for node in nodes if wire in node.inputs.values())
        _require_same(f"{readers} (through {wire.name})", before.about, fed)
    for wire, node in feedbacks:
        if node.inputs:
            _require_same(f"{wire.name}, at 'initial',", wire._meaning.about, node.inputs["initial"]._meaning)


def _fed_back(node: FeedbackNode) -> Meaning:
    own = node.wire._meaning
    if node.source is None:
        return own
    fed, start = replace(node.source._meaning, kind=own.kind), node.inputs.get("initial")
    if start and start._meaning.role is Role.POSTERIOR:
        return replace(fed, role=Role.POSTERIOR, giver=start._meaning.giver)
    return fed


def check_port(taker: str, port: Port, meaning: Meaning) -> None:
    """Refuse a message of the wrong kind or role."""
    if not port.takes(meaning.kind):
        kinds = " or ".join(kind.name for kind in port.kinds)
        raise WiringError(f"{taker} takes {kinds} at {port.name!r}, but {meaning.giver} gives {meaning.kind.name}")
    if port.role is Role.PRIOR and meaning.role is Role.POSTERIOR:
        raise WiringError(
            f"{taker} takes extrinsic LLRs at {port.name!r}, but {meaning.giver} gives a posteriori ones, which "
            "would count the same evidence twice: use its extrinsic output, or allow it with "
            "graph.cast(wire, tg.Extrinsic)"
        )


def _recast(cast: Cast, meaning: Meaning) -> Meaning:
    if cast.kind is not None:
        port = port_for("", cast.kind)
        meaning = replace(meaning, kind=port.kinds[0], role=port.role)
    return replace(meaning, about=cast.about._meaning.about) if cast.about else meaning


def _moved(block: Rearrangement | Inverse, meaning: Meaning) -> Meaning:
    about = meaning.about
    if about is None:
        return meaning
    forward = block.of if isinstance(block, Inverse) else block
    move = Move(forward, block is not forward, meaning.kind in (*_SIGNALS, SOFT_SYMBOLS) and not forward.keeps_order)
    if about.moves and about.moves[-1] == replace(move, inverted=not move.inverted):
        return replace(meaning, about=replace(about, moves=about.moves[:-1]))
    # A transmitter is free to use an inverse first.
    is_sent = meaning.kind in (BITS, SYMBOLS) and meaning.role is not Role.DECIDED
    if move.inverted and about.known and not is_sent:
        raise WiringError(
            f"{block._label} undoes {forward._label}, but {meaning.giver}'s {meaning.kind.name} reach it "
            f"{_order(about)}: {_why_not_undone(about, move)}"
        )
    return replace(meaning, about=replace(about, moves=(*about.moves, move)))


def _why_not_undone(about: Sequence, move: Move) -> str:
    if not about.moves:
        return "there is nothing left to undo, so remove this inverse"
    last = about.moves[-1]
    if last.block.same_as(move.block):
        return f"undo it on the {'symbols' if last.of_symbols else 'LLRs'}, where it was done"
    if last.block._label == move.block._label:
        return f"that is another {last.block._label}, so use one object at both ends"
    return f"undo {last.block._label} first"


def _order(about: Sequence) -> str:
    if not about.moves:
        return "in their original order"
    return "rearranged by " + ", then ".join(_spelled(move, move.inverted) for move in about.moves)


def _spelled(move: Move, inverted: bool) -> str:
    return move.block._label + (".inverse" if inverted else "")


def _require_same(taker: str, expected: Sequence | None, meaning: Meaning, order: str | None = None) -> None:
    actual = meaning.about
    if expected is None or actual is None or expected == actual:
        return
    if expected.root is not actual.root:
        if not (expected.known and actual.known):
            return
        raise WiringError(
            f"{taker} takes {meaning.kind.name} of the bits from {expected.root.name}, but {meaning.giver} "
            f"refers to the bits from {actual.root.name}. {_CAST_HINT}"
        )
    shared = 0
    while shared < min(len(expected.moves), len(actual.moves)) and expected.moves[shared] == actual.moves[shared]:
        shared += 1
    mend = [_spelled(move, not move.inverted) for move in reversed(actual.moves[shared:])]
    mend += [_spelled(move, move.inverted) for move in expected.moves[shared:]]
    raise WiringError(
        f"{taker} takes {meaning.kind.name} {order or _order(expected)}, but {meaning.giver} gives them "
        f"{_order(actual)}: pass them through {', then '.join(mend)}"
    )


def _derived(node: BlockNode, given: Given) -> dict[str, Meaning]:
    ports = node.block._interface
    carried = {name: m for name, m in given.items() if m.kind in _CARRIERS and not ports.inputs[name].aside}
    coded = {name: m for name, m in carried.items() if not ports.inputs[name].uncoded}
    is_encoder = all(m.kind == BITS for m in coded.values()) and any(
        port.kinds[0] in (BITS, *_SIGNALS) for port in ports.outputs.values()
    )
    about = _common_sequence(node, coded, may_mix=is_encoder)
    if carried and not coded:
        about = _coded_sequence(node, carried)
    is_decided = bool(coded) and all(m.role is Role.DECIDED for m in coded.values())
    uncoded = {
        port.uncoded: _uncoded_sequence(node, port.uncoded, coded, given)
        for port in (*ports.inputs.values(), *ports.outputs.values())
        if port.uncoded
    }
    inherited = next((m.role for m in given.values() if m.role is Role.POSTERIOR), None)
    meanings = {}
    for name, wire in node.outputs.items():
        port = ports.outputs[name]
        kind = port.kinds[0]
        if kind == ANYTHING and given:
            kind = next(iter(given.values())).kind
        sequence, role = uncoded[port.uncoded] if port.uncoded else about, port.role
        if kind == BITS and is_encoder and not port.uncoded:
            is_true = (bool(coded) or not given) and all(_is_true(m) for m in coded.values())
            sequence = Sequence(wire, known=True) if is_true else _reencoded(node, wire, coded)
            role = None if is_true else Role.DECIDED
        elif kind == BITS or (kind in _SIGNALS and is_decided):
            role = Role.DECIDED
        elif kind in _BELIEFS:
            role = role or inherited
        if kind in _CARRIERS and not coded and sequence is None:
            sequence = Sequence(wire, known=False)
        meanings[name] = Meaning(kind, sequence if kind in _CARRIERS else None, role, node.label)
    return meanings


def _is_true(meaning: Meaning) -> bool:
    return meaning.role is not Role.DECIDED and meaning.about is not None and meaning.about.known


def _encoders(node: BlockNode) -> Iterator[tuple[BlockNode, Wire]]:
    """The other nodes of the graph that make true bits, each with that output."""
    for wire in next(iter(node.outputs.values())).graph.wires.values():
        is_root = wire._meaning.kind == BITS and wire._meaning.about == Sequence(wire, known=True)
        if is_root and isinstance(wire._node, BlockNode) and wire._node is not node:
            yield wire._node, wire


def _reencoded(node: BlockNode, output: Wire, coded: Given) -> Sequence:
    for encoder, wire in _encoders(node):
        sent = {name: entered._meaning.about for name, entered in encoder.inputs.items()}
        if (encoder.block, wire._port, sent) == (node.block, output._port, {n: m.about for n, m in coded.items()}):
            return Sequence(wire, known=True)
    return Sequence(output, known=False)


def _coded_sequence(node: BlockNode, carried: Given) -> Sequence | None:
    """The output of the encoder that took the sequences of these `Uncoded` inputs, checked against them."""
    spoken = {name: m for name, m in carried.items() if m.about and m.about.known}
    marks = {name: node.block._interface.inputs[name].uncoded or Uncoded() for name in spoken}
    roots = {m.about.root for m in spoken.values() if m.about}
    for encoder, wire in _encoders(node):
        sent = {name: _entered(encoder, mark) for name, mark in marks.items()}
        is_alike = getattr(node.block, "code", None) == getattr(encoder.block, "code", None)
        if spoken and is_alike and {about and about.root for about in sent.values()} == roots:
            for name, meaning in spoken.items():
                _require_same(f"{node.label}, at {name!r},", sent[name], meaning)
            return wire._meaning.about
    return None


def _entered(encoder: BlockNode, mark: Uncoded) -> Sequence | None:
    """The sequence at the encoder's input that `mark` names, if it has that input."""
    entered = {name: wire for name, wire in encoder.inputs.items() if wire._meaning.kind == BITS}
    wire = entered.get(mark.port) if mark.port else next(iter(entered.values()), None)
    return wire._meaning.about if wire else None


def _common_sequence(node: BlockNode, coded: Given, may_mix: bool) -> Sequence | None:
    """The sequence that the inputs refer to. Signals of different senders mix into a new one."""
    spoken = {name: m for name, m in coded.items() if m.about}
    beliefs = {name: m for name, m in spoken.items() if m.kind in (BITS, *_BELIEFS) or m.role is Role.DECIDED}
    signals = [m.about for name, m in spoken.items() if m.about and (may_mix or name not in beliefs)]
    senders = [about for about in signals if about.known or isinstance(about.root._node, InputNode)]
    senders = senders or signals  # Noise has no sender, and changes nothing where there is one.
    if any(about != senders[0] for about in senders):
        return Sequence(next(iter(node.outputs.values())), known=False)
    about = senders[0] if senders else next((m.about for m in spoken.values()), None)
    for name, meaning in beliefs.items():
        if not may_mix:
            _require_same(f"{node.label}, at {name!r},", about, meaning)
    return about


def _uncoded_sequence(node: BlockNode, mark: Uncoded, coded: Given, given: Given) -> Sequence | None:
    """The sequence at the encoder's input, with the decoder's priors checked against it."""
    received = next((m for m in coded.values() if m.about), None)
    priors = {name: m for name, m in given.items() if node.block._interface.inputs[name].uncoded == mark}
    if received is None or received.about is None:
        return None
    sent = _encoder_input(node, mark, received) if received.about.known else None
    if sent is None:  # The encoder is outside the graph, so the priors are all there is to go by.
        own = next((w for name, w in node.outputs.items() if node.block._interface.outputs[name].uncoded == mark), None)
        return next((m.about for m in priors.values() if m.about), Sequence(own, known=False) if own else None)
    for name, meaning in priors.items():
        _require_same(f"{node.label}, at {name!r},", sent, meaning)
    return sent


def _encoder_input(node: BlockNode, mark: Uncoded, received: Meaning) -> Sequence | None:
    assert received.about is not None
    encoder = received.about.root._node
    if not isinstance(encoder, BlockNode):
        return None
    _require_same(node.label, Sequence(received.about.root, known=True), received, order="in code order")
    sent = _entered(encoder, mark)
    ours, theirs = getattr(node.block, "code", None), getattr(encoder.block, "code", None)
    if sent is None or (ours is not None and theirs is not None and ours != theirs):
        raise WiringError(
            f"{node.label} decodes {ours or 'code bits'}, but {received.giver} refers to the bits from "
            f"{encoder.label}, " + (f"which encodes {theirs}" if theirs else "which is not its encoder")
        )
    return sent
