"""Tells a clock that was set back, and runs on from there, from a few stale samples."""

SAMPLES_TO_TRUST = 3


class Rewind:
    def __init__(self) -> None:
        self.rising = 0  # how many stamps in a row rose among themselves; zero it on a good one
        self._last = 0

    def is_confirmed_by(self, early_stamp: int) -> bool:
        self.rising = self.rising + 1 if early_stamp > self._last else 1
        self._last = early_stamp
        return self.rising >= SAMPLES_TO_TRUST
