"""Finds when the aircraft was in the air.

It is on the ground while it stands still, or while its autopilot says so. Between two such times
a flight lasts from lift-off to touchdown, so a stall or a headwind in the middle does not end it.
"""

from typing import NamedTuple

import numpy as np

from flexwing_control.analysis.flights.resampling import standing
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.hardware.kinematics import ATTITUDE, RATES, VELOCITY, to_world
from flexwing_control.hardware.trim import LEAST_SPEED
from flexwing_control.recordings.series import STATE, Mask
from flexwing_control.signals import Matrix

LOOK_PERIOD = 0.1  # s between the states that are looked at
REST_TIME = 1.5  # s: longer than any aircraft hangs at the top of a stall
REST_SPEED = 1.0  # m/s over the ground: above a GPS's noise, and below a walk
REST_RATE = 0.15  # rad/s, at which a wing on the ground may rock in the wind
#: Of the flight's usual airspeed. Trim is seldom over 1.4 times the speed of the stall.
FLYING_SPEED = 0.7
#: In m from the height at rest, within which it is still on its wheels or its pilot's feet.
CLEARANCE = 1.0
LONGEST_RUN = 10.0  # s at flying speed on the ground, before lift-off or after touchdown
SHORTEST_FLIGHT = 3.0  # s. Less is a bounce or a gust.
#: In s without a state. After so long it may have landed and left again unseen.
LONGEST_SILENCE = 120.0


class Airborne(NamedTuple):
    rows: slice
    #: Whether the log has the ground just before it, and just after it.
    took_off: bool = False
    landed: bool = False


def airborne(timeline: Timeline, trim: Matrix | None) -> list[Airborne]:
    """Return the flights. ``trim`` is what was subtracted from the states, if anything."""
    stride = max(int(LOOK_PERIOD / timeline.period), 1)
    rows = np.flatnonzero(timeline.valid)[::stride]
    if not rows.size:
        return [Airborne(slice(None))]
    time = np.maximum.accumulate(timeline.time[rows])
    states = timeline.log.states.values[rows, STATE] + (0.0 if trim is None else trim)
    airspeed = np.linalg.norm(states[:, VELOCITY], axis=1)
    if signal := timeline.log.signals.get("velocity"):
        ground = standing(*timeline.place(signal), time)
    else:
        ground = to_world(states[:, ATTITUDE], states[:, VELOCITY])
    if trim is None:
        is_still = np.linalg.norm(ground, axis=1) < REST_SPEED
    else:  # these velocities are through the air, and on the ground they are the wind's
        airspeed = states[:, VELOCITY[0]]
        is_still = airspeed < np.linalg.norm(trim[VELOCITY]) / 2
        is_still &= np.abs(states[:, RATES]).max(axis=1) < REST_RATE
    is_grounded = _lasting(time, is_still) | _says_landed(timeline, time)

    flights = []
    for first, stop in _runs(~is_grounded, np.diff(time) > LONGEST_SILENCE):
        speed = airspeed[first:stop]
        if not (is_moving := speed > LEAST_SPEED).any():
            continue
        is_fast = is_moving & (speed > FLYING_SPEED * np.median(speed[is_moving]))
        times, sink = time[first:stop], ground[first:stop, 2]
        # A log may begin or end in a run on the ground, with no rest. Then its end is slow.
        leaves = bool((first > 0 and is_grounded[first - 1]) or speed[0] < LEAST_SPEED)
        lands = bool((stop < len(rows) and is_grounded[stop]) or speed[-1] < LEAST_SPEED)
        if trim is not None:  # or a flight that ends in a stall would lose its evidence
            leaves, lands = leaves and first > 0, lands and stop < len(rows)
        # From rest to flying speed at once is a catapult, a net or a cut in the log, and no run.
        if leaves and not (is_fast[0] and is_still[first - 1]):
            first += _lift_off(times, is_fast, sink)
        if lands and not (is_fast[-1] and is_still[stop]):
            stop -= _lift_off(times[::-1], is_fast[::-1], sink[::-1])
        if first < stop and (time[stop - 1] - time[first] >= SHORTEST_FLIGHT or not leaves | lands):
            end = int(rows[stop - 1]) + 1 if stop < len(rows) else len(timeline.time)
            flights.append(Airborne(slice(int(rows[first]) if first else 0, end), leaves, lands))
    return flights


def _lift_off(time: Matrix, is_fast: Mask, sink: Matrix) -> int:
    """Return the first row in the air. With the rows reversed, that is the last."""
    fast = int(is_fast.argmax())
    time, sink = np.abs(time[fast:] - time[fast]), sink[fast:]
    is_clear = np.abs(np.cumsum(sink * np.diff(time, prepend=0.0))) > CLEARANCE
    is_clear |= time > LONGEST_RUN
    return fast + (int(is_clear.argmax()) if is_clear.any() else len(time))


def _says_landed(timeline: Timeline, time: Matrix) -> Mask:
    """An autopilot that never believed it flew, as when it was not armed, is no witness."""
    signal = timeline.log.signals.get("flying")
    if not (signal and signal.values.any()):
        return np.zeros(len(time), dtype=bool)
    return _lasting(time, standing(*timeline.place(signal), time)[:, 0] == 0)


def _lasting(time: Matrix, holds: Mask) -> Mask:
    lasting = np.zeros(len(holds), dtype=bool)
    for first, stop in _runs(holds):
        lasting[first:stop] = time[stop - 1] - time[first] >= REST_TIME
    return lasting


def _runs(holds: Mask, breaks: Mask | bool = False) -> list[tuple[int, int]]:
    """``breaks`` says, between each row and the next, whether a run must end there."""
    goes_on = holds[:-1] & holds[1:] & np.logical_not(breaks)
    firsts = np.flatnonzero(holds & ~np.append(False, goes_on))
    stops = np.flatnonzero(holds & ~np.append(goes_on, False)) + 1
    return list(zip(firsts.tolist(), stops.tolist(), strict=True))
