"""One step of each recursion on a trellis, to be `unrolled` for a `Plan`. Each lane holds another frame.

States 2i and 2i + 1 both lead to i and to i + states / 2: that is butterfly i. A large trellis is a
loop over blocks of butterflies. Labels are linear, so those of any block are those of the first, XOR
the block's `twist`.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

from turbograph.blocks.coding.semirings import FixedMaxLog, MaxLog, Semiring
from turbograph.blocks.coding.trellis import Trellis
from turbograph.blocks.simd.lanes import LANES, Lanes, absolute, maximum, minimum, where
from turbograph.blocks.simd.memory import Vectors
from turbograph.blocks.simd.unrolling import apply, looped, when

MOST_CONFLICT = 12.0  # Between a systematic LLR and its prior. Honest LLRs pass it once in e^12 bits, at most.

Weights = dict[int, tuple[Lanes, Lanes]]
"""Those of a 0 and a 1, for each column that there is evidence of."""


@dataclass(frozen=True)
class Plan:
    """All that a decoding kernel is specialized on."""

    trellis: Trellis
    semiring: Semiring
    is_circular: bool = False  # Then the trellis has a copy for each start state, in which it must end too.
    has_prior: bool = False
    wants_info: bool = False
    wants_extrinsic: bool = False
    wants_info_extrinsic: bool = False
    counts_systematic: bool = True
    has_spare_steps: bool = False  # Whether at least `memory` steps follow the last information bit that is used.

    @property
    def size(self) -> int:
        """The number of state metrics."""
        return self.trellis.states ** (2 if self.is_circular else 1)

    @property
    def tiles(self) -> int:
        """The float vectors for a run's inputs or outputs, of LANES frames. Those of the next LANES frames follow."""
        return (len(self.trellis.generators) + 2) * LANES

    @property
    def weighted(self) -> int:
        """The number of columns that there is evidence of. They come first."""
        return len(self.trellis.columns if self.has_prior else self.trellis.generators)

    @property
    def record(self) -> dict[int | str, int]:
        """The place of each vector that is kept of a step: evidence by column, and LLRs that outputs add."""
        adds_systematic = self.wants_info or (self.wants_info_extrinsic and self.counts_systematic)
        adds_prior = self.wants_info or (self.wants_extrinsic and self.trellis.is_systematic)
        fields: list[int | str] = [*range(self.weighted)]
        fields += ["systematic"] * (adds_systematic and self.trellis.is_systematic)
        fields += ["prior"] * (adds_prior and self.has_prior)
        return {field: place for place, field in enumerate(fields)}

    @property
    def separates_prior(self) -> bool:
        """Whether an output has only one of a bit's systematic LLR and its prior."""
        is_wanted = self.wants_extrinsic or (self.wants_info_extrinsic and self.counts_systematic)
        return is_wanted and self.has_prior and self.trellis.is_systematic

    @property
    def outputs(self) -> list[int]:
        """The columns whose LLRs are needed."""
        info = {self.trellis.info_column} if self.wants_info or self.wants_info_extrinsic else set()
        return sorted(info.union(range(len(self.trellis.generators)) if self.wants_extrinsic else ()))

    @property
    def reads_states(self) -> bool:
        """Whether the states tell all. A feedforward code's state is its last information bits."""
        is_plain = not (self.trellis.is_recursive or self.trellis.is_systematic or self.has_prior)
        return is_plain and not self.wants_extrinsic

    @property
    def stride(self) -> int:
        """The steps from one alpha that is kept to the next. One state gives that many information bits."""
        is_sparse = self.reads_states and self.has_spare_steps
        return max(stride for stride in (1, 2, 4) if stride <= (self.trellis.memory if is_sparse else 1))

    @property
    def block(self) -> int:
        """The number of butterflies that are unrolled."""
        # LLVM never finishes simplifying a long chain of maxima inside the loop over the start states.
        widest = 8 if self.is_circular and isinstance(self.semiring, MaxLog) else self.trellis.states
        return min(self.trellis.states // 2, self.semiring.widest_block, widest)


class Block(NamedTuple):
    """Where the metrics of a block's butterflies start, before and after the step."""

    before: Any
    after: Any
    twist: Any


def blocks(plan: Plan) -> Iterator[Block]:
    trellis, count = plan.trellis, plan.trellis.states // 2 // plan.block
    for copy in looped(plan.size // trellis.states):
        for block in looped(count):
            places = range(count.bit_length() - 1)
            parts = [(block >> place & 1) * trellis.label(2 * plan.block << place) for place in places]
            base, first = copy * trellis.states, block * plan.block
            yield Block(base + 2 * first, base + first, functools.reduce(operator.xor, parts, 0))


def butterflies(plan: Plan) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """The two states before and the two after, for each butterfly of the first block."""
    for i in range(plan.block):
        yield (2 * i, 2 * i + 1), (i, i + plan.trellis.states // 2)


def label_between(plan: Plan, before: int, after: int) -> int:
    return plan.trellis.label(2 * after + before % 2)


def labels_in(plan: Plan, mask: int, states: Iterable[int]) -> list[int]:
    """The distinct labels of the edges out of `states`, in the columns of `mask`."""
    return sorted({plan.trellis.label(state + top) & mask for state in states for top in (0, plan.trellis.states)})


def weights_of(plan: Plan, record: Vectors) -> Weights:
    return {column: plan.semiring.weights(record[column]) for column in range(plan.weighted)}


def branch_metrics(plan: Plan, weights: Weights) -> Callable[[Block], dict[int, Lanes]]:
    """Gamma for each label. Gives the function that fetches them for a block, by the first block's labels."""
    mask, table = (1 << plan.weighted) - 1, plan.semiring.local(1 << plan.weighted)
    for label in labels_in(plan, mask, range(plan.trellis.states)):
        table[label] = plan.semiring.product(pair[label >> column & 1] for column, pair in weights.items())
    own = labels_in(plan, -1, range(2 * plan.block))
    return lambda block: {label: table[(label ^ block.twist) & mask] for label in own}


def take_in(plan: Plan, llr: Vectors, prior: Vectors, record: Vectors, step: Any, health: Vectors) -> None:
    """Make the record of a step from its LLRs. One that the semiring does not admit ruins `health`."""
    trellis, places, packs = plan.trellis, plan.record, range(0, plan.semiring.packs * plan.tiles, plan.tiles)
    floats: dict[int | str, list[Lanes]] = {j: [llr[i + j] for i in packs] for j in range(len(trellis.generators))}
    if plan.has_prior:
        floats["prior"] = [prior[i] for i in packs]
    is_admitted = functools.reduce(operator.and_, (plan.semiring.admits(x) for own in floats.values() for x in own))
    given = {name: plan.semiring.from_floats(own, step, name == "prior") for name, own in floats.items()}
    if trellis.is_systematic:
        given["systematic"] = given[trellis.info_column]
    if plan.separates_prior and plan.semiring.least_overlap is not None:
        # The overlap tests only their sum. Either alone could outweigh an output that has saturated.
        pair = given["systematic"], given["prior"]
        is_admitted &= (apply(minimum, *pair) > -MOST_CONFLICT) | (apply(maximum, *pair) < MOST_CONFLICT)
    health[0] = apply(where, is_admitted, health[0], 0)
    parts = [name for name in ("systematic", "prior") if name in given]
    given |= {name: plan.semiring.finite(given[name]) for name in parts}
    if plan.has_prior:
        given[trellis.info_column] = functools.reduce(operator.add, (given[name] for name in parts))
    for field, place in places.items():
        record[place] = given[field] if isinstance(field, str) else plan.semiring.evidence(given[field])


def _along(plan: Plan, metric: Lanes, gamma: dict[int, Lanes], label: int) -> Lanes:
    """A metric at the other end of an edge. One whose bits are all 1 may weigh nothing, and then costs nothing."""
    mask = (1 << plan.weighted) - 1
    return (plan.semiring.times if label & mask == mask else plan.semiring.times_aside)(metric, gamma[label])


def _arrivals(plan: Plan, record: Vectors, alpha: Vectors) -> Iterator[tuple[Any, int, Lanes, Lanes]]:
    """For each next state, by its block's start and its offset: the metrics via the even and the odd state."""
    fetch = branch_metrics(plan, weights_of(plan, record))
    for block in blocks(plan):
        gamma, source = fetch(block), alpha + block.before
        for befores, afters in butterflies(plan):
            known = {state: source[state] for state in befores}
            for after in afters:
                even, odd = (_along(plan, known[s], gamma, label_between(plan, s, after)) for s in befores)
                yield block.after, after, even, odd


def forward_step(plan: Plan, record: Vectors, alpha: Vectors, next_alpha: Vectors) -> None:
    for start, offset, even, odd in _arrivals(plan, record, alpha):
        next_alpha[start + offset] = plan.semiring.plus(even, odd)


def select_step(plan: Plan, record: Vectors, alpha: Vectors, next_alpha: Vectors, choices: Any, row: Any) -> None:
    """Viterbi's step. `choices[row + state]` gets a bit for each lane whose survivor comes from the odd state."""
    for start, offset, even, odd in _arrivals(plan, record, alpha):
        next_alpha[start + offset] = plan.semiring.plus(odd, even)
        choices[row + start + offset] = apply(plan.semiring.operations.lane_bits, odd > even)


def backward_step(
    plan: Plan, record: Vectors, alpha: Vectors, next_beta: Vectors, beta: Vectors, sums: Vectors
) -> None:
    """Beta before the step. Unless the plan reads states, also the `sums` for a 0 and a 1 of each of its `outputs`."""
    ring, weights = plan.semiring, weights_of(plan, record)
    fetch, columns = branch_metrics(plan, weights), [] if plan.reads_states else plan.outputs
    mask = sum(1 << column for column in {*columns, *weights})
    masses = Masses(plan, labels_in(plan, mask, range(plan.trellis.states)))
    for block in blocks(plan):
        gamma, source, target = fetch(block), next_beta + block.after, beta + block.before
        for befores, afters in butterflies(plan):
            known = {state: source[state] for state in afters}
            for before in befores:
                labels = {after: label_between(plan, before, after) for after in afters}
                for after in afters if columns else ():
                    masses.add(labels[after] & mask, ring.times_aside(alpha[block.before + before], known[after]))
                target[before] = ring.total(_along(plan, known[s], gamma, labels[s]) for s in afters)
        masses.close(block.twist & mask)
    for place, column in enumerate(columns):
        sums[2 * place], sums[2 * place + 1] = masses.split_by(column, weights)


def read_states(plan: Plan, alpha: Vectors, beta: Vectors, sums: Vectors) -> None:
    """The `sums` of the last `plan.stride` information bits, oldest first. They are the top bits of the state."""
    shift, width = plan.trellis.memory - plan.stride, 2 * plan.block
    masses = Masses(plan, list(range(1 << plan.stride)))
    for block in looped(plan.size // width):
        first = block * width
        for state in range(width):
            masses.add(state >> shift, plan.semiring.times_aside(alpha[first + state], beta[first + state]))
        masses.close((first & plan.trellis.states - 1) >> shift)
    for age in range(plan.stride):
        sums[2 * age], sums[2 * age + 1] = masses.split_by(age, {})


class Masses:
    """The sum of alpha times beta for each label. Gamma is left out, so that no LLR need be subtracted."""

    def __init__(self, plan: Plan, labels: list[int]) -> None:
        self.ring, self.labels, self.is_one_block = plan.semiring, labels, plan.size == 2 * plan.block
        self.table = self.ring.local(max(labels) + 1)
        self.own: dict[int, Lanes] = {}
        for label in labels:
            self.table[label] = self.ring.impossible

    def add(self, label: int, term: Lanes) -> None:
        self.own[label] = self.ring.plus(self.own[label], term) if label in self.own else term

    def close(self, twist: Any) -> None:
        """End a block, whose labels are those that were added, XOR `twist`."""
        for label, mass in self.own.items():
            self.table[label ^ twist] = mass if self.is_one_block else self.ring.plus(self.table[label ^ twist], mass)

    def split_by(self, column: int, weights: Weights) -> tuple[Lanes, Lanes]:
        """The sums for a 0 and a 1 in `column`, weighted by the evidence of the other columns."""
        ring, others = self.ring, {other: pair for other, pair in weights.items() if other != column}
        telling = sum(1 << other for other in others) | 1 << column
        sides: list[list[Lanes]] = [[ring.floor] if ring.floor else [] for _ in range(2)]
        for kind in sorted({label & telling for label in self.labels}):
            mass = ring.total(self.table[label] for label in self.labels if label & telling == kind)
            factors = [pair[kind >> other & 1] for other, pair in others.items()]
            sides[kind >> column & 1].append(ring.product([*factors, mass]))
        return ring.total(sides[0]), ring.total(sides[1])


def give_out(
    plan: Plan,
    record: Vectors,
    sums: Vectors,
    scale: Any,
    step: Any,
    info: Vectors,
    extrinsic: Vectors,
    info_extrinsic: Vectors,
    peak: Vectors,
    is_tail: Any,
) -> None:
    """A step's outputs, from its `sums`. Those of the information bit leave out both systematic LLR and prior.

    Where the semiring can saturate, `peak` grows to the largest of them.
    """
    trellis, places, ring = plan.trellis, plan.record, plan.semiring
    columns = {column: ring.llr(sums[2 * i], sums[2 * i + 1]) for i, column in enumerate(plan.outputs)}
    for column, llr in columns.items() if ring.floor else ():
        is_sent = plan.wants_extrinsic and column < len(trellis.generators)
        with nullcontext() if is_sent else when(apply(operator.not_, is_tail)):
            peak[0] = apply(maximum, peak[0], apply(absolute, llr))

    def with_own(*names: str) -> Lanes:
        return sum((record[places[name]] for name in names if name in places), start=columns[trellis.info_column])

    def put(tile: Vectors, llr: Lanes) -> None:
        for pack, part in enumerate(ring.to_floats(llr, step)):
            tile[pack * plan.tiles] = part

    if plan.wants_info:
        put(info, with_own("systematic", "prior"))
    if plan.wants_info_extrinsic:
        put(info_extrinsic, ring.scaled(with_own("systematic") if plan.counts_systematic else with_own(), scale))
    for column in range(len(trellis.generators)) if plan.wants_extrinsic else ():
        put(
            extrinsic + column,
            ring.scaled(with_own("prior") if column == trellis.info_column else columns[column], scale),
        )


def _folded(plan: Plan, plus: Callable[[Lanes, Lanes], Lanes], term: Callable[[Any], Lanes]) -> Lanes:
    """`plus` over `term(state)` for all states, as a tree, which has the shortest wait."""
    width, total = 2 * plan.block, plan.semiring.local(1)
    total[0] = plan.semiring.impossible
    for block in looped(plan.size // width):
        terms = [term(block * width + i) for i in range(width)]
        while len(terms) > 1:
            terms = [plus(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
        total[0] = terms[0] if plan.size == width else plus(total[0], terms[0])
    return total[0]


def normalize(plan: Plan, metrics: Vectors) -> None:
    ring, width = plan.semiring, 2 * plan.block
    is_exact = isinstance(ring, FixedMaxLog)  # Integers lose no digits, so any state serves as the reference.
    factor = ring.normalizer(metrics[0] if is_exact else _folded(plan, ring.rough_plus, lambda state: metrics[state]))
    for block in looped(plan.size // width):
        part = metrics + block * width
        for i in range(width):
            part[i] = ring.times(part[i], factor)


def check_overlap(plan: Plan, alpha: Vectors, beta: Vectors, health: Vectors) -> None:
    """Ruin `health` where alpha and beta disagree so much that what underflowed may have mattered."""
    if plan.semiring.least_overlap is not None:
        overlap = _folded(plan, operator.add, lambda state: alpha[state] * beta[state])
        health[0] = apply(where, overlap > plan.semiring.least_overlap, health[0], 0)
