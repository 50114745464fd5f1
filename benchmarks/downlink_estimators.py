"""How near the downlink's estimators come to the Wiener filter that knows the covariances and the Doppler spectrum.

Run `python -m benchmarks.downlink_estimators`. It prints Markdown tables with 95% intervals, in about a minute.
"""

from functools import partial

from benchmarks.gains import decibels, error_rates, print_table, required, resampled, shown
from turbograph import blocks as tb
from turbograph.graphs.wcdma_downlink import wcdma_downlink

FRAMES = 32
ESTIMATORS = ("true-wiener", "bayes", "delay-doppler", "doppler-wiener")
SIX_PATHS = {"delays": (2.06, 3.25, 4.79, 6.25, 8.7, 11.7), "powers_db": (0, -1, -9, -10, -15, -20)}
SETTINGS = {
    **{
        f"{speed} km/h, {ebn0_db} dB": {"ebn0_db": ebn0_db, "speed_kmh": speed}
        for speed in (3, 50, 250)
        for ebn0_db in (0, 8, 16)
    },
    "50 km/h, 8 dB, 15 slots": {"slots": 15},
    "50 km/h, 8 dB, six paths": SIX_PATHS,
}


def errors(settings):
    frames = FRAMES * 240 // max(settings.get("slots", 240), 60)
    found = [
        decibels(resampled(wcdma_downlink(estimator=e, **settings).run(frames)["channel_mse"])[0]) for e in ESTIMATORS
    ]
    _, bayes, learnt, bound = found
    return [shown(figure) for figure in (*found, bayes - bound, learnt - bound, bayes - learnt)]


class InBand(tb.DelayDopplerEstimator):
    """Drops the weak directions outside the pulse's band, as `bayes` does."""

    _empty = tb.DopplerBayesEstimator._empty


def parts_of_the_gain():
    """What the delay profile gains alone, and what the directions outside the band add."""
    graph, cell = wcdma_downlink(estimator="bayes"), tb.Cell([256])
    for name, kind in [("in_band", InBand), ("whole", tb.DelayDopplerEstimator)]:
        taps = kind(cell)(graph["finger_bank"], graph["slot_covariance"])
        graph.measure(**{name: tb.ChannelMSE()(graph["moving_fir.mean_taps"], taps).channel_mse})
    run = graph.run(FRAMES)
    bayes, in_band, whole = (decibels(resampled(run[name])[0]) for name in ("channel_mse", "in_band", "whole"))
    rows = [("gain in dB", [shown(bayes - in_band), shown(in_band - whole)])]
    print_table("50 km/h, 8 dB", ["delay profile", "directions outside the band"], rows)


def main():
    columns = [*ESTIMATORS, "bayes over the bound", "delay-doppler over the bound", "gain over bayes"]
    print_table("MSE in dB", columns, ((name, errors(settings)) for name, settings in SETTINGS.items()))
    parts_of_the_gain()
    needs = {
        name: required(error_rates(partial(wcdma_downlink, estimator=name), FRAMES), 0, 4, target=0.05, step=1.0)
        for name in (*ESTIMATORS, "known")
    }
    rows = [("dB above perfect CSI", [shown(needs[name] - needs["known"], 2) for name in ESTIMATORS])]
    print_table("RAKE at BER 0.05, 50 km/h", ESTIMATORS, rows)


if __name__ == "__main__":
    main()
