"""The link that `space-time`, `tdd-uplink` and `turbo-mud` share: users that reach an antenna array.

It is Figs. 3.10 and 3.11 of Nicoli and Spagnolini, "Subspace methods for space-time processing".
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.channels.files import refuse_delay_spread
from turbograph.blocks.channels.scattering import Environment
from turbograph.blocks.channels.watterson import refuse_doppler_spread
from turbograph.blocks.estimation.subspace import Tracker
from turbograph.engine.messages import Array
from turbograph.errors import require_choice, require_count
from turbograph.graphs.parts import Code, Coding, connect, part
from turbograph.graphs.parts.choosing import Detector, Estimator, Own
from turbograph.graphs.receiver import receiver
from turbograph.graphs.snr import noise_level

Rank = int | Literal["known", "mdl"]
MAX_FRAME_SAMPLES = 20_000_000


@dataclass(frozen=True)
class Uplink:
    """The transmitters and the air. Each user has a Walsh code of `spreading` chips."""

    ebn0_db: float
    esn0_db: float | None
    code: str | Code | None
    decoder: Own | None
    constellation: str
    burst: tb.BurstFormat
    channel: tb.ChannelTaps
    antennas: int
    interferers: int | Sequence[float]
    correlation: float
    spreading: int = 1

    def __post_init__(self) -> None:
        samples = self.burst.blocks * self.burst.length * max(self.antennas, self.channel.users)
        require_count("the number of samples in a frame", samples, limit=MAX_FRAME_SAMPLES)

    @functools.cached_property
    def coding(self) -> Coding:
        burst, width = self.burst, tb.Constellation.of(self.constellation).bits_per_symbol
        stages = [tb.Split(burst.blocks, per_stream=True), *[tb.Split(2, per_stream=True)] * burst.midamble]
        length, decoder = (
            burst.blocks * burst.data // self.spreading * width,
            "log-map" if self.decoder is None else self.decoder,
        )
        return Coding(self.code, length, stages, streams=self.channel.users, decoder=decoder)

    @property
    def chips(self) -> Array | None:
        return tb.walsh_codes(self.spreading, self.channel.users) if self.spreading > 1 else None

    @property
    def interference(self) -> tb.Interferers:
        """Eb/N0 is for one antenna, which gets 1 / antennas of a user's energy."""
        n0 = noise_level(self.ebn0_db, self.esn0_db, self.coding.rate, self.constellation)
        noise_var = n0 * self.spreading / self.antennas
        return tb.Interferers(tb.LinearArray(self.antennas), noise_var, self.interferers, self.correlation)

    def fields(self, spatial_rank: Rank, temporal_rank: Rank, **options: Any) -> dict[str, Any]:
        """What the link tells its parts. True ranks are those of the paths before they drift."""
        require_choice("tracker", options.get("tracker", "exact"), get_args(Tracker))
        if options.get("tracker") == "exact":  # The default, which must not override that of a user's own estimator.
            del options["tracker"]
        elif "tracker" in options and options.get("forgetting") is None:
            raise tg.InputError(f"tracker={options['tracker']} needs a forgetting factor, such as forgetting=0.9")
        paths: Any = self.channel.profile
        angles = paths._draw_angles(np.random.default_rng(0)) if isinstance(paths, tb.Clustered) else paths.angles
        directions = int(np.linalg.matrix_rank(tb.LinearArray(self.antennas)(angles)))
        rank = paths.rank if temporal_rank == "known" else temporal_rank
        sizes = {"streams": self.channel.users, "antennas": self.antennas, "spreading": self.spreading}
        ranks = {"spatial_rank": directions if spatial_rank == "known" else spatial_rank, "temporal_rank": rank}
        channel = {"profile": paths, "span": paths.span, "energy": paths.energy, "rank": rank}
        return {"burst": self.burst, "constellation": self.constellation, **sizes, **channel, **ranks, **options}

    def reception(
        self, fields: dict[str, Any], estimator: Estimator, soft: bool, detector: Detector, iterations: int
    ) -> tg.Graph:
        """Estimator, detector and any decoders in one loop."""
        graph = tg.Graph()
        bits, _, taps, noise_cov, samples = self._transmission(graph)
        known: dict[str, Any] = {"taps": taps, "noise_cov": noise_cov, "chips": self.chips}
        found = receiver(samples, fields, self.coding, estimator, detector, iterations, data_aided=soft, **known)
        found.measure(bits, taps, tb.ErrorRate(per_user=True), tb.ChannelMSE(per_user=True))
        return graph

    def estimation(self, fields: dict[str, Any], estimator: Estimator, soft: bool, information: float) -> tg.Graph:
        """The estimator alone, on Gaussian priors that hold `information` of each bit."""
        if (estimate := part("estimator", estimator, fields, name="estimator")) is None:
            raise tg.InputError("with information only the estimator runs, so it cannot be 'known'")
        graph = tg.Graph()
        _, sent, taps, noise_cov, samples = self._transmission(graph)
        offered = {"samples": samples, "noise_cov": noise_cov, "chips": self.chips}
        if soft and estimator != "training":
            offered["symbols"] = tb.SoftMapper(self.constellation)(tb.SimulatedPrior()(sent, information))
        found = connect(estimate, offered | {"training": self.burst.preamble(fields["span"])}, mimo=True)
        graph.measure(tb.ChannelMSE(per_user=True)(taps, found["taps"]))
        return graph

    def _transmission(self, graph: tg.Graph) -> tuple[tg.Wire, ...]:
        bits = graph.source(tb.RandomBits(self.coding.info_bits, self.channel.users))
        sent = self.coding.encode(bits)
        symbols, chips = tb.Mapper(self.constellation)(sent), tb.walsh_codes(self.spreading, self.channel.users)
        bursts = tb.Framer(self.burst)(tb.Spreader(self.spreading)(symbols, chips))
        taps, noise_cov = graph.source(self.channel), graph.source(self.interference)
        samples = tb.CorrelatedNoise()(tb.FIR(tail=False, mimo=True)(bursts, taps), noise_cov)
        return bits, sent, taps, noise_cov, samples


