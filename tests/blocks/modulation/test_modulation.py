import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import turbograph as tg
from tests.reference import link as reference
from turbograph.blocks import Constellation, Demapper, Mapper, SoftMapper

SKEWED = Constellation([0, 1, 2 + 1j, -3j], labels=[2, 0, 3, 1])
GRAY = ["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam", "16psk", "1024qam", "4pam", "8pam", "16pam"]
ALL = [*GRAY[:6], "1024qam", "32apsk", SKEWED]


@pytest.mark.parametrize(
    ("name", "bits", "point"),
    [  # 3GPP TS 36.211, section 7.1.
        ("qpsk", "01", (1 - 1j) / 2**0.5),
        ("16qam", "0001", (1 + 3j) / 10**0.5),
        ("16qam", "1011", (-3 + 3j) / 10**0.5),
        ("64qam", "000000", (3 + 3j) / 42**0.5),
        ("64qam", "101110", (-7 + 5j) / 42**0.5),
        ("256qam", "00000000", (5 + 5j) / 170**0.5),
        ("256qam", "11111111", (-15 - 15j) / 170**0.5),
        ("1024qam", "0000000000", (11 + 11j) / 682**0.5),
        ("4pam", "11", -3 / 5**0.5),
        (SKEWED, "01", -3j / 3.75**0.5),
    ],
)
def test_points(name, bits, point):
    assert_allclose(Mapper(name)([int(bit) for bit in bits]), [point], rtol=1e-6)


@pytest.mark.parametrize("name", GRAY)
def test_unit_energy_and_gray_labels(name):
    points = np.array(Constellation.of(name).points)
    distance = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    first, second = np.nonzero(distance < distance.min() + 1e-9)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert (np.bitwise_count(first ^ second) == 1).all()


