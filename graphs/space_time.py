"""One user at an antenna array: Fig. 3.5 of Nicoli and Spagnolini, "Subspace methods for space-time processing"."""

from typing import cast, get_args

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.estimation.space_time import Method
from turbograph.blocks.estimation.subspace import Tracker
from turbograph.blocks.estimation.theory import symbol_var_at
from turbograph.blocks.modulation.constellation import ConstellationName
from turbograph.errors import require_number
from turbograph.experiments import sweep_defaults
from turbograph.graphs.parts import Code
from turbograph.graphs.parts.choosing import ArrayDetector, ArrayEstimator, Own
from turbograph.graphs.uplink import Rank, Uplink, paths_of

__all__ = ["space_time"]

SYMBOL_RATE = 1e6
TWO_CLUSTERS = tb.Multipath([0, 1.2, 2.2, 7.2, 8.2, 9.2], [4, 2, 1, 4, 2, 1], span=16, angles=[30, 30, 30, 0, 0, 0])


@sweep_defaults("-18:-10:2", errors=100, frames=96)
def space_time(
    ebn0_db: float = -12.0,
    *,
    esn0_db: float | None = None,
    estimator: ArrayEstimator = "mb-st",
    soft: bool = True,
    detector: ArrayDetector = "block",
    code: str | Code | None = "7,5",
    decoder: Own | None = None,
    iterations: int = 4,
    channel: str | tb.Multipath = "two-clusters",
    delay_spread_ns: float | None = None,
    antennas: int = 8,
    blocks: int = 20,
    data: int = 215,
    training: int = 31,
    constellation: ConstellationName = "qpsk",
    interferer_angle: float = -60.0,
    correlation: float = 0.9,
    spatial_rank: Rank = "known",
    temporal_rank: Rank = "known",
    forgetting: float | None = None,
    tracker: Tracker = "exact",
    angle_drift: float = 0.0,
    delay_drift: float = 0.0,
    true_subspaces: bool = False,
    information: float | None = None,
    check_priors: bool = True,
) -> tg.Graph:
    """Turbo equalization at an antenna array in correlated noise, with the space-time channel estimated in the loop.

    Args:
        ebn0_db: Eb/N0 at one antenna. It counts the code's rate and the data symbols: with QPSK at rate 1/2, it is the
            SNR divided by the number of antennas.
        esn0_db: Es/N0, in place of `ebn0_db`.
        estimator: "known" has perfect CSI and the noise covariance; "bayes" needs neither, nor a rank; fr, sb, mb-s,
            mb-t and mb-st are the methods of `SpaceTimeEstimator`. Your own is file.py:Class.
        soft: Whether the estimator takes soft symbols beside the training.
        detector: Linear MMSE over the whole block, or over a sliding window; expectation propagation; or
            file.py:Class.
        code: Octal generators, a standard's code such as 802.11-3/4, lte-turbo or nr-1000-1/2, an LDPC matrix in an
            .alist file, or your own as file.py:Class.
        decoder: Your own, as file.py:Class, in place of the code's.
        iterations: Iterations of estimator, detector and decoder.
        channel: two-clusters, a COST 259 environment (gtu, gra, gbu, ght) at 1 Msymbol/s, or any profile of paths.
        delay_spread_ns: The RMS delay spread, for a profile whose delays are normalized.
        antennas: The elements of the uniform linear array, half a wavelength apart.
        blocks: Bursts in a frame, each with its own fading.
        data: Data symbols in a burst. The estimator leaves out as many samples as the channel's memory.
        training: Length of the Zadoff-Chu sequence, to which a prefix as long as the channel's memory is added.
        constellation: The constellation of the data symbols.
        interferer_angle: The direction that the noise comes from, in degrees.
        correlation: The noise's correlation between neighbouring antennas; 0 is white noise.
        spatial_rank: The spatial subspace's rank: a number, the true one, or estimated by MDL. "sb" takes the lesser of
            the two ranks.
        temporal_rank: The same for the temporal subspace.
        forgetting: A forgetting factor from 0 to 1, to track the subspaces block by block; none uses the whole frame.
        tracker: With `forgetting`, an eigendecomposition for each block, or Strobach's cheaper low-rank update.
        angle_drift: The largest change of a path's angle from block to block, in degrees.
        delay_drift: The largest change of its delay, in symbols.
        true_subspaces: Whether the MB estimators know the true subspaces, as if from infinitely many blocks.
        information: If given, only the estimator runs, on Gaussian a priori LLRs with this mutual information.
        check_priors: Whether the detector and the estimator discount a priori LLRs that the samples contradict. The
            paper's do not, and their loop can diverge at a high Eb/N0.
    """
    paths = paths_of(channel, delay_spread_ns, SYMBOL_RATE, 0, {"two-clusters": TWO_CLUSTERS})
    burst = tb.BurstFormat(tb.midambles(training, 1, paths.span - 1), data, paths.span - 1, blocks)
    taps = tb.ChannelTaps(paths, blocks, array=tb.LinearArray(antennas), drift=tb.Drift(angle_drift, delay_drift))
    link = Uplink(
        ebn0_db, esn0_db, code, decoder, constellation, burst, taps, antennas, [interferer_angle], correlation
    )
    options = {
        "forgetting": forgetting,
        "tracker": tracker,
        "channel": taps if true_subspaces else None,
        "check_priors": check_priors,
    }
    fields = link.fields(spatial_rank, temporal_rank, **options)
    if information is None:
        graph = link.reception(fields, estimator, soft, detector, iterations)
    else:
        graph = link.estimation(
            fields | {"check_priors": False}, estimator, soft, require_number("information", information, 0, 1)
        )

    is_steady = type(paths) is tb.Multipath and taps.drift == tb.Drift() and spatial_rank == temporal_rank == "known"
    is_foreseen = not soft or (information is not None and constellation in ("bpsk", "qpsk", "4qam"))
    if isinstance(estimator, str) and estimator in get_args(Method) and is_steady and is_foreseen:
        symbol_var = symbol_var_at(information) if soft and information else 1.0
        mse = tb.predicted_array_mse(cast(Method, estimator), burst, taps, link.interference(seed=0), symbol_var)
        graph.theory["closed form"] = ("channel_mse", mse)
    return graph
