"""The samples since the learner last started afresh, and the same on an even grid of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from flexwing_control.control.learners.least_squares.constants import (
    JAGGED,
    JITTER,
    PREDICTS,
    TAPER_TIME,
)
from flexwing_control.control.learners.least_squares.identify.glitches import (
    after_spikes,
    find_breaks,
    without_spikes,
)
from flexwing_control.signals import Flags, Matrix

#: Products of larger numbers overflow. No sensor gives them.
_LARGEST = 1e100


@dataclass(frozen=True)
class Record:
    """Signals of shape (channels, samples). Those of the bar are of the period before a sample."""

    states: Matrix
    applied: Matrix
    #: The command, or where someone else flew, ``applied``.
    commands: Matrix
    #: What moved the bar of its own accord: the probe, or where someone else flew, ``applied``.
    excitation: Matrix
    #: For each step from one sample to the next: whether we flew it, and whether to learn from it.
    is_flown: Flags
    is_usable: Flags
    #: The first step of each block, and then the number of steps.
    block_starts: NDArray[np.intp]
    #: The blocks in which the state jumped and, unlike in a glitch, stayed there.
    jumps: list[int]
    #: The mean age of the sample behind the command in force, beyond what even samples would give.
    staleness: float

    @property
    def blocks(self) -> int:
        return len(self.block_starts) - 1

    def by_block(self, values: Matrix | Flags) -> Matrix:
        """Return the sum over each block of values that are given for each step."""
        sums = np.concatenate([np.zeros((*values.shape[:-1], 1)), values.cumsum(axis=-1)], axis=-1)
        return np.diff(sums[..., self.block_starts])

    def time_from(self, block: int, period: float) -> float:
        return float((self.block_starts[-1] - self.block_starts[block]) * period)

    def excited_blocks(self) -> Flags:
        """Say in which blocks something other than our feedback moved the bar."""
        moves = np.abs(np.diff(self.excitation)).sum(axis=0) * self.is_usable
        return np.asarray(self.by_block(moves > 0) > 0)

    def without(self, blocks: Flags) -> "Record":
        dropped = np.repeat(blocks, np.diff(self.block_starts))
        return replace(self, is_usable=self.is_usable & ~dropped)

    def evenness(self) -> Matrix:
        """Return a factor for each step that evens out noise which swells and fades.

        A smooth state has no say. It bends with the motion, which is what there is to learn from.
        """
        from scipy.ndimage import uniform_filter1d

        bends = np.diff(self.states, 2, prepend=self.states[:, :1]) * self.is_usable
        steps = self.by_block(self.is_usable)
        if (is_used := steps > steps.max() / 2).sum() < 2:
            return np.ones(len(self.is_usable))
        levels, products = (
            self.by_block(bends * np.roll(bends, lag, axis=1))[:, is_used] / steps[is_used]
            for lag in (0, 1)
        )
        levels *= np.mean(products < JAGGED * levels, axis=1, keepdims=True) > 0.5
        # A coarse sensor at rest shows no noise at all, which says nothing of its noise.
        usual = [np.quantile(row[row > 0], 0.25) if row.any() else 1.0 for row in levels]
        excess = np.log(np.max(levels.T / usual, axis=1).clip(1.0, 1e6))
        excess = uniform_filter1d(np.maximum(excess - np.log(PREDICTS), 0.0), 3)
        middles = (self.block_starts[1:] + self.block_starts[:-1])[is_used] / 2
        return np.asarray(np.exp(-np.interp(np.arange(len(self.is_usable)), middles, excess) / 2))

    def weights(self, period: float) -> Matrix:
        """Return a weight for each step, which falls smoothly to zero at each unusable one.

        Left abrupt, a gap would pass for a violent manoeuvre that coincides with a violent gust.
        """
        from scipy.ndimage import distance_transform_cdt

        distance = distance_transform_cdt(np.pad(self.is_usable, 1))[1:-1]
        taper = min(TAPER_TIME / period, len(distance) / 4)
        return np.asarray(np.sin(np.pi / 2 * np.minimum(distance / taper, 1.0)) ** 2)


def make_record(blocks: Sequence[Matrix], states: int) -> Record:
    """Resample blocks of rows [step, state, applied, command, probe].

    ``step`` is the time since the previous row, in periods, or 0 if that does not lead to this one.
    The command and the probe are the previous row's, and NaN if someone else flew.
    """
    rows = np.concatenate(blocks).T
    steps, measured = rows[0], rows[1 : 1 + states]
    applied, commands, probes = np.split(rows[1 + states :], 3)
    is_flown = ~np.isnan(commands[0])
    bars = np.concatenate([applied, *np.where(is_flown, [commands, probes], applied)])
    is_sane = (np.abs(np.concatenate([measured, bars])) < _LARGEST).all(axis=0)
    firsts = np.cumsum([0, *map(len, blocks)])

    follows = (steps > 0) & is_sane & np.roll(is_sane, 1)
    readings = np.where(is_sane, measured, 0.0)
    measured = without_spikes(readings, follows)
    changes = np.diff(measured, prepend=measured[:, :1]) * (steps > 0) / np.maximum(steps, 1)
    is_glitch, jumps = find_breaks(changes, firsts, after_spikes(readings, measured))
    follows &= ~is_glitch
    # A wild value would ring on in the input's lag, and swamp the sums below.
    is_good = is_sane & ~is_glitch
    last_good = np.maximum.accumulate(np.where(is_good, np.arange(len(steps)), is_good.argmax()))
    measured, bars = measured[:, last_good], bars[:, last_good]

    whole = np.maximum(np.round(steps), 1.0)
    steps = np.where(follows & (np.abs(steps - whole) > JITTER), steps, np.where(follows, whole, 1))
    times = np.cumsum(steps) - steps[0]
    grid = np.arange(int(times[-1]) + 1)
    if not np.array_equal(times, grid):
        measured = np.array([np.interp(grid, times, row) for row in measured])
        # A command is held until the next, so it is its integral that runs in straight lines.
        held = [np.interp(grid, times, np.cumsum(row * steps)) for row in bars]
        bars = np.concatenate([bars[:, :1], np.diff(held)], axis=1)
    ending = np.searchsorted(times, grid[1:])  # the row in whose step each of the grid's ends
    starts = np.append(np.floor(times[np.maximum(firsts[:-1] - 1, 0)]), grid[-1]).astype(np.intp)
    applied, commands, excitation = np.split(bars, 3)
    is_usable = follows[ending] & follows[np.searchsorted(times, grid[:-1], side="right")]
    staleness = max(float(steps @ (steps - 1) / steps.sum() / 2), 0.0)
    return Record(
        measured,
        applied,
        commands,
        excitation,
        is_flown[ending],
        is_usable,
        starts,
        jumps,
        staleness,
    )
