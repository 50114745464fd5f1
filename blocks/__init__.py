"""The signal processing: blocks that compute on arrays, and add nodes to a graph on wires."""

from turbograph.blocks.channels.antennas import LinearArray, SteeringVectors
from turbograph.blocks.channels.asynchronous import AsynchronousTaps
from turbograph.blocks.channels.catalogue import channel_profile
from turbograph.blocks.channels.doppler import Fading, doppler_hz
from turbograph.blocks.channels.downlink import DownlinkTaps
from turbograph.blocks.channels.fading import ChannelTaps
from turbograph.blocks.channels.fir import FIR
from turbograph.blocks.channels.front_end import MobileFrontEnd
from turbograph.blocks.channels.interference import CorrelatedNoise, Interferers
from turbograph.blocks.channels.measured import MeasuredTaps
from turbograph.blocks.channels.moving import MovingFIR
from turbograph.blocks.channels.noise import AWGN, noise_var_for
from turbograph.blocks.channels.profiles import FixedTaps, Multipath, RaisedCosine
from turbograph.blocks.channels.scattering import Clustered, Drift, cost259
from turbograph.blocks.channels.watterson import Watterson
from turbograph.blocks.coding.bcjr import BCJRDecoder
from turbograph.blocks.coding.code import ConvCode
from turbograph.blocks.coding.crc import CRC, CRCCheck, CRCEncoder, CRCRemover
from turbograph.blocks.coding.distance import distance_spectrum, free_distance, union_bound
from turbograph.blocks.coding.encoder import ConvEncoder
from turbograph.blocks.coding.ldpc.code import LDPCCode
from turbograph.blocks.coding.ldpc.decoder import LDPCDecoder
from turbograph.blocks.coding.ldpc.encoder import LDPCEncoder
from turbograph.blocks.coding.qpp import QPPInterleaver
from turbograph.blocks.coding.spread import SRandomInterleaver
from turbograph.blocks.coding.turbo import TurboDecoder, TurboEncoder
from turbograph.blocks.coding.turbo_code import TurboCode
from turbograph.blocks.coding.viterbi import ViterbiDecoder
from turbograph.blocks.detection.cancellation import BlastDetector, GaussSeidelDetector, SerialCanceller
from turbograph.blocks.detection.ep_detector import EPDetector
from turbograph.blocks.detection.ep_equalizer import EPEqualizer
from turbograph.blocks.detection.frequency_equalizer import FrequencyEqualizer
from turbograph.blocks.detection.map_detector import MAPDetector
from turbograph.blocks.detection.map_equalizer import MAPEqualizer
from turbograph.blocks.detection.mmse_detector import MultiuserDetector
from turbograph.blocks.detection.mmse_equalizer import AverageEqualizer, MMSEEqualizer
from turbograph.blocks.detection.rake import ChipEqualizer, Rake
from turbograph.blocks.detection.widely_linear import AlamoutiDetector, WidelyLinearDetector
from turbograph.blocks.estimation.bayes import BayesEstimator
from turbograph.blocks.estimation.doppler_bayes import DelayDopplerEstimator, DopplerBayesEstimator
from turbograph.blocks.estimation.doppler_wiener import DopplerWienerEstimator
from turbograph.blocks.estimation.estimators import (
    CombiningEstimator,
    MultiBlockEstimator,
    SingleBlockEstimator,
    TrueSubspaceEstimator,
)
from turbograph.blocks.estimation.multipass import GradientEstimator, MultipassEstimator, SoftMultipassEstimator
from turbograph.blocks.estimation.multipass_theory import MultipassTheory
from turbograph.blocks.estimation.space_time import SpaceTimeEstimator
from turbograph.blocks.estimation.theory import predicted_array_mse, predicted_mse
from turbograph.blocks.estimation.tracking import TrackingEstimator
from turbograph.blocks.estimation.wiener import (
    ClassicalCovariance,
    ConsistentCovariance,
    PilotEstimator,
    WienerEstimator,
)
from turbograph.blocks.estimation.wiener_theory import downlink_covariances
from turbograph.blocks.framing.antennas import AlamoutiEncoder, Demultiplexer
from turbograph.blocks.framing.burst import BurstFormat
from turbograph.blocks.framing.framers import BurstJoiner, BurstSlicer, DataNoise, DataTaps, Deframer, Framer
from turbograph.blocks.framing.interleavers import BlockInterleaver, Permutation, RandomInterleaver
from turbograph.blocks.framing.known_bits import KnownBits, Probes, Scrambler
from turbograph.blocks.framing.preamble import Preamble, PreambleCanceller
from turbograph.blocks.framing.prefix import CyclicPrefix
from turbograph.blocks.framing.split import Split
from turbograph.blocks.framing.training import midambles, zadoff_chu
from turbograph.blocks.metrics.errors import ChannelMSE, ErrorRate
from turbograph.blocks.modulation.constellation import Constellation
from turbograph.blocks.modulation.decisions import APosteriori, HardDecisions, SimulatedDecisions
from turbograph.blocks.modulation.mapping import Demapper, Mapper, SoftMapper
from turbograph.blocks.ofdm.channel import FrequencyResponse, GridChannel
from turbograph.blocks.ofdm.estimator import GridEstimator
from turbograph.blocks.ofdm.framing import GridDeframer, GridFramer, GridNoise, GridTaps
from turbograph.blocks.ofdm.grid import ResourceGrid
from turbograph.blocks.ofdm.modulation import OFDMDemodulator, OFDMModulator
from turbograph.blocks.sources.bits import RandomBits
from turbograph.blocks.spreading.cell import Cell
from turbograph.blocks.spreading.cell_spreader import CellSpreader
from turbograph.blocks.spreading.codes import walsh_codes
from turbograph.blocks.spreading.correlators import FingerBank, SlotCovariance
from turbograph.blocks.spreading.long_codes import LongCodes
from turbograph.blocks.spreading.scrambling import ScramblingCode
from turbograph.blocks.spreading.spreader import Spreader
from turbograph.blocks.synchronization.detection import Detection
from turbograph.blocks.synchronization.front_end import FrontEnd
from turbograph.blocks.synchronization.passband import Passband
from turbograph.blocks.synchronization.search import PreambleSearch
from turbograph.convergence.information import MutualInformation, SimulatedPrior
from turbograph.io.recordings import open_recording