def paths_of(
    channel: str | tb.Multipath, spread_ns: float | None, chip_rate: float, span: int, own: dict[str, tb.Multipath]
) -> tb.Multipath:
    """The paths of a name: one of a graph's `own`, a COST 259 environment, or any other fading channel.

    Paths without angles all come from one direction, drawn for each user and frame.
    """
    if isinstance(channel, str) and channel in (*own, *get_args(Environment)):
        refuse_delay_spread(channel, spread_ns)
        return own.get(channel) or tb.cost259(channel, chip_rate, span)  # type: ignore[arg-type]
    refuse_doppler_spread(channel, "burst")
    try:
        profile = tb.channel_profile(channel, chip_rate, delay_spread_ns=spread_ns)
    except tg.InputError as error:
        if str(error).startswith("unknown channel"):
            error.args = (f"{error}. This graph also has: {', '.join([*own, *get_args(Environment)])}",)
        raise
    if not isinstance(profile, tb.Multipath):
        raise tg.InputError(f"an array needs paths that fade, but {channel!r:.60} has fixed taps")
    if profile.angles is None and not isinstance(profile, tb.Clustered):
        return tb.Clustered(
            profile.delays, profile.powers, profile.span, profile.pulse, profile.lead, rice=profile.rice
        )
    return profile


def midamble_bursts(
    users: int, spreading: int, data: int, training: int, prefix: int, guard: int, blocks: int
) -> tb.BurstFormat:
    """Bursts with half of each user's `data` symbols on each side of its midamble."""
    tb.walsh_codes(spreading, users)  # Too many users lack a code before they lack training.
    if require_count("data", data) % 2:
        raise tg.InputError(f"data must be even, for two equal fields around the midamble; got {data}")
    return tb.BurstFormat(tb.midambles(training, users, prefix), data * spreading, guard, blocks, midamble=True)
