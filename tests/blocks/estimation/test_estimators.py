import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import convolution_matrix

import turbograph as tg
from tests.reference import link as reference
from turbograph import blocks as tb
from turbograph.blocks.estimation.normal_equations import NormalEquations
from turbograph.blocks.estimation.subspace import mdl_rank

NOISE_VAR = 10**-0.3
PAPER = tb.BurstFormat(tb.zadoff_chu(31, prefix=15), data=215, guard=15, blocks=20)
ROUGH = tb.BurstFormat(np.exp(2j * np.pi * np.random.default_rng(0).random(60)), data=215, guard=15, blocks=20)


def frames_of(burst, frames, deviation, noise_var=NOISE_VAR):
    """Taps, samples and soft symbols from consistent Gaussian LLRs of this standard deviation."""
    rng = np.random.default_rng(1)
    bits = rng.integers(2, size=(frames, burst.blocks, 2 * burst.data))
    taps = tb.ChannelTaps("c1", burst.blocks)(seed=1, frames=frames)
    samples = tb.AWGN(noise_var)(tb.FIR(tail=False)(tb.Framer(burst)(tb.Mapper("qpsk")(bits)), taps), seed=1)
    return taps, samples, tb.SoftMapper("qpsk")((1 - 2 * bits) * rng.normal(deviation**2 / 2, deviation, bits.shape))


def estimators(burst):
    return {
        "sb-ls": tb.SingleBlockEstimator(burst, 16, "ls"),
        "sb-m": tb.SingleBlockEstimator(burst, 16, "mixing"),
        "sb-c": tb.CombiningEstimator(burst, 16),
        "sb-ml": tb.SingleBlockEstimator(burst, 16, energy=1),
        "mb-ml": tb.MultiBlockEstimator(burst, 16, 6, energy=1),
        "mb-ml-true": tb.TrueSubspaceEstimator(burst, 16, "c1", energy=1),
    }


def mse_and_error(taps, estimate):
    each = np.mean(np.sum(np.abs(estimate - taps) ** 2, axis=-1), axis=-1)
    return each.mean(), each.std() / len(each) ** 0.5


@given(streams=st.integers(1, 3), branches=st.integers(1, 3), span=st.integers(1, 6), extra=st.integers(25, 40))
def test_normal_equations_against_matrices(streams, branches, span, extra):
    rng = np.random.default_rng(0)
    symbols = reference.complex_normal(rng, 2, streams, span + extra).astype("F")
    samples = reference.complex_normal(rng, 2, branches, extra + 1).astype("F")
    equations = NormalEquations.of(symbols, samples, span)
    matrix = np.hstack([convolution_matrix(stream, span, "valid") for stream in symbols[1]])
    assert_allclose(equations.gram[1], matrix.conj().T @ matrix, atol=1e-4)
    assert_allclose(equations.solve()[1], np.linalg.lstsq(matrix, samples[1].T)[0].T, atol=1e-4)

    symbols[0] = symbols[0].real  # Alone, this row takes the route for real symbols.
    for alone, together in zip(*(NormalEquations.of(symbols[:n], samples[:n], span) for n in (1, 2)), strict=True):
        assert np.array_equal(alone[0], together[0])


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("sb-ls", "ls"),
        ("sb-m", "mixing"),
        ("sb-c", "combining"),
        ("sb-ml", "ml"),
        ("mb-ml", "mb"),
        ("mb-ml-true", "mb"),
    ],
)
def test_against_the_papers_equations(name, method):
    _, samples, soft = frames_of(ROUGH, 2, 1.5)
    covariance = tb.channel_profile("c1").covariance if name == "mb-ml-true" else None
    expected = reference.estimate(
        method, ROUGH.training, samples[1], 16, NOISE_VAR, soft.mean[1].astype(complex), soft.variance[1], 6, covariance
    )
    assert_allclose(estimators(ROUGH)[name](samples, NOISE_VAR, soft)[1], expected, atol=2e-5)


@pytest.mark.parametrize(
    ("deviation", "decibels"),
    [  # From an independent float64 simulation, at mutual information 0.056, 0.1 and 1.
        (0.568, {"sb-ls": 0.30, "sb-m": 3.99, "sb-c": 0.57, "sb-ml": -0.69, "mb-ml": -2.69, "mb-ml-true": -4.93}),
        (0.7714, {"sb-ls": -0.14, "sb-m": 3.50, "sb-ml": -1.17, "mb-ml": -3.20, "mb-ml-true": -5.41}),
        (30, {"sb-ls": -8.5, "sb-m": -8.5, "sb-c": -4.6, "sb-ml": -8.5, "mb-ml": -10.9, "mb-ml-true": -12.77}),
    ],
)
def test_gain_over_training_alone(deviation, decibels):
    taps, samples, soft = frames_of(PAPER, 200, deviation)
    for name, gain in decibels.items():
        mse, error = mse_and_error(taps, estimators(PAPER)[name](samples, NOISE_VAR, soft))
        assert abs(mse - NOISE_VAR * 16 / 31 * 10 ** (gain / 10)) < 4 * 2**0.5 * error, name  # Both have that error.


