"""The controller's faults: their ranks, their effects and their rules for clearing."""

from collections.abc import Callable
from enum import Enum


class Fault(Enum):
    """Gravest first. Each value is the rule by which the fault clears."""

    NO_STATE = "clears with the next good state"
    STUCK_SENSOR = "clears when the value changes"
    SLOW_RATE = "clears after a second at min_rate or more"
    ENVELOPE = "clears after a second back inside the envelope"
    PILOT_OVERRIDE = "clears when the pilot hands back; engage again by hand"
    WRONG_RATE = "clears after a second of stamps one period apart"
    NO_BAR = "clears when the state carries the bar, or on leaving shadow"
    BAD_SAMPLE = "clears after a second without a bad sample"
    CLOCK_JUMP = "clears after a second without a jump"
    RICCATI_LOST = "clears when riccati_node is heard"
    SAVED_LEARNING = "clears with the next successful save"

    @property
    def label(self) -> str:
        return self.name.lower()

    @property
    def rank(self) -> int:
        return list(Fault).index(self) + 1


ERRORS = frozenset({Fault.NO_STATE, Fault.STUCK_SENSOR, Fault.SLOW_RATE, Fault.ENVELOPE})
REFUSE_ENGAGING = ERRORS | {Fault.PILOT_OVERRIDE}
PAUSE_LEARNING = ERRORS | {Fault.WRONG_RATE, Fault.NO_BAR}


class Faults:
    """The faults that stand now, with their reasons."""

    def __init__(self, on_change: Callable[[Fault, str | None], None]) -> None:
        self.reasons: dict[Fault, str] = {}
        self.learning_paused = False
        self._on_change = on_change

    def report(self, fault: Fault, reason: str) -> None:
        is_new = fault not in self.reasons
        self.reasons[fault] = reason
        if is_new:
            self._changed(fault, reason)

    def clear(self, fault: Fault) -> None:
        if self.reasons.pop(fault, None) is not None:
            self._changed(fault, None)

    def ranked(self) -> list[tuple[Fault, str]]:
        return sorted(self.reasons.items(), key=lambda item: item[0].rank)

    def _changed(self, fault: Fault, reason: str | None) -> None:
        self.learning_paused = not PAUSE_LEARNING.isdisjoint(self.reasons)
        self._on_change(fault, reason)
