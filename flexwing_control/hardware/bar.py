"""Where the bar must be, for an aircraft that has no sensor on it."""

from collections.abc import Mapping, Sequence
from typing import Any

from flexwing_control.aircraft.servo import configured_servos
from flexwing_control.signals import NANOSECONDS

#: In s. A longer gap between states is a fault or a clock jump, and any servo has settled in it.
LONGEST_GAP = 1.0
#: In periods, by which a state may come early. PX4's come up to 1.5 apart with none lost between.
EARLIEST = 0.4


class BarEstimator:
    """Runs a model of each servo on what the real one is told."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._rate: float = settings["rate"]
        self._servos = configured_servos(settings)
        self._demand: Sequence[float] | None = None
        self._stamp_ns: int | None = None

    def drive(self, bar: Sequence[float] | None) -> None:
        """Note what the servos are told from now on, or None if that is not known."""
        if bar is not None and self._demand is None:
            for servo, angle in zip(self._servos, bar, strict=True):
                servo.reset(angle)  # the best guess at where someone else left it
        self._demand = bar

    def advance(self, stamp_ns: int) -> list[float] | None:
        """Return the bar that acted over the period which ends at this state."""
        previous, self._stamp_ns = self._stamp_ns, stamp_ns
        if self._demand is None:
            return None
        elapsed = 0.0 if previous is None else (stamp_ns - previous) / NANOSECONDS
        # The servos kept moving through any states that were lost.
        for _ in range(max(1, int(min(elapsed, LONGEST_GAP) * self._rate + EARLIEST))):
            bar = [s.step(angle) for s, angle in zip(self._servos, self._demand, strict=True)]
        return bar
