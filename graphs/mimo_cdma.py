"""The multipass receiver of Buzzi, and a turbo receiver on the same link.

The paper is "Multipass channel estimation and joint multiuser detection and equalization for MIMO long-code
DS/CDMA systems". Its K, Nt, Nr, N, M, B and T are users, tx_antennas, antennas, spreading, oversampling, symbols
and training.
"""

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.modulation.constellation import ConstellationName
from turbograph.experiments import sweep_defaults
from turbograph.graphs import cdma
from turbograph.graphs.cdma import Codes, Method
from turbograph.graphs.parts import Code, Coding, connect
from turbograph.graphs.parts.choosing import ArrayDetector, Own, PreambleEstimator
from turbograph.graphs.receiver import Feedback, receiver
from turbograph.graphs.snr import noise_level

__all__ = ["mimo_cdma"]


@sweep_defaults("0:12:2", errors=100, frames=160)
def mimo_cdma(
    ebn0_db: float = 8.0,
    *,
    esn0_db: float | None = None,
    estimator: PreambleEstimator = "multipass",
    detector: ArrayDetector = "window",
    iterations: int = 4,
    coded: bool = False,
    code: str | Code | None = None,
    decoder: Own | None = None,
    soft: bool | None = None,
    users: int = 5,
    tx_antennas: int = 2,
    antennas: int = 2,
    alamouti: bool = False,
    codes: Codes = "antenna",
    constellation: ConstellationName = "bpsk",
    symbols: int = 400,
    training: int = 15,
    spreading: int = 15,
    oversampling: int = 2,
    paths: int = 3,
    offset: float = 10.0,
    delay_spread: float = 5.0,
    user_powers_db: tuple[float, ...] | None = None,
    method: Method = "ls",
    step_size: float = 0.2,
    sweeps: int = 5,
    error_rate: float | None = None,
    check_priors: bool = True,
) -> tg.Graph:
    """Asynchronous MIMO users on long codes, with the channel estimated again from each iteration's decisions.

    Args:
        ebn0_db: Mean Eb/N0 at each receive antenna, for a user at 0 dB. It counts a code's rate, and both
            of Alamouti's copies, but not training, tail or padding.
        esn0_db: Es/N0, in place of `ebn0_db`.
        estimator: "known" is perfect CSI, "training" uses the preamble, and "multipass" the detected data too.
            Those two follow `method` and `soft`. "ls-multipass" is least squares and "soft-multipass" the linear MMSE
            estimate, whatever is fed back. Your own is file.py:Class.
        detector: Linear MMSE over a window (28) or the whole block, its Gauss-Seidel form (31), MMSE-BLAST (35), serial
            cancellation, widely linear MMSE, expectation propagation, or file.py:Class.
        iterations: Iterations of estimator and detector. The paper's "0 iteration" is the first.
        coded: Whether each user has an encoder and an interleaver. The code is (7,5) unless given.
        code: Octal generators, a standard's code such as 802.11-3/4, lte-turbo or nr-1000-1/2, an LDPC matrix in an
            .alist file, or your own as file.py:Class.
            It implies `coded`.
        decoder: Your own, as file.py:Class, in place of the code's.
        soft: Whether soft information goes back, from the decoders if there are any, or else the detector's hard
            decisions. Unless given, it is soft if coded. It also turns "multipass" into "soft-multipass": choose that
            or "ls-multipass" to change the feedback alone.
        users: The number of users, each with its own offset, delays and codes.
        tx_antennas: The number of transmit antennas of each user.
        antennas: The number of receive antennas.
        alamouti: Whether a user's two antennas send Alamouti's code, in place of a stream each. It sends pairs,
            so an odd interval at the frame's end is dropped.
        codes: A spreading code for each antenna, or one for each user.
        constellation: The constellation of the data symbols. The training is BPSK.
        symbols: Symbol intervals in a frame, training included.
        training: Known random symbols at the start of each stream.
        spreading: Chips in a symbol.
        oversampling: Samples in a chip.
        paths: Rayleigh paths of equal mean power, between any two antennas.
        offset: The largest timing offset of a user, in chips.
        delay_spread: The largest delay of a path after that, in chips.
        user_powers_db: Each user's mean power; all are 0 dB unless given.
        method: The estimator's method: least squares (21), or the stochastic gradient (22). With soft feedback, least
            squares becomes the linear MMSE estimate.
        step_size: The gradient's step size: the paper's mu times spreading.
        sweeps: The sweeps of "gauss-seidel" and "serial".
        error_rate: If given, only the estimator runs, on decisions with this share of random errors.
        check_priors: Whether the detector discounts a priori LLRs that the samples contradict. The paper's does not,
            and its loop can diverge at a high Eb/N0.
    """
    channel = tb.AsynchronousTaps(
        users, tx_antennas, antennas, spreading, oversampling, paths, offset, delay_spread, user_powers_db
    )
    data, streams = cdma.data_symbols(channel, symbols, training, alamouti), 1 if alamouti else tx_antennas
    code, width = "7,5" if coded and code is None else code, tb.Constellation.of(constellation).bits_per_symbol
    coding = Coding(
        code,
        streams * data * width,
        [tb.Demultiplexer(streams)],
        streams=users,
        decoder="log-map" if decoder is None else decoder,
    )
    is_soft, spread = coding.code is not None if soft is None else soft, tb.Spreader(spreading)
    to_antennas = tb.AlamoutiEncoder() if alamouti else lambda wire: wire
    noise_var = noise_level(ebn0_db, esn0_db, coding.rate / (2 if alamouti else 1), constellation)
    link = cdma.fields(channel, training, constellation, step_size=step_size, sweeps=sweeps, check_priors=check_priors)
    estimate, is_aided = cdma.estimator_for(estimator, method, is_soft, link), estimator != "training"
    detect = cdma.alamouti_detector(detector, link) if alamouti else detector

    graph = tg.Graph()
    bits = graph.source(tb.RandomBits(coding.info_bits, users))
    sent, chips = coding.encode(bits), graph.source(cdma.long_codes(codes, channel, data, "chips"))
    known = tb.Mapper("bpsk")(graph.source(tb.RandomBits(training, channel.streams, name="training_bits")))
    pilots = spread(known, graph.source(cdma.long_codes(codes, channel, training, "training_chips")))
    signal = tb.Preamble()(spread(to_antennas(tb.Mapper(constellation)(sent)), chips), pilots)
    taps = graph.source(channel)
    samples = tb.AWGN(noise_var)(tb.FIR(mimo=True)(signal, taps))
    offered = {"noise_var": noise_var, "chips": chips, "training": pilots}

    has_independent_errors = error_rate is not None and width == 1 and not alamouti
    if type(estimate) is tb.MultipassEstimator and (not is_aided or has_independent_errors):
        graph.theory.update(cdma.closed_forms(channel, symbols, training, noise_var, error_rate))
    if error_rate is not None:
        if estimate is None or not is_aided:
            raise tg.InputError(f"with error_rate only the multipass estimator runs, so it cannot be {estimator!r}")
        simulated = to_antennas(tb.SoftMapper(constellation)(tb.SimulatedDecisions(error_rate)(sent)))
        found = connect(estimate, {"samples": samples, "symbols": simulated, **offered}, mimo=True)
        graph.measure(tb.ChannelMSE()(taps, found["taps"]))
        return graph

    feedback: Feedback = "posterior" if is_soft else "hard"  # A decoder's extrinsic LLRs say little of a weak user.
    offered |= {"taps": taps, "feedback": feedback, "data_aided": is_aided, "after_mapper": to_antennas}
    received = receiver(samples, link, coding, estimate, detect, iterations, name="multipass", **offered)
    received.measure(bits, taps, tb.ErrorRate(per_user=True))
    return graph
