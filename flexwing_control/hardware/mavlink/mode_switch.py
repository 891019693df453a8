"""The pilot's three-position switch for standby, shadow and engaged."""

import math
from collections.abc import Mapping
from typing import Any

from flexwing_control.control.flight.modes import MODES
from flexwing_control.hardware.mavlink.transmitter import SWITCH_HIGH, channel_pulse
from flexwing_control.hardware.mavlink.wire import Message

#: In µs, as ArduPilot reads a switch.
POSITIONS = dict(zip(MODES, (range(801, 1200), range(1200, 1801), SWITCH_HIGH), strict=True))
#: In s. Longer than any sign of a lost transmitter takes, so a failsafe's values never count.
DEBOUNCE = 0.6
LONGEST_SILENCE = 0.5  # s without RC_CHANNELS, in which the switch may have been moved


class ModeSwitch:
    """Only a movement that was seen counts. A position that is merely found asks for nothing."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._channel: int = settings["mode_channel"]
        self._takeover_channel: int = settings["takeover_channel"]
        self._takeover_high = False
        self._rested: str | None = None  # where it last came to rest
        self._position: str | None = None
        self._since = self._heard_at = -math.inf

    def hear(self, now: float, channels: Message, is_lost: bool) -> str | None:
        """Take an RC_CHANNELS, and return the mode that a movement has just asked for."""
        if not self._channel:
            return None
        pulse = channel_pulse(channels, self._channel)
        position = next((mode for mode, pulses in POSITIONS.items() if pulse in pulses), None)
        # A receiver that enters or leaves its failsafe moves both switches at once.
        takeover_high = channel_pulse(channels, self._takeover_channel) in SWITCH_HIGH
        is_unbroken = (
            now - self._heard_at <= LONGEST_SILENCE and takeover_high == self._takeover_high
        )
        self._heard_at, self._takeover_high = now, takeover_high
        if is_lost or position is None or not is_unbroken:
            self._rested = self._position = None
        elif position != self._position:
            self._position, self._since = position, now
        elif now - self._since >= DEBOUNCE and position != self._rested:
            rested, self._rested = self._rested, position
            return position if rested else None
        return None