__all__ = [
    "AWGN",
    "CRC",
    "FIR",
    "APosteriori",
    "AlamoutiDetector",
    "AlamoutiEncoder",
    "AsynchronousTaps",
    "AverageEqualizer",
    "BCJRDecoder",
    "BayesEstimator",
    "BlastDetector",
    "BlockInterleaver",
    "BurstFormat",
    "BurstJoiner",
    "BurstSlicer",
    "CRCCheck",
    "CRCEncoder",
    "CRCRemover",
    "Cell",
    "CellSpreader",
    "ChannelMSE",
    "ChannelTaps",
    "ChipEqualizer",
    "ClassicalCovariance",
    "Clustered",
    "CombiningEstimator",
    "ConsistentCovariance",
    "Constellation",
    "ConvCode",
    "ConvEncoder",
    "CorrelatedNoise",
    "CyclicPrefix",
    "DataNoise",
    "DataTaps",
    "Deframer",
    "DelayDopplerEstimator",
    "Demapper",
    "Demultiplexer",
    "Detection",
    "DopplerBayesEstimator",
    "DopplerWienerEstimator",
    "DownlinkTaps",
    "Drift",
    "EPDetector",
    "EPEqualizer",
    "ErrorRate",
    "Fading",
    "FingerBank",
    "FixedTaps",
    "Framer",
    "FrequencyEqualizer",
    "FrequencyResponse",
    "FrontEnd",
    "GaussSeidelDetector",
    "GradientEstimator",
    "GridChannel",
    "GridDeframer",
    "GridEstimator",
    "GridFramer",
    "GridNoise",
    "GridTaps",
    "HardDecisions",
    "Interferers",
    "KnownBits",
    "LDPCCode",
    "LDPCDecoder",
    "LDPCEncoder",
    "LinearArray",
    "LongCodes",
    "MAPDetector",
    "MAPEqualizer",
    "MMSEEqualizer",
    "Mapper",
    "MeasuredTaps",
    "MobileFrontEnd",
    "MovingFIR",
    "MultiBlockEstimator",
    "MultipassEstimator",
    "MultipassTheory",
    "Multipath",
    "MultiuserDetector",
    "MutualInformation",
    "OFDMDemodulator",
    "OFDMModulator",
    "Passband",
    "Permutation",
    "PilotEstimator",
    "Preamble",
    "PreambleCanceller",
    "PreambleSearch",
    "Probes",
    "QPPInterleaver",
    "RaisedCosine",
    "Rake",
    "RandomBits",
    "RandomInterleaver",
    "ResourceGrid",
    "SRandomInterleaver",
    "Scrambler",
    "ScramblingCode",
    "SerialCanceller",
    "SimulatedDecisions",
    "SimulatedPrior",
    "SingleBlockEstimator",
    "SlotCovariance",
    "SoftMapper",
    "SoftMultipassEstimator",
    "SpaceTimeEstimator",
    "Split",
    "Spreader",
    "SteeringVectors",
    "TrackingEstimator",
    "TrueSubspaceEstimator",
    "TurboCode",
    "TurboDecoder",
    "TurboEncoder",
    "ViterbiDecoder",
    "Watterson",
    "WidelyLinearDetector",
    "WienerEstimator",
    "channel_profile",
    "cost259",
    "distance_spectrum",
    "doppler_hz",
    "downlink_covariances",
    "free_distance",
    "midambles",
    "noise_var_for",
    "open_recording",
    "predicted_array_mse",
    "predicted_mse",
    "union_bound",
    "walsh_codes",
    "zadoff_chu",
]
