"""Tells the ground station what a pilot needs to know, in a few short lines."""

import math
from collections.abc import Mapping
from typing import Any

from flexwing_control.control.flight.events import event_level
from flexwing_control.control.flight.faults import FAULTS_BY_LABEL, TRANSMITTER_LOST, Fault
from flexwing_control.hardware.mavlink.wire import Message, mavlink

URGENT, WARNING, NOTICE, ROUTINE = (
    mavlink.MAV_SEVERITY_CRITICAL,
    mavlink.MAV_SEVERITY_WARNING,
    mavlink.MAV_SEVERITY_NOTICE,
    mavlink.MAV_SEVERITY_INFO,
)
PREFIX = "FW "  # sets our lines apart from the autopilot's
LONGEST_TEXT = 50  # bytes in one STATUSTEXT
SHORTEST_GAP = 0.5  # s between lines: 130 bytes a second, which any telemetry radio can spare
ROUTINE_GAP = 3.0  # s of quiet before a routine line, so that the last one can be read
_AXES = {"longitudinal": "pitch", "lateral": "roll"}


class StatusTexts:
    """The gravest line goes first. Each subject keeps only its newest, so no backlog can grow."""

    def __init__(self) -> None:
        self._waiting: dict[str, tuple[int, str]] = {}
        self._sent_at = -math.inf
        self._signs_of_loss: set[Fault] = set()

    def say(self, subject: str, severity: int, text: str) -> None:
        self._waiting[subject] = (severity, _shortened(text))

    def hear_event(self, event: Mapping[str, Any], is_transmitter_lost: bool = False) -> None:
        """Take an event of the ``events`` topic.

        A lost transmitter has a line of its own. The controller may have taken it for a takeover.
        """
        kind, reason = event["kind"], event["reason"]
        if kind == "mode" and event_level(event) and not is_transmitter_lost:
            self._waiting.pop("mode", None)  # it would follow this line, and be out of date
            self.say("hand-back", URGENT, f"{event['mode']}: {reason}")
        elif kind == "mode":
            self.say("mode", NOTICE, event["mode"])
        elif kind == "decision":
            axis, is_setback = _AXES[event["axis"]], event_level(event)
            text = f"{axis} {event['action'].replace('_', ' ')}: {reason}"
            self.say(f"{axis} {is_setback}", WARNING if is_setback else ROUTINE, text)
        elif kind == "fault":
            self._hear_fault(FAULTS_BY_LABEL[event["fault"]], event["active"], reason)
        elif kind == "request" and event["name"] == "capture_trim":
            self.say("trim", NOTICE if event["accepted"] else WARNING, reason)
        elif kind == "request" and event["name"] == "mode" and not event["accepted"]:
            self.say("refusal", WARNING, f"refused: {reason.split('because ', 1)[-1]}")

    def next_message(self, now: float) -> Message | None:
        if not self._waiting:
            return None
        subject = min(self._waiting, key=lambda subject: self._waiting[subject][0])
        severity, text = self._waiting[subject]
        if now - self._sent_at < (ROUTINE_GAP if severity == ROUTINE else SHORTEST_GAP):
            return None
        del self._waiting[subject]
        self._sent_at = now
        line = (PREFIX + text).encode("ascii", errors="ignore")[:LONGEST_TEXT]
        return mavlink.MAVLink_statustext_message(severity, line)

    def _hear_fault(self, fault: Fault, is_active: bool, reason: str) -> None:
        """Most faults matter to a pilot only as the reason for a hand-back or a refusal."""
        if not is_active:
            self._signs_of_loss.discard(fault)
        elif fault is Fault.GPS_LOST:
            self.say("gps", WARNING, reason)
        elif fault in TRANSMITTER_LOST:
            if not self._signs_of_loss:
                self.say("transmitter", URGENT, reason)
            self._signs_of_loss.add(fault)


def _shortened(text: str) -> str:
    """There is no room for articles, or for the advice that follows a semicolon."""
    return text.partition(";")[0].replace("the ", "")
