"""The HF waveforms step by step as the standards describe them, and an HF channel, with none of the package's code."""

import numpy as np
from scipy import signal as dsp

WALSH = ["00000000", "04040404", "00440044", "04400440", "00004444", "04044040", "00444400", "04404004"]
GRAY = {1: [0, 1], 2: [0, 1, 3, 2], 3: [0, 1, 3, 2, 7, 6, 4, 5]}  # From the bits' value to the phase's number.
# D1 and D2, and the interleaver's rows and columns.
M110A = {
    "2400S": (6, 4, 40, 72), "1200S": (6, 5, 40, 36), "600S": (6, 6, 40, 18), "300S": (6, 7, 40, 18),
    "150S": (7, 4, 40, 18), "75S": (7, 5, 10, 9), "2400L": (4, 4, 40, 576), "1200L": (4, 5, 40, 288),
    "600L": (4, 6, 40, 144), "300L": (4, 7, 40, 144), "150L": (5, 4, 40, 144), "75L": (5, 5, 20, 36),
}  # fmt: skip
HFDL_SHIFTS = {"300S": 72, "600S": 82, "1200S": 113, "1800S": 123, "300L": 61, "600L": 103, "1200L": 93, "1800L": 9}
HFDL_A = f"{int('5bbc745703d98939f208d536942c32fe', 16):0128b}"[:127]
HFDL_M = (
    "0111011011110100010110010111110001000000110011011000111001110101110000100110000010101011010010010100111100100011"
    "010100001111111"
)


def bits_of(data):
    return [byte >> place & 1 for byte in data for place in range(8)]


def encoded(bits):
    """The pairs of x^6 + x^4 + x^3 + x + 1 and x^6 + x^5 + x^4 + x^3 + 1, where x^6 is the newest bit."""
    x, pairs = [0] * 7, []
    for bit in bits:
        x = [*x[1:], bit]
        pairs.append([x[6] ^ x[4] ^ x[3] ^ x[1] ^ x[0], x[6] ^ x[5] ^ x[4] ^ x[3] ^ x[0]])
    return pairs


def phases(bits, width):
    return [GRAY[width][int("".join(map(str, bits[i : i + width])), 2)] for i in range(0, len(bits), width)]


