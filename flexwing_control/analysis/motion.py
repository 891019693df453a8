"""How far one axis strayed from trim, and what that cost. Long flights are read in blocks."""

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np

from flexwing_control.analysis.timeline import Timeline
from flexwing_control.signals import AXES, STATE_UNITS, Matrix
from flexwing_control.sim.metrics import SETTLED_SHARE

ROWS_AT_ONCE = 2**16
#: Deviations past these are no ordinary flight of a glider. Any heading is.
ORDINARY = {"m/s": 10.0, "rad/s": 2.0, "rad": 1.0}
#: The cost is averaged over this many seconds, or over more to keep to COST_POINTS.
COST_WINDOW, COST_POINTS = 1.0, 600


class Motion:
    """Every figure is None or empty if no state is valid."""

    def __init__(self, timeline: Timeline, index: int, Q: Matrix, R: Matrix) -> None:
        self._timeline, self._axis = timeline, AXES[index]
        names, units = self._axis.state_names, STATE_UNITS[self._axis.states]
        self._is_heading = np.array(names) == "psi"
        self._bounds = np.where(self._is_heading, inf, [ORDINARY[unit] for unit in units])
        self._slow_ends = self._find_slow_ends()
        self.cost_window = max(COST_WINDOW, timeline.duration / COST_POINTS)
        with np.errstate(all="ignore"):  # a diverged flight overflows, and is reported as it is
            counts, *costs = self._costs_by_window(index, Q, R)
            #: The mean cost of a sample in each window: in all, and as if always on heading.
            self.costs, self.costs_on_heading = np.array(costs) / counts
            self.cost = float(costs[0].sum()) if counts.any() else None
            squares = [np.sum(states**2, axis=0) for _, states in self._blocks()]
            peaks = [np.abs(states).max(axis=0) for _, states in self._blocks()]
            self.rms = np.sqrt(np.sum(squares, axis=0) / counts.sum()) if peaks else []
            self.peak = np.max(peaks, axis=0) if peaks else []
            self.settling = self._settling_time() if peaks else None
            self.upset = self._upset() if peaks else None

    def _blocks(self) -> Iterator[tuple[Any, Matrix]]:
        """Yield the rows of valid states, and those states."""
        timeline = self._timeline
        for start in range(0, len(timeline.time), ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            if (valid := timeline.valid[rows]).any():
                states = timeline.log.states.values[rows, self._axis.states]
                yield start + np.flatnonzero(valid), states[valid]

    def _costs_by_window(self, index: int, Q: Matrix, R: Matrix) -> Matrix:
        timeline = self._timeline
        last_bar = timeline.answer_to(index)[-1]
        applied = timeline.applied_to(index)
        sums = np.zeros((3, int(timeline.duration / self.cost_window - 1e-9) + 1))
        for rows, states in self._blocks():
            is_last = rows == len(applied) - 1
            bar = np.nan_to_num(np.where(is_last, last_bar, applied[rows + ~is_last]), nan=0.0)
            windows = (timeline.time[rows] / self.cost_window).astype(int).clip(0, len(sums.T) - 1)
            sums[0] += np.bincount(windows, minlength=len(sums.T))
            for total, errors in zip(sums[1:], (states, states * ~self._is_heading), strict=True):
                costs = (np.sum(errors @ Q * errors, axis=1) + R[0, 0] * bar**2) / 2
                total += np.bincount(windows, costs, len(total))
        return sums

    def _settling_time(self) -> float | None:
        """None if the flight ends unsettled, as one with noise or without an upset does."""
        bound = unsettled = None
        for rows, states in self._blocks():
            norms = np.linalg.norm(states, axis=1)
            bound = SETTLED_SHARE * norms[0] if bound is None else bound
            unsettled = rows[norms > bound][-1] if np.any(norms > bound) else unsettled
        time = self._timeline.time
        # Noise dips under the bound now and then, which is not settling.
        if unsettled is None or time[rows[-1]] - time[unsettled] < 1.0:
            return None
        return float(time[unsettled])

    def _find_slow_ends(self) -> tuple[int, int]:
        """Return the rows between which the speed counts. To leave or meet the ground is slow."""
        timeline, count = self._timeline, len(self._timeline.time)
        if self._axis.state_names[0] != "u":
            return 0, count
        is_up_to_speed = timeline.log.states.values[:, 0] > -ORDINARY["m/s"] / 2
        first, after = int(is_up_to_speed.argmax()), int(is_up_to_speed[::-1].argmax())
        return first * timeline.took_off, count - after * timeline.landed

    def _upset(self) -> dict[str, Any] | None:
        """The worst departure from ordinary flight, unless it began so and recovered."""
        timeline, units = self._timeline, STATE_UNITS[self._axis.states]
        valid, is_speed = timeline.valid, np.array(units) == "m/s"
        begin, end = timeline.time[[valid.argmax(), len(valid) - 1 - valid[::-1].argmax()]]
        most, first, ending, row, column = -1.0, 0.0, [], 0, 0
        for rows, states in self._blocks():
            is_slow = (rows < self._slow_ends[0]) | (rows >= self._slow_ends[1])
            shares = np.abs(states) / self._bounds * ~(is_slow[:, None] & is_speed)
            worst, time = shares.max(axis=1), timeline.time[rows]
            first = max(first, worst[time <= begin + 1].max(initial=0.0))
            ending.append(worst[time >= end - 1])
            if worst.max() > most:
                most, row = worst.max(), rows[worst.argmax()]
                column = int(shares[worst.argmax()].argmax())
        last = np.median(np.concatenate(ending))
        if last <= 1 and most <= max(1.0, 2 * first):
            return None
        return {
            "time_s": float(timeline.start + timeline.time[row]),
            "state": self._axis.state_names[column],
            "value": float(timeline.log.states.values[row, self._axis.states.start + column]),
            "unit": units[column],
            "recovered": bool(last <= 1),
            "ran_away": bool(last > max(1.0, first)),
        }
