"""A waveform of one's own: 2400 symbols a second in an audio channel, in a robust mode and a fast one.

turbograph transmit FILE --waveform examples/own_waveform.py:BEACON --mode fast --out beacon.wav
turbograph receive beacon.wav --waveform examples/own_waveform.py:BEACON
turbograph run waveform --set waveform=examples/own_waveform.py:BEACON --set mode=fast
"""

import numpy as np

from turbograph import blocks as tb
from turbograph.graphs.waveforms import Mode, Packets, Waveform

NOISE = tb.Mapper("qpsk")(tb.Scrambler((15, 1))(np.zeros(1000, int)))[100:]  # 400 pseudo-random symbols.
SYNC, ROBUST, FAST, PROBE = np.split(NOISE, [192, 288, 384])
LAYOUT = tb.BurstFormat.of([32, PROBE], blocks=48)

BEACON = Waveform(
    tb.Passband(symbol_rate=2400, roll_off=0.25, carrier=1800),
    modes={
        "robust": Mode(np.r_[SYNC, ROBUST], LAYOUT, "bpsk", code="133,171"),
        "fast": Mode(np.r_[SYNC, FAST], LAYOUT, "16qam", code="802.11n-1944-2/3"),
    },
    framing=Packets(crc="32"),
    span=16,
)

if __name__ == "__main__":
    audio = np.concatenate(list(BEACON.transmit(b"CQ CQ CQ", 8000, "fast", real=True)))
    audio += 0.2 * np.random.default_rng(0).normal(size=len(audio))
    for frame in BEACON.receive(audio, sample_rate=8000, real=True):
        print(f"{frame.time:.3f} s, {frame.mode}, {frame.snr_db:.1f} dB:", frame.payload)
