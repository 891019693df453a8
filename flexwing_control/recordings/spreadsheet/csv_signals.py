"""Which columns of a table hold each signal. An empty cell is a value that was not logged."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexwing_control.errors import InputError
from flexwing_control.hardware.kinematics import wrapped
from flexwing_control.hardware.trim import LEAST_SPEED
from flexwing_control.recordings.gathering import offer, require_states
from flexwing_control.recordings.log_file import Table, fields
from flexwing_control.recordings.record import FlightLog, SignalName
from flexwing_control.recordings.series import BAR, COMMANDS, HAS_BAR, STATES, Integers, Series
from flexwing_control.recordings.servos import calibrate_named, link_defaults, offer_pulses
from flexwing_control.recordings.spool import blank
from flexwing_control.recordings.spreadsheet.headings import UNITS, Heading
from flexwing_control.recordings.wind import settle_wind
from flexwing_control.signals import BAR_JOINTS, NANOSECONDS, STATE_NAMES, Matrix

ATTITUDE, RATES = ("phi", "theta", "psi"), ("p", "q", "r")
COMMAND_NAMES, PULSE_NAMES = ("command_pitch", "command_roll"), ("pulse_pitch", "pulse_roll")
#: In s. A table whose rows are further apart has its times in some smaller unit.
LONGEST_STEP = 2.0
#: In s. Attitudes that are closer have their times in some larger unit, as 20 Hz in minutes is.
SHORTEST_STEP = 0.0009
#: In s at flying speed. For longer it is no deviation from trim, however long the wait before.
LONGEST_DIVE = 10.0
COARSEST_TIME = 0.05  # s. Rounded to more, a time no longer places a row in the motion.
RARE = 0.01  # the share of a column that may be wild, and say nothing of its unit
_LATEST = 2**62 / NANOSECONDS
_RATE_MEND = "export the table with more rows a second"
_COLUMNS: dict[SignalName, tuple[str, ...]] = {
    "attitude": ATTITUDE,
    "rates": RATES,
    "velocity": ("vn", "ve", "vd"),
    "airspeed": ("airspeed",),
    "position": ("north", "east"),
    "height": ("height",),
    "wind": ("wind_north", "wind_east"),
}
_MISSING: dict[SignalName, str] = {
    "attitude": "name its columns roll, pitch and yaw",
    "rates": "name its columns p, q and r",
    "velocity": "name its columns vn, ve and vd, or u, v and w if every row has the attitude too",
}


def time_stamps(time: Matrix, heading: Heading) -> Integers:
    """A time may be negative, and no stamp is: these start at 1 s or later."""
    seconds = np.clip(time * UNITS["time"].get(heading.unit, 1), -_LATEST / 2, _LATEST / 2)
    start = np.floor(np.median(seconds[:5])) if len(seconds) else 0.0
    # Stamps of 0 would mean that there are none.
    whole = int(max(start, 1)) * NANOSECONDS
    return np.asarray(np.rint((seconds - start) * NANOSECONDS).astype(np.int64) + whole)


def read_signals(
    log: FlightLog,
    table: Table,
    headings: Mapping[str, Heading],
    given: Mapping[str, Any],
    chosen: str | None,
) -> FlightLog:
    table = _in_order(_one_flight(log, table, chosen))
    stamp_ns = time_stamps(table["time"], headings["time"])
    if "bag" not in table and "q" in table:
        _refuse_rounded_time(log, headings["time"], stamp_ns, table["q"])
    _convert_units(log, table, headings)
    for name, columns in _COLUMNS.items():
        if found := fields(table, *columns):
            source = ", ".join(headings[column].text for column in columns)
            found = [*found, 0 * found[0]] if name == "wind" else found
            found = [*found[:2], wrapped(found[2])] if name == "attitude" else found
            if name not in ("attitude", "rates") or not _has_states(table):
                offer(log, name, source, stamp_ns, found, _RATE_MEND)
    if _has_states(table):
        log.signals.pop("velocity", None)
        _read_states(log, table, stamp_ns)
    else:
        require_states(log, _MISSING)
        settle_wind(log, True)
    _read_bar(log, table, stamp_ns, given)
    return log


def _one_flight(log: FlightLog, table: Table, chosen: str | None) -> Table:
    numbers = np.unique(table.get("bag", []))
    names = [f"{number:g}" for number in numbers[np.isfinite(numbers)]]
    if chosen is None and len(names) <= 1:
        return table
    if chosen not in names:
        raise InputError(
            f"{log.bag.path} holds {len(names)} flights; choose one with --map state=NUMBER, "
            f"out of {', '.join(names):.200} in its column bag"
            if names
            else f"--map: {log.bag.path} has no column bag to choose a flight by"
        )
    rows = table["bag"] == float(chosen)
    return {name: column[rows] for name, column in table.items()}


def _in_order(table: Table) -> Table:
    """Undo a sort by another column. A clock that is set back now and then is left as it is."""
    if 4 * np.count_nonzero(np.diff(table["time"]) < 0) < len(table["time"]):
        return table
    order = np.argsort(table["time"], kind="stable")
    return {name: column[order] for name, column in table.items()}


def _refuse_rounded_time(log: FlightLog, time: Heading, stamp_ns: Integers, rate: Matrix) -> None:
    """A spreadsheet saves the digits that it shows. More rows a second would not mend that."""
    is_logged = np.isfinite(rate)
    steps = np.diff(stamp_ns[is_logged])[np.diff(rate[is_logged]) != 0]
    ticks = steps[steps != 0] / NANOSECONDS
    if 3 * len(ticks) < 2 * len(steps) and (not ticks.size or np.median(ticks) > COARSEST_TIME):
        raise InputError(
            f"{log.bag.path}: {time.text} is rounded, so that rows which differ share a time; "
            "format that column as a number with three decimals or more, and save it again"
        )


def _convert_units(log: FlightLog, table: Table, headings: Mapping[str, Heading]) -> None:
    units = {name: heading.unit for name, heading in headings.items()}
    if "bag" not in table:  # in our own, a flight that diverged may have numbers of any size
        units |= _missing_units(log, table, headings)
    for name, heading in headings.items():
        known = UNITS[heading.kind]
        if units[name] and units[name] not in known:
            raise InputError(
                f"{log.bag.path}: the unit of {heading.text!r:.40} is not known; "
                f"use one of {', '.join(known)}"
            )
        if (factor := known.get(units[name], 1)) != 1:
            table[name] *= factor


def _missing_units(log: FlightLog, table: Table, headings: Mapping[str, Heading]) -> dict[str, str]:
    """They are SI, unless the numbers cannot be."""
    bare = {name: it for name, it in headings.items() if not it.unit}

    def is_past(name: str, limit: float) -> bool:
        sizes = abs(table[name][np.isfinite(table[name])]) if name in bare else np.zeros(0)
        return bool(np.count_nonzero(sizes > limit) > RARE * len(sizes))

    if "time" in bare:
        _check_seconds(log, table, bare["time"])
    for name in (*BAR_JOINTS, *COMMAND_NAMES):
        if is_past(name, np.pi / 2):
            raise InputError(
                f"{log.bag.path}: {bare[name].text} is too large for rad; "
                f"if it is in degrees, head it {name} (deg); make a share of its travel an angle"
            )
    units = {name: next(iter(UNITS[heading.kind])) for name, heading in bare.items()}
    if any(is_past(name, 2 * np.pi) for name in ATTITUDE):
        units |= {name: "deg" for name in ATTITUDE if name in bare}
        units |= {name: "deg/s" for name in RATES if name in bare}
    by_unit = [
        f"{', '.join(bare[name].text for name in bare if units[name] == unit)} in {unit}"
        for unit in dict.fromkeys(units.values())
    ]
    if by_unit:
        log.assumptions.append(f"columns without a unit are taken as: {'; '.join(by_unit)}")
    return units


def _check_seconds(log: FlightLog, table: Table, time: Heading) -> None:
    steps = np.diff(table["time"])
    if not steps.any():
        return
    attitudes = np.isfinite(table.get("phi", np.nan)).sum()
    is_dense = np.ptp(table["time"]) < SHORTEST_STEP * (attitudes - 1)
    if is_dense or np.median(steps[steps != 0]) > LONGEST_STEP:
        raise InputError(
            f"{log.bag.path}: {time.text} is not in seconds; "
            f"give its unit in the heading, as time (ms), out of {', '.join(UNITS['time'])}"
        )
    if (steps == 1).all():
        log.warnings.append(
            f"{time.text} rises by 1 a row, and is taken as seconds; if it counts the rows, "
            "give the time instead"
        )


def _has_states(table: Table) -> bool:
    """Whether most rows that have any of the states have them all."""
    if not (found := fields(table, *STATE_NAMES)):
        return False
    counts = sum(np.isfinite(column).astype(np.int8) for column in found)
    return bool(2 * np.count_nonzero(counts == len(found)) > np.count_nonzero(counts))


def _read_states(log: FlightLog, table: Table, stamp_ns: Integers) -> None:
    """In our own table an empty row is an invalid state. In another it is some other signal's."""
    is_ours = "bag" in table
    rows = slice(None) if is_ours else np.isfinite(table["u"])
    stamp_ns = stamp_ns[rows]
    values = blank((len(stamp_ns), STATES.width))
    for column, name in enumerate((*STATE_NAMES, *BAR_JOINTS)):
        values[:, column] = table[name][rows] if name in table else np.nan
    values[:, HAS_BAR] = np.isfinite(values[:, BAR]).all(axis=1)
    log.states, log.state_topic = Series(stamp_ns, stamp_ns, stamp_ns, values), "state"
    if not is_ours:
        is_fast = values[:, 0] > LEAST_SPEED
        steps = np.diff(stamp_ns).clip(0, LONGEST_STEP * NANOSECONDS)
        fast_for = steps[is_fast[1:] & is_fast[:-1]].sum() / NANOSECONDS
        log.from_odometry = bool(is_fast.mean() > 0.05 or fast_for > LONGEST_DIVE)
        meaning = "absolute" if log.from_odometry else "deviations from trim"
        log.assumptions.append(f"by the size of u, the states are {meaning}")


