"""Checks that a flight's data make sense, before any gain is made of them."""

import numpy as np

from flexwing_control.aircraft.glider import BAR_LIMIT
from flexwing_control.analysis.flights.bar_timing import bar_lead
from flexwing_control.analysis.flights.resampling import changed, usual_step
from flexwing_control.analysis.flights.trim import link_trim
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.control.learners.least_squares.constants import LONGEST_LATENCY
from flexwing_control.hardware.kinematics import (
    ATTITUDE,
    LEAST_TIME,
    RATES,
    Verdict,
    check_rates,
    check_upright,
    check_velocity,
    is_checkable,
)
from flexwing_control.recordings.gathering import STATE_SIGNALS
from flexwing_control.recordings.record import SignalName
from flexwing_control.recordings.series import STATE
from flexwing_control.signals import AXES, BAR_JOINTS

#: In Hz. A loop that crosses over near 1 Hz needs its phase known to well beyond that.
LEAST_RATE = 20.0
RATE_TOLERANCE = 0.1  # a stream that is asked for at 20 Hz comes a little slower
CHECKED_STATES = 60_000  # from the middle of a flight: frames and units do not change within one
#: Of its travel, that a bar may pass by rounding or overshoot, and for what share of a flight.
OVERTRAVEL, RARE = 1.1, 0.002
SURE_LIKENESS = 0.4  # a correlation that chance does not reach in ten seconds of flight
SHORTEST_PULSE = 500  # µs
MOSTLY = 0.5
ANGLE_COLUMNS = ("bar_", "command_")  # how a table's columns start if they are no pulses
NO_BAR = (
    "the bar's position is not in the bag: record bar_pitch and bar_roll in the state, "
    "or name the commands with --map command=TOPIC"
)


def check(flight: Timeline, is_absolute: bool) -> None:
    """Convert absolute states where that is unambiguous, and object to all else that is wrong."""
    log = flight.log
    if log.from_odometry:
        log.warnings.append(
            f"the states come from the odometry on {log.state_topic}, so any wind is in them"
        )
    elif log.wind_doubt:
        log.warnings.append(log.wind_doubt)
    if slowness := _slowness(flight):
        flight.add_objection(slowness)
    if not flight.is_simulated:  # a plant may be given any matrices
        _check_kinematics(flight, is_absolute)
    for index in range(len(AXES)):
        flight.add_objection(_lack_of_bar(flight, index), index)
    # One unit serves both bars, though only one may have moved far enough to show it.
    overtravels = [_overtravel(flight, index) for index in range(len(AXES))]
    for index, overtravel in enumerate(overtravels):
        flight.add_objection(overtravel or next(filter(None, overtravels), None), index)
    if flight.is_simulated:
        return
    flight.add_objection(_shortness(flight))
    if not any(flight.objections.values()):
        flight.add_objection(_swap(flight))


def _slowness(flight: Timeline) -> str | None:
    log = flight.log
    names: list[SignalName] = [*STATE_SIGNALS, "servos"]
    logged = [
        (f"{name} ({it.source})", it.rate, it.rate_mend)
        for name in names
        if (it := log.signals.get(name))
    ]
    faster = f"publish and record {{}} at {LEAST_RATE:g} Hz or more"
    if "attitude" not in log.signals and not log.configuration("controller_node"):
        mend = faster.format(log.state_topic)
        logged.append((f"the states ({log.state_topic})", _rate_of_news(flight), mend))
    if flight.has_bar.mean() < MOSTLY and len(log.commands) > 1 and "servos" not in log.signals:
        rate = 1 / usual_step(np.sort(flight.command_time))
        is_thinned = flight.commands_are_answers and rate < MOSTLY / flight.period
        mend = f"record every message on {log.command_topic}, at the rate of the states"
        if is_thinned or not log.configuration("controller_node"):
            logged.append((f"the commands ({log.command_topic})", rate, mend))
    slow = [it for it in logged if it[1] < (1 - RATE_TOLERANCE) * LEAST_RATE]
    if not slow:
        return None
    listed = ", ".join(f"{name} at {rate:.2g} Hz" for name, rate, _ in slow)
    mends = _joined([mend or faster.format(name) for name, _, mend in slow])
    return (
        f"logged too slowly to learn from, which takes {LEAST_RATE:g} Hz: {listed}. "
        f"To mend that, {mends}"
    )


def _rate_of_news(flight: Timeline) -> float:
    """A relay or a spreadsheet may repeat each state until the next, which adds nothing."""
    motion = flight.log.states.values[_checked_rows(flight), RATES + ATTITUDE]
    since = np.diff(np.flatnonzero(changed(motion)))
    return 1 / flight.period / (float(np.median(since)) if since.size else 1.0)


