"""The controller's settings for a recorded flight: its own, with the user's changes on top."""

from collections.abc import Mapping
from typing import Any

from flexwing_control import settings
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.errors import InputError
from flexwing_control.recordings.servos import LINK
from flexwing_control.settings.common import RATE
from flexwing_control.settings.files import read_sections
from flexwing_control.settings.table import Values

CONTROLLER = "controller_node"
#: Release 0.1.0 had no guard, and handed back only as a simulation does: to a pilot who took over.
AS_IN_FIRST_RELEASE = {"guard": False, "simulated": True}


def read_overrides(path: str | None, namespace: str, is_ours: bool = True) -> Values:
    """Return what a ROS parameter file says to the controller.

    Unless the log ``is_ours``, its namespace says nothing of where the controller will run.
    """
    if not path:
        return {}
    every = read_sections(path)
    sections = [it for it in every if it.reaches(CONTROLLER, namespace)]
    if not (is_ours or any(it.node for it in sections)):
        sections = [it for it in every if it.node in (None, CONTROLLER)]
        places = {it.key.rpartition("/")[0] for it in sections} - {"", "/**"}
        if len(places) > 1:
            raise InputError(
                f"{path}: has parameters for {' and '.join(sorted(places))}, and the log does not "
                "say which it is of; keep one"
            )
    if not sections and not any(it.node == LINK for it in every):  # which calibrates the servos
        wanted = f"{namespace}/{CONTROLLER}" if is_ours else f"{CONTROLLER} or {LINK}"
        raise InputError(f"{path}: has nothing for {wanted}")
    overrides: Values = {}
    for section in sections:
        overrides |= settings.coerce(CONTROLLER, section.values_for(CONTROLLER))
    return overrides


def controller_settings(
    timeline: Timeline,
    overrides: Mapping[str, Any] | None = None,
    recorded: Mapping[str, Any] | None = None,
) -> Values:
    """A bag that lacks the configuration gets the defaults, at the rate of its states."""
    recorded = recorded or timeline.log.configuration(CONTROLLER) or _measured(timeline)
    known = settings.table(CONTROLLER)
    if "mode" in recorded and "guard" not in recorded:
        recorded = {**recorded, **AS_IN_FIRST_RELEASE}
    if unknown := sorted(recorded.keys() - known.keys()):
        warning = f"parameters that this release lacks were ignored: {', '.join(unknown):.200}"
        if warning not in timeline.log.warnings:
            timeline.log.warnings.append(warning)
    recorded = {name: value for name, value in recorded.items() if name in known}
    # Learning comes from the bag, never from a file that the bag names.
    no_file = {"learning_file": ""}
    try:
        own = settings.resolve(CONTROLLER, recorded, no_file)
    except InputError as error:
        raise InputError(
            f"{timeline.log.bag.path}: its configuration is unusable, perhaps because a newer "
            f"release recorded it ({error})"
        ) from None
    return settings.resolve(CONTROLLER, own, overrides or {}, no_file)


def _measured(timeline: Timeline) -> Values:
    if "attitude" in timeline.log.signals:  # the rate of an autopilot's log is not its link's
        return {}
    assert RATE.minimum and RATE.maximum
    rate = min(max(round(1 / timeline.period), RATE.minimum), RATE.maximum)
    timeout = settings.table(CONTROLLER)["state_timeout"].default
    assert isinstance(timeout, float)
    return {"rate": rate, "state_timeout": max(timeout, 3 / rate)}
