"""Times a whole `wcdma-downlink` frame, transmitters and channel included, beside the same link in plain numpy.

Run `python -m benchmarks.downlink`. The numpy link is the one that the tests compare the product with. It
takes (15) from its lags alone, which spares it most of the products.
"""

import resource
from functools import partial

import numpy as np

from benchmarks.timing import best_seconds
from tests.reference.downlink import link
from turbograph.graphs.wcdma_downlink import wcdma_downlink

EBN0_DB, SLOTS, FRAMES, SLOTS_A_SECOND = 8.0, 240, 8, 1500
LINKS = {
    "(16), positive eigenvalues": {"rank": "positive"},
    "pilots alone": {"estimator": "pilot"},
    "bayes": {"estimator": "bayes"},
    "delay-doppler": {"estimator": "delay-doppler"},
    "bayes, chip equalizer": {"estimator": "bayes", "detector": "mmse"},
    "bayes, 10 steps a slot": {"estimator": "bayes", "steps": 10},
}


def show(name: str, slots: int, seconds: float, ratio: str = "") -> None:
    print(f"{name:40}{1e3 * seconds:10.1f}{slots / SLOTS_A_SECOND / seconds:16.2f}{ratio:>14}")


def main() -> None:
    jobs = [partial(wcdma_downlink(EBN0_DB, **settings).run, FRAMES) for settings in LINKS.values()]
    long = partial(wcdma_downlink(EBN0_DB, estimator="bayes", slots=10 * SLOTS).run, 1)
    plain, longer, *batches = best_seconds(partial(link, np.random.default_rng(0), EBN0_DB), long, *jobs)
    seconds = dict(zip(LINKS, np.array(batches) / FRAMES, strict=True))
    print(f"{'':40}{'ms/frame':>10}{'air time, s/s':>16}{'ratio':>14}")
    show("numpy: (16), positive eigenvalues", SLOTS, plain)
    for index, (name, taken) in enumerate(seconds.items()):
        show(name, SLOTS, taken, "" if index else f"{plain / taken:.1f} x numpy")
    show("bayes, ten times the slots", 10 * SLOTS, longer, f"{longer / seconds['bayes']:.1f} x bayes")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
