"""The TD-SCDMA turbo multiuser receiver of Nicoli and Spagnolini, "Subspace methods for space-time processing"."""

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.estimation.subspace import Tracker
from turbograph.blocks.modulation.constellation import ConstellationName
from turbograph.experiments import sweep_defaults
from turbograph.graphs.parts import Code
from turbograph.graphs.parts.choosing import ArrayDetector, ArrayEstimator, Own
from turbograph.graphs.uplink import Rank, Uplink, midamble_bursts, paths_of

__all__ = ["turbo_mud"]

CHIP_RATE = 1.28e6
THREE_PATHS = tb.Clustered([0, 3.84, 7.68], [1, 4, 3], span=16)  # At 0, 3 and 6 us, from one direction.


@sweep_defaults("1:5:1", errors=100, frames=64)
def turbo_mud(
    ebn0_db: float = 3.0,
    *,
    esn0_db: float | None = None,
    estimator: ArrayEstimator = "mb-st",
    soft: bool = True,
    detector: ArrayDetector = "window",
    code: str | Code | None = "7,5",
    decoder: Own | None = None,
    iterations: int = 5,
    channel: str | tb.Multipath = "three-paths",
    delay_spread_ns: float | None = None,
    users: int = 4,
    antennas: int = 4,
    spreading: int = 4,
    blocks: int = 16,
    data: int = 176,
    training: int = 128,
    constellation: ConstellationName = "qpsk",
    interferers: int = 1,
    correlation: float = 0.9,
    spatial_rank: Rank = "known",
    temporal_rank: Rank = "known",
    forgetting: float | None = None,
    tracker: Tracker = "exact",
    angle_drift: float = 0.0,
    delay_drift: float = 0.0,
    check_priors: bool = True,
) -> tg.Graph:
    """Coded TD-SCDMA users at an antenna array, with estimator, multiuser detector and decoders in one loop.

    Args:
        ebn0_db: Eb/N0 of a user at one antenna, with the interferers as N0. It counts the code's rate and the data
            chips.
        esn0_db: Es/N0, in place of `ebn0_db`.
        estimator: "known" has perfect CSI and the noise covariance; "bayes" needs neither, nor a rank; fr, sb, mb-s,
            mb-t and mb-st are the methods of `SpaceTimeEstimator`. Your own is file.py:Class.
        soft: Whether the estimator takes the decoders' soft symbols beside the training.
        detector: Linear MMSE over a sliding window, or over the whole data field; expectation propagation; or
            file.py:Class.
        code: Octal generators, a standard's code such as 802.11-3/4, lte-turbo or nr-1000-1/2, an LDPC matrix in an
            .alist file, or your own as file.py:Class.
        decoder: Your own, as file.py:Class, in place of the code's.
        iterations: Iterations of estimator, detector and decoders.
        channel: three-paths, a COST 259 environment (gtu, gra, gbu, ght), or any profile of paths.
        delay_spread_ns: The RMS delay spread, for a profile whose delays are normalized.
        users: The number of users, each with its own Walsh code, midamble, encoder and interleaver.
        antennas: The elements of the uniform linear array, half a wavelength apart.
        spreading: Chips in a symbol.
        blocks: Bursts in a frame, each with its own fading.
        data: A user's symbols in a burst, half on each side of the midamble.
        training: Chips in the midamble, to which a prefix as long as the channel is added.
        constellation: The constellation of the data symbols.
        interferers: The number of intercell interferers, with directions and powers drawn for each frame.
        correlation: The interference's correlation between neighbouring antennas; 0 is white noise.
        spatial_rank: The spatial subspace's rank: a number, the true one, or estimated by MDL. "sb" takes the lesser of
            the two ranks.
        temporal_rank: The same for the temporal subspace.
        forgetting: A forgetting factor from 0 to 1, to track the subspaces block by block; none uses the whole frame.
        tracker: With `forgetting`, an eigendecomposition for each block, or Strobach's cheaper low-rank update.
        angle_drift: The largest change of a path's angle from block to block, in degrees.
        delay_drift: The largest change of its delay, in chips.
        check_priors: Whether the detector and the estimator discount a priori LLRs that the samples contradict. The
            paper's do not, and their loop can diverge at a high Eb/N0.
    """
    paths = paths_of(channel, delay_spread_ns, CHIP_RATE, 0, {"three-paths": THREE_PATHS})
    burst = midamble_bursts(users, spreading, data, training, prefix=paths.span, guard=paths.span, blocks=blocks)
    taps = tb.ChannelTaps(
        paths, blocks, array=tb.LinearArray(antennas), users=users, drift=tb.Drift(angle_drift, delay_drift)
    )
    link = Uplink(
        ebn0_db, esn0_db, code, decoder, constellation, burst, taps, antennas, interferers, correlation, spreading
    )
    fields = link.fields(spatial_rank, temporal_rank, tracker=tracker, forgetting=forgetting, check_priors=check_priors)
    return link.reception(fields, estimator, soft, detector, iterations)