@pytest.mark.parametrize("name", ["training", "sb-ls", "sb-m", "sb-ml", "mb-ml"])
def test_closed_forms_with_correlated_training(name):
    burst = tb.BurstFormat(ROUGH.training, data=1000, guard=15, blocks=20)
    taps, samples, soft = frames_of(burst, 60, 0.8)
    block = estimators(burst)[{"training": "sb-ls", "mb-ml": "mb-ml-true"}.get(name, name)]
    mse, error = mse_and_error(taps, block(samples, NOISE_VAR, None if name == "training" else soft))
    predicted = tb.predicted_mse(name, burst, "c1", NOISE_VAR, float(soft.variance.mean()))
    assert abs(mse - predicted) < 4 * error + predicted * 16 / 985  # The forms drop terms of order W / Nd.


def test_closed_forms_with_orthogonal_training():
    effective, weight = 200 * 0.3, 1 / (1 + 0.7 / 0.5)
    table = {
        "training": 16 / 31,
        "sb-ls": 16 * (31 + effective / weight) / (31 + effective) ** 2,
        "sb-m": (16 * (31 + effective / weight) + (200 - effective) ** 2 / 0.5) / 231**2,
        "sb-c": 16 / (31 + effective),
        "sb-ml": 16 / (31 + weight * effective),
        "mb-ml": 6 / (31 + weight * effective),
    }
    assert {name: tb.predicted_mse(name, PAPER, "c1", 0.5, 0.7) / 0.5 for name in table} == pytest.approx(table)


@pytest.mark.parametrize("snapshots", [12, 20, 200])
def test_mdl_finds_a_clear_rank(snapshots):
    data = reference.complex_normal(np.random.default_rng(0), 50, 16, snapshots)
    data[:, :3] *= 30
    assert np.median(mdl_rank(np.linalg.eigvalsh(data @ data.conj().swapaxes(1, 2)), snapshots)) == 3


@pytest.mark.parametrize(("size", "snapshots"), [(4, 9), (16, 20), (8, 500)])
def test_mdl_is_wax_and_kailaths_criterion(size, snapshots):
    """The powers fall by steps of 1 to 6 dB into the noise, so that the weakest ones test the penalty."""
    rng = np.random.default_rng(0)
    powers = 1 + 100 * 10 ** (-rng.uniform(0.1, 0.6, (100, 1)) * np.arange(size)) * (np.arange(size) < size - 2)
    data = reference.complex_normal(rng, 100, size, snapshots) * np.sqrt(powers)[..., None]
    rising = np.linalg.eigvalsh(data @ data.conj().swapaxes(1, 2))

    def length(rank):
        noise = rising[:, : size - rank]
        misfit = -snapshots * (size - rank) * np.log(stats.gmean(noise, axis=1) / noise.mean(axis=1))
        return misfit + rank * (2 * size - rank) * np.log(snapshots) / 2

    expected = 1 + np.argmin([length(rank) for rank in range(1, size)], axis=0)
    assert len(set(expected)) > 1
    assert mdl_rank(rising, snapshots).tolist() == expected.tolist()


def test_the_measured_energy_is_the_channels_without_the_noise():
    _, samples, soft = frames_of(PAPER, 1, 3, noise_var=2)
    energy = np.mean(np.abs(samples[..., 46 + 15 : 46 + 215]) ** 2) - 2  # Of the samples that data alone reach.
    measured, given = (tb.SingleBlockEstimator(PAPER, 16, energy=value)(samples, 2, soft) for value in (None, energy))
    assert_allclose(measured, given, atol=1e-5)


def test_mdl_and_a_measured_energy_lose_little():
    taps, samples, soft = frames_of(PAPER, 50, 3, noise_var=0.02)
    told, untold = (
        mse_and_error(taps, block(samples, 0.02, soft))[0]
        for block in (estimators(PAPER)["mb-ml"], tb.MultiBlockEstimator(PAPER, 16))
    )
    assert untold < 1.2 * told


@pytest.mark.parametrize("name", estimators(PAPER))
def test_no_noise_no_signal_and_no_information(name):
    taps, samples, soft = frames_of(PAPER, 1, 0, noise_var=0)
    block = estimators(PAPER)[name]
    assert_allclose(block(samples, 0, None if name == "sb-m" else soft), taps, atol=1e-5)
    assert not block(0 * samples, 0, soft).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tb.SingleBlockEstimator(PAPER, 24), "too short for the channel: 24 taps need 47 symbols"),
        (lambda: tb.SingleBlockEstimator(tb.BurstFormat([1] * 40, 9, 9), 4), "cannot tell 4 taps apart"),
        (lambda: tb.SingleBlockEstimator(PAPER, 16, "mix"), "did you mean 'mixing'"),
        (lambda: tb.MultiBlockEstimator(PAPER, 16, 17), "rank 17 is above"),
        (lambda: tb.TrueSubspaceEstimator(PAPER, 8, "c1"), "16 taps"),
        (lambda: tb.MultiBlockEstimator(PAPER, 16)(np.ones((5, 276)), 1), r"\(\.\.\., 20, 261 or more\)"),
        (
            lambda: tb.MultiBlockEstimator(PAPER, 16)(np.ones((20, 276)), 1, (np.ones(9), np.ones(9))),
            "symbols is shaped",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(tg.InputError, match=message):
        call()
