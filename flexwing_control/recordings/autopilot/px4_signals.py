"""Which of PX4's topics hold each signal, in a .ulg or in a bag of px4_msgs.

An array's entries are the columns ``name[0]``, ``name[1]`` and so on, as in a .ulg.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from flexwing_control.hardware.wind_limits import LARGEST_VARIANCE
from flexwing_control.recordings.attitudes import attitudes_of, to_world, unit_quaternions
from flexwing_control.recordings.autopilot import px4
from flexwing_control.recordings.gathering import offer, require_states
from flexwing_control.recordings.log_file import MICROSECOND, Table, fields, stamps
from flexwing_control.recordings.record import FlightLog, SignalName
from flexwing_control.recordings.series import Integers
from flexwing_control.recordings.servos import Output, calibrate, note_absent_pulses, offer_pulses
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
    "actuator_servos": _array("control", 8),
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

    def read(self, parameters: Mapping[str, float], given: Mapping[str, Any]) -> FlightLog:
        self._read_estimates()
        self._read_odometry()
        if "rates" not in self._log.signals:  # this gyro's bias has not been taken off
            for topic, time, rates in self._each("sensor_combined", *_array("gyro_rad", 3)):
                self._offer("rates", topic, time, rates)
        require_states(self._log, {name: self._mend(kind) for name, kind in BEST.items()})
        self._read_air()
        for topic, time, (landed,) in self._each("vehicle_land_detected", "landed"):
            self._offer("flying", topic, time, [landed == 0])
        for topic, time, wanted in self._each("vehicle_attitude_setpoint", *_array("q_d", 4)):
            self._offer("attitude_reference", topic, time, _attitudes(wanted)[:2])
        self._read_servos(parameters, given)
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

    def _read_servos(self, parameters: Mapping[str, float], given: Mapping[str, Any]) -> None:
        log, bank = self._log, int(given.get("servo.bank", 0))
        wiring = px4.wiring(parameters, bank)
        if not (outputs := calibrate(log, given, wiring)):
            return
        mend = self._mend(BEST["servos"] if "CA_SV_CS_COUNT" in parameters else "actuator_outputs")
        names = [f"output[{output - 1}]" for output in outputs]
        for topic, time, pulses in self._each("actuator_outputs", *names, every=True):
            if topic.instance == bank:
                offer_pulses(log, topic.source, time, pulses, mend)
        surfaces = [px4.surface_of(parameters, bank, output) for output in outputs]
        if is_guessed := None in surfaces:
            surfaces = [output - 1 for output in outputs]
        names = [f"control[{surface}]" for surface in surfaces]
        for topic, time, shares in self._each("actuator_servos", *names):
            if is_guessed and "servos" in log.signals:
                break
            pulses = [
                self._pulses(share, axis, wiring.describe(output))
                for axis, (share, output) in enumerate(zip(shares, outputs, strict=True))
            ]
            offer_pulses(log, topic.source, time, pulses, self._mend(topic.kind))
            if is_guessed:
                log.assumptions.append(
                    f"each servo in {topic.source} is on the output of its number"
                )
        note_absent_pulses(log, mend)

    def _pulses(self, share: Any, axis: int, output: Output) -> Any:
        """Return what PX4 makes of a share of full travel: by its parameters, or else by ours."""
        centre, span, direction = (
            self._log.link[f"servo.{name}"][axis] for name in ("centre", "span", "direction")
        )
        if output.shortest and output.longest:
            span = (output.longest - output.shortest) / 2
            centre = output.shortest + span
        if output.is_reversed is not None:
            direction = -1 if output.is_reversed else 1
        return centre + direction * span * share.astype(float)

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
