"""Notices a sensor, or a whole estimator, that keeps sending the same value."""

from math import inf

from flexwing_control.control.flight.faults import Fault, Faults
from flexwing_control.signals import STATE_NAMES

#: With no ``stuck_time``, a real aircraft's state may still not freeze whole for this long, in s,
#: once it has changed for this many samples in a row. A noiseless state at rest never does that.
FROZEN_TIME, LIVE_SAMPLES = 0.5, 25


class StuckWatch:
    def __init__(self, stuck_time: float, faults: Faults) -> None:
        self._stuck_time = stuck_time
        self._faults = faults
        self._values = [inf] * len(STATE_NAMES)
        self._changed_at = [0.0] * len(STATE_NAMES)
        self._moved_at = 0.0
        self._live_samples = 0

    def is_stuck(self, state: list[float], now: float, is_hardware: bool) -> bool:
        if self._stuck_time:
            reason = self._stuck_value(state, now)
        elif is_hardware:
            reason = self._frozen_state(state, now)
        else:
            return False
        self._values = state
        self._faults.set(Fault.STUCK_SENSOR, reason)
        return reason is not None

    def _stuck_value(self, state: list[float], now: float) -> str | None:
        changed_at = self._changed_at
        for index, (value, previous) in enumerate(zip(state, self._values, strict=True)):
            if value != previous:
                changed_at[index] = now
        oldest = min(changed_at)
        if now - oldest <= self._stuck_time:
            return None
        name = STATE_NAMES[changed_at.index(oldest)]
        return f"{name} has not changed for over {self._stuck_time:g} s"

    def _frozen_state(self, state: list[float], now: float) -> str | None:
        is_quiet = now - self._moved_at > FROZEN_TIME
        if state != self._values:
            self._moved_at, self._live_samples = now, 1 if is_quiet else self._live_samples + 1
        elif is_quiet and self._live_samples >= LIVE_SAMPLES:
            return f"the state has not changed for over {FROZEN_TIME:g} s"
        return None
