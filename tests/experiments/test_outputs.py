import csv
import re

import numpy as np
import pytest
from scipy.io import loadmat

import turbograph as tg
from tests.experiments.links import bpsk, bpsk_ber, coin
from turbograph.experiments import labels, plot_results, style, sweep

LABELS = ["=SUM(A1)", "_a $\\frac{ [bold]<b>\x1b"]


@pytest.fixture(scope="module")
def results():
    variants = {LABELS[0]: {}, LABELS[1]: {"loss_db": 1}}
    return sweep(bpsk, [-2, 2, 12], parameters={"iterations": 2}, variants=variants, frames=30, workers=1)


def drawn(results, **options):
    return plot_results(results, ax=style.new_axes()[0], **options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_all_formats_hold_the_same_numbers(results, tmp_path):
    results.export(tmp_path / "a.csv")
    results.export(tmp_path / "a.mat")
    with open(tmp_path / "a.csv", newline="") as file:
        lines = list(csv.DictReader(file))
    matlab = loadmat(tmp_path / "a.mat", squeeze_me=True)
    for name in ("ebn0_db", "iteration", "value", "low", "high", "frames"):
        column = [row[name] for row in results.rows()]
        for found in (results.to_numpy(), results.to_pandas(), matlab, {name: [float(line[name]) for line in lines]}):
            assert list(found[name]) == column
    assert list(matlab["metric"]) == [row["metric"] for row in results.rows()]
    assert lines[0]["variant"] == "'=SUM(A1)"


def test_a_users_text_stays_text(results, tmp_path):
    assert "[bold]<b>\\x1b" in str(results)
    assert "[bold]&lt;b&gt;" in results._repr_html_()
    ax = drawn(results)
    assert legend(ax)[1] == " _a \\$\\frac{ [bold]<b>\\x1b"
    for suffix, start in [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]:
        style.save_figure(ax, tmp_path / f"a.{suffix}")
        assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)


def test_a_plot_shows_values_intervals_theory_and_points_without_errors(results):
    ax, curve = drawn(results), results.curve(variant=LABELS[0])
    first, second = ax.get_legend_handles_labels()[0]
    assert ax.get_yscale() == "log"
    np.testing.assert_array_equal(first.get_ydata(), [*curve.value[:2], np.nan])
    assert first.get_marker() != second.get_marker()
    corners = {(x, end) for x, *ends in zip(curve.x[:2], curve.low, curve.high, strict=False) for end in ends}
    assert set(map(tuple, ax.collections[0].get_paths()[0].vertices)) == corners
    theory = next(line for line in ax.lines if "closed form" in str(line.get_gid()))
    np.testing.assert_allclose(theory.get_ydata(), [bpsk_ber(x + 10 * np.log10(2)) for x in curve.x])
    assert legend(ax)[2:] == ["closed form", "no errors"]
    assert ax.get_ylim()[0] > 1e-6  # The closed form goes on to 1e-15.


def test_plots_add_to_the_axes_that_they_are_given(results):
    ax = drawn(results, where={"variant": LABELS[0]}, iterations=[1, 2], theory=False)
    assert plot_results(results, ax=ax, where={"variant": LABELS[0]}, label="again", theory=False) is ax
    looks = {(line.get_marker(), line.get_linestyle()) for line in ax.get_legend_handles_labels()[0]}
    assert len(looks) == 3


def test_a_receiver_and_an_iteration_keep_their_looks_in_all_panels():
    results = sweep(bpsk, [0, 1], parameters={"iterations": 4}, vary={"loss_db": [0, 1, 2]}, frames=5, workers=1)
    left, right = style.new_axes(columns=2)
    plot_results(results, ax=left, iterations=[1, 2, 4])
    plot_results(results, ax=right, iterations=[2, 4], where={"loss_db": 2})
    first, second = (
        {line.get_label(): (line.get_color(), line.get_marker(), line._unscaled_dash_pattern) for line in lines}
        for lines in (left.get_legend_handles_labels()[0], right.get_legend_handles_labels()[0])
    )
    assert len(set(map(str, first.values()))) == 9
    assert second == {label: first[label] for label in ("loss: 2 dB, iteration 2", "loss: 2 dB, iteration 4")}
    assert legend(left) == [*(f"loss: {n} dB" for n in range(3)), *(f"iteration {n}" for n in (1, 2, 4)), "closed form"]


