"""Cuts a recording into its flights, and readies each for analysis."""

import numpy as np

from flexwing_control.analysis.flights import alignment, sense
from flexwing_control.analysis.flights.ground import Airborne, airborne
from flexwing_control.analysis.flights.trim import link_trim, subtract_trim
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.errors import InputError
from flexwing_control.recordings.record import FlightLog

NEVER_FLEW = "the aircraft never left the ground; if it did, give the times with --start and --end"


def find_flights(
    log: FlightLog, start: float | None = None, end: float | None = None
) -> list[Timeline]:
    """Return at least one flight. The log's arrays are changed in place, as they may be huge.

    ``start`` and ``end`` are in s from the first state. With both, all between them is one flight.
    With one, the flights on its side of it are found.
    """
    is_absolute = log.from_odometry or not len(log.states)
    with np.errstate(all="ignore"):  # a diverged flight overflows, and is reported as it is
        whole = Timeline(log if len(log.states) else alignment.with_states(log))
        alignment.add_bar(whole)
        chosen = _chosen(whole, start, end)
        parts = [Airborne(slice(None))]
        if (start is None or end is None) and not whole.is_simulated:
            parts = airborne(chosen, None if is_absolute else link_trim(whole)[0])
        flights = [chosen.part(part.rows) for part in parts] or [chosen]
        for flight, part in zip(flights, parts, strict=False):
            flight.took_off, flight.landed = part.took_off, part.landed
        for number, flight in enumerate(flights, 1):
            flight.number = number if len(flights) > 1 else 0
            flight.notes += [*log.assumptions, *_what_was_left_out(flight, whole)]
            if not parts:
                flight.add_objection(NEVER_FLEW)
            sense.check(flight, is_absolute)
            if is_absolute:
                subtract_trim(flight)
    return flights


def _chosen(whole: Timeline, start: float | None, end: float | None) -> Timeline:
    if start is None and end is None:
        return whole
    inside = (whole.time >= (start or 0.0)) & (whole.time <= (np.inf if end is None else end))
    if len(rows := np.flatnonzero(inside)) < 2:
        raise InputError(
            f"--start and --end: {whole.log.bag.path} has no flight between them; they count "
            f"seconds from its first state, and it lasts {whole.duration:.1f} s"
        )
    return whole.part(slice(int(rows[0]), int(rows[-1]) + 1))


def _what_was_left_out(flight: Timeline, whole: Timeline) -> list[str]:
    notes = [
        f"the clock was set {abs(step.size):.4g} s {'on' if step.size > 0 else 'back'} at "
        f"{flight.time[step.row]:.1f} s, and time runs on through that"
        for step in flight.clock.steps[:3]
    ]
    if flight is not whole:
        notes.append(
            f"the flight is from {flight.start:.1f} s to {flight.start + flight.duration:.1f} s "
            f"of the {whole.duration:.1f} s that were recorded"
        )
    return notes
