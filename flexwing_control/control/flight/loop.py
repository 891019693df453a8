"""One feedback loop: a learner's gain, its probing signal and the limit."""

from collections.abc import Sequence
from itertools import count
from operator import mul

from flexwing_control.control.learner import Learner
from flexwing_control.signals import Matrix


def saturate(value: float, limit: float) -> float:
    """Clip to ±limit. NaN, which a sum of overflowing terms gives, becomes trim."""
    if -limit <= value <= limit:
        return value
    if value > limit:
        return limit
    return -limit if value < -limit else 0.0


class Loop:
    """Forms commands in plain floats, which is several times quicker than numpy at this size."""

    def __init__(self, learner: Learner) -> None:
        self.learner = learner
        self._limits: list[float] = learner.problem.limit.tolist()
        self._gain: Matrix | None = None
        self._rows: list[tuple[int, list[float], float]] = []  # each input's index, gain and limit

    def command(self, error: Sequence[float], probing: bool = True) -> list[float]:
        """Return sat(gain @ error + probe)."""
        learner = self.learner
        if learner.gain is not self._gain:
            self._gain = learner.gain
            self._rows = list(zip(count(), learner.gain.tolist(), self._limits, strict=False))
        command = []
        for index, row, limit in self._rows:
            probe = learner.probing[index] if probing else 0.0
            command.append(saturate(sum(map(mul, row, error), probe), limit))
        return command