def m110a_phases(data, mode):
    """A whole transmission, in eighths of a turn."""
    (d1, d2, rows, columns), rate, segments = M110A[mode], int(mode[:-1]), 24 if mode[-1] == "L" else 3
    sent = []
    for count in range(segments - 1, -1, -1):
        for symbol in [0, 1, 3, 0, 1, 3, 1, 2, 0, d1, d2, 4 + count // 16, 4 + count // 4 % 4, 4 + count % 4, 0]:
            sent += [
                int(a) + int(b) for a, b in zip(WALSH[symbol] * 4, "74305150221157435026216200505266", strict=True)
            ]
    bits = bits_of(data) + [int(bit) for bit in f"{0x4B65A5B2:032b}"] + [0] * 144
    bits += [0] * (-len(bits) % (rate * segments // 5))
    coded = [bit for pair in encoded(bits) for bit in pair * {300: 2, 150: 4}.get(rate, 1)]
    register, randomizer = [int(bit) for bit in f"{0xBAD:012b}"], []
    for _ in range(160):
        for _ in range(8):
            out, register = register[0], [*register[1:], register[0]]
            for place in (5, 7, 10):
                register[place] ^= out
        randomizer.append(4 * register[9] + 2 * register[10] + register[11])
    for first in range(0, len(coded), rows * columns):
        table, row, fetched = {}, 0, []
        for index, bit in enumerate(coded[first : first + rows * columns]):
            table[row, index // rows], row = bit, (row + (7 if rate == 75 else 9)) % rows
        for start in range(columns):
            fetched += [table[row, (start - row * (7 if rate == 75 else 17)) % columns] for row in range(rows)]
        if rate == 75:
            words = phases(fetched, 2)
            block = [int(digit) for word in [*words[:-1], words[-1] + 4] for digit in WALSH[word] * 4]
        else:
            width, (unknown, known) = {2400: 3, 1200: 2}.get(rate, 1), (32, 16) if rate == 2400 else (20, 20)
            symbols, block = [phase * 8 // 2**width for phase in phases(fetched, width)], []
            for at in range(0, len(symbols), unknown):
                probe = {1: d2, 2: d1}.get((len(symbols) - at) // unknown, 0)
                block += symbols[at : at + unknown] + [int(digit) for digit in (WALSH[probe] * 2).ljust(known, "0")]
        sent += [phase + randomizer[index % 160] for index, phase in enumerate(block)]
    return np.array(sent) % 8


def hfdl_phases(frame, mode):
    """The frame that holds these bytes, from its prekey on, in eighths of a turn."""
    rate, (segments, step) = int(mode[:-1]), (168, 23) if mode[-1] == "L" else (72, 17)
    width, copies = {1200: 2, 1800: 3}.get(rate, 1), 2 if rate == 300 else 1
    count, bits = 30 * segments * width, bits_of(frame)
    coded = [
        bit for pair in encoded(bits + [0] * (count // 2 // copies - len(bits))) for bit in pair for _ in range(copies)
    ]
    table, fetched, column = {(9 * index % 40, index // 40): bit for index, bit in enumerate(coded)}, [], 0
    for index in range(count):
        fetched.append(table[index % 40, column])
        column = (column + (index % 40 == 39) - step) % (count // 40)
    register, flips = 0x4D4B, []
    for _ in range(120):
        flips.append((register >> 14 ^ register) & 1)
        register = register << 1 & 0x7FFF | flips[-1]
    data = [phase * 8 // 2**width + 4 * flips[i % 120] for i, phase in enumerate(phases(fetched, width))]
    word, probe = (HFDL_M * 2)[HFDL_SHIFTS[mode] :][:127], "000100110101111"
    sent = [4 * int(bit) for bit in "1" * 448 + HFDL_A * 2 + word + word[:15] + probe * 9]
    for at in range(0, len(data), 30):
        sent += data[at : at + 30] + [4 * int(bit) for bit in probe]
    return np.array(sent) % 8


def with_fcs(data):
    register = 0xFFFF
    for bit in bits_of(data):
        register = register >> 1 ^ 0x8408 * ((register ^ bit) & 1)
    return data + (register ^ 0xFFFF).to_bytes(2, "little")


def fading(count, rate, spread_hz, rng):
    """A Rayleigh path of unit mean power, with a Gaussian Doppler spectrum of two standard deviations `spread_hz`."""
    slow, deviation = 64 * spread_hz, 64 / (2**0.5 * np.pi)  # The filter's, in samples at the slow rate.
    pulse = np.exp(-0.5 * (np.arange(-80, 81) / deviation) ** 2)
    white = rng.normal(size=(int(count / rate * slow) + len(pulse) + 2, 2)) @ [1, 1j] / 2**0.5
    path = dsp.fftconvolve(white, pulse / np.linalg.norm(pulse), "valid")
    return np.interp(np.arange(count) * (slow / rate), np.arange(len(path)), path)


def two_paths(signal, rate, delay_ms, spread_hz, rng):
    """Watterson's channel for an analytic signal: two paths of equal power, a whole number of samples apart."""
    delay = round(delay_ms * rate / 1000)
    paths = [np.pad(signal, (first, delay - first)) for first in (0, delay)]
    return sum(path * fading(len(path), rate, spread_hz, rng) for path in paths) / 2**0.5


def audio(signal, rate, snr_db, rng, bandwidth=3000):
    """The real part of an analytic signal of unit power, in white noise. The SNR counts the noise in `bandwidth`."""
    return 2**0.5 * signal.real + rng.normal(size=len(signal)) * (rate / 2 / bandwidth / 10 ** (snr_db / 10)) ** 0.5
