"""The resource grid, its modulator and its channel, against sums written out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.ofdm.channel import carrier_powers


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


@st.composite
def grids(draw):
    size, streams, symbols = draw(st.integers(4, 21)), draw(st.integers(1, 3)), draw(st.integers(2, 5))
    carriers = draw(st.integers(1, size) | st.sets(st.integers(-(size // 2), (size - 1) // 2), min_size=1).map(sorted))
    return tb.ResourceGrid(
        size,
        carriers,
        symbols,
        draw(st.integers(0, size - 1)),
        pilot_symbols=sorted(draw(st.sets(st.integers(0, symbols - 1), max_size=symbols - 1))),
        pilot_spacing=streams + draw(st.integers(0, 3)),
        streams=streams,
        slots=draw(st.integers(1, 3)),
    )


def through_time(grid, sent, taps):
    return tb.OFDMDemodulator(grid)(tb.FIR(mimo=True)(tb.OFDMModulator(grid)(sent), taps))


@settings(max_examples=30, derandomize=True, deadline=None)
@given(grids())
def test_the_modulator_is_a_sum_of_tones(grid):
    values = normal(np.random.default_rng(0), 2, grid.symbols, len(grid.frequencies))
    tones = np.exp(2j * np.pi * np.outer(grid.frequencies, range(-grid.prefix, grid.fft_size)) / grid.fft_size)
    samples = tb.OFDMModulator(grid)(values)
    np.testing.assert_allclose(samples, (values @ tones).reshape(2, -1) / np.sqrt(grid.fft_size), atol=1e-5)
    np.testing.assert_allclose(tb.OFDMDemodulator(grid)(samples), values, atol=1e-5)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(grids())
def test_time_frequency_and_the_detectors_blocks_agree(grid):
    rng = np.random.default_rng(0)
    data = normal(rng, 2, grid.blocks, grid.streams, grid.block_length)
    taps = normal(rng, 2, grid.slots, 2, grid.streams, grid.prefix + 1)
    sent, response = tb.GridFramer(grid)(data), tb.FrequencyResponse(grid)(taps)
    received = through_time(grid, sent, taps)
    np.testing.assert_allclose(tb.GridChannel(grid)(sent, response), received, atol=1e-4)
    np.testing.assert_allclose(tb.GridDeframer(grid)(received), tb.GridTaps(grid)(response)[..., 0] @ data, atol=1e-4)
    gains = np.abs(response[:, :, 0, 0])
    np.testing.assert_array_equal(
        tb.GridNoise(grid)(received, gains), np.abs(tb.GridTaps(grid)(response)[..., 0, 0, 0])
    )
    assert (sent[..., grid.is_known] == grid.known[:, grid.is_known]).all()


def test_each_pilot_belongs_to_one_stream_and_has_the_energy_of_all():
    grid = tb.ResourceGrid(8, 7, 2, 0, pilot_symbols=[1], pilot_spacing=3, streams=2)
    np.testing.assert_allclose(abs(grid.known[:, 1]) ** 2, [[2, 0, 0, 2, 0, 0, 2], [0, 2, 0, 0, 2, 0, 0]], atol=1e-6)
    assert (grid.data, grid.block_length, list(grid.frequencies)) == (9, 1, [-3, -2, -1, 0, 1, 2, 3])


@pytest.mark.parametrize("prefix", [0, 3, 8])
def test_a_short_prefix_gives_the_stated_response_and_interference(prefix):
    """Each carrier of the first symbol is sent alone, so the received grids are the whole matrix of the link."""
    grid, rng = tb.ResourceGrid(16, 11, 2, prefix, pilot_symbols=[]), np.random.default_rng(0)
    taps = normal(rng, 1, 1, 9)
    received = through_time(grid, np.eye(11, 22).reshape(11, 1, 2, 11), taps)[:, 0]
    own = np.diag(received[:, 0])
    np.testing.assert_allclose(tb.FrequencyResponse(grid)(taps)[0, 0], own, atol=1e-5)
    total = np.sum(np.abs(received) ** 2) / 11
    expected = total, total - np.mean(np.abs(own) ** 2)
    np.testing.assert_allclose(carrier_powers(grid, tb.FixedTaps(taps[0, 0])), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"symbols": 1}, "no data: it needs more symbols than its 1 with pilots"),
        ({"carriers": []}, "no data, since it has no carriers"),
        ({"carriers": 17}, "17 carriers need an fft_size of as many"),
        ({"carriers": [0, 8]}, "increasing whole numbers from -8 to 7"),
        ({"carriers": [1, 1]}, "increasing"),
        ({"pilot_symbols": [4]}, "from 0 to 3"),
        ({"streams": 3, "pilot_spacing": 2}, "3 streams need a pilot_spacing of 3"),
        ({"prefix": -1}, "prefix"),
        ({"carriers": 2.5}, "carriers"),
    ],
)
def test_a_bad_grid_is_refused(change, message):
    with pytest.raises(tg.InputError, match=message):
        tb.ResourceGrid(**{"fft_size": 16, "carriers": 12, "symbols": 4, "prefix": 2} | change)