@pytest.mark.parametrize("name", ALL)
@given(seed=st.integers(0, 99), count=st.integers(1, 40), noise_var=st.sampled_from([1e-4, 0.1, 1e3]))
def test_demapper_and_soft_mapper_against_sums_over_all_points(name, seed, count, noise_var):
    rng, alphabet = np.random.default_rng(seed), Constellation.of(name)
    samples = reference.complex_normal(rng, count).astype("F")
    prior = (rng.normal(size=count * alphabet.bits_per_symbol) * rng.choice([0, 3, 100])).astype("f")
    prior[rng.random(len(prior)) < 0.1] = rng.choice([-np.inf, np.inf])
    noise = noise_var * rng.uniform(1, 2, count)
    for given_prior, given_noise in [(prior, noise), (None, noise_var)]:
        expected = reference.demap(
            alphabet.points, samples, given_noise, np.zeros(len(prior)) if given_prior is None else prior
        )
        assert_allclose(Demapper(name)(samples, given_noise, given_prior), expected, 1e-4, 5e-5 + 2e-6 / noise_var)
    mean, variance = reference.soft_symbols(alphabet.points, prior)
    assert_allclose(SoftMapper(name)(prior).mean, mean, atol=2e-6)
    assert_allclose(SoftMapper(name)(prior).variance, variance, rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize("name", ALL)
def test_without_noise_the_bits_come_back(name):
    bits = np.random.default_rng(0).integers(2, size=(3, 2, 120))
    llr = Demapper(name)(Mapper(name)(bits), 0)
    assert np.isfinite(llr).all()
    assert_array_equal(llr < 0, bits)
    assert not np.isnan(Demapper(name)([1e38, -1e38j], 0)).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Mapper("qam16"), "unknown constellation 'qam16'; did you mean '16qam'"),
        (lambda: Mapper("8psk")([0, 1]), "2 bits do not fill"),
        (lambda: Mapper("bpsk")([1, -1]), "holds -1"),
        (lambda: Demapper("qpsk")([1j], -1), "cannot be negative"),
        (lambda: Demapper("qpsk")([1j], np.nan), "noise_var holds NaN"),
        (lambda: Demapper("qpsk")([1j], [1, 2]), r"noise_var is shaped \(2,\)"),
        (lambda: Demapper("qpsk")([1j], 1, [0.5]), r"must be shaped \(2,\)"),
        (lambda: Demapper("qpsk")([1j], -np.inf), "noise_var holds"),
        (lambda: Demapper("qpsk")([np.nan, 1], [1, np.inf]), "samples holds NaN"),
        (lambda: Demapper("qpsk", algorithm="maxlog"), "did you mean 'max-log'"),
        (lambda: Constellation([1e9, -1e9], normalize=False), "scale points and samples alike"),
        (lambda: Constellation([1, 2, 3]), "2, 4, 8"),
        (lambda: Constellation([1, 1]), "the same"),
        (lambda: Constellation([1, -1], [1, 2]), "from 0 to 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(tg.InputError, match=message):
        call()


@pytest.mark.parametrize("name", ["8psk", "64qam"])
def test_a_symbol_that_needs_logarithms_leaves_its_neighbours_alone(name):
    samples, noise_var = reference.complex_normal(np.random.default_rng(0), 40), np.full(40, 0.5)
    calm = Demapper(name)(samples, noise_var).reshape(40, -1)
    noise_var[::5] = 1e-4
    mixed = Demapper(name)(samples, noise_var).reshape(40, -1)
    assert np.abs(mixed[::5]).max() > 1000
    assert_array_equal(mixed[noise_var == 0.5], calm[noise_var == 0.5])


@pytest.mark.parametrize("name", ["qpsk", "8psk", "16qam"])
@given(seed=st.integers(0, 99), noise_var=st.sampled_from([1e-4, 0.1, 1e3]))
def test_max_log_keeps_the_best_point_of_each_sum(name, seed, noise_var):
    rng, alphabet = np.random.default_rng(seed), Constellation.of(name)
    samples, prior = reference.complex_normal(rng, 21).astype("F"), 3 * rng.normal(size=21 * alphabet.bits_per_symbol)
    prior[rng.random(len(prior)) < 0.1] = rng.choice([-np.inf, np.inf])
    expected = reference.demap(alphabet.points, samples, noise_var, prior, total=np.max)
    assert_allclose(
        Demapper(name, algorithm="max-log")(samples, noise_var, prior), expected, 1e-4, 5e-5 + 2e-6 / noise_var
    )


def test_4qam_is_qpsk():
    assert Constellation.of("4qam") == Constellation.of("qpsk")


def test_the_cross_constellation_is_nearly_gray():
    points = np.array(Constellation.of("32qam").points) * 20**0.5
    grid = {complex(x, y) for x in range(-5, 6, 2) for y in range(-5, 6, 2) if abs(x * y) < 25}
    assert set(points.round(9)) == grid
    are_neighbours, labels = np.isclose(np.abs(points[:, None] - points), 2), np.arange(32)
    penalty = (np.bitwise_count(labels[:, None] ^ labels) * are_neighbours).sum(axis=1) / are_neighbours.sum(axis=1)
    assert penalty.mean() == pytest.approx(7 / 6)


@pytest.mark.parametrize(
    ("name", "radii", "sizes", "degrees"),
    [
        ("16apsk", [1, 2.85], [4, 12], {0: 45, 5: -15, 10: 105, 13: -45}),
        ("16apsk-2/3", [1, 3.15], [4, 12], {7: -165, 14: 135}),
        ("32apsk-9/10", [1, 2.53, 4.3], [4, 12, 16], {1: 75, 8: 22.5, 11: -90, 19: -45, 22: -165, 24: 0, 29: 112.5}),
    ],
)
def test_dvb_s2_rings(name, radii, sizes, degrees):
    points = np.array(Constellation.of(name).points)
    assert_allclose(np.unique((np.abs(points) / np.abs(points).min()).round(9), return_counts=True), [radii, sizes])
    assert_allclose(np.angle(points[list(degrees)], deg=True), list(degrees.values()), atol=1e-9)


def test_dvb_s2_has_the_standards_radii_at_every_code_rate():
    def ratios(name):
        radii = np.abs(Constellation.of(name).points)
        return np.unique((radii / radii.min()).round(9))[1:].tolist()

    rates = ["2/3", "3/4", "4/5", "5/6", "8/9", "9/10"]
    assert [ratios(f"16apsk-{rate}") for rate in rates] == [[3.15], [2.85], [2.75], [2.70], [2.60], [2.57]]
    inner, outer = zip(*(ratios(f"32apsk-{rate}") for rate in rates[1:]), strict=True)
    assert (inner, outer) == ((2.84, 2.72, 2.64, 2.54, 2.53), (5.27, 4.87, 4.64, 4.33, 4.30))


@pytest.mark.parametrize("name", ["bpsk", "16qam"])
def test_an_infinite_variance_tells_nothing(name):
    samples = np.array([[0.3 + 1j, 2, np.nan], [np.inf, -1j, 0.5]])
    noise_var, width = np.array([[1, np.inf, np.inf], [np.inf, 2, 3]]), Constellation.of(name).bits_per_symbol
    prior, is_null = np.full((2, 3 * width), 2.0), np.isinf(noise_var).repeat(width, axis=1)
    llr = Demapper(name)(samples, noise_var, prior)
    assert_allclose(llr[is_null], 0, atol=1e-6)
    assert_array_equal(llr[~is_null], Demapper(name)([0.3 + 1j, -1j, 0.5], [1, 2, 3], prior[0]))
    assert_allclose(Demapper(name)([1j, 2], np.inf), 0, atol=1e-6)


def test_a_wire_may_carry_an_infinite_variance_to_a_demapper_alone():
    class Copy(tg.Block):
        def compute(self, variance: tg.Values) -> tg.Values:
            return np.where(variance > 5, np.inf, variance)

    for through, null in [(lambda wire: wire, np.inf), (Copy(), 9)]:
        graph = tg.Graph()
        samples, noise_var = graph.input(tg.Samples, "samples"), through(graph.input(tg.Values, "noise_var"))
        graph.output(llr=Demapper("bpsk")(samples, noise_var))
        inputs = {"samples": [[1, 1, -1]], "noise_var": [[2, null, 4]]}
        assert_array_equal(graph.run(inputs=inputs)["llr"], [[2, 0, -1]])
        graph.output(other=Copy()(noise_var))
        with pytest.raises(tg.InputError, match="infinite"):
            graph.run(inputs=inputs)


def test_one_row_of_variances_serves_all_frames():
    samples, row = reference.complex_normal(np.random.default_rng(0), 3, 2, 4), np.array([0.5, 1, np.inf, 2])
    expected = Demapper("qpsk")(samples, np.broadcast_to(row, samples.shape))
    for noise_var in (row, row[None, None], np.tile(row, (2, 1))):
        assert_array_equal(Demapper("qpsk")(samples, noise_var), expected)
    square = samples.reshape(6, 4)[:4]
    with pytest.warns(UserWarning, match=r"one value for each frame.*\(4, 1\).*\(1, 4\)"):
        assert_array_equal(Demapper("qpsk")(square, row), Demapper("qpsk")(square, row[:, None]))
    assert_array_equal(Demapper("qpsk")(square, row[None]), expected.reshape(6, 8)[:4])


@pytest.mark.parametrize("scale", [1e-6, 10**0.5, 1e5])
def test_a_constellation_may_keep_its_scale(scale):
    rng, unit = np.random.default_rng(0), Constellation.of("16qam")
    own, bits = Constellation(np.multiply(unit.points, scale), normalize=False), rng.integers(2, size=80)
    samples, prior = reference.complex_normal(rng, 20), rng.normal(size=80)
    assert own.energy == pytest.approx(scale**2)
    assert_allclose(Mapper(own)(bits), scale * Mapper(unit)(bits), rtol=1e-6)
    assert_allclose(SoftMapper(own)(prior).variance, scale**2 * SoftMapper(unit)(prior).variance, rtol=1e-5)
    assert_allclose(
        Demapper(own)(scale * samples, 0.1 * scale**2, prior), Demapper(unit)(samples, 0.1, prior), atol=1e-4
    )
