"""How the learner counts time, and how it spreads long work over many ticks."""

from collections.abc import Generator
from typing import TypeVar

from flexwing_control.control.learner import judged_period

T = TypeVar("T")

#: A computation that yields whenever it has done a tick's worth, and returns a T.
Sliced = Generator[None, None, T]

BLOCK_TIME = 0.5  # s
SMALLEST_BLOCK, LARGEST_BLOCK = 16, 64


class Timing:
    """Turns the learner's durations and frequencies into samples."""

    def __init__(self, dt: float) -> None:
        self.period = judged_period(dt)
        #: Samples are handled this many at a time, which spreads numpy's call overhead.
        self.block = min(max(self.ticks(BLOCK_TIME), SMALLEST_BLOCK), LARGEST_BLOCK)

    def ticks(self, seconds: float) -> int:
        return max(1, round(seconds / self.period))

    def blocks(self, seconds: float) -> int:
        return max(1, round(self.ticks(seconds) / self.block))


class Unsupported(Exception):
    """The data cannot support a gain. The message says why."""


def finish(work: Sliced[T]) -> T:
    """Do all of a sliced computation at once."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            result: T = end.value
            return result
