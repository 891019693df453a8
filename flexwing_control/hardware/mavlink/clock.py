"""Stamps from the autopilot's clock, which may be late, jump or restart."""

import math

from flexwing_control.control.flight.rewind import Rewind
from flexwing_control.signals import NANOSECONDS

REORDERED = 0.1  # s: a step further back than this may be a jump of the clock
JUMP = 1.0  # s: and so is a step this far ahead of our own clock
DRIFT = 0.01  # how much slower than ours the autopilot's clock may run


class AutopilotClock:
    """Keeps the autopilot's even spacing, in stamps that only ever rise.

    The first stamp is ``epoch_ns`` plus the steady time. A jump shows as a gap in the stamps,
    so nothing is learned across it.
    """

    def __init__(self, period: float, longest_delay: float, epoch_ns: int = 0) -> None:
        self.jumps = 0
        self.delay = 0.0  # s that the last sample took, beyond the quickest one's time
        self._period = period
        self._longest_delay = longest_delay
        self._epoch_ns = epoch_ns
        self._boot_ms: int | None = None
        self._heard = 0.0
        self._rewind = Rewind()
        self.stamp_ns = 0
        self._late_since_silence = math.inf

    def stamp(self, now: float, boot_ms: int) -> int | None:
        """Return a sample's stamp, or None if it is repeated, out of order or too late."""
        if self._boot_ms is None:
            self.stamp_ns = self._epoch_ns + round(now * NANOSECONDS)
        else:
            step = (boot_ms - self._boot_ms) / 1000
            if step <= 0 and not (step < -REORDERED and self._rewind.is_confirmed_by(boot_ms)):
                return None
            self._rewind.rising = 0
            self.stamp_ns += round(self._follow(now, step) * NANOSECONDS)
        self._boot_ms, self._heard = boot_ms, now
        return None if self.delay > self._longest_delay else self.stamp_ns

    def _follow(self, now: float, step: float) -> float:
        elapsed = now - self._heard
        self.delay = max(0.0, self.delay + elapsed * (1 - DRIFT) - step)
        if self.delay <= self._longest_delay:
            self._late_since_silence = math.inf
        elif elapsed > JUMP:
            self._late_since_silence = now
        # A backlog drains at once. What stays late after a silence comes from a new boot.
        rebooted = now - self._late_since_silence > JUMP
        if step < 0 or step - elapsed > JUMP or rebooted:
            self.jumps += 1
            self.delay, self._late_since_silence = 0.0, math.inf
            return max(elapsed, 2 * self._period)
        return step
