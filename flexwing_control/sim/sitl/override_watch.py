"""Tells from outside whether the link or the pilot is moving the firmware's servos."""

import math
from collections import deque
from collections.abc import Sequence

from flexwing_control.hardware.mavlink.wire import Codec

#: In s. The firmware reads each input at 50 Hz, so an output can be a few readings behind.
LONGEST_LAG = 0.08
ROUNDING = 1  # µs that a pulse can lose on its way through the firmware's scalings
_NO_PULSE = (0, 65534, 65535)  # a channel that is released or left alone


class _Source:
    """The pulses that one side has asked for lately. The last stands until the next."""

    def __init__(self) -> None:
        self._asked: deque[tuple[float, Sequence[int]]] = deque()

    def ask(self, now: float, pulses: Sequence[int]) -> None:
        self._asked.append((now, pulses))
        while len(self._asked) > 1 and self._asked[1][0] < now - LONGEST_LAG:
            self._asked.popleft()

    def explains(self, outputs: Sequence[int]) -> bool:
        pitch, roll = outputs
        return any(
            abs(pulses[0] - pitch) <= ROUNDING and abs(pulses[1] - roll) <= ROUNDING
            for _, pulses in reversed(self._asked)
        )


class OverrideWatch:
    """The firmware does not say whom it obeys, so its outputs are matched with its inputs."""

    def __init__(self, channels: Sequence[float]) -> None:
        self.commands = 0  # that reached the firmware
        self.commanded_at = -math.inf
        self.overridden = False
        self._fields = [f"chan{channel:.0f}_raw" for channel in channels]
        self._codec = Codec(0, 0)
        self._link, self._pilot = _Source(), _Source()
        self._standing: Sequence[int] = (0, 0)

    def hear_uplink(self, now: float, data: bytes) -> None:
        for message in self._codec.decode(data):
            if message.get_type() == "RC_CHANNELS_OVERRIDE":
                self._standing = [getattr(message, field) for field in self._fields]
                self._link.ask(now, self._standing)
                if not any(pulse in _NO_PULSE for pulse in self._standing):
                    self.commands += 1
                    self.commanded_at = now

    def compare(self, now: float, sticks: Sequence[int], outputs: Sequence[int]) -> None:
        """While both sides ask for the same, the answer stays as it was."""
        self._pilot.ask(now, sticks)
        self._link.ask(now, self._standing)
        if not self._link.explains(outputs):
            self.overridden = False
        elif not self.overridden:
            self.overridden = not self._pilot.explains(outputs)
