"""Learns a gain from whole recorded flights, with the learner's fit and gate and no deadline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexwing_control.analysis.configuration import controller_settings
from flexwing_control.analysis.dynamics.assessment import Assessment, assess
from flexwing_control.analysis.flights import added_delay, stretch_of
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.control.flight import saved_gains
from flexwing_control.control.flight.axes import axis_problem
from flexwing_control.control.learner import Estimate
from flexwing_control.signals import AXES, BAR_JOINTS, Matrix

MANOEUVRES = {
    "longitudinal": "from steady flight, push and pull the bar in doublets of about 0.1 rad, "
    "some quick (0.5 s each way) and some slow (3 s), for a minute",
    "lateral": "from steady flight, move the bar left and right in doublets of about 0.1 rad, "
    "some quick (0.5 s each way) and some held into a turn each way, for a minute",
}


@dataclass(frozen=True)
class Lesson:
    key: saved_gains.Key
    #: By name, of each axis whose data support one.
    gains: dict[str, list[list[float]]]
    #: By name, what was found out about the aircraft.
    aircraft: dict[str, dict[str, Any] | None]
    result: dict[str, Any]


def assess_axis(
    flights: Sequence[Timeline],
    settings: Mapping[str, Any],
    index: int,
    flown: Matrix | None = None,
) -> Assessment:
    """Fit one axis to all the flights whose data make sense, and judge a gain for it."""
    axis = AXES[index]
    usable = [flight for flight in flights if not flight.objections[axis.name]]
    if not usable:
        longest = max(flights, key=lambda flight: flight.duration)
        return Assessment(None, longest.objections[axis.name] or "")
    return assess(
        [stretch_of(flight, index) for flight in usable],
        axis_problem(settings, index),
        (*axis.state_names, BAR_JOINTS[index]),
        flown,
        max(added_delay(flight, index) for flight in usable),
    )


def learn(flights: Sequence[Timeline], overrides: Mapping[str, Any] | None = None) -> Lesson:
    """The first flight's recorded parameters stand for the next flight's, under ``overrides``."""
    settings = controller_settings(flights[0], overrides)
    found = {axis.name: assess_axis(flights, settings, index) for index, axis in enumerate(AXES)}
    gains = {name: it.gain.tolist() for name, it in found.items() if it.gain is not None}
    result = {
        "bag": str(flights[0].log.bag.path),
        "aircraft": settings["aircraft"],
        "rate_hz": settings["rate"],
        "duration_s": round(sum(flight.duration for flight in flights), 6),
        "flights": [_describe_flight(flight) for flight in flights],
        "axes": {name: _describe_axis(name, it, flights) for name, it in found.items()},
        "warnings": list(dict.fromkeys(it for flight in flights for it in flight.log.warnings)),
    }
    aircraft = {name: it.aircraft for name, it in found.items()}
    return Lesson(saved_gains.key_from_settings(settings), gains, aircraft, result)


def _describe_flight(flight: Timeline) -> dict[str, Any]:
    return {
        "bag": str(flight.log.bag.path),
        "name": flight.name,
        "start_s": round(flight.start, 6),
        "duration_s": round(flight.duration, 6),
        "trim": flight.trim,
        "bar_trim": flight.bar_trim,
        "notes": flight.notes,
        "objections": flight.objections,
    }


def _describe_axis(name: str, found: Assessment, flights: Sequence[Timeline]) -> dict[str, Any]:
    gain, rating = found.gain, found.proposed if found.gain is not None else None
    lacks_motion = gain is None and not all(flight.objections[name] for flight in flights)
    return {
        "gain": None if gain is None else np.ravel(gain).tolist(),
        "reason": found.reason,
        "manoeuvre": MANOEUVRES[name] if lacks_motion else None,
        "gain_margin_db": _plain(rating.gain_margin if rating else None),
        "phase_margin_deg": _plain(rating.phase_margin if rating else None),
    }


def _plain(estimate: Estimate | None) -> dict[str, float] | None:
    return estimate._asdict() if estimate else None
