"""The command `turbograph bench`."""

import math
import platform
from pathlib import Path
from typing import Any, Literal, get_args

from llvmlite import binding
from threadpoolctl import threadpool_limits

from turbograph.blocks.coding.code import Termination
from turbograph.blocks.modulation.constellation import ConstellationName
from turbograph.blocks.simd.lanes import LANES
from turbograph.cli import bench_cases
from turbograph.cli.bench_cases import Speed
from turbograph.cli.options import Json, Out, output_folder, print_json, print_saved
from turbograph.errors import require_choice, require_count
from turbograph.experiments.storage import make_folder
from turbograph.experiments.style import COLOURS, MARKERS, new_axes, save_figure
from turbograph.graphs.codes import code_from, ldpc_code_from
from turbograph.io.documents import json_text, stamp
from turbograph.io.text import write_text

Part = Literal["all", "decoder", "turbo", "ldpc", "equalizer"]

FORMAT = 1
USUAL_BATCH_BITS = 1 << 18
MAX_CODE_BITS = 1 << 26  # In the batches of all threads together.
PRECISIONS = {"float32": LANES, "int16": 2 * LANES, "int8": 4 * LANES}  # And the frames that fill a vector.


def bench(
    *,
    generators: str = "13,15",
    feedback: str | None = None,
    termination: Termination | Literal["auto"] = "auto",
    puncture: str | None = None,
    ldpc: str = "nr-25344-1/3",
    bits: int = 1024,
    frames: int | None = None,
    threads: int = 1,
    constellation: ConstellationName = "qpsk",
    span: int = 16,
    only: Part = "all",
    rounds: int = 7,
    out: Out = None,
    json: Json = False,
) -> None:
    """Measure the throughput and the latency of the decoders and equalizers on this machine.

    Args:
        generators: In octal, as 133,171, or a standard's code, such as ccsds-1/2 or lte.
        feedback: In octal. It makes the code recursive.
        termination: "auto" is that of a standard's code, or else zero.
        puncture: A row for each generator, as 110,101.
        ldpc: The LDPC code: a standard's, such as dvb-s2-64800-1/2, or an alist file.
        bits: Information bits in a frame, except for the LDPC code.
        frames: The batch of one call. Without it, about a quarter of a million bits.
        threads: Each decodes batches of its own, at the same time.
        constellation: For the equalizers.
        span: The taps of the equalizers' channel.
        only: One part of the table. "decoder" is BCJR and Viterbi.
        rounds: Timings of each row, for its median and its spread.
    """
    require_choice("part", only, get_args(Part))
    code = code_from(generators, feedback, termination, puncture)
    code_bits = code.code_bits(require_count("bits", bits))
    for what, count, limit in [("threads", threads, 1024), ("span", span, 256), ("rounds", rounds, 1000)]:
        require_count(what, count, limit=limit)
    ldpc_code = ldpc_code_from(ldpc)
    ldpc_frames = _usual_frames(ldpc_code.k, ldpc_code.n, "int8") if frames is None else frames
    frames = _usual_frames(bits, code_bits, "int16") if frames is None else require_count("frames", frames)
    if only == "ldpc":
        frames, held = ldpc_frames, ldpc_frames * threads * ldpc_code.n
    else:  # A batch that suits short frames may be too large for the LDPC code.
        held = frames * threads * max(code_bits, 132)
        ldpc_frames = max(1, min(ldpc_frames, MAX_CODE_BITS // threads // ldpc_code.n))
    require_count("the number of code bits in all batches", held, limit=MAX_CODE_BITS)

    with output_folder(out, "bench") as folder, threadpool_limits(1):
        make_folder(folder)
        cases = bench_cases.decoder_cases(code, bits, frames) if only in ("all", "decoder") else []
        if only in ("all", "turbo"):
            cases += bench_cases.turbo_cases(bits, frames)
        if only in ("all", "ldpc"):
            cases += bench_cases.ldpc_cases(ldpc_code, ldpc_frames)
        if only in ("all", "equalizer"):
            cases += bench_cases.equalizer_cases(constellation, span, code_bits, bits / code_bits, frames)
        machine = {"cpu": cpu_name(), "lanes": LANES, "vector_bits": 32 * LANES}
        setting = {"code": repr(code), "bits": bits, "frames": frames, "threads": threads, "rounds": rounds}
        codes = [str(code)] * (only in ("all", "decoder")) + [f"LDPC code {ldpc}"] * (only in ("all", "ldpc"))
        title = f"{machine['cpu']}, {LANES} lanes of float32\n{', '.join([*codes, f'threads: {threads}'])}"
        say: Any = (lambda *_, **__: None) if json else print
        say(f"{title}\n\n{'':30}{'Mbit/s':>9}{'spread':>20}{'1 frame, ms':>13}{'compile, s':>12}")
        speeds: list[Speed] = []
        for case in cases:
            speed = bench_cases.measure(case, threads, rounds)
            if not speeds or speed.name != speeds[-1].name:
                say(f"{speed.name}: {speed.frames} x {speed.bits:.0f} bits")
            say(_line(speed), flush=True)
            speeds.append(speed)
        setting |= {"ldpc": ldpc, "constellation": constellation, "span": span}
        document = {**stamp(FORMAT), **machine, **setting, "rows": [speed._asdict() for speed in speeds]}
        write_text(folder / "bench.json", json_text(document, indent=1))
        _plot(speeds, title, folder / "bench.png")
    if json:
        print_json(document | {"folder": str(folder)})
    else:
        print("\nThroughput counts information bits. A kernel that was compiled before is only loaded.")
        print_saved(folder, ["bench.json", "bench.png"])


def cpu_name() -> str:
    """The processor's own name, and the compiler's for its kind."""
    facts = Path("/proc/cpuinfo")
    lines = facts.read_text().splitlines() if facts.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor() or platform.machine()} ({binding.get_host_cpu_name()})"


def _usual_frames(bits: int, code_bits: int, precision: str) -> int:
    """A batch that fills whole vectors, in this precision if memory allows."""
    group, most = PRECISIONS[precision], MAX_CODE_BITS // 16 // code_bits
    return max(1, min(group * math.ceil(USUAL_BATCH_BITS / group / bits), most - most % LANES or most))


def _line(speed: Speed) -> str:
    digits = 1 if speed.low >= 10 else 3
    spread = f"{speed.low:.{digits}f} to {speed.high:.{digits}f}"
    times = f"{speed.latency_ms:13.3f}{speed.compile_s:12.2f}"
    return f"  {speed.algorithm:28}{speed.mbit_per_s:9.{digits}f}{spread:>20}{times}"


def _plot(speeds: list[Speed], title: str, path: Path) -> None:
    throughput, latency = new_axes(columns=2)
    for place, speed in enumerate(speeds):
        kind = list(PRECISIONS).index(speed.precision)
        style: dict[str, Any] = {"marker": MARKERS[kind], "color": COLOURS[kind]}
        spread = [[speed.mbit_per_s - speed.low], [speed.high - speed.mbit_per_s]]
        throughput.errorbar(speed.mbit_per_s, place, xerr=spread, capsize=3, **style)
        latency.plot(speed.latency_ms, place, **style)
    places, labels = range(len(speeds)), [f"{speed.name}: {speed.algorithm}" for speed in speeds]
    throughput.set_yticks(places, labels, fontsize="small")
    latency.set_yticks(places, [""] * len(speeds))
    for ax, label in [(throughput, "Throughput (information Mbit/s)"), (latency, "Latency of one frame (ms)")]:
        ax.set(xscale="log", xlabel=label, ylim=(len(speeds) - 0.5, -0.5))
    throughput.figure.suptitle(title, fontsize="small", wrap=True)
    save_figure(throughput, path)
