"""What a hardware link says of itself on the ``link`` topic, and the faults that follow from it."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from flexwing_control.control.flight.faults import FAULTS_BY_LABEL, Fault, Faults
from flexwing_control.errors import InputError

LONGEST_REASON = 300


class LinkStatus(NamedTuple):
    faults: Mapping[Fault, str]
    #: The ``trim.*`` parameters that give the trim in use.
    trim: Mapping[str, Any]
    trim_captured: bool

    def as_json(self) -> dict[str, Any]:
        faults = {fault.label: reason for fault, reason in self.faults.items()}
        return {"faults": faults, "trim": dict(self.trim), "trim_captured": self.trim_captured}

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
        return LinkStatus(
            faults, dict(document.get("trim", {})), bool(document.get("trim_captured"))
        )
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise InputError('link: expected JSON such as {"faults": {}}') from None


class LinkWatch:
    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._captured: Mapping[str, Any] | None = None

    def take(self, status: LinkStatus) -> None:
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
