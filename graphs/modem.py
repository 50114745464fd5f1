"""A modem: any file to a sampled signal, and a recording of that signal back to the file."""

from turbograph.graphs.waveforms.modem.description import modulate
from turbograph.graphs.waveforms.modem.link import Link, receiver, transmitter
from turbograph.graphs.waveforms.modem.streams import Frame, demodulate

__all__ = ["Frame", "Link", "demodulate", "modulate", "receiver", "transmitter"]
