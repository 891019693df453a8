"""Checks that a flight's data make sense, before any gain is made of them."""

import numpy as np

from flexwing_control.aircraft.glider import BAR_LIMIT
from flexwing_control.analysis.flights.resampling import usual_step
from flexwing_control.analysis.flights.trim import link_trim
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.hardware.kinematics import Verdict, check_rates, check_velocity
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
SHORTEST_PULSE = 500  # µs
MOSTLY = 0.5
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
        flight.add_objection(_bar_objection(flight, index), index)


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
        logged.append((f"the states ({log.state_topic})", 1 / flight.period, mend))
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


def _joined(mends: list[str]) -> str:
    """An alternative that several offer, after ", or ", is said once."""
    own, _, others = zip(*(it.partition(", or ") for it in mends), strict=True)
    return "; or ".join(["; ".join(dict.fromkeys(own)), *filter(None, dict.fromkeys(others))])


def _check_kinematics(flight: Timeline, is_absolute: bool) -> None:
    """States that a link published are never converted: a gain would fly on them as they are."""
    states = flight.log.states.values[:, STATE]
    first = max(len(states) - CHECKED_STATES, 0) // 2
    rows = slice(first, first + CHECKED_STATES)
    trim, is_known = (np.zeros(1), True) if is_absolute else link_trim(flight)
    for test in (check_rates, check_velocity) if is_known else (check_rates,):
        verdict: Verdict = test(flight.time[rows], states[rows] + trim)
        if (found := verdict.mismatch) and found.convert and is_absolute:
            for part in np.array_split(states, len(states) // CHECKED_STATES + 1):
                part[:] = found.convert(part)
            flight.log.warnings.append(f"{found.text}; that was converted here")
            found = test(flight.time[rows], states[rows]).mismatch
        if found:
            flight.add_objection(f"the states make no sense: {found.text}")
            return


def _bar_objection(flight: Timeline, index: int) -> str | None:
    bar, log = flight.applied_to(index), flight.log
    if not (known := np.abs(bar[np.isfinite(bar)])).size:
        if "servos" in log.signals:
            return f"{log.signals['servos'].source} is not stamped by the clock of the states"
        if len(log.commands) and not log.configuration("controller_node"):
            return f"no command on {log.command_topic} is from the time of the flight"
        is_log = "attitude" in log.signals or bool(log.link)
        why = (it for it in log.warnings if "bar" in it and "lack" not in it)
        return next(why, "the servos' outputs are not in the log") if is_log else NO_BAR
    travel = _travel(flight, index)
    if (reach := float(np.quantile(known, 1 - RARE))) <= OVERTRAVEL * travel:
        return None
    if "servos" in log.signals:
        cause = "check servo.centre and servo.span in --config"
    elif np.median(known) > SHORTEST_PULSE:
        cause = "it seems to be servo pulses in µs, and must be an angle in rad"
    elif reach < np.degrees(OVERTRAVEL * travel):
        cause = "it seems to be in degrees, and must be in rad"
    else:
        cause = "it must be an angle in rad"
    return f"{BAR_JOINTS[index]} reaches {reach:.4g}, and its travel is {travel:.3g} rad: {cause}"


def _travel(flight: Timeline, index: int) -> float:
    if "servos" in flight.log.signals and flight.log.link:
        return float(flight.log.link["servo.travel"][index])
    limit = (flight.log.configuration("controller_node") or {}).get(f"{AXES[index].name}.limit")
    return max(limit, BAR_LIMIT) if isinstance(limit, int | float) else BAR_LIMIT
