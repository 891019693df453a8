"""Turns stamps into a time that runs on through clock steps, and tells jitter from loss."""

from typing import NamedTuple

import numpy as np

from flexwing_control.recordings.series import Integers
from flexwing_control.signals import NANOSECONDS, Matrix

CLOCK_JUMP = 1.0  # s by which stamps must part from the recorder's clock to count as a jump
DEFAULT_PERIOD = 0.01  # s
#: In periods. Across a shorter gap a flight moves too little to tell a step from a loss.
LEAST_STEP = 8
#: In s. No aircraft is found as it was left after so long, however calm the flight.
LONG_PAUSE = 60.0
#: Of the usual change from one sample to the next. Noise in nine states passes it once in 25 000.
UNBROKEN = 2.0
NEIGHBOURS = 500  # samples on each side of a gap, which show how fast the flight moves
CATCH_UP = 16  # samples within which those that were only late have all come
_ROWS_AT_ONCE = 2**16


class ClockStep(NamedTuple):
    row: int  # the first after it
    size: float  # s


class Clock:
    """``values`` are what was stamped: if they carry on unbroken across a gap, no time passed."""

    def __init__(self, stamp_ns: Integers, logged_ns: Integers, values: Matrix) -> None:
        self._stamp_ns = stamp_ns
        steps = np.diff(stamp_ns, prepend=stamp_ns[:1])
        self.is_stamped = bool(steps.any()) or len(steps) < 2
        if not self.is_stamped:
            steps = np.diff(logged_ns, prepend=logged_ns[:1]).clip(0)
        self.period = _usual_step(steps[1 : 4 * _ROWS_AT_ONCE] / NANOSECONDS)
        self.steps: list[ClockStep] = []
        period_ns = round(self.period * NANOSECONDS)
        longest = min(LEAST_STEP * period_ns, CLOCK_JUMP * NANOSECONDS)
        for row in np.flatnonzero((steps > longest) | (steps < -period_ns)).tolist():
            step, passed = int(steps[row]), int(steps[row])
            by_recorder = int(logged_ns[row]) - int(logged_ns[row - 1])
            if min(abs(step), abs(step - by_recorder)) > CLOCK_JUMP * NANOSECONDS:
                passed = by_recorder if by_recorder > 0 else period_ns
            elif step < 0:
                passed = period_ns if _is_rewound(stamp_ns, row, period_ns) else step
            elif _is_burst(steps, row, period_ns):
                continue
            elif step > LEAST_STEP * period_ns and _carries_on(values, row, step, period_ns):
                passed = period_ns
            if passed != step:
                steps[row] = passed
                self.steps.append(ClockStep(row, (step - passed) / NANOSECONDS))
        #: In s from the first sample. One that came out of order keeps its earlier time.
        self.time: Matrix = np.cumsum(steps, out=steps) / NANOSECONDS

    def place(self, stamp_ns: Integers) -> Matrix:
        """Return the times of another series that the same clock stamped, in its recorded order."""
        firsts = np.array([0, *(step.row for step in self.steps)])
        lasts = np.append(firsts[1:], len(self.time)) - 1
        # A clock that was set back gives some stamps twice. Only their order tells them apart.
        rewinds = [index for index, step in enumerate(self.steps, 1) if step.size < 0]
        epochs = np.split(np.arange(len(firsts)), rewinds)
        ends = self._stamp_ns[[[firsts[it[0]], lasts[it[-1]]] for it in epochs]]
        turns = np.flatnonzero(np.diff(stamp_ns) < 0) + 1 if rewinds else np.zeros(0, int)
        times = np.empty(len(stamp_ns))
        runs = zip(np.split(stamp_ns, turns), np.split(times, turns), strict=True)
        for index, (stamps, placed) in enumerate(runs if len(stamp_ns) else ()):
            nearest = int(np.abs(ends - stamps[[0, -1]], dtype=float).sum(axis=1).argmin())
            parts = epochs[index if len(turns) == len(rewinds) else nearest]
            begins, before = self._stamp_ns[firsts[parts]], self._stamp_ns[lasts[parts[:-1]]]
            edges = before + (begins[1:] - before) // 2
            part = np.searchsorted(edges, stamps) if edges.size else 0
            placed[:] = stamps - begins[part]
            placed /= NANOSECONDS
            placed += self.time[firsts[parts]][part]
        return times

    def lost_before(self) -> Integers:
        """How many samples are missing just before each one.

        A late sample is followed by early ones. Only a loss leaves all that follow behind.
        """
        lost = np.zeros(len(self.time), dtype=np.int32)
        is_sorted = bool(np.all(self.time[1:] >= self.time[:-1]))
        order = None if is_sorted else np.argsort(self.time, kind="stable")
        time = self.time if order is None else self.time[order]
        for start in range(0, len(time) * self.is_stamped, _ROWS_AT_ONCE):
            first = max(start - CATCH_UP, 0)
            rows, counts = _losses(time[first : start + _ROWS_AT_ONCE + CATCH_UP] / self.period)
            rows += first
            own = (rows >= start) & (rows < start + _ROWS_AT_ONCE)
            lost[rows[own] if order is None else order[rows[own]]] = counts[own]
        return lost  # type: ignore[return-value]


