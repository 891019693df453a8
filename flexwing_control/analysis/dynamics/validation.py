"""Flies each fold's model through the part of the flight that it was not fitted to.

A glider with its bar held is barely stable or worse, and gusts push it about, so no model could
follow it for long. Each run therefore starts from the measured state, and lasts HORIZON. It knows
nothing of its own future but the bar.
"""

from dataclasses import dataclass

import numpy as np

from flexwing_control.analysis.dynamics.identification import Fold, Identification
from flexwing_control.control.learners.least_squares.identify.model import delayed
from flexwing_control.control.learners.least_squares.identify.record import make_record
from flexwing_control.signals import Matrix

#: In s: longer than the loop takes to answer an upset, and shorter than a gust lasts.
HORIZON = 1.0
#: In s: the time over which a run's first state is averaged.
SMOOTHING = 0.1


@dataclass(frozen=True)
class Validation:
    """The arrays are indexed [run, sample] and then by state."""

    time: Matrix
    measured: Matrix
    predicted: Matrix

    @property
    def shares(self) -> Matrix:
        """For each state, 1 less the squared error over that of expecting no change at all."""
        moved = self.measured - self.measured[:, :1]
        missed = self.measured - self.predicted
        with np.errstate(all="ignore"):
            return np.asarray(1 - np.sum(missed**2, axis=(0, 1)) / np.sum(moved**2, axis=(0, 1)))


def validate(identification: Identification, period: float) -> Validation | None:
    runs = [it for fold in identification.folds if (it := _runs(fold, period))]
    return Validation(*map(np.concatenate, zip(*runs, strict=True))) if runs else None


def _runs(fold: Fold, period: float) -> tuple[Matrix, Matrix, Matrix] | None:
    model, length = fold.aircraft.fit.model, max(round(HORIZON / period), 2)
    if not fold.unseen:
        return None
    record = make_record([it.rows for it in fold.unseen], model.states)
    ends = np.array([it.time + np.sum(it.rows[1:, 0]) * period for it in fold.unseen])
    time = np.repeat(ends - record.block_starts[1:] * period, np.diff(record.block_starts))
    time = time + np.arange(len(time)) * period
    is_usable = record.is_usable & (np.abs(np.diff(time, prepend=time[:1]) - period) < 1.5 * period)
    steps = np.arange(0, len(is_usable) - 2 * length, length)[:, None] + np.arange(2 * length + 1)
    if not (steps := steps[is_usable[steps].all(axis=1)]).size:
        return None
    before, steps = steps[:, :length], steps[:, length:]

    states = record.states.T
    bar = delayed(record.applied, float(model["latency"]), float(model["lag_share"]))[:, 1:].T
    driven = bar @ model.B.T
    # What the model missed just before a run is the wind and the trim, and is taken to last.
    missed = (states[1:] - states[:-1] @ model.A.T - driven)[before]
    push = np.average(missed, axis=1, weights=np.hanning(length + 2)[1:-1])
    # One noisy sample would be a poor start, so the model follows the measurements up to it.
    state, share = states[before[:, 0]], min(period / SMOOTHING, 1.0)
    for step in before.T:
        state = state @ model.A.T + driven[step] + push
        state += share * (states[step + 1] - state)
    predicted = [state]
    for step in steps.T[:-1]:
        predicted.append(predicted[-1] @ model.A.T + driven[step] + push)
    return time[steps], states[steps], np.stack(predicted, axis=1)
