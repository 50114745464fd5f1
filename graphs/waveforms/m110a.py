"""The serial tone waveform of MIL-STD-188-110A, section 5.3.2, at a fixed frequency."""

import numpy as np
from scipy.linalg import hadamard

from turbograph import blocks as tb
from turbograph.engine.messages import Array
from turbograph.graphs.waveforms.description import Waveform
from turbograph.graphs.waveforms.framing import EndMark
from turbograph.graphs.waveforms.mode import Mode

WALSH = hadamard(8)
COVER = np.exp(2j * np.pi / 8 * np.array([*"74305150221157435026216200505266"], int))
SYNC = (0, 1, 3, 0, 1, 3, 1, 2, 0)
# For each bit rate: D1 with the short interleaver, which is 2 less with the long one; D2; the bits of a symbol; and how
# often each pair of code bits is sent.
RATES = {
    2400: (6, 4, 3, 1),
    1200: (6, 5, 2, 1),
    600: (6, 6, 1, 1),
    300: (6, 7, 1, 2),
    150: (7, 4, 1, 4),
    75: (7, 5, 1, 1),
}


def _randomizer() -> Array:
    """160 rotations: the lowest three bits of the register x^12 + x^6 + x^4 + x + 1, after every eighth shift."""
    register, states = 0xBAD, []
    for _ in range(8 * 160):
        register = register << 1 ^ 0x1053 * (register >> 11)
        states.append(register)
    return np.exp(2j * np.pi / 8 * (np.array(states[7::8]) & 7))


RANDOMIZER = _randomizer()


def _preamble_symbols(numbers: tuple[int, ...]) -> Array:
    return (np.tile(WALSH[list(numbers)], 4) * COVER).ravel()


def _interleaver(count: int, rows: int, row_step: int, column_step: int) -> Array:
    """Bit i enters row i `row_step`, and the table is read row by row, `column_step` columns back each time."""
    column, row = np.divmod(np.arange(count), rows)
    return rows * ((column - column_step * row) % (count // rows)) + pow(row_step, -1, rows) * row % rows


def _mode(rate: int, is_long: bool) -> Mode:
    d1, d2, bits_per_symbol, copies = RATES[rate]
    d1, segments = (d1 - 2, 24) if is_long else (d1, 3)
    counts = [(4 + (left >> 4), 4 + (left >> 2 & 3), 4 + (left & 3)) for left in reversed(range(segments))]
    preamble = np.concatenate([_preamble_symbols((*SYNC, d1, d2, *count, 0)) for count in counts])
    signs, words = np.ones(480 * segments), None  # An interleaver block lasts as long as the preamble.
    if rate == 75:
        # Two bits choose a Walsh function of 32 symbols. Every fourth symbol is the same in all, and so is known.
        runs, words = [1, 3] * (len(signs) // 4), np.tile((1 - WALSH[[0, 1, 3, 2], 1:4]) // 2, 8)
        signs[-32:] = np.tile(WALSH[4], 4)  # The exceptional set marks the block's end.
        order = _interleaver(len(signs) // 16, 20 if is_long else 10, 7, 7)
    else:
        data, probe = (32, 16) if rate == 2400 else (20, 20)
        runs, frames = [0, *[data, probe] * (len(signs) // (data + probe))], signs.reshape(-1, data + probe)
        frames[-2:, data : data + 16] = np.tile(WALSH[[d1, d2]], 2)
        order = _interleaver(len(frames) * data * bits_per_symbol, 40, 9, 17)
    is_data = np.repeat(np.arange(len(runs)) % 2 == 1, runs)
    turned, phases = signs * np.resize(RANDOMIZER, len(signs)), np.arange(2**bits_per_symbol)
    return Mode(
        preamble,
        layout=tb.BurstFormat(turned[~is_data], int(is_data.sum()), guard=0, runs=runs),
        constellation=tb.Constellation(np.exp(2j * np.pi * phases / len(phases)), labels=phases ^ phases >> 1),
        code=tb.ConvCode([0o133, 0o171], termination="open"),
        interleaver=order // (2 * copies) * 2 + order % 2,
        scrambler=turned[is_data],
        words=words,
    )


M110A = Waveform(
    tb.Passband(symbol_rate=2400, roll_off=0.35, carrier=1800),
    {f"{rate}{length}": _mode(rate, length == "L") for rate in RATES for length in "LS"},
    EndMark(f"{0x4B65A5B2:032b}", flush=144),
    span=24,
    sync=_preamble_symbols(SYNC),
)