def test_a_point_without_neighbours_gets_a_bar():
    results = sweep(bpsk, vary={"note": ["a", "b"]}, frames=5, workers=1)
    curve, bars = results.curve(), drawn(results).collections[0].get_segments()
    np.testing.assert_allclose(np.array(bars)[..., 1].T, [curve.low, curve.high])


def test_labels_are_words():
    names = ["delay_spread_ns", "channel_mse_user2", "tx_antennas", "snr_db", "db"]
    titles = ["delay spread (ns)", "channel MSE of user 2", "transmit antennas", "SNR (dB)", "(dB)"]
    assert list(map(labels.axis_title, names)) == titles
    label = "check_priors=false, speed_kmh=50, code=7,5, 4 dB"
    assert labels.label_in_words(label) == "check priors: off, speed: 50 km/h, code: 7,5, 4 dB"


@pytest.mark.parametrize("way", ["saved.pdf", "own.pdf", "own.eps", "pyplot.pdf", "diagram.pdf"])
def test_no_file_has_type_3_fonts(results, tmp_path, way):
    from matplotlib import pyplot

    if way == "diagram.pdf":
        bpsk().draw(tmp_path / way)
    elif way == "saved.pdf":
        style.save_figure(plot_results(results, ax=pyplot.subplots()[1]), tmp_path / way)
    else:
        (plot_results(results) if way == "pyplot.pdf" else drawn(results)).figure.savefig(tmp_path / way, dpi=20)
    pyplot.close("all")
    kinds = set(re.findall(rb"/Subtype /(Type3|CIDFontType2)|/FontType (\d+)", (tmp_path / way).read_bytes()))
    assert kinds == ({(b"", b"42")} if way.endswith("eps") else {(b"CIDFontType2", b"")})
    assert (b"colorimage" in (tmp_path / way).read_bytes()) == way.endswith("eps")  # The translucent bands.


def test_the_axis_is_what_was_swept():
    single = sweep(bpsk, 0, parameters={"iterations": 3}, frames=5, workers=1)
    assert drawn(single).get_xlabel() == "iteration"
    assert drawn(sweep(coin, vary={"chance": [0.2, 0.4]}, frames=50, workers=1)).get_xlabel() == "chance"
    named = drawn(sweep(bpsk, vary={"note": ["a", "b"]}, frames=5, workers=1))
    assert [label.get_text() for label in named.get_xticklabels()] == ["a", "b"]


def test_variants_may_differ_in_their_iterations():
    results = sweep(bpsk, [0, 1], vary={"iterations": [1, 3]}, frames=5, workers=1)
    assert [curve.label for curve in results.curves("ber", 3)] == ["iterations=3"]
    assert len(results.curves("ber")) == 2
    assert len(drawn(results, iterations=[1, 3]).get_legend_handles_labels()[0]) == 3


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda r: r.curve(), "2 curves match"),
        (lambda r: r.curve("bre"), "did you mean 'ber'"),
        (lambda r: r.curve("ber", 3), "iterations 1 to 2"),
        (lambda r: r.curve(varaint="a"), "did you mean 'variant'"),
        (lambda r: r.curves()[0].at(3), "not measured"),
        (lambda r: r.export("a.xlsx"), "Choose from: .csv, .mat"),
        (lambda r: drawn(r, iterations=[0]), "iterations 1 to 2"),
        (lambda r: drawn(r, where={"bits": 1}), "no point"),
    ],
)
def test_bad_questions_are_refused(results, action, words):
    with pytest.raises(tg.InputError, match=words):
        action(results)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ebn0_db", [[0, 1], [20, 30]])
def test_an_error_rate_is_logarithmic_even_if_its_last_iteration_has_no_errors(ebn0_db):
    ax = drawn(sweep(bpsk, ebn0_db, parameters={"iterations": 16}, frames=3, workers=1))
    assert ax.get_yscale() == "log"
    assert 1e-6 < ax.get_ylim()[0] < 1e-2
    assert ax.get_xlim()[0] < ebn0_db[0] < ebn0_db[1] < ax.get_xlim()[1]
