"""Reads a signal at other times than its own, and never across a gap in it."""

import numpy as np

from flexwing_control.recordings.series import Mask
from flexwing_control.signals import Matrix

#: In the signal's own periods: one lost message is bridged, and two are not.
LONGEST_STEP = 2.6


def rising(time: Matrix, values: Matrix) -> tuple[Matrix, Matrix]:
    """Return the rows in the order of time, and one of any that share a time."""
    if np.all(time[1:] > time[:-1]):
        return time, values
    time, rows = np.unique(time, return_index=True)
    return time, values[rows]


def usual_step(time: Matrix) -> float:
    """Return the mean step while messages came, in s. Bursts and jitter do not shorten it."""
    steps = np.diff(time)
    if not steps.size or not (longest := 3 * np.quantile(steps, 0.9)) > 0:
        return np.inf
    return float(np.mean(steps, where=(steps >= 0) & (steps <= longest)))


def changed(values: Matrix) -> Mask:
    """For each row after the first, whether it differs from the one before."""
    return np.asarray((values[1:] != values[:-1]).any(axis=1))


def between_samples(time: Matrix, values: Matrix, wanted: Matrix) -> Matrix:
    """Interpolate each column. It is NaN where no sample lies close by on both sides."""
    time, values = rising(time, values)
    found = np.column_stack([np.interp(wanted, time, column) for column in values.T])
    found[~_is_covered(time, wanted)] = np.nan
    return found


def standing(time: Matrix, values: Matrix, wanted: Matrix) -> Matrix:
    """Return the last row by each wanted time, or the first where there is none yet."""
    time, values = rising(time, values)
    return values[np.maximum(np.searchsorted(time, wanted, "right") - 1, 0)]


def mean_before(time: Matrix, values: Matrix, ends: Matrix, period: float, is_held: bool) -> Matrix:
    """Return one signal's mean over the period before each of ``ends``, or NaN.

    A command holds until the next. A sample of something that moved in between does not: holding it
    would make the bar seem half a step later than it was, and so the aircraft that much quicker.
    """
    is_known = np.isfinite(values)
    time, values = rising(time[is_known], values[is_known])
    if len(time) < 2:
        return np.full(len(ends), np.nan)
    steps = np.diff(time)
    slopes = np.zeros(len(steps)) if is_held else np.diff(values) / steps
    totals = np.append(0.0, np.cumsum(steps * (values[:-1] + slopes * steps / 2)))

    def total_by(wanted: Matrix) -> Matrix:
        rows = (np.searchsorted(time, wanted, "right") - 1).clip(0, len(steps) - 1)
        since = wanted - time[rows]
        return np.asarray(totals[rows] + since * (values[rows] + slopes[rows] * since / 2))

    starts = np.append(ends[0] - period, ends[:-1])
    starts = np.where(np.abs(ends - starts - period) < 0.9 * period, starts, ends - period)
    is_covered = _is_covered(time, starts) & _is_covered(time, ends)
    return np.where(is_covered, (total_by(ends) - total_by(starts)) / (ends - starts), np.nan)


def _is_covered(time: Matrix, wanted: Matrix) -> np.ndarray:
    if len(time) < 2:
        return np.isin(wanted, time)
    step = usual_step(time)
    after = np.searchsorted(time, wanted).clip(1, len(time) - 1)
    since, until = wanted - time[after - 1], time[after] - wanted
    is_inside = (since >= 0) & (until >= 0) & (since + until <= LONGEST_STEP * step)
    return np.asarray(is_inside | (np.minimum(np.abs(since), np.abs(until)) <= step / 20))
