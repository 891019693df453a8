"""Finds, without a model, how long after a bar's movement the aircraft's rates begin to change."""

from typing import NamedTuple

import numpy as np

from flexwing_control.signals import Matrix

SMOOTHING = 0.1  # s, without which the change of a rate is mostly noise
LEAST_TIME = 10.0  # s


class Lead(NamedTuple):
    seconds: float  # negative if the bar moves after the aircraft
    #: The correlation, at that lead, of what the states leave unexplained of the two.
    likeness: float


def bar_lead(time: Matrix, states: Matrix, bar: Matrix, rates: list[int], farthest: float) -> Lead:
    """``rates`` are the columns of the states that the bar should act on.

    Leads of up to ``farthest`` s are tried, to either side, but no more than a quarter of the time.
    """
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import correlate

    values = np.column_stack([states, bar])
    is_known = np.asarray((np.abs(values) < 1e6).all(axis=1))
    if is_known.sum() < 2 or np.ptp(time) < LEAST_TIME:
        return Lead(0.0, 0.0)
    period = float(np.ptp(time)) / (len(time) - 1)
    values = np.where(is_known[:, None], values - values[is_known].mean(axis=0), 0.0)
    values = uniform_filter1d(values, max(round(SMOOTHING / period), 1), axis=0)
    middles = (values[1:, :-1] + values[:-1, :-1]) / 2
    changes = np.diff(values[:, rates], axis=0)
    changes -= middles @ np.linalg.lstsq(middles, changes, rcond=None)[0]
    reach = round(min(farthest / period, len(middles) // 4))

    def shared_with(columns: Matrix) -> Matrix:
        """Indexed [lead, column]."""
        kept = slice(len(columns) - 1 - reach, len(columns) + reach)
        return np.column_stack([correlate(it, values[1:, -1])[kept] for it in columns.T])

    total = np.sum(values[1:, -1] ** 2)
    explained = np.sum(shared_with(np.linalg.qr(middles)[0]) ** 2, axis=1)
    own = np.maximum(total - explained, total / 100)[:, None] * np.sum(changes**2, axis=0)
    likeness = np.abs(shared_with(changes) / np.sqrt(own + 1e-300)).max(axis=1)
    return Lead(float((likeness.argmax() - reach) * period), float(likeness.max()))