def _joined(mends: list[str]) -> str:
    """An alternative that several offer, after ", or ", is said once."""
    own, _, others = zip(*(it.partition(", or ") for it in mends), strict=True)
    return "; or ".join(["; ".join(dict.fromkeys(own)), *filter(None, dict.fromkeys(others))])


def _check_kinematics(flight: Timeline, is_absolute: bool) -> None:
    """States that a link published are never converted: a gain would fly on them as they are."""
    states = flight.log.states.values[:, STATE]
    rows = _checked_rows(flight)
    trim, is_known = (np.zeros(1), True) if is_absolute else link_trim(flight)
    for test in (check_rates, check_upright, check_velocity) if is_known else (check_rates,):
        verdict: Verdict = test(flight.time[rows], states[rows] + trim)
        if (found := verdict.mismatch) and found.convert and is_absolute:
            for part in np.array_split(states, len(states) // CHECKED_STATES + 1):
                part[:] = found.convert(part)
            flight.log.warnings.append(f"{found.text}; that was converted here")
            found = test(flight.time[rows], states[rows]).mismatch
        if found:
            flight.add_objection(f"the states make no sense: {found.text}")
            return


def _shortness(flight: Timeline) -> str | None:
    """The fit makes do with fewer states than the checks, and must not get any unchecked."""
    rows = _checked_rows(flight)
    if is_checkable(flight.time[rows], flight.log.states.values[rows, STATE]):
        return None
    return (
        f"too little to check its frames and units, which takes {LEAST_TIME:g} s of upright "
        f"flight with valid states; by its own times it lasts {flight.duration:.1f} s"
    )


def _lack_of_bar(flight: Timeline, index: int) -> str | None:
    log = flight.log
    if not np.isfinite(flight.applied_to(index)).any():
        if "servos" in log.signals:
            return f"{log.signals['servos'].source} is not stamped by the clock of the states"
        if len(log.commands) and not log.configuration("controller_node"):
            return f"no command on {log.command_topic} is from the time of the flight"
        is_log = "attitude" in log.signals or bool(log.link)
        why = (it for it in log.warnings if "bar" in it and "lack" not in it)
        return next(why, "the servos' outputs are not in the log") if is_log else NO_BAR
    return None


def _swap(flight: Timeline) -> str | None:
    """A symmetric aircraft does not pitch in proportion to its roll bar."""
    rows, pitch = _checked_rows(flight), AXES[0]
    time, states = flight.time[rows], flight.log.states.values[rows, pitch.states]
    rates = [pitch.state_names.index("q")]
    own, other = (
        bar_lead(time, states, flight.applied_to(index)[rows], rates, LONGEST_LATENCY).likeness
        for index in range(len(AXES))
    )
    if other > max(SURE_LIKENESS, 2 * own):
        return "the pitch answers bar_roll and not bar_pitch: the two seem to be swapped"
    return None


def _checked_rows(flight: Timeline) -> slice:
    first = max(len(flight.time) - CHECKED_STATES, 0) // 2
    return slice(first, first + CHECKED_STATES)


def _overtravel(flight: Timeline, index: int) -> str | None:
    bar, log, travel = flight.applied_to(index), flight.log, _travel(flight, index)
    bar = bar[:: len(bar) // (10 * CHECKED_STATES) + 1]
    if not (known := np.abs(bar[np.isfinite(bar)])).size:
        return None
    if (reach := float(np.quantile(known, 1 - RARE))) <= OVERTRAVEL * travel:
        return None
    if "servos" in log.signals and not log.signals["servos"].source.startswith(ANGLE_COLUMNS):
        cause = "check servo.centre and servo.span in --config"
    elif np.median(known) > SHORTEST_PULSE:
        cause = "it seems to be servo pulses in µs, and must be an angle in rad"
    elif reach < np.degrees(OVERTRAVEL * travel):
        cause = "it seems to be in degrees or per cent, and must be in rad"
    else:
        cause = "it must be an angle in rad"
    return f"{BAR_JOINTS[index]} reaches {reach:.4g}, and its travel is {travel:.3g} rad: {cause}"


def _travel(flight: Timeline, index: int) -> float:
    if "servos" in flight.log.signals and flight.log.link:
        return float(flight.log.link["servo.travel"][index])
    limit = (flight.log.configuration("controller_node") or {}).get(f"{AXES[index].name}.limit")
    return max(limit, BAR_LIMIT) if isinstance(limit, int | float) else BAR_LIMIT
