"""The fingerprint by which the first release knew a graph, so that its folders can be resumed."""

import dataclasses
import hashlib
import inspect
import re
from contextlib import suppress
from typing import Any

import numpy as np

from turbograph.engine.graph import Graph
from turbograph.engine.messages import arrays_of
from turbograph.engine.wires import BlockNode, CounterNode, Node
from turbograph.experiments.sources import is_user_file
from turbograph.io.documents import plain_data

VERSION = "0.1.0"

# The parameters that its classes had. One that has come since is left out, as long as it has its default.
_PARAMETERS = """
AWGN:noise_var FIR:tail,mimo AlamoutiDetector:constellation,spreading,window,stacked
AsynchronousTaps:users,tx_antennas,antennas,spreading,oversampling,paths,offset,delay_spread,user_powers_db
AverageEqualizer:constellation,window,widely_linear BCJRDecoder:code,algorithm,extrinsic,systematic,scale
BayesEstimator:burst,span,spreading BlastDetector:constellation,spreading,window,tx_antennas
BlockInterleaver:rows,columns BurstFormat:data,guard,blocks,midamble Cell:pilots CellSpreader:cell ChannelMSE:per_user
ChannelTaps:profile,blocks,fading,array,users,drift ChipEqualizer:cell,loading ClassicalCovariance:centred
Clustered:delays,powers,span,pulse,lead,angles,clusters,sector,angle_spread CombiningEstimator:burst,span,constellation
ConsistentCovariance:cell,centred Constellation:points
ConvCode:generators,feedback,termination,puncture,constraint_length ConvEncoder:code Deframer:burst
Demapper:constellation Demultiplexer:tx_antennas DopplerBayesEstimator:cell
DownlinkTaps:delays,powers,span,blocks,fading Drift:angle,delay
EPDetector:constellation,window,passes,first_weight,last_weight,floor,spreading
EPEqualizer:constellation,window,passes,first_weight,last_weight,floor ErrorRate:per_user
Fading:doppler,spectrum,rice,direct FingerBank:cell FixedTaps:taps Framer:burst
GaussSeidelDetector:constellation,spreading,window,sweeps,oversampling GradientEstimator:span,spreading,step_size
Interferers:array,noise_var,interferers,correlation,sector,shadowing_db LinearArray:antennas,spacing
LongCodes:length,codes,copies MAPEqualizer:constellation,algorithm MMSEEqualizer:constellation,window,widely_linear
Mapper:constellation MeasuredTaps:taps,responses MobileFrontEnd:noise_var,neighbour_gain
MultiBlockEstimator:burst,span,energy,rank MultipassEstimator:span,spreading
MultipassTheory:channel,symbols,noise_var,printed Multipath:delays,powers,span,pulse,lead,angles
MultiuserDetector:constellation,spreading,window MutualInformation:method,per_user Permutation:order PilotEstimator:cell
QPPInterleaver:f1,f2 RaisedCosine:roll_off Rake:cell RandomBits:length,streams RandomInterleaver:seed
SRandomInterleaver:spread,seed ScramblingCode:slots,number SerialCanceller:constellation,spreading,window,sweeps
SimulatedDecisions:error_rate SimulatedPrior:model,certain SingleBlockEstimator:burst,span,energy,method
SoftMapper:constellation SoftMultipassEstimator:span,spreading,tx_antennas,rounds
SpaceTimeEstimator:burst,span,spreading,method,spatial_rank,temporal_rank,forgetting,channel Split:blocks,per_stream
Spreader:spreading SteeringVectors:angles TrueSubspaceEstimator:burst,span,energy,profile
TurboCode:constituent,interleaver,puncture TurboDecoder:code,iterations,algorithm,scale,stop_early,extrinsic
TurboEncoder:code ViterbiDecoder:code WidelyLinearDetector:constellation,spreading,window WienerEstimator:rank,centred
"""
_HAD = {name: fields.split(",") for name, fields in (entry.split(":") for entry in _PARAMETERS.split())}


def fingerprints(graph: Graph) -> set[str]:
    """Those that it may have had. A loop's counter that no block reads changes nothing, and today's links have one."""
    nodes = list(graph._nodes.values())
    read = {wire._node for node in nodes for wire in node.inputs.values()}
    needed = [node for node in nodes if node in read or not isinstance(node, CounterNode)]
    return {_fingerprint(graph, nodes), _fingerprint(graph, needed)}


def _fingerprint(graph: Graph, nodes: list[Node]) -> str:
    """A digest of the blocks' `repr`, the ends of the constants, the wiring, and the source of a user's `compute`."""
    digest = hashlib.sha256(repr([(loop.name, loop.iterations) for loop in graph._loops]).encode())
    digest.update(repr([(name, recording.wire.name) for name, recording in graph._recordings.items()]).encode())
    for node in nodes:
        digest.update(repr((node.name, [wire.name for wire in node.inputs.values()])).encode())
        if isinstance(node, BlockNode):
            digest.update(repr((_as_it_was(plain_data(node.block), node.block), _source(type(node.block)))).encode())
        for array in (array for constant in node.constants.values() for array in arrays_of(constant)):
            digest.update(np.array2string(array, threshold=4096, formatter={"all": "{:.4g}".format}).encode())
    return digest.hexdigest()[:16]


def _as_it_was(text: str, value: Any) -> str:
    """`text`, without the later parameters of `value` and of the objects in it."""
    if isinstance(value, type) or not dataclasses.is_dataclass(value):
        return text
    ours = next((kind for kind in type(value).__mro__ if kind.__module__.startswith("turbograph.blocks.")), None)
    later = getattr(ours, "__dataclass_fields__", {}).keys() - _HAD.get(ours.__name__, ()) if ours else set()
    now = then = repr(value)
    for field in dataclasses.fields(value):
        if field.name in later:
            default = re.escape(f"{field.name}={field.default!r}")
            then = re.sub(rf", {default}(?=[,)])|(?<=\(){default}(, |(?=\)))", "", then, count=1)
    text = text.replace(now, then)
    for field in dataclasses.fields(value):
        text = _as_it_was(text, getattr(value, field.name, None))
    return text


def _source(block: type) -> str:
    if is_user_file(block.__module__):
        return block.__module__  # It is named by a digest of its code.
    compute = block.compute  # type: ignore[attr-defined]
    with suppress(OSError, TypeError):
        if not compute.__module__.startswith(("turbograph.", "turbograph_user_")):
            return inspect.getsource(compute)
    return ""
