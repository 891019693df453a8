"""Which of PX4's topics hold each signal, in a .ulg or in a bag of px4_msgs.

An array's entries are the columns ``name[0]``, ``name[1]`` and so on, as in a .ulg.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from flexwing_control.hardware.wind_limits import LARGEST_VARIANCE
from flexwing_control.recordings.attitudes import attitudes_of, to_world, unit_quaternions
from flexwing_control.recordings.autopilot import px4
from flexwing_control.recordings.autopilot.vehicle_types import VTOL
from flexwing_control.recordings.gathering import offer, require_states
from flexwing_control.recordings.log_file import MICROSECOND, Table, fields, stamps
from flexwing_control.recordings.record import FlightLog, SignalName
from flexwing_control.recordings.series import Integers
from flexwing_control.recordings.servos import (
    Linkage,
    Wiring,
    calibrate,
    calibrate_shares,
    note_absent_pulses,
    offer_pulses,
)
from flexwing_control.recordings.wind import settle_wind


def _array(name: str, size: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(size)]


_WIND = ["windspeed_north", "windspeed_east", "variance_north", "variance_east"]
_ODOMETRY = ["pose_frame", "velocity_frame", *_array("q", 4), *_array("velocity", 3)]
_ODOMETRY += [*_array("angular_velocity", 3), *_array("position", 3)]
_USED = {
    "vehicle_attitude": _array("q", 4),
    "vehicle_angular_velocity": _array("xyz", 3),
    "vehicle_local_position": ["vx", "vy", "vz", *"xyz", "v_xy_valid", "xy_valid", "z_valid"],
    "vehicle_odometry": _ODOMETRY,
    "sensor_combined": _array("gyro_rad", 3),
    "actuator_outputs": _array("output", 16),
    "actuator_servos": _array("control", len(px4.SURFACES)),
    "actuator_controls_0": _array("control", 2),
    "actuator_controls_1": _array("control", 2),
    "wind": [*_WIND, "tas_innov"],
    "wind_estimate": [*_WIND, "tas_innov"],
    "airspeed": ["true_airspeed_m_s"],
    "airspeed_validated": ["true_airspeed_m_s", "airspeed_source", "selected_airspeed_index"],
    "vehicle_land_detected": ["landed"],
    "vehicle_attitude_setpoint": _array("q_d", 4),
}
#: The topics that are read, and their fields.
FIELDS = {topic: ["timestamp", "timestamp_sample", *names] for topic, names in _USED.items()}
#: The topic to ask for, for each signal.
BEST: dict[SignalName, str] = {
    "attitude": "vehicle_attitude",
    "rates": "vehicle_angular_velocity",
    "velocity": "vehicle_local_position",
    "servos": "actuator_servos",
}
_NED, _BODY = 1, 3  # values of vehicle_odometry's pose_frame and velocity_frame


class Px4Topic(NamedTuple):
    kind: str  # a key of FIELDS
    source: str
    table: Table
    instance: int = 0


class Px4Signals:
    """``mend`` says how to have a topic logged faster."""

    def __init__(self, log: FlightLog, topics: list[Px4Topic], mend: Callable[[str], str]) -> None:
        self._log = log
        self._topics = [topic for topic in topics if "timestamp" in topic.table]
        self._mend = mend

    def read(
        self, given: Mapping[str, Any], history: Sequence[tuple[str, float]] = ()
    ) -> FlightLog:
        """``history`` is each value that each parameter had, in order."""
        self._read_estimates()
        self._read_odometry()
        if "rates" not in self._log.signals:  # this gyro's bias has not been taken off
            for topic, time, rates in self._each("sensor_combined", *_array("gyro_rad", 3)):
                self._offer("rates", topic, time, rates)
        mends = {name: self._mend(kind) for name, kind in BEST.items()}
        if any(self._each(BEST["velocity"], "vx")):
            mends["velocity"] = "the estimator never had a valid one, so fly with a GPS fix"
        require_states(self._log, mends)
        self._read_air()
        for topic, time, (landed,) in self._each("vehicle_land_detected", "landed"):
            self._offer("flying", topic, time, [landed == 0])
        for topic, time, wanted in self._each("vehicle_attitude_setpoint", *_array("q_d", 4)):
            self._offer("attitude_reference", topic, time, _attitudes(wanted)[:2])
        self._read_servos(given, dict(history), dict(reversed(history)))
        return self._log

    def _read_estimates(self) -> None:
        for topic, time, quaternion in self._each("vehicle_attitude", *_array("q", 4)):
            self._offer("attitude", topic, time, _attitudes(quaternion))
        for topic, time, rates in self._each("vehicle_angular_velocity", *_array("xyz", 3)):
            self._offer("rates", topic, time, rates)
        for topic, time, found in self._each("vehicle_local_position", "vx", "vy", "vz", *"xyz"):
            moving, placed, high = (
                topic.table.get(f"{name}_valid", 1) != 0 for name in ("v_xy", "xy", "z")
            )
            self._offer("velocity", topic, time, found[:3], moving)
            self._offer("position", topic, time, found[3:5], placed)
            self._offer("height", topic, time, [-found[5]], high)

    def _read_odometry(self) -> None:
        """As it has been since release 1.14. A heading that is not from north is left out."""
        for topic, time, (pose, frame, *found) in self._each("vehicle_odometry", *_ODOMETRY):
            turn = unit_quaternions(np.column_stack(found[:4]).astype(float))
            velocity, in_body = np.column_stack(found[4:7]), frame == _BODY
            velocity = np.where(in_body[:, None], to_world(turn, velocity), velocity)
            north = pose == _NED
            self._offer("attitude", topic, time, attitudes_of(turn).T, north)
            self._offer("velocity", topic, time, velocity.T, (frame == _NED) | (in_body & north))
            self._offer("rates", topic, time, found[7:10])
            self._offer("position", topic, time, found[10:12], north)
            self._offer("height", topic, time, [-found[12]])

    def _read_air(self) -> None:
        for topic, time, speed in self._each("airspeed_validated", "true_airspeed_m_s"):
            # Below 1, each of these says that the airspeed comes from no sensor.
            sensor = topic.table.get("airspeed_source", topic.table.get("selected_airspeed_index"))
            measured = True if sensor is None else np.isin(sensor, (1, 2, 3))
            self._offer("airspeed", topic, time, speed, measured)
        for topic, time, speed in self._each("airspeed", "true_airspeed_m_s"):
            self._offer("airspeed", topic, time, speed)
        estimates = [*self._each("wind", *_WIND), *self._each("wind_estimate", *_WIND, every=True)]
        # Older releases log several estimators. One that fuses the pitot tube is the best.
        estimates.sort(key=lambda it: not np.any(it[0].table.get("tas_innov", 0)))
        is_seen = False
        for topic, time, (north, east, *variances) in estimates[:1]:
            variance = variances[0] + variances[1]  # 0 until it is estimated
            self._offer("wind", topic, time, [north, east, 0 * north], variance > 0)
            is_seen = bool(((variance > 0) & (variance <= LARGEST_VARIANCE)).any())
        settle_wind(self._log, is_seen)

    def _read_servos(
        self,
        given: Mapping[str, Any],
        parameters: Mapping[str, float],
        earlier: Mapping[str, float],
    ) -> None:
        log, bank = self._log, px4.bank_of(parameters, given)
        wiring = px4.wiring(parameters, bank)
        is_wired = "servo.output" in given or all(wiring.mix or [False])
        if not (is_wired or wiring.wingless) and self._read_demands(given, parameters, wiring):
            return
        if not (linkage := calibrate(log, given, wiring, px4.wiring(earlier, bank))):
            return
        surfaces = [px4.surface_of(parameters, bank, output) for output in linkage.outputs]
        # These come first, since which driver has which instance of the outputs differs by board.
        self._read_shares("actuator_servos", surfaces, linkage, wiring)
        names = [f"output[{output - 1}]" for output in linkage.outputs]
        for topic, time, pulses in self._each("actuator_outputs", *names, every=True):
            if topic.instance == bank and "servos" not in log.signals:
                offer_pulses(log, linkage, topic.source, time, pulses, self._mend(topic.kind))
        if None in surfaces and "servos" not in log.signals:
            surfaces = [output - 1 for output in linkage.outputs]
            self._read_shares("actuator_servos", surfaces, linkage, wiring)
            if signal := log.signals.get("servos"):
                log.assumptions.append(
                    f"each servo in {signal.source} is on the output of its number"
                )
        note_absent_pulses(log, linkage, self._mend("actuator_outputs"))

    def _read_demands(
        self, given: Mapping[str, Any], parameters: Mapping[str, float], wiring: Wiring
    ) -> bool:
        """If the outputs are not known, take what PX4 asked of them. Return whether it is there."""
        kind, mix = "actuator_servos", px4.surface_mix(parameters)
        if wiring.mix is None:  # a mixer file did the wiring, and this is what went into it
            kind = f"actuator_controls_{int(parameters.get('MAV_TYPE') in VTOL)}"
            mix = {2: 1.0}, {1: 1.0}
        if not all(mix) or not any(self._each(kind, "control[0]")):
            return False
        linkage = calibrate_shares(self._log, given, kind, mix)
        self._read_shares(kind, [output - 1 for output in linkage.outputs], linkage, Wiring())
        return "servos" in self._log.signals

    def _read_shares(
        self, kind: str, places: Sequence[int | None], linkage: Linkage, wiring: Wiring
    ) -> None:
        for topic, time, shares in self._each(kind, *(f"control[{it}]" for it in places)):
            pulses = linkage.pulses(shares, wiring)
            offer_pulses(self._log, linkage, topic.source, time, pulses, self._mend(kind))

    def _each(
        self, kind: str, *names: str, every: bool = False
    ) -> Iterator[tuple[Px4Topic, Integers, list[Any]]]:
        """Yield the stamps and those columns of a topic's first instance, or of ``every`` one."""
        for topic in self._topics:
            is_wanted = topic.kind == kind and (every or not topic.instance)
            if is_wanted and (found := fields(topic.table, *names)):
                yield topic, _stamps(topic), found

    def _offer(
        self, name: SignalName, topic: Px4Topic, time: Integers, columns: Any, valid: Any = True
    ) -> None:
        offer(self._log, name, topic.source, time, columns, self._mend(topic.kind), valid)


def _stamps(topic: Px4Topic) -> Integers:
    """A measurement's time is when it was sampled. An output's is when it was sent."""
    sent = stamps(topic.table["timestamp"], MICROSECOND)
    if topic.kind.startswith("actuator") or "timestamp_sample" not in topic.table:
        return sent
    sampled = stamps(topic.table["timestamp_sample"], MICROSECOND)
    # Some bridges move only the first of the two to the companion computer's clock.
    return np.where(abs(sent - sampled) < 10**9, sampled, sent)


def _attitudes(quaternion: list[Any]) -> Any:
    return attitudes_of(unit_quaternions(np.column_stack(quaternion).astype(float))).T
