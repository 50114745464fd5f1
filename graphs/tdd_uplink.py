"""The UMTS-TDD uplink of Nicoli and Spagnolini, "Subspace methods for space-time processing"."""

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.estimation.subspace import Tracker
from turbograph.blocks.modulation.constellation import ConstellationName
from turbograph.experiments import sweep_defaults
from turbograph.graphs.parts import Code
from turbograph.graphs.parts.choosing import ArrayDetector, ArrayEstimator, Own
from turbograph.graphs.uplink import Rank, Uplink, midamble_bursts, paths_of

__all__ = ["tdd_uplink"]

CHIP_RATE = 3.84e6
SPAN, PREFIX, GUARD = 45, 56, 96


@sweep_defaults("-9:3:3", errors=100, frames=24)
def tdd_uplink(
    ebn0_db: float = 0.0,
    *,
    esn0_db: float | None = None,
    estimator: ArrayEstimator = "mb-st",
    soft: bool = False,
    detector: ArrayDetector = "block",
    code: str | Code | None = None,
    decoder: Own | None = None,
    iterations: int | None = None,
    channel: str | tb.Multipath = "gtu",
    delay_spread_ns: float | None = None,
    users: int = 8,
    antennas: int = 8,
    spreading: int = 16,
    blocks: int = 30,
    data: int = 122,
    training: int = 456,
    constellation: ConstellationName = "qpsk",
    interferers: int = 6,
    correlation: float = 0.9,
    spatial_rank: Rank = "mdl",
    temporal_rank: Rank = "mdl",
    forgetting: float | None = None,
    tracker: Tracker = "exact",
    angle_drift: float = 0.0,
    delay_drift: float = 0.0,
) -> tg.Graph:
    """Uncoded UMTS-TDD users at an antenna array, with joint estimation and the linear MMSE block detector.

    Args:
        ebn0_db: Eb/N0 of a user at one antenna, with the interferers as N0. It counts the data chips and any code's
            rate.
        esn0_db: Es/N0, in place of `ebn0_db`.
        estimator: "known" has perfect CSI and the noise covariance; "bayes" needs neither, nor a rank; fr, sb, mb-s,
            mb-t and mb-st are the methods of `SpaceTimeEstimator`. Your own is file.py:Class.
        soft: Whether the estimator takes soft symbols from the previous iteration: the decoders', or else the
            detector's.
        detector: Linear MMSE over the whole data field, or over a sliding window; expectation propagation; or
            file.py:Class.
        code: Octal generators, a standard's code such as 802.11-3/4, lte-turbo or nr-1000-1/2, an LDPC matrix in an
            .alist file, or your own as file.py:Class.
            Without one, the users are uncoded.
        decoder: Your own, as file.py:Class, in place of the code's.
        iterations: Iterations of the receiver; unless given, 4 with a code, 2 if soft, and else 1.
        channel: A COST 259 environment (gtu, gra, gbu, ght), or any profile of paths.
        delay_spread_ns: The RMS delay spread, for a profile whose delays are normalized.
        users: The number of users, each with its own Walsh code and midamble.
        antennas: The elements of the uniform linear array, half a wavelength apart.
        spreading: Chips in a symbol.
        blocks: Bursts in a frame, each with its own fading.
        data: A user's symbols in a burst, half on each side of the midamble.
        training: Chips in the midamble, to which a prefix of 56 is added.
        constellation: The constellation of the data symbols.
        interferers: The number of intercell interferers, with directions, fading and shadowing drawn for each frame.
        correlation: The interference's correlation between neighbouring antennas; 0 is white noise.
        spatial_rank: The spatial subspace's rank: a number, the true one, or estimated by MDL. "sb" takes the lesser of
            the two ranks.
        temporal_rank: The same for the temporal subspace.
        forgetting: A forgetting factor from 0 to 1, to track the subspaces block by block; none uses the whole frame.
        tracker: With `forgetting`, an eigendecomposition for each block, or Strobach's cheaper low-rank update.
        angle_drift: The largest change of a path's angle from block to block, in degrees.
        delay_drift: The largest change of its delay, in chips.
    """
    paths = paths_of(channel, delay_spread_ns, CHIP_RATE, SPAN, {})
    burst = midamble_bursts(users, spreading, data, training, PREFIX, GUARD, blocks)
    taps = tb.ChannelTaps(
        paths, blocks, array=tb.LinearArray(antennas), users=users, drift=tb.Drift(angle_drift, delay_drift)
    )
    link = Uplink(
        ebn0_db, esn0_db, code, decoder, constellation, burst, taps, antennas, interferers, correlation, spreading
    )
    fields = link.fields(
        spatial_rank, temporal_rank, tracker=tracker, forgetting=forgetting, check_priors=code is not None
    )
    passes = (1 + soft if code is None else 4) if iterations is None else iterations
    return link.reception(fields, estimator, soft, detector, passes)
