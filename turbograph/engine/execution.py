"""Runs a schedule, one batch of frames at a time."""

import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from turbograph.engine import blame
from turbograph.engine.blas import one_blas_thread
from turbograph.engine.block import MAX_BATCH
from turbograph.engine.calls import Call
from turbograph.engine.compiling import Wait
from turbograph.engine.messages import Array, Tally, arrays_of, joined, map_arrays, refuse_overflow, rows_of
from turbograph.engine.ports import Port
from turbograph.engine.schedule import Schedule, passes_silence
from turbograph.engine.steps import Compute, FeedBack, Record, Repeat, Step
from turbograph.engine.wires import BlockNode, Recording, Wire, kind_on
from turbograph.errors import InputError, blaming, out_of_memory, require_count, unknown

LANE_GROUP = 16  # A multiple of every SIMD width, in frames.
CACHE_BYTES = 12 << 20  # Short frames are batched up to this, to spread the cost of each Python call.
MEMORY_BYTES = 160 << 20  # Long frames give up full lanes rather than pass this.
MAX_BATCH_BYTES = 8 << 30  # For a batch that the user has chosen.
MAX_RUN_FRAMES = 1_000_000_000  # A run keeps something of each.

# glibc keeps freed memory only up to twice the largest block that it has ever freed. Freeing one near its
# ceiling of 32 MiB, untouched, spares every batch the page faults of getting its buffers back from the system.
np.empty(31 << 20, np.uint8)


@dataclass(frozen=True)
class Run:
    """What a graph recorded of each frame. `run[name]` is an output, a probe or a metric."""

    frames: int
    recorded: dict[str, Any]
    """Outputs are shaped (frames, ...). Probes have an axis before that for each loop around them."""
    metrics: dict[str, Tally]
    """Shaped (iterations, frames) or (iterations, frames, users); nested loops count through."""
    seconds: dict[str, float]
    """The time spent in each node."""

    def __getitem__(self, name: str) -> Any:
        found = self.recorded | self.metrics
        if name not in found:
            raise unknown("recording", name, found)
        return found[name]

    def mean(self, metric: str) -> Array:
        """The metric over all frames, for each iteration."""
        if metric not in self.metrics:
            raise unknown("metric", metric, self.metrics)
        total, weight = (part.reshape(len(part), -1).sum(axis=1) for part in self.metrics[metric])
        return np.asarray(total / weight)


@one_blas_thread()
def run(
    schedule: Schedule, frames: int | None, seed: int, inputs: Mapping[str, Any], first_frame: int, batch: int | None
) -> Run:
    """Check the arguments of `Graph.run`, and run."""
    for name in inputs.keys() - schedule.inputs.keys():
        raise unknown("input", name, schedule.inputs)
    for name in schedule.inputs.keys() - inputs.keys():
        raise InputError(f"the graph needs the input {name!r}: pass inputs={{{name!r}: array}}")
    ports = {name: Port(name, (kind_on(wire),)) for name, wire in schedule.inputs.items()}
    messages = {name: port.admit(inputs[name]) for name, port in ports.items()}
    for name, port in ports.items():
        if (array := arrays_of(messages[name])[0]).ndim <= port.kinds[0].axes:
            raise InputError(f"{name} must have frames as its first axis, got shape {array.shape}: pass {name}[None]")
    done = run_admitted(
        schedule,
        messages,
        frames if frames is None else require_count("frames", frames, limit=MAX_RUN_FRAMES),
        require_count("seed", seed, least=0),
        require_count("first_frame", first_frame, least=0, limit=1 << 62),
        batch if batch is None else require_count("batch", batch, limit=MAX_BATCH),
    )
    for name, value in done.recorded.items() if inputs else ():  # Signals from outside may be of any size.
        with blaming(name):
            refuse_overflow(value)
    return done


