"""Signals on the air. A `Waveform` is a short description, from which a transmitter and a receiver follow.

`find_waveform` gives "hfdl", "m110a", those of other packages, and your own as "file.py:NAME".
"""

from turbograph.graphs.waveforms.description import Waveform, find_waveform
from turbograph.graphs.waveforms.framing import EndMark, Framing, Packets
from turbograph.graphs.waveforms.mode import Mode
from turbograph.graphs.waveforms.reception import Frame

__all__ = ["EndMark", "Frame", "Framing", "Mode", "Packets", "Waveform", "find_waveform"]
