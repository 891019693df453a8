"""What a hardware link says of itself on the ``link`` topic, and the faults that follow from it."""

import json
from collections.abc import Mapping
from math import inf, isfinite
from typing import Any, NamedTuple

from flexwing_control.control.flight.faults import FAULTS_BY_LABEL, Fault, Faults
from flexwing_control.control.flight.modes import ENGAGED
from flexwing_control.errors import InputError
from flexwing_control.signals import NANOSECONDS

LONGEST_REASON = 300
TIME_TO_TAKE_SERVOS = 1.0  # s
OLDEST_MOVEMENT = 1.0  # s after which a pilot no longer expects the switch to engage
NOTHING_WITHHELD: tuple[float, ...] = (0.0, 0.0, 0.0)


class Movement(NamedTuple):
    """Of the pilot's mode switch."""

    mode: str
    stamp_ns: int  # of the link's last state by then


class LinkStatus(NamedTuple):
    faults: Mapping[Fault, str]
    #: The ``trim.*`` parameters that give the trim in use.
    trim: Mapping[str, Any]
    trim_captured: bool
    #: Whether it holds the servos. None if it has none to hold.
    holding: bool | None = None
    #: The last movement of the mode switch.
    switch: Movement | None = None
    #: What must be added to u, v and w to give the estimate, while a step in it is faded in.
    withheld_velocity: tuple[float, ...] = NOTHING_WITHHELD

    def as_json(self) -> dict[str, Any]:
        faults = {fault.label: reason for fault, reason in self.faults.items()}
        switch = self.switch._asdict() if self.switch else None
        plain = {"trim": dict(self.trim), "withheld_velocity": list(self.withheld_velocity)}
        return self._asdict() | plain | {"faults": faults, "switch": switch}

    def says_the_same_as(self, other: "LinkStatus | None") -> bool:
        """Reasons hold measurements, so they are left out."""
        return other is not None and (self.faults.keys(), *self[1:]) == (
            other.faults.keys(),
            *other[1:],
        )


def read_link_status(document: Any) -> LinkStatus:
    """Take the topic's text, or its JSON value. A fault that is no link's counts as an error."""
    try:
        document = json.loads(document) if isinstance(document, str) else document
        faults = {}
        for label, reason in document["faults"].items():
            fault = FAULTS_BY_LABEL.get(label)
            known = fault if fault and fault.row.from_link else Fault.LINK_ERROR
            faults[known] = str(reason)[:LONGEST_REASON]
        trim, holding = dict(document.get("trim", {})), document.get("holding")
        is_holding = None if holding is None else bool(holding)
        switch = document.get("switch")
        movement = Movement(str(switch["mode"]), int(switch["stamp_ns"])) if switch else None
        u, v, w = map(float, document.get("withheld_velocity", NOTHING_WITHHELD))
        if not isfinite(u + v + w):
            raise ValueError
        is_captured = bool(document.get("trim_captured"))
        return LinkStatus(faults, trim, is_captured, is_holding, movement, (u, v, w))
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError):
        raise InputError('link: expected JSON such as {"faults": {}}') from None


class LinkWatch:
    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._captured: Mapping[str, Any] | None = None
        self.is_heard = self._is_released = False
        self._unheld_since = inf
        self._movement: Movement | None = None

    def mode_asked_for(self, status: LinkStatus, stamps: tuple[int, int] | None) -> str | None:
        """Return the mode that a new movement of the switch asks for.

        The topic is latched, so a movement may be from before this controller started. ``stamps``
        are those of its first and last state.
        """
        movement, previous, self._movement = status.switch, self._movement, status.switch
        if movement is None or movement == previous or stamps is None:
            return None
        first_ns, last_ns = stamps
        is_late = abs(last_ns - movement.stamp_ns) > OLDEST_MOVEMENT * NANOSECONDS
        if movement.stamp_ns < first_ns or (is_late and movement.mode == ENGAGED):
            return None
        return movement.mode

    def note_sample(self, now: float, is_steering: bool) -> None:
        """Notice commands that go nowhere, or they would take the servos unasked much later."""
        is_unheld = is_steering and self._is_released
        self._unheld_since = min(self._unheld_since, now) if is_unheld else inf
        if now - self._unheld_since > TIME_TO_TAKE_SERVOS:
            reason = "the link does not take the servos; do the commands reach it?"
            self._faults.report(Fault.NOT_HOLDING, reason, until=now + TIME_TO_TAKE_SERVOS)

    def take(self, status: LinkStatus) -> None:
        self.is_heard = True
        self._is_released = status.holding is False and Fault.LINK_UNCHECKED not in status.faults
        for fault in Fault:
            if fault.row.from_link:
                self._faults.set(fault, status.faults.get(fault))
        if status.trim_captured:
            self._captured = status.trim
        if self._captured is None or status.trim == self._captured:
            self._faults.clear(Fault.TRIM_LOST)
        else:
            values = ", ".join(f"{name}: {value}" for name, value in self._captured.items())
            self._faults.report(
                Fault.TRIM_LOST,
                f"the link restarted and lost its captured trim; capture it again, or restart the "
                f"link with {values:.{LONGEST_REASON}}",
            )
