"""Learns a gain from whole recorded flights, with the learner's fit and gate and no deadline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from flexwing_control.analysis.configuration import CONTROLLER, controller_settings
from flexwing_control.analysis.dynamics.assessment import Assessment, assess
from flexwing_control.analysis.flights import added_delay, cross_checks, stretch_of
from flexwing_control.analysis.poles import last_gain_flown
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.control.flight import saved_gains
from flexwing_control.control.flight.axes import axis_problem
from flexwing_control.control.learner import Estimate
from flexwing_control.errors import InputError
from flexwing_control.hardware.frames import state_parts
from flexwing_control.hardware.kinematics import RATES
from flexwing_control.recordings.servos import LINK
from flexwing_control.signals import AXES, BAR_JOINTS

COMPARED_STATES = 10_000
LEAST_SHARED = 100  # states, that two flights never have alike by chance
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


def assess_axes(flights: Sequence[Timeline], settings: Mapping[str, Any]) -> list[Assessment]:
    """A wrong frame may show in the fit of one axis only, and spoil the other's unseen."""
    found = [assess_axis(flights, settings, index) for index in range(len(AXES))]
    wrong = next((it for it in found if it.reason.startswith(cross_checks.WRONG_FRAME)), None)
    return [wrong if wrong and not it.is_senseless else it for it in found]


def assess_axis(flights: Sequence[Timeline], settings: Mapping[str, Any], index: int) -> Assessment:
    """Fit one axis to all the flights whose data make sense, and judge a gain for it."""
    axis = AXES[index]
    usable = [flight for flight in flights if not flight.objections[axis.name]]
    if not usable:
        longest = max(flights, key=lambda flight: flight.duration)
        return Assessment(None, longest.objections[axis.name] or "", is_senseless=True)
    flown = (last_gain_flown(flight, axis) for flight in reversed(usable))
    stretches = [stretch_of(flight, index) for flight in usable]
    problem, names = axis_problem(settings, index), (*axis.state_names, BAR_JOINTS[index])
    found = assess(
        stretches,
        problem,
        names,
        next((gain for gain in flown if gain is not None), None),
        max(added_delay(flight, index) for flight in usable),
    )
    if all(flight.is_simulated for flight in usable):  # a plant may be given any matrices
        return found
    with np.errstate(all="ignore"):
        objection = cross_checks.objection_to(found, stretches, problem, names)
    if objection:
        return Assessment(None, objection, is_senseless=True)
    return replace(found, notes=[*found.notes, *cross_checks.delay_notes(found, names[-1])])


def learn(flights: Sequence[Timeline], overrides: Mapping[str, Any] | None = None) -> Lesson:
    """The first flight's recorded parameters stand for the next flight's, under ``overrides``."""
    settings = controller_settings(flights[0], overrides)
    _require_one_aircraft(flights)
    found = {axis.name: it for axis, it in zip(AXES, assess_axes(flights, settings), strict=True)}
    gains = {name: it.gain.tolist() for name, it in found.items() if it.gain is not None}
    warnings = [it for flight in flights for it in _warnings_of(flight, len(flights) > 1)]
    warnings += [
        f"the {name} gain is opposite in sign to the starting gain; see its note"
        for name, it in found.items()
        if it.is_reversed
    ]
    result = {
        "bag": str(flights[0].log.bag.path),
        "aircraft": settings["aircraft"],
        "rate_hz": settings["rate"],
        "duration_s": round(sum(flight.duration for flight in flights), 6),
        "flights": [_describe_flight(flight) for flight in flights],
        "axes": {name: _describe_axis(name, it) for name, it in found.items()},
        "parameters": _parameters(gains, flights),
        "warnings": list(dict.fromkeys(warnings)),
    }
    aircraft = {name: it.aircraft for name, it in found.items()}
    return Lesson(saved_gains.key_from_settings(settings), gains, aircraft, result)


def _require_one_aircraft(flights: Sequence[Timeline]) -> None:
    """A flight that came twice would halve the error bars, and be tested against itself."""
    for first, second in combinations(flights, 2):
        paths = f"{first.log.bag.path} and {second.log.bag.path}"
        names = [(it.log.configuration(CONTROLLER) or {}).get("aircraft") for it in (first, second)]
        if all(names) and names[0] != names[1]:
            raise InputError(
                f"{paths} are of different aircraft, {names[0]!r:.40} and {names[1]!r:.40}"
            )
        if _begins_in(first, second) or _begins_in(second, first):
            raise InputError(f"{paths} hold the same flight; give it once")


def _begins_in(flight: Timeline, other: Timeline) -> bool:
    """Whether the other has its first motion, and goes on alike. Of two that overlap, one does."""
    rates, values = flight.log.states.values[:COMPARED_STATES, RATES], other.log.states.values
    if not (moving := np.argwhere(np.abs(rates) > 0)).size:
        return False
    first, column = moving[0]
    enough = min(LEAST_SHARED, len(rates) - first)
    for row in np.flatnonzero(values[:, RATES[column]] == rates[first, column]):
        own = rates[first : first + len(values) - row]
        others = values[row : row + len(own), RATES]
        if len(own) >= enough and np.array_equal(own, others, equal_nan=True):
            return True
    return False


def _warnings_of(flight: Timeline, is_named: bool) -> list[str]:
    return [f"{flight.log.bag.name}: {it}" if is_named else it for it in flight.log.warnings]


def _parameters(
    gains: Mapping[str, list[list[float]]], flights: Sequence[Timeline]
) -> dict[str, dict[str, list[float]]]:
    """By node: the gains, and the trim of the longest flight that they are from."""
    if not gains:
        return {}
    parameters = {CONTROLLER: {f"{name}.gain": _rounded(it[0]) for name, it in gains.items()}}
    used = [it for it in flights if not all(it.objections[name] for name in gains)]
    flight = max(used, key=lambda it: it.duration)
    link: dict[str, list[float]] = {}
    if flight.trim:
        velocity, _, attitude = state_parts(flight.trim)
        link = {"trim.velocity": _rounded(velocity), "trim.attitude": _rounded(attitude[:2])}
    node = "odometry_node" if flight.log.from_odometry else LINK
    if node == LINK and flight.bar_trim:
        link["trim.bar"] = _rounded(flight.bar_trim)
    return parameters | ({node: link} if link else {})


def _rounded(values: Sequence[float]) -> list[float]:
    return [round(value, 4) + 0.0 for value in values]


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


def _describe_axis(name: str, found: Assessment) -> dict[str, Any]:
    gain, rating = found.gain, found.proposed if found.gain is not None else None
    lacks_motion = gain is None and not found.is_senseless
    return {
        "gain": None if gain is None else np.ravel(gain).tolist(),
        "reason": found.reason,
        "manoeuvre": MANOEUVRES[name] if lacks_motion else None,
        "saving": _plain(found.saving if rating else None),
        "gain_margin_db": _plain(rating.gain_margin if rating else None),
        "phase_margin_deg": _plain(rating.phase_margin if rating else None),
        "delay_margin_s": _plain(rating.delay_margin if rating else None),
        "added_delay_s": found.added_delay,
        "notes": found.notes,
    }


def _plain(estimate: Estimate | None) -> dict[str, float] | None:
    return estimate._asdict() if estimate else None
