"""Puts the autopilot in a mode that flies itself, when nobody expected to be handed the servos."""

import math
from collections.abc import Mapping
from typing import Any

from flexwing_control.hardware.mavlink.autopilots import Autopilot
from flexwing_control.hardware.mavlink.status_text import URGENT, StatusTexts
from flexwing_control.hardware.mavlink.vehicle import Vehicle
from flexwing_control.hardware.mavlink.wire import Message, mavlink

MOST_TRIES = 3
RETRY_PERIOD = 0.5  # s
#: In s from the release. Any later, the pilot has the sticks, and a new mode would be a surprise.
DEADLINE = 3.0
OLDEST_SWITCH = 0.3  # s, for a report to show that the pilot has not taken over
_UNDECIDED = (mavlink.MAV_RESULT_TEMPORARILY_REJECTED, mavlink.MAV_RESULT_IN_PROGRESS)


class Fallback:
    """It yields for good to the pilot's switch, to any other mode, and to a failsafe that acts."""

    def __init__(self, settings: Mapping[str, Any], vehicle: Vehicle, texts: StatusTexts) -> None:
        self.is_pending = False
        self._mode: str = settings["fallback_mode"]
        self._vehicle = vehicle
        self._texts = texts
        self._began_at = self._deadline = self._sent_at = -math.inf
        self._tries = 0

    def begin(self, now: float, released_at: float) -> None:
        self.is_pending = self._mode != "none"
        self._began_at, self._deadline, self._tries = now, released_at + DEADLINE, 0

    def cancel(self) -> None:
        self.is_pending = False

    def acknowledge(self, ack: Message) -> None:
        if ack.command != mavlink.MAV_CMD_DO_SET_MODE or not (self.is_pending and self._tries):
            return
        if ack.result == mavlink.MAV_RESULT_ACCEPTED:
            self._end("is on")
        elif ack.result not in _UNDECIDED:
            self._end("was refused")

    def next_command(self, now: float) -> Message | None:
        vehicle, autopilot = self._vehicle, self._vehicle.autopilot
        if not self.is_pending:
            return None
        if autopilot is None:
            self.cancel()
        elif self._tries and autopilot.in_fallback(vehicle.heartbeat, self._mode):
            self._end("is on")  # the acknowledgement was lost
        elif self._must_yield(now, autopilot):
            self.cancel()
        elif now - self._sent_at < RETRY_PERIOD:
            return None
        elif self._tries == MOST_TRIES or now > self._deadline:
            self._end("failed")
        elif self._is_up_to_date(now):
            self._sent_at, self._tries = now, self._tries + 1
            return autopilot.set_mode(self._mode, confirmation=self._tries - 1)
        return None

    def _must_yield(self, now: float, autopilot: Autopilot) -> bool:
        vehicle, heartbeat = self._vehicle, self._vehicle.heartbeat
        has_no_pilot = vehicle.switch_high or vehicle.transmitter.is_feigning_a_pilot(now)
        is_unclaimed = has_no_pilot and autopilot.in_manual(heartbeat)
        return not is_unclaimed or autopilot.forbids_fallback(heartbeat)

    def _is_up_to_date(self, now: float) -> bool:
        """An older heartbeat could hide a mode that the pilot has chosen meanwhile."""
        vehicle = self._vehicle
        is_mode_known = vehicle.heartbeat_at > max(self._began_at, self._sent_at)
        return is_mode_known and now - vehicle.switch_heard_at < OLDEST_SWITCH

    def _end(self, outcome: str) -> None:
        self.is_pending = False
        self._texts.say("fallback", URGENT, f"fallback {self._mode.upper()} {outcome}")
