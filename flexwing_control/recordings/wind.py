"""What a record knows of the wind, by the live link's rules, and whether that can be believed."""

import numpy as np

from flexwing_control.hardware.trim import LEAST_SPEED
from flexwing_control.hardware.wind_limits import (
    AIRSPEED_SMOOTHING,
    LARGEST_DISAGREEMENT,
    LEAST_TURN,
)
from flexwing_control.recordings.gathering import offer
from flexwing_control.recordings.record import FlightLog, Signal
from flexwing_control.recordings.series import Integers, Mask
from flexwing_control.signals import NANOSECONDS, Matrix


def settle_wind(log: FlightLog, is_seen: bool | None) -> None:
    """Set ``wind_doubt``. Without the autopilot's wind, airspeed and heading give a slow one.

    ``is_seen`` is whether the autopilot had the means to know the wind, or None if only a turn
    would have shown it.
    """
    velocity, attitude = log.signals["velocity"], log.signals["attitude"]
    pitot = _in_flight(log.signals.get("airspeed"), velocity)
    wind = log.signals.get("wind")
    if wind is None and pitot is None:
        log.wind_doubt = (
            "no wind or airspeed was logged, so velocity is over the ground; fit a pitot tube"
        )
    elif wind is None and pitot is not None:
        _estimate(log, pitot)
    elif not (_has_turned(attitude, velocity) if is_seen is None else is_seen):
        log.wind_doubt = "the autopilot did not know the wind; fly a circle, or use a pitot tube"
    elif wind is not None and pitot is not None:
        air = _at(velocity, pitot.stamp_ns) - _at(wind, pitot.stamp_ns)
        ratio = np.median(np.linalg.norm(air, axis=1) / pitot.values[:, 0])
        if abs(ratio - 1) > LARGEST_DISAGREEMENT:
            log.wind_doubt = "the autopilot's wind disagrees with the pitot tube; fly a circle"


def _estimate(log: FlightLog, pitot: Signal) -> None:
    stamp_ns = np.sort(pitot.stamp_ns)
    ground, airspeed = _at(log.signals["velocity"], stamp_ns), _at(pitot, stamp_ns)[:, 0]
    heading = _at(log.signals["attitude"], stamp_ns)[:, 2]
    level = np.sqrt(np.maximum(airspeed**2 - ground[:, 2] ** 2, 0.0))
    wind = ground[:, :2] - level[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])
    reach_ns = int(AIRSPEED_SMOOTHING * NANOSECONDS)
    first, last = np.searchsorted(stamp_ns, [stamp_ns - reach_ns, stamp_ns + reach_ns])
    sums = np.vstack([[0.0, 0.0], np.cumsum(wind, axis=0)])
    north, east = (sums[last] - sums[first]).T / (last - first)
    offer(log, "wind", pitot.source, stamp_ns, [north, east, 0 * north])
    log.assumptions.append(
        "the autopilot logged no wind, so it is taken from airspeed and heading, "
        f"averaged over {2 * AIRSPEED_SMOOTHING:g} s"
    )


def _in_flight(airspeed: Signal | None, velocity: Signal) -> Signal | None:
    """A pitot tube at rest reads a few m/s of noise, so the aircraft must be moving as well."""
    if airspeed is None:
        return None
    rows = (airspeed.values[:, 0] > LEAST_SPEED) & _is_moving(velocity, airspeed.stamp_ns)
    if not rows.any():
        return None
    return Signal(airspeed.source, airspeed.stamp_ns[rows], airspeed.values[rows])


def _has_turned(attitude: Signal, velocity: Signal) -> bool:
    """Being carried about shows an estimator no wind."""
    heading = np.unwrap(attitude.values[_is_moving(velocity, attitude.stamp_ns), 2])
    return bool(heading.size and np.ptp(heading) >= LEAST_TURN)


def _is_moving(velocity: Signal, stamp_ns: Integers) -> Mask:
    return np.asarray(np.linalg.norm(_at(velocity, stamp_ns), axis=1) > LEAST_SPEED)


def _at(signal: Signal, stamp_ns: Integers) -> Matrix:
    """Return the rows that stood at those times."""
    order = np.argsort(signal.stamp_ns, kind="stable")
    places = np.searchsorted(signal.stamp_ns[order], stamp_ns, "right") - 1
    return signal.values[order[np.maximum(places, 0)]]