def _losses(ticks: Matrix) -> tuple[Integers, Matrix]:
    """Return the rows that follow a long step, and how many periods are never made up."""
    behind = np.pad(ticks - np.arange(len(ticks)), (0, CATCH_UP - 1), mode="edge")
    lasting = np.lib.stride_tricks.sliding_window_view(behind, CATCH_UP).min(axis=1)
    rows = np.flatnonzero(np.diff(ticks) > 1.4) + 1
    since = np.maximum(np.append(0, rows[:-1]), rows - CATCH_UP // 2)
    counts = np.floor(lasting[rows] - lasting[since] + 0.35)
    # The last few samples have no successors to make up for them, unless the stamps are even.
    steps = np.diff(ticks[-4 * CATCH_UP :])
    if np.any(np.abs(steps - np.rint(steps).clip(1)) > 0.25):
        counts[rows > len(ticks) - CATCH_UP] = 0
    return rows, counts.clip(0, np.iinfo(np.int32).max)


def _usual_step(steps: Matrix) -> float:
    """The mean of the steps that are not gaps: unlike the median, jitter does not bias it."""
    if not (rising := steps[steps > 0]).size:
        return DEFAULT_PERIOD
    if len(steps) >= 8 * CATCH_UP:  # stamped on arrival, samples can come in bursts
        means = steps[: len(steps) // CATCH_UP * CATCH_UP].reshape(-1, CATCH_UP).mean(axis=1)
        usual = float(np.median(means))
        if usual > 0 and np.mean(steps < usual / 4) > 0.1:
            return float(np.mean(means[np.abs(means - usual) <= usual / 2]))
    middle = np.sort(rising)[(rising.size - 1) // 2]
    return float(np.mean(rising[np.abs(rising - middle) < 0.75 * middle]))


def _is_rewound(stamp_ns: Integers, row: int, period_ns: int) -> bool:
    """Samples that only came out of order fill a gap, and then the stamps go on as before."""
    before, after = stamp_ns[max(row - CATCH_UP, 0) : row], stamp_ns[row : row + CATCH_UP]
    shortfall = (len(before) + len(after) - 1) * period_ns - int(after[-1] - before[0])
    return len(after) == CATCH_UP and shortfall > max(int(before[-1] - after[0]) / 2, period_ns)


def _is_burst(steps: Integers, row: int, period_ns: int) -> bool:
    """Whether the samples that were due in a gap come all at once after it."""
    due = int(steps[row]) // period_ns
    after = steps[row + 1 : row + due]
    return bool(0 < len(after) == due - 1 and after.sum() < steps[row] / 2 and after.min() >= 0)


def _carries_on(values: Matrix, row: int, gap_ns: int, period_ns: int) -> bool:
    """Whether the flight moved only a sample's worth across a gap in which it would have moved."""
    sides = values[max(row - NEIGHBOURS, 0) : row], values[row : row + NEIGHBOURS]
    near = np.concatenate([np.diff(sides[0][-25:], axis=0), np.diff(sides[1][:25], axis=0)])
    if len(near) < CATCH_UP:
        return False
    with np.errstate(all="ignore"):
        usual = np.sqrt(np.mean(near**2, axis=0)) + 1e-12

        def size(changes: Matrix) -> Matrix:
            return np.asarray(np.sqrt(np.mean((changes / usual) ** 2, axis=-1)))

        if not size(values[row] - values[row - 1]) < UNBROKEN:
            return False
        if gap_ns > LONG_PAUSE * NANOSECONDS:
            return True
        lag = min(gap_ns // period_ns, max(map(len, sides)) // 2)
        moved = np.concatenate([size(side[lag:] - side[:-lag]) for side in sides])
        return bool(np.quantile(moved, 0.05) > UNBROKEN)
