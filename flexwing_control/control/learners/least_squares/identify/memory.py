"""The most recent transitions, in a ring of fixed size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flexwing_control.control.learners.least_squares.timing import Timing
from flexwing_control.signals import Matrix

Flags = NDArray[np.bool_]

SPAN = 160.0  # s
MOST_ROWS = 32_768
#: Rows beyond the span, so that what a review is reading is not overwritten meanwhile.
SLACK = 256
#: Products of larger numbers overflow; no sensor gives them.
LARGEST_VALUE = 1e100
#: A residual this many times its block's 85th percentile is a glitch. For noise that is 7σ.
OUTLIER = 5.0


class Memory:
    """Holds rows [Δz, z, u]. Rows are numbered from the first ever stored."""

    def __init__(self, states: int, inputs: int, timing: Timing) -> None:
        self.states = states
        self.span = min(timing.ticks(SPAN), MOST_ROWS)
        self._columns = np.zeros((2 * states + inputs, self.span + SLACK))
        self._breaks = np.zeros(self.span + SLACK, dtype=bool)
        self._usual = np.zeros(states)  # the recent RMS residual
        self._resolution = np.full(states, np.inf)  # the smallest step seen
        self._broken = False  # before the next row
        self._first = 0
        self.end = 0
        #: What the last ``add`` stored.
        self.latest: Matrix = np.empty((0, self.width))
        #: Whether it saw the state jump and, unlike a glitch, stay there.
        self.was_jolted = False

    def __len__(self) -> int:
        return min(self.end - self._first, self.span)

    @property
    def width(self) -> int:
        return len(self._columns)

    def forget_before(self, row: int) -> None:
        self._first = max(self._first, row)

    def window(self) -> "Window":
        return Window(self._columns, self._breaks, self.end - len(self), len(self))

    def latest_breaks(self) -> list[int]:
        """The numbers of those among the latest rows that follow a gap."""
        first = self.end - len(self.latest)
        broken = _read(self._breaks, first, len(self.latest))
        return [first + int(row) for row in np.flatnonzero(broken)]

    def add(self, transitions: Matrix, breaks: list[int], dynamics: Matrix | None) -> None:
        """Store rows [z⁺, z, u], less glitches and upsets.

        ``breaks`` are the positions of the rows that follow a gap.
        """
        n = self.states
        self.was_jolted = False
        rows = transitions
        rows[:, :n] -= rows[:, n : 2 * n]
        broken = np.zeros(len(rows) + 1, dtype=bool)
        broken[breaks] = True
        broken[0] |= self._broken
        good = self._screen(rows, dynamics) if len(rows) else broken[1:]
        broken[1:] |= ~good
        self._broken = bool(broken[-1])
        rows = rows[good]
        places = np.arange(self.end, self.end + len(rows)) % len(self._breaks)
        self._columns[:, places] = rows.T
        self._breaks[places] = broken[:-1][good]
        self.end += len(rows)
        self.latest = rows

    def _screen(self, rows: Matrix, dynamics: Matrix | None) -> Flags:
        n, count = self.states, len(rows)
        residuals = rows[:, :n] if dynamics is None else rows[:, :n] - rows[:, n:] @ dynamics.T
        sizes = np.abs(residuals - np.sort(residuals, axis=0)[count // 2])
        scale = np.fmax(np.sort(sizes, axis=0)[int(0.85 * (count - 1))], self._usual)
        # A coarse sensor rests for most of a block, and its steps are no glitches.
        steps = np.abs(rows[:, :n])
        self._resolution = np.fmin(self._resolution, np.where(steps, steps, np.inf).min(axis=0))
        good = ~(sizes > OUTLIER * np.fmax(scale, self._resolution / 2)).any(axis=1)
        good &= (np.abs(rows) < LARGEST_VALUE).all(axis=1)
        kept = sizes[good]
        if len(kept) < count:
            least = np.fmax(2 * OUTLIER * scale, np.ptp(rows[:, n : 2 * n], axis=0) / 2)
            self.was_jolted = bool((np.abs(residuals[~good].sum(axis=0)) > least).any())
        if len(kept):
            latest = np.fmin(np.sqrt((kept * kept).sum(axis=0) / len(kept)), LARGEST_VALUE)
            self._usual = (self._usual + latest) / 2
        return np.asarray(good)


@dataclass(frozen=True)
class Window:
    """The rows that were remembered at one moment. They last until SLACK more have come."""

    _columns: Matrix
    _breaks: Flags
    _first: int
    _rows: int

    def __len__(self) -> int:
        return self._rows

    @property
    def width(self) -> int:
        return len(self._columns)

    def column(self, index: int) -> Matrix:
        return _read(self._columns[index], self._first, self._rows)

    def breaks(self) -> Flags:
        """Which rows follow a gap."""
        return _read(self._breaks, self._first, self._rows)

    def part(self, start: int, end: int) -> tuple[Matrix, Flags]:
        """Some rows, as columns, and which of them follow a gap."""
        first, rows = self._first + start, min(end, self._rows) - start
        return _read(self._columns, first, rows), _read(self._breaks, first, rows)


def _read(ring: NDArray[Any], first: int, rows: int) -> NDArray[Any]:
    size = ring.shape[-1]
    first %= size
    return np.concatenate(
        [ring[..., first : first + rows], ring[..., : max(0, first + rows - size)]], -1
    )