def run_admitted(
    schedule: Schedule,
    inputs: Mapping[str, Any],
    frames: int | None,
    seed: int | None,
    first_frame: int = 0,
    batch: int | None = None,
) -> Run:
    """Run on inputs that are known to be valid messages."""
    counts = {name: len(arrays_of(message)[0]) for name, message in inputs.items()}
    counts |= {} if frames is None else {"frames": frames}
    if len(set(counts.values())) > 1:
        raise InputError(f"the numbers of frames differ: {', '.join(f'{n} in {name}' for name, n in counts.items())}")
    frames = next(iter(counts.values()), 1)
    if batch is None and inputs:  # No trial run on the caller's data: a graph holds a few times its input.
        batch = _batch_for(4 * sum(a.nbytes for message in inputs.values() for a in arrays_of(message)) // frames)
    batch = batch or (batch_size(schedule) if frames > 1 else 1)

    seconds: dict[str, float] = defaultdict(float)
    parts = []
    for start in range(0, frames, batch):
        rows = slice(start, min(start + batch, frames))
        values = {wire: rows_of(inputs[name], rows) for name, wire in schedule.inputs.items()}
        numbers = first_frame + np.arange(rows.start, rows.stop)
        parts.append(_Batch(schedule, seed, numbers, values, seconds).execute())
    whole = {r: joined([part[r] for part in parts], axis=len(r.scope)) for r in schedule.recordings}
    recorded = {r.name: value for r, value in whole.items() if not r.is_metric}
    return Run(frames, recorded, {r.name: _tally(r, v) for r, v in whole.items() if r.is_metric}, dict(seconds))


def batch_size(schedule: Schedule, seed: int = 0) -> int:
    """The batch for a graph without inputs. Runs one frame to weigh it, which also compiles its kernels."""
    if schedule.frame_bytes is None:
        trial = _Batch(schedule, seed, np.arange(1), {}, defaultdict(float), weigh=True)
        trial.execute()
        schedule.frame_bytes = trial.peak_bytes
    return _batch_for(schedule.frame_bytes)


def require_batch(schedule: Schedule, batch: int) -> None:
    """Refuse a batch that would hold too much at once. It weighs a frame, unless that has been done."""
    batch_size(schedule)
    if (size := batch * (schedule.frame_bytes or 0)) > MAX_BATCH_BYTES:
        raise InputError(
            f"a batch of {batch} frames holds {size / 2**30:.1f} GiB, above the limit of {MAX_BATCH_BYTES >> 30} GiB: "
            "use a smaller one, or leave it out"
        )


def _batch_for(frame_bytes: int) -> int:
    frame_bytes = max(frame_bytes, 64)
    groups = max(1, CACHE_BYTES // (LANE_GROUP * frame_bytes))
    return max(1, min(groups * LANE_GROUP, MEMORY_BYTES // frame_bytes))


def _tally(recording: Recording, value: Any) -> Tally:
    tally = value if isinstance(value, Tally) else Tally(value.astype(float), np.ones(value.shape, int))
    loops = len(recording.scope)
    if tally.total.ndim > loops + 2:
        shape = tally.total.shape[loops:]
        raise InputError(f"the metric {recording.name!r} must be shaped (frames,) or (frames, users), got {shape}")
    return Tally(*(part.reshape(-1, *part.shape[loops:]) for part in tally))


class _Batch:
    """The state of one batch on its way through the schedule."""

    def __init__(
        self,
        schedule: Schedule,
        seed: int | None,
        frames: Array,
        values: dict[Wire, Any],
        seconds: dict[str, float],
        weigh: bool = False,
    ) -> None:
        self.schedule, self.seed, self.frames, self.seconds, self.weigh = schedule, seed, frames, seconds, weigh
        self.values = values
        self.active = np.arange(len(frames))  # The rows of the batch that have not stopped.
        self.passes: tuple[int, ...] = ()  # From 0, for each loop that is running.
        self.recorded: dict[Recording, Any] = {}
        self.drawn: dict[Any, Any] = {}
        # The shapes that each wire has had, as an ordered set. It is read only after an error.
        self.shapes = dict.fromkeys((wire, arrays_of(value)[0].shape[1:]) for wire, value in values.items())
        self.peak_bytes = 0

    def execute(self) -> dict[Recording, Any]:
        with Wait(partial(self._sample, dict(self.values))):
            self._follow(self.schedule.steps)
        return self.recorded

    def _sample(self, inputs: dict[Wire, Any]) -> tuple[Schedule, int, dict[Wire, Any]]:
        """Enough of this batch for a rehearsal."""
        frames = min(len(self.frames), LANE_GROUP)
        return replace(self.schedule, strays=None), frames, {w: rows_of(v, slice(frames)) for w, v in inputs.items()}

    def _follow(self, steps: tuple[Step, ...]) -> None:
        for step in steps:
            match step:
                case Compute():
                    self._compute(step)
                case Record():
                    self._record(step.recording)
                case FeedBack():
                    self.values |= {n.wire: self.values[n.source] for n in step.nodes if n.source}
                case Repeat():
                    self._repeat(step)
            if self.weigh:
                held = [*self.values.values(), *(drawn for _, drawn in self.drawn.values())]
                self.peak_bytes = max(self.peak_bytes, sum(a.nbytes for value in held for a in arrays_of(value)))
            for wire in step.release:
                self.values.pop(wire, None)

    # Nodes

    def _compute(self, step: Compute) -> None:
        node = step.node
        arguments = {port: self.values[wire] for port, wire in node.inputs.items()}
        for port in [port for port, value in arguments.items() if value is None]:
            if passes_silence(node):
                self.values |= {node.outputs[name]: None for name in step.wanted}
                return
            if node.block._interface.inputs[port].optional:
                del arguments[port]
            else:
                arguments[port] = self._blank(node.inputs[port])
        outputs = self._call(node, arguments, step.wanted)
        self.values |= {node.outputs[name]: outputs[name] for name in step.wanted}

    def _blank(self, wire: Wire) -> Any:
        """What a silent wire stands for: zero LLRs, sent through the blocks that were skipped."""
        node = wire._node
        if not node.inputs:
            return np.zeros(arrays_of(self.values[self.schedule.blank_shapes[node]])[0].shape, np.float32)
        if not isinstance(node, BlockNode):
            return self._blank(node.inputs["initial"])
        arguments = {port: self._blank(upstream) for port, upstream in node.inputs.items()}
        return self._call(node, arguments, frozenset([wire._port]))[wire._port]

    def _call(self, node: BlockNode, arguments: dict[str, Any], wanted: frozenset[str]) -> dict[str, Any]:
        call = Call(node, arguments, wanted, self.frames[self.active], self.seed, self.passes, self.drawn)
        start = time.perf_counter()
        try:
            outputs = call.outputs(self.schedule.strays)
        except MemoryError as error:
            raise InputError(f"{node.label}: {out_of_memory(error)}") from None
        except Exception as error:
            culprit = blame.traced(error, node, self.shapes)
            if culprit is not error:
                raise culprit from error
            call.locate(error, self.schedule.strays)
            raise
        for name, value in outputs.items():
            for array in arrays_of(value):
                self.shapes[node.outputs[name], array.shape[1:]] = None
        self.seconds[node.name] += time.perf_counter() - start
        return outputs

    def _record(self, recording: Recording) -> None:
        value = self.values[recording.wire]
        value = self._blank(recording.wire) if value is None else value
        if not recording.scope:
            self.recorded[recording] = value
            return
        if recording not in self.recorded:
            leading = (*(loop.iterations for loop in recording.scope), len(self.frames))
            self.recorded[recording] = map_arrays(lambda a: np.zeros(leading + a.shape[1:], a.dtype), value)
        self.recorded[recording] = _stored(self.recorded[recording], (*self.passes, self.active), value)

    # Loops

    def _repeat(self, step: Repeat) -> None:
        loop, outer_values, outer_active, outer_passes = step.loop, self.values, self.active, self.passes
        self.values = outer_values | {wire: self._initial(wire) for wire in step.start}
        finished: list[tuple[Array, dict[Wire, Any]]] = []
        for index in range(loop.iterations):
            self.passes = (*outer_passes, index)
            if loop.counter:
                self.values[loop.counter] = np.full(len(self.active), index + 1)
            if index == loop.iterations - 1:
                self._follow(step.last)
                finished.append((self.active, {wire: self.values[wire] for wire in step.results}))
                break
            self._follow(step.earlier)
            if loop.stop:
                finished += self._retire(step, self._flags(loop.stop))
                if not len(self.active):
                    break
            self._follow(step.between)
        self.values, self.active, self.passes = outer_values, outer_active, outer_passes
        order = np.argsort(np.concatenate([rows for rows, _ in finished]))
        for wire in step.results:
            value = joined([results[wire] for _, results in finished], axis=0)
            self.values[wire] = value if len(finished) == 1 else rows_of(value, order)

    def _initial(self, wire: Wire) -> Any:
        if wire._node.inputs:
            return self.values[wire._node.inputs["initial"]]
        one_frame = wire._node.constants.get("initial")
        return map_arrays(lambda array: np.repeat(array[None], len(self.active), axis=0), one_frame)

    def _flags(self, stop: Wire) -> Array:
        flags = self.values[stop]
        if flags is None:
            return np.zeros(len(self.active), bool)
        if flags.dtype != bool:
            raise InputError(f"stop_when takes true or false for each frame, but {stop.name} gives {flags.dtype}")
        return np.asarray(flags.reshape(len(flags), -1).all(axis=1))

    def _retire(self, step: Repeat, done: Array) -> list[tuple[Array, dict[Wire, Any]]]:
        """Take the frames that are done out of the batch, and give their results."""
        if not done.any():
            return []
        rows = self.active[done]
        values = {wire: self.values[wire] for wire in step.results}
        for recording, record in self.recorded.items():
            if step.loop in recording.scope:
                for array in arrays_of(record):
                    _hold(array, self.passes, len(recording.scope), rows)
        self.values = {wire: rows_of(value, ~done) for wire, value in self.values.items()}
        self.active = self.active[~done]
        return [(rows, {wire: rows_of(value, done) for wire, value in values.items()})]


def _stored(record: Any, index: tuple[Any, ...], value: Any) -> Any:
    """`record` with `value` at `index`, widened if an earlier pass gave a narrower dtype."""

    def store(target: Array, source: Array) -> Array:
        target = target.astype(np.result_type(target, source), copy=False)
        target[index] = source
        return target

    return map_arrays(store, record, value)


def _hold(record: Array, passes: tuple[int, ...], depth: int, rows: Array) -> None:
    """Repeat the last recorded value of `rows` through the passes that they skip."""
    *outer, current = passes
    inner = depth - len(passes)
    later = record[tuple(outer)][current + 1 :]
    later[(slice(None),) * (inner + 1) + (rows,)] = record[(*passes, *[-1] * inner, rows)]
