"""What two transfer curves predict: the course of the iterations, and the BER."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from turbograph.convergence.curves import TransferCurve
from turbograph.convergence.information import j_inverse
from turbograph.convergence.trajectories import Trajectory
from turbograph.engine.arguments import checked
from turbograph.engine.graph import MAX_ITERATIONS
from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_count, require_number

TARGET = 0.95  # Past the narrows of any useful loop, and short of where a non-recursive inner component ends.
SETTLED = 1e-3
FEWEST_ERRORS = 20
LONGEST_COURSE = 1000
STEEP = 5  # The slope of a curve that marks a waterfall.
INFORMATION_APART = 0.05
# The factors by which a BER may be off, outside and inside the measured interval, after a burst of errors is added
# to both sides.
BER_NEAR, BER_APART, BURST = 1.5, 2.0, 10


@dataclass(frozen=True, eq=False)
class Prediction:
    """The iterations as the curves predict them.

    The arrays have a value for each iteration: the mean over frames that each follow their own first curve,
    since under fading the worst make most of the errors. The other fields are read from the mean curves.
    In a chart's prediction, a value that its trajectory contradicts is NaN.
    """

    ia: Array
    """The a priori information of the inner component."""
    ie: Array
    """The information that it gives forward."""
    back: Array
    """The extrinsic information of the outer component."""
    ber: Array | None
    """None where the outer component decides no bits, and NaN where its curve gives only `ber_bound`."""
    opening: float
    """The narrowest gain of one iteration below the target: negative where the tunnel is closed."""
    fixed_point: float
    """The information given back after any number of iterations."""
    iterations_needed: int
    """After these, the information given back is within 0.001 of the fixed point."""
    ber_bound: Array | None = None
    """An upper bound where the BER falls too steeply to be interpolated, and NaN elsewhere."""

    @property
    def is_open(self) -> bool:
        return self.opening > 0


def require_goal(target: float, iterations: int | None = None) -> None:
    """Refuse a target or a number of iterations that no prediction can use."""
    require_number("target", target, 0.01, 0.9999)
    if iterations is not None:
        require_count("the number of iterations", iterations, limit=MAX_ITERATIONS)


@checked
def predict(curves: Sequence[TransferCurve], iterations: int | None = None, target: float = TARGET) -> Prediction:
    """Step between the first and the second of `curves`, for `iterations` or until they settle.

    The tunnel is open if the outer component reaches an extrinsic information above `target`.
    """
    if len(curves) != 2:
        raise InputError(f"a prediction takes the two curves of one loop, got {len(curves)}")
    require_goal(target, iterations)
    first, second = curves
    back = [float(second(first.ie[0] if first.start is None else first.start))]
    while len(back) < LONGEST_COURSE and abs((following := float(second(first(back[-1])))) - back[-1]) > 1e-7:
        back.append(following)
    needed = 1 + int(np.argmax(np.abs(np.array(back) - back[-1]) <= SETTLED))
    ahead = np.linspace(min(back[0], target), target, 501)
    opening = float(np.min(second(first(ahead)) - ahead))
    ie, returned, rate, bounded = _mean_course(first, second, iterations or needed)
    course = Prediction(np.concatenate([[0], returned[:-1]]), ie, returned, None, opening, back[-1], needed)
    if "ber" not in second.metrics:
        return course
    is_bound = bounded > rate / 10
    return replace(course, ber=np.where(is_bound, np.nan, rate), ber_bound=np.where(is_bound, rate, np.nan))


def confirmed(course: Prediction, real: Trajectory, trials: int) -> Prediction:
    """`course` with NaN for each value that the loop itself contradicts. It has decided `trials` bits."""
    ie, back = (
        np.where(np.abs(predicted - measured) <= INFORMATION_APART, predicted, np.nan)
        for predicted, measured in ((course.ie, real.ie), (course.back, real.back))
    )
    course = replace(course, ia=np.concatenate([[0], back[:-1]]), ie=ie, back=back)
    if course.ber is None or course.ber_bound is None or "ber" not in real.metrics:
        return course
    burst, (rate, low, high) = BURST / max(trials, 1), real.metrics["ber"]
    allowed = np.where((low <= course.ber) & (course.ber <= high), BER_APART, BER_NEAR)
    agrees, holds = np.abs(np.log((course.ber + burst) / (rate + burst))) <= np.log(allowed), course.ber_bound >= rate
    return replace(
        course, ber=np.where(agrees, course.ber, np.nan), ber_bound=np.where(holds, course.ber_bound, np.nan)
    )


def _mean_course(first: TransferCurve, second: TransferCurve, count: int) -> Array:
    """By iteration: the information forward and back, the BER, and the part of that which is only a bound."""
    ber_at, steps = _ber_curve(second), []
    given = first.by_frame[..., 0] if first.start_by_frame is None else first.start_by_frame
    for _ in range(count):
        returned, (rate, is_bound) = second(given), ber_at(given)
        steps.append([given.mean(), returned.mean(), rate.mean(), (rate * is_bound).mean()])
        given = first._of_frames(returned.mean(axis=1))  # The users of a frame help each other.
    return np.array(steps).T


def _ber_curve(curve: TransferCurve) -> Callable[[Array], tuple[Array, Array]]:
    """The BER for any prior information, from the errors at the curve's points, and whether it is only a bound.

    A convolutional code's log BER is nearly a straight line in the priors' SNR, which carries it on past the last
    point with enough errors. A waterfall bends away below that line, and then into an error floor that no point
    shows. So there the line is only an upper bound, as far down as the points can resolve, and each point is one too.
    """
    if "ber" not in curve.metrics:
        return lambda information: (np.zeros_like(information), np.zeros_like(information, bool))

    def snr(information: Array) -> Array:
        below_one = np.minimum(information, 1 - 1e-12)
        return j_inverse(below_one) ** 2 if curve.prior == "gaussian" else -np.log1p(-below_one)

    ber, trials = curve.metrics["ber"], max(curve.trials, 1)
    errors = ber * trials
    counted = (errors >= FEWEST_ERRORS) & (curve.ia < 1)
    most = np.minimum((errors + 2 * np.sqrt(errors) + 3) / trials, 0.5)  # At about 95%, were the errors independent.
    known, log_ber = (
        (snr(curve.ia[counted]), np.log(ber[counted])) if counted.any() else (np.zeros(1), np.log(most[:1]))
    )
    slope = min(0.0, (log_ber[-1] - log_ber[-2]) / (known[-1] - known[-2])) if len(known) > 1 else 0.0

    def line(information: Array) -> Array:
        at = snr(information)
        return np.maximum(np.exp(np.interp(at, known, log_ber) + slope * np.maximum(at - known[-1], 0)), ber[-1])

    last = max(curve.ia[counted], default=-1)
    later = curve.ia > last
    is_steep = len(known) < 2 or any(line(curve.ia[later]) * trials > BER_APART * (errors[later] + BURST))
    is_steep |= bool(np.max(np.diff(curve.ie) / np.diff(curve.ia)) > STEEP)
    ceiling = np.minimum.accumulate(np.where(later, most, 1))

    def ber_at(information: Array) -> tuple[Array, Array]:
        is_bound = (information > last) & is_steep
        allowed = ceiling[np.searchsorted(curve.ia, information, side="right") - 1]
        bound = np.minimum(np.maximum(line(information), 3 / trials), allowed)
        return np.where(is_bound, bound, line(information)), is_bound

    return ber_at