def _read_bar(log: FlightLog, table: Table, stamp_ns: Integers, given: Mapping[str, Any]) -> None:
    """It may be measured, or commanded, or given as the servos' pulses: best in that order."""
    for pair in (BAR_JOINTS, COMMAND_NAMES, PULSE_NAMES):
        if len(missing := [name for name in pair if name not in table]) == 1:
            log.warnings.append(f"{' and '.join(pair)} go together, and {missing[0]} is missing")
    commands = fields(table, *COMMAND_NAMES)
    if len(log.states) and commands:
        rows = np.isfinite(commands[0]) | np.isfinite(commands[1])
        times, values = stamp_ns[rows], blank((int(rows.sum()), COMMANDS.width))
        values[:, 0], values[:, 1] = commands[0][rows], commands[1][rows]
        log.commands, log.command_topic = Series(times, times, times, values), "command"
    if len(log.commands) or log.states.values[:, HAS_BAR].any():
        return
    for names in (BAR_JOINTS, COMMAND_NAMES):
        if "servos" not in log.signals and (angles := fields(table, *names)):
            offer(log, "servos", ", ".join(names), stamp_ns, angles, _RATE_MEND)
            log.bar_is_measured = names is BAR_JOINTS and "servos" in log.signals
    if "servos" in log.signals:
        log.link = link_defaults() | dict(given)
    elif pulses := fields(table, *PULSE_NAMES):
        linkage = calibrate_named(log, given)
        offer_pulses(log, linkage, ", ".join(PULSE_NAMES), stamp_ns, pulses, _RATE_MEND)
    if "servos" not in log.signals and "bag" not in table:
        log.warnings.append(
            "the bar is not known; name its columns bar_pitch and bar_roll, or the servos' "
            "pulse_pitch and pulse_roll"
        )
