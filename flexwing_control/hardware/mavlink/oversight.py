"""Bounds an engaged flight, and sees that someone takes the aircraft when it ends."""

import math
from collections.abc import Mapping
from typing import Any

from flexwing_control.control.flight.events import event_level
from flexwing_control.control.flight.modes import ENGAGED
from flexwing_control.hardware.mavlink.distance_bound import DistanceBound
from flexwing_control.hardware.mavlink.fallback import Fallback
from flexwing_control.hardware.mavlink.interlock import IGNORED, SWITCH_UNSEEN, ServoInterlock
from flexwing_control.hardware.mavlink.status_text import URGENT, WARNING, StatusTexts
from flexwing_control.hardware.mavlink.vehicle import Vehicle

#: In s. A controller that let go for want of states takes the servos again if they return by then.
GRACE = 1.0
#: In s. By then, a takeover that was only a receiver's failsafe has shown a sign of the loss.
TIME_TO_UNMASK = 1.0
TIME_TO_EXPLAIN = 0.3  # s for the controller to give its reason, before the link gives its own


class Oversight:
    """It needs no word from the controller, which may be dead, but acts sooner with one."""

    def __init__(
        self, settings: Mapping[str, Any], vehicle: Vehicle, interlock: ServoInterlock
    ) -> None:
        self.texts = StatusTexts()
        self.bound = DistanceBound(settings["max_distance"])
        self.fallback = Fallback(settings, vehicle, self.texts)
        self._vehicle = vehicle
        self._interlock = interlock
        # What the controller last said of its mode.
        self._is_engaged = self._left_on_request = self._has_handed_back = False
        self._was_holding = False
        self._held_at = -math.inf  # if this process froze, the autopilot took the servos back then
        self._released_at = math.inf  # if nobody asked for that, and nothing is yet done about it
        self._taken_over_at = math.inf  # until it is clear that a pilot did so
        self._explain_at = math.inf

    def hear_event(self, event: Mapping[str, Any]) -> None:
        signs_of_loss = self._vehicle.transmitter.signs_of_loss(self._vehicle.heard_at)
        self.texts.hear_event(event, is_transmitter_lost=bool(signs_of_loss))
        if event["kind"] == "mode":
            self._is_engaged = event["mode"] == ENGAGED
            self._left_on_request = not self._is_engaged and event["reason"] == "requested"
            self._has_handed_back = bool(event_level(event))
            self.bound.restart()
            if self._left_on_request:  # the word may come after the commands have stopped
                self._released_at = self._taken_over_at = math.inf

    def watch(self, now: float, is_closing: bool = False) -> None:
        is_holding = self._interlock.bar is not None
        if is_holding != self._was_holding:
            self._was_holding = is_holding
            self._released_at = math.inf if is_holding or self._left_on_request else self._held_at
            if is_holding:
                self._left_on_request = self._has_handed_back = False
                self._explain_at = self._taken_over_at = math.inf
                self.fallback.cancel()
        if is_holding:
            self._held_at = now
            self._follow_distance()
        else:
            self._follow_release(now, is_closing)
            self._follow_takeover(now)

    def _follow_distance(self) -> None:
        bound, place = self.bound, self._vehicle.place
        if place and bound.follow(place):
            text = f"{bound.distance:.0f} m out, hands back at {bound.furthest:g} m"
            self.texts.say("distance", WARNING, text)

    def _follow_takeover(self, now: float) -> None:
        if now - self._taken_over_at >= TIME_TO_UNMASK:
            if self._vehicle.transmitter.is_feigning_a_pilot(now):
                self.fallback.begin(now, self._taken_over_at)
            self._taken_over_at = math.inf

    def _follow_release(self, now: float, is_closing: bool) -> None:
        interlock = self._interlock
        if self.bound.is_exceeded or not self._is_engaged:  # a brief letting go is no new start
            self.bound.restart()
        is_final = is_closing or interlock.barred or self._has_handed_back
        if interlock.pilot_reason(now):
            self._taken_over_at = min(self._taken_over_at, self._released_at)
            self._released_at = math.inf
        elif now - self._released_at >= (0.0 if is_final else GRACE):
            self._explain_at = now if is_closing else self._released_at + TIME_TO_EXPLAIN
            self.fallback.begin(now, self._released_at)
            self._released_at = math.inf
        if now >= self._explain_at:
            self._explain_at = math.inf
            # The controller takes these two for a takeover.
            is_mistaken = interlock.released_because in (IGNORED, SWITCH_UNSEEN)
            if is_mistaken or not self._has_handed_back:
                self.texts.say("hand-back", URGENT, f"released: {interlock.released_because}")
