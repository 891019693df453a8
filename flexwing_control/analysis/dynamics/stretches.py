"""Cuts recorded flight into the blocks and records that the learner's fit takes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexwing_control.control.learner import judged_period
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.identify.record import make_record
from flexwing_control.signals import Matrix

#: The most samples in one fit, with room for lost ones to be filled in.
RECORD_LENGTH = int(0.95 * c.LONGEST_RECORD)
#: Over an hour at 100 Hz. By then what a linear model lacks outweighs any noise.
MOST_RECORDS = 16
#: A gap of more periods than this is a break in the record, and is not interpolated.
LONGEST_BRIDGE = 4.5
#: Rates within this share of each other are the same rate, read from two clocks.
SAME_RATE = 0.02


@dataclass(frozen=True)
class Stretch:
    """One axis through one flight. Rows with a NaN in the states or the bar are passed over.

    The arrays may be views of a long record: they are read a piece at a time.
    """

    time: Matrix  # s, rising; gaps and jitter are allowed
    states: Matrix  # shape (samples, states): from trim, with the heading unwrapped
    bar: Matrix  # rad from trim: its mean over the period before each sample
    #: Of the same period, where our controller flew, and NaN elsewhere: its command, and the
    #: probing signal in that.
    command: Matrix | None = None
    probe: Matrix | None = None


class Block(NamedTuple):
    #: As ``make_record`` takes them.
    rows: Matrix
    #: Which stretch it is from, and the time of its first row there.
    stretch: int
    time: float

    def blanked(self) -> "Block":
        """Return it with no step to learn from."""
        rows = self.rows.copy()
        rows[:, 0] = 0.0
        rows[:, -3:] *= 0.0  # or the bar would still count as excitation
        return self._replace(rows=rows)


@dataclass(frozen=True)
class Records:
    period: float  # s
    #: Each is short enough for one fit.
    records: list[list[Block]]
    #: Seconds of flight that were beyond MOST_RECORDS.
    left_out: float


class _Piece(NamedTuple):
    stretch: int
    rows: slice
    samples: float  # at the common period


def cut(stretches: Sequence[Stretch], shortest_period: float) -> Records:
    """Bring all to the slowest one's rate. Of too long a flight, keep where the bar moved most."""
    periods = {i: period for i, it in enumerate(stretches) if (period := _period_of(it.time))}
    period = max(periods.values(), default=shortest_period)
    period = shortest_period if period < (1 + SAME_RATE) * shortest_period else period
    groups = _grouped(
        [it for i, own in periods.items() for it in _pieces(i, stretches[i].time, own, period)]
    )

    def motion(group: list[_Piece]) -> float:
        bars = (stretches[it.stretch].bar[it.rows] for it in group)
        return sum(float(np.nansum(np.diff(bar[:: _block_length(period)]) ** 2)) for bar in bars)

    ranked = sorted(range(len(groups)), key=lambda it: -motion(groups[it]))
    records = []
    for index in sorted(ranked[:MOST_RECORDS]):
        blocks = [
            block
            for it in groups[index]
            for block in _blocks(stretches[it.stretch], it, periods[it.stretch], period)
        ]
        if blocks:
            records.append(_without_jumps(blocks, stretches[0].states.shape[1]))
    left_out = sum(it.samples for index in ranked[MOST_RECORDS:] for it in groups[index])
    return Records(period, records, left_out * period)


def _period_of(time: Matrix) -> float | None:
    """The mean of the steps that are not gaps: unlike the median, jitter does not bias it."""
    steps = np.diff(time[:RECORD_LENGTH])
    if not (steps := steps[steps > 0]).size:
        return None
    middle = np.sort(steps)[(steps.size - 1) // 2]
    return float(np.mean(steps[steps < 1.75 * middle]))


def _block_length(period: float) -> int:
    return round(c.BLOCK_TIME / judged_period(period))


def _pieces(stretch: int, time: Matrix, own: float, period: float) -> Iterator[_Piece]:
    """Split a stretch evenly, so that its last piece is no scrap."""
    samples = min((time[-1] - time[0]) / period, 2 * len(time) * own / period)
    count = max(int(np.ceil(samples / RECORD_LENGTH)), 1)
    for index in range(count):
        rows = slice(index * len(time) // count, (index + 1) * len(time) // count)
        yield _Piece(stretch, rows, samples / count)


def _grouped(pieces: list[_Piece]) -> list[list[_Piece]]:
    groups: list[list[_Piece]] = []
    for piece in pieces:
        if not groups or sum(it.samples for it in groups[-1]) + piece.samples > RECORD_LENGTH:
            groups.append([])
        groups[-1].append(piece)
    return groups


def _blocks(stretch: Stretch, piece: _Piece, own_period: float, period: float) -> Iterator[Block]:
    time, bar = stretch.time[piece.rows], stretch.bar[piece.rows]
    not_flown = np.full(len(time), np.nan)
    command = not_flown if stretch.command is None else stretch.command[piece.rows]
    probe = not_flown if stretch.probe is None else stretch.probe[piece.rows]
    # A command with no probe in it is only feedback. Then the bar itself is the excitation.
    if not np.nan_to_num(probe).any():
        command = probe = not_flown
    command = np.where(np.isfinite(probe), command, np.nan)
    values = np.column_stack([stretch.states[piece.rows], bar, command, probe])
    is_good = np.asarray(np.isfinite(values[:, :-2]).all(axis=1))
    is_good[1:] &= time[1:] > np.maximum.accumulate(time)[:-1]
    time, values = time[is_good], values[is_good]

    breaks = np.flatnonzero(np.diff(time) > LONGEST_BRIDGE * own_period) + 1
    length = _block_length(period)
    for times, run in zip(np.split(time, breaks), np.split(values, breaks), strict=True):
        if len(times) and own_period < (1 - SAME_RATE) * period:
            times, run = _thinned(times, run, period)
        if len(times) < length:  # the weights at its two ends would leave nothing of it
            continue
        rows = np.column_stack([np.diff(times, prepend=times[0]) / period, run])
        for indices in np.array_split(np.arange(len(rows)), len(rows) // length):
            yield Block(rows[indices], piece.stretch, float(times[indices[0]]))


def _thinned(time: Matrix, values: Matrix, period: float) -> tuple[Matrix, Matrix]:
    """Average every column alike, so that the filter cancels from the response.

    The last three columns are of the step before each sample, so they are averaged once more.
    """
    from scipy.ndimage import uniform_filter1d

    grid = np.arange(time[0], time[-1], period)
    steps = np.diff(time, prepend=time[0])
    is_missing = np.isnan(values)
    width = max(round(period / max(steps.mean(), 1e-9)), 1)
    smooth = uniform_filter1d(np.nan_to_num(values), width, axis=0, mode="nearest")
    columns = [np.interp(grid, time, it) for it in smooth.T[:-3]]
    for held, missing in zip(smooth.T[-3:], is_missing.T[-3:], strict=True):
        totals = np.interp(grid, time, np.cumsum(held * steps))
        means = np.append(held[:1], np.diff(totals) / period)[: len(grid)]
        columns.append(np.where(np.interp(grid, time, missing) > 0, np.nan, means))
    return grid, np.column_stack(columns)


def _without_jumps(blocks: list[Block], states: int) -> list[Block]:
    """In flight a jump may be damage, and the learner starts afresh. In a log it is a reset."""
    for _ in range(3):  # one jump can hide another beside it
        jumps = make_record([it.rows for it in blocks], states).jumps
        if not jumps:
            break
        blocks = [it.blanked() if i in jumps else it for i, it in enumerate(blocks)]
    return blocks
