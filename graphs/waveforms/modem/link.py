"""The modem's transmitter and receiver, as graphs. What is sent is a stored format: see `packets`."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.modulation.constellation import ConstellationName
from turbograph.blocks.synchronization.synchronizer import BurstFrame
from turbograph.errors import require_count
from turbograph.graphs import receiver as turbo
from turbograph.graphs.parts import Coding, part
from turbograph.graphs.parts.choosing import Detector, Estimator
from turbograph.graphs.waveforms.modem.packets import CRCCheck, fixed_bits, payload_bytes

BLOCKS, DATA, MAX_SPAN = 16, 256, 128
MAX_SAMPLES_PER_SYMBOL = 64


@dataclass(frozen=True)
class Link:
    """What both ends must agree on.

    Args:
        samples_per_symbol: A whole number from 2.
        roll_off: Of the root raised cosine pulse.
        constellation: Of the data symbols.
        span: The taps of the longest channel, in symbols. The pulse's tails take about 8 of them.
        code: Octal generators, or a standard's code such as 802.11-3/4 or lte-turbo.
    """

    samples_per_symbol: int = 2
    roll_off: float = 0.22
    constellation: ConstellationName = "qpsk"
    span: int = 24
    code: str = field(default="171,133", kw_only=True)

    def __post_init__(self) -> None:
        require_count("span", self.span, least=8, limit=MAX_SPAN)
        require_count("samples_per_symbol", self.samples_per_symbol, least=2, limit=MAX_SAMPLES_PER_SYMBOL)
        tb.Constellation.of(self.constellation)
        _ = tb.Passband(1, self.roll_off), self._coding  # They check the rest.

    @functools.cached_property
    def _frame(self) -> BurstFrame:
        memory, preamble = self.span - 1, 256 * -(-self.span // 32)
        burst = tb.BurstFormat(tb.zadoff_chu(max(31, self.span | 1), prefix=memory), DATA, memory, BLOCKS)
        signs = 1 - 2.0 * fixed_bits("preamble", 2 * preamble)
        return BurstFrame((signs[0::2] + 1j * signs[1::2]) / 2**0.5, burst)

    @functools.cached_property
    def _coding(self) -> Coding:
        room = BLOCKS * DATA * tb.Constellation.of(self.constellation).bits_per_symbol
        coding = Coding(self.code, room, [tb.Split(BLOCKS)], interleaver=tb.RandomInterleaver(seed=1))
        if payload_bytes(coding.info_bits) < 1:
            raise tg.InputError(
                f"with this code a frame has {coding.info_bits} information bits: too few for its header"
            )
        return coding

    @property
    def bits(self) -> int:
        """The information bits of a frame, with header and CRC."""
        return self._coding.info_bits

    @property
    def payload(self) -> int:
        """The bytes of a file that one frame carries."""
        return payload_bytes(self.bits)


def checked(link: Link | None) -> Link:
    """The link that a user gave, or the default."""
    if not isinstance(link, Link | None):
        raise tg.InputError(f"link must be a Link, got {type(link).__name__}")
    return link or Link()


def transmitter(link: Link) -> tg.Graph:
    """From the input "bits" (frames, link.bits) to the output "bursts"."""
    graph = tg.Graph()
    coded = link._coding.encode(graph.input(tg.Bits, "bits"))
    graph.output(bursts=tb.Framer(link._frame.burst)(tb.Mapper(link.constellation)(coded)))
    return graph


def receiver(
    link: Link,
    iterations: int = 8,
    *,
    estimator: Estimator = "mb-ml",
    equalizer: Detector = "block",
    check_priors: bool = True,
) -> tg.Graph:
    """From synchronized "samples" (frames, blocks, time) and their "noise_var" to "info", "crc" and "iterations"."""
    return reception(link, iterations, estimator, equalizer, check_priors).info.graph


def reception(
    link: Link, iterations: int, estimator: Estimator, equalizer: Detector, check_priors: bool = True
) -> turbo.Received:
    """The wires of `receiver`."""
    burst = replace(link._frame.burst, continues=True)  # The first follows the preamble directly.
    fields = {"burst": burst, "span": link.span, "constellation": link.constellation}
    fields |= {"code": link._coding.code, "check_priors": check_priors}
    estimate = part("estimator", estimator, fields, name="estimator")

    graph = tg.Graph()
    samples, noise_var = graph.input(tg.Samples, "samples"), graph.input(tg.Values, "noise_var")
    options: dict[str, Any] = {"noise_var": noise_var, "data_aided": estimator != "training", "stop": CRCCheck()}
    received = turbo.receiver(samples, fields, link._coding, estimate, equalizer, iterations, **options)
    assert received.done
    graph.output(info=received.info, crc=received.done, iterations=received.loop.iteration)
    return received
