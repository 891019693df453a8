"""Measures how often something arrives, and tells a slow stream from one outage."""

from math import inf

WINDOW = 1.0  # s


class RateMeter:
    def __init__(self) -> None:
        #: The length of the last whole window, in s, and the arrivals in it.
        self.elapsed, self.count = inf, 0
        #: In Hz, with the window's longest interval left out; infinite if there was no other.
        self.usual_rate = inf
        self._began_at = self._last_at = -inf
        self._count = 0
        self._longest = 0.0

    def completes_window(self, now: float) -> bool:
        """Note an arrival, and say whether the measurements are new."""
        self._count += 1
        if now - self._last_at > self._longest:
            self._longest = now - self._last_at
        self._last_at = now
        if now - self._began_at < WINDOW:
            return False
        self.elapsed, self.count = now - self._began_at, self._count
        flowing = self.elapsed - self._longest
        self.usual_rate = (self.count - 1) / flowing if self.count > 2 and flowing > 0 else inf
        self._began_at, self._count, self._longest = now, 0, 0.0
        return True
