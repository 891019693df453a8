"""The last stage before the bar: bumpless transfer, slew and travel limits, the ramp to trim."""

from collections.abc import Sequence

RAMP_TIME = 0.5  # s from any position to trim
TRANSFER_TIME = 1.0  # s to fade out the step that a change of control would cause


def saturate(value: float, limit: float) -> float:
    """Clip to ±limit. NaN, which a sum of overflowing terms gives, becomes trim."""
    if -limit <= value <= limit:
        return value
    if value > limit:
        return limit
    return -limit if value < -limit else 0.0


def toward(value: float, target: float, step: float) -> float:
    """Move ``value`` toward ``target`` by at most ``step``."""
    return min(max(target, value - step), value + step)


class Output:
    """Holds the last commanded bar position, and shapes the way to the next."""

    def __init__(self, limits: Sequence[float], slew_rate: float, dt: float) -> None:
        self.bar = [0.0] * len(limits)
        self._limits = limits
        self._slew_rate = slew_rate
        self._dt = dt
        self._transfer_due = False
        self._offset = self.bar
        self._offset_share = 0.0

    @property
    def is_fading(self) -> bool:
        return self._offset_share > 0.0

    def transfer(self, bar: Sequence[float] | None = None) -> None:
        """Make the next command start from ``bar``, or else from the last command."""
        if bar is not None:
            self.bar = list(map(saturate, bar, self._limits))
        self._transfer_due = True

    def shape(self, wanted: list[float], elapsed: float) -> list[float]:
        """Return the command ``elapsed`` seconds after the last, given one within the limits."""
        if self._transfer_due:
            self._transfer_due = False
            self._offset = [now - then for now, then in zip(self.bar, wanted, strict=True)]
            self._offset_share = 1.0
        if self._offset_share > 0.0:
            wanted = [
                saturate(angle + self._offset_share * offset, limit)
                for angle, offset, limit in zip(wanted, self._offset, self._limits, strict=True)
            ]
            self._offset_share -= self._dt / TRANSFER_TIME
        if self._slew_rate:
            step = self._slew_rate * (elapsed if 0.0 < elapsed < self._dt else self._dt)
            wanted = [toward(now, then, step) for now, then in zip(self.bar, wanted, strict=True)]
        self.bar = wanted
        return wanted

    def ramp_to_trim(self, elapsed: float) -> list[float]:
        """Return the command ``elapsed`` seconds further along the way to trim."""
        bar = []
        for angle, limit in zip(self.bar, self._limits, strict=True):
            rate = limit / RAMP_TIME
            if self._slew_rate:
                rate = min(rate, self._slew_rate)
            bar.append(toward(angle, 0.0, rate * elapsed))
        self.bar = bar
        return bar
