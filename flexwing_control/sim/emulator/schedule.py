"""A task that a firmware runs at a rate of its own."""

import math


class Schedule:
    """Ask once a period. A task that is faster than the periods is due in each."""

    def __init__(self) -> None:
        self._turn: int | None = None

    def is_due(self, now: float, rate: float, phase: float = 0.0) -> bool:
        """``phase`` is the share of its own period by which the task is late."""
        last, self._turn = self._turn, math.floor(round(now * rate - phase, 6))
        return self._turn != last
