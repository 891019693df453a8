"""How to word and rank the controller's events, for a log or a ground station."""

from collections.abc import Mapping
from typing import Any

from flexwing_control.control.flight.faults import FAULTS_BY_LABEL

SETBACKS = ("rolled_back", "lowered", "raised", "lost_control", "refused", "failed")


def describe_event(event: Mapping[str, Any]) -> str | None:
    """Return a line for a log, or None for an event that is routine."""
    kind, reason = event["kind"], event["reason"]
    if kind == "decision":
        return f"{event['axis']}: {event['action']}: {reason}"
    if kind == "mode":
        return f"mode {event['mode']}: {reason}"
    if kind == "fault":
        return f"fault {event['fault']}: {reason}"
    return None if event.get("accepted", True) else f"refused: {reason}"


def event_level(event: Mapping[str, Any]) -> int:
    """Return how gravely to log an event, from 0 (OK) to 2 (ERROR)."""
    if event["kind"] == "fault" and event["active"]:
        return 2 if FAULTS_BY_LABEL[event["fault"]].is_error else 1
    if event["kind"] == "decision":
        return int(event["action"] in SETBACKS)
    if event["kind"] == "mode":
        return int(event["reason"] not in ("at start", "requested"))
    return int(not event.get("accepted", True))
