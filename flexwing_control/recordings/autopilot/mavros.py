"""Which of MAVROS's topics hold each signal. Its frames are REP 103's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flexwing_control.hardware.wind_limits import LARGEST_VARIANCE
from flexwing_control.recordings.attitudes import (
    attitudes_of,
    from_rep103,
    quaternions_of,
    to_world,
    unit_quaternions,
)
from flexwing_control.recordings.autopilot import ardupilot, px4, streams
from flexwing_control.recordings.autopilot.tlog_clock import SERVO_CLOCK_WRAP_NS
from flexwing_control.recordings.bag.columns import FORM, LOGGED, SENT
from flexwing_control.recordings.bag.types import ODOMETRY, SERVO_OUTPUTS
from flexwing_control.recordings.bag_tables import HEADER, BagTables, header_stamps, stamps_like
from flexwing_control.recordings.gathering import (
    STATE_SIGNALS,
    WORTH_CHANGING,
    offer,
    require_states,
)
from flexwing_control.recordings.log_file import fields
from flexwing_control.recordings.record import FlightLog, Signal, SignalName
from flexwing_control.recordings.series import STATES, Integers, Series
from flexwing_control.recordings.servos import calibrate, note_absent_pulses, offer_pulses
from flexwing_control.recordings.wind import settle_wind
from flexwing_control.signals import STATE_NAMES

OWN_ODOMETRY, VELOCITY, IMU = "local_position/odom", "local_position/velocity_local", "imu/data"
_BANK_SIZE = 16  # channels, under MAVLink 2
SERVO_FIELDS = (*HEADER, *(f"channels[{index}]" for index in range(2 * _BANK_SIZE)))
_TURN = [f"orientation.{axis}" for axis in "wxyz"]
_RATES = [f"angular_velocity.{axis}" for axis in "xyz"]
_MOVING = [f"twist.linear.{axis}" for axis in "yxz"]
_WIND = [*(f"twist.twist.linear.{axis}" for axis in "yxz"), "twist.covariance[0]"]
_PARAMETER = ["value.type", "value.integer_value", "value.double_value"]
#: By the end of a topic's name, and its type.
FIELDS: dict[tuple[str, str], Sequence[str]] = {
    (IMU, "sensor_msgs/msg/Imu"): (*HEADER, *_TURN, *_RATES),
    (VELOCITY, "geometry_msgs/msg/TwistStamped"): (*HEADER, *_MOVING),
    ("vfr_hud", "mavros_msgs/msg/VfrHud"): (*HEADER, "airspeed"),
    ("wind_estimation", "geometry_msgs/msg/TwistWithCovarianceStamped"): (*HEADER, *_WIND),
    ("extended_state", "mavros_msgs/msg/ExtendedState"): (*HEADER, "landed_state"),
    ("param/event", "mavros_msgs/msg/ParamEvent"): _PARAMETER,
}
_INTEGER, _DOUBLE = 2, 3  # of rcl_interfaces' ParameterType
_UNDEFINED, _ON_GROUND = 0, 1  # of MAV_LANDED_STATE


def wanted_fields(name: str, type_name: str) -> Sequence[str] | None:
    if type_name == SERVO_OUTPUTS:
        return SERVO_FIELDS
    found = (it for (end, kind), it in FIELDS.items() if kind == type_name and name.endswith(end))
    return next(found, None)


def own_odometry(tables: BagTables) -> list[str]:
    """MAVROS has other odometry too: that of the GPS, and that which it is sent."""
    beside = {f"{_namespace(name)}/{OWN_ODOMETRY}" for name in tables.names(SERVO_OUTPUTS)}
    return [name for name in tables.names(ODOMETRY) if name in beside]


def imu_topics(tables: BagTables) -> list[str]:
    """Without the odometry, the IMU's topic stands for a flight if the velocity is beside it."""
    namespaces = map(_namespace, tables.names(SERVO_OUTPUTS))
    return [f"{it}/{IMU}" for it in namespaces if is_flight(tables, f"{it}/{IMU}")]


def is_flight(tables: BagTables, imu: str) -> bool:
    beside = (imu.removesuffix(IMU) + end for end in (VELOCITY, "rc/out"))
    return imu.endswith(IMU) and all(map(tables.table, (imu, *beside)))


def read_signals(log: FlightLog, tables: BagTables, given: Mapping[str, Any]) -> None:
    """``log.state_topic`` is one of ``imu_topics``."""
    source = Mavros(log, tables, log.state_topic.removesuffix(IMU) + "rc/out")
    source.read_motion()
    source.read_servos(given)
    source.read_air()


class Mavros:
    """Adds to a flight's states what the MAVROS that published ``outputs`` knew."""

    def __init__(self, log: FlightLog, tables: BagTables, outputs: str) -> None:
        self._log, self._tables, self._outputs = log, tables, outputs
        self._states = log.states
        if not len(log.states):  # only their stamps are needed
            imu = tables.table(log.state_topic)
            self._states = Series(header_stamps(imu), imu[LOGGED], imu[SENT], log.states.values)
        self._namespace = _namespace(outputs)
        self._parameters = self._read_parameters()
        self._is_px4 = "SYS_AUTOSTART" in self._parameters if self._parameters else None

    def read_servos(self, given: Mapping[str, Any]) -> None:
        log, table, parameters = self._log, self._tables.table(self._outputs), self._parameters
        bank = px4.bank_of(parameters, given)
        wiring = px4.wiring(parameters, bank) if self._is_px4 else ardupilot.wiring(parameters)
        if not (linkage := calibrate(log, given, wiring)):
            return
        first = bank * _BANK_SIZE - 1
        if pulses := fields(table, *(f"channels[{first + it}]" for it in linkage.outputs)):
            stamp_ns = stamps_like(self._states, table, SERVO_CLOCK_WRAP_NS)
            offer_pulses(log, linkage, self._outputs, stamp_ns, pulses, self._mend("servos"))
        note_absent_pulses(log, linkage, self._mend("servos"))

    def read_motion(self) -> None:
        self._offer_imu()
        if found := self._read(VELOCITY, *_MOVING):
            source, stamp_ns, (north, east, up) = found
            offer(
                self._log, "velocity", source, stamp_ns, [north, east, -up], self._mend("velocity")
            )
        require_states(self._log, {name: self._mend(name) for name in STATE_SIGNALS})

    def read_air(self) -> None:
        """This is for a flight whose motion is the autopilot's own estimate."""
        log = self._log
        motion = self._motion() if len(log.states) else {}
        if found := self._read("vfr_hud", "airspeed"):
            source, stamp_ns, speed = found
            offer(log, "airspeed", source, stamp_ns, speed, "", speed[0] != 0)
        is_seen = None
        if found := self._read("wind_estimation", *_WIND):
            source, stamp_ns, (north, east, up, variance) = found
            wind = [north, east, -np.nan_to_num(up)]
            offer(log, "wind", source, stamp_ns, wind, "", (north != 0) | (east != 0))
            if (variance > 0).any():  # ArduPilot gives none
                is_seen = bool(((variance > 0) & (variance <= LARGEST_VARIANCE)).any())
        if found := self._read("extended_state", "landed_state"):
            source, stamp_ns, (state,) = found
            offer(log, "flying", source, stamp_ns, [state != _ON_GROUND], "", state != _UNDEFINED)
        log.signals |= motion
        if "wind" in log.signals:  # vfr_hud may hold a guess, so no wind is made from it
            settle_wind(log, is_seen)
        if motion and (log.command_topic or not self._take_imu()):
            for name in motion:
                del log.signals[name]

    def _take_imu(self) -> bool:
        """The odometry only repeats the IMU's last attitude and rates, under a later stamp."""
        log, imu = self._log, self._tables.table(f"{self._namespace}/{IMU}")
        if WORTH_CHANGING * len(imu.get(LOGGED, ())) < len(self._states):
            return False
        copied = log.signals.pop("attitude")
        self._offer_imu()
        if not {"attitude", "rates"} <= log.signals.keys():
            log.signals["attitude"] = copied
            log.signals.pop("rates", None)
            return False
        log.states, log.from_odometry = Series.empty(STATES), False
        return True

    def _offer_imu(self) -> None:
        if found := self._read(IMU, *_TURN, *_RATES):
            source, stamp_ns, (*turn, p, q, r) = found
            attitude = attitudes_of(from_rep103(unit_quaternions(np.column_stack(turn))))
            offer(self._log, "attitude", source, stamp_ns, attitude.T, self._mend("attitude"))
            offer(self._log, "rates", source, stamp_ns, [p, -q, -r], self._mend("rates"))

    def _motion(self) -> dict[SignalName, Signal]:
        states, source = self._states, self._log.state_topic
        attitude, velocity = (
            states.values[:, [STATE_NAMES.index(name) for name in names]]
            for names in (("phi", "theta", "psi"), "uvw")
        )
        velocity = to_world(quaternions_of(attitude), velocity)
        rows = np.isfinite(velocity).all(axis=1)
        stamp_ns = (states.stamp_ns if states.stamp_ns.any() else states.logged_ns)[rows]
        return {
            "attitude": Signal(source, stamp_ns, attitude[rows]),
            "velocity": Signal(source, stamp_ns, velocity[rows], self._mend("velocity")),
        }

    def _read(self, end: str, *names: str) -> tuple[str, Integers, list[Any]] | None:
        source = f"{self._namespace}/{end}"
        table = self._tables.table(source)
        found = fields(table, *names)
        return (source, stamps_like(self._states, table), found) if found else None

    def _read_parameters(self) -> dict[str, float]:
        """MAVROS publishes them as it fetches them, soon after it connects."""
        source = f"{self._namespace}/param/event"
        if not (found := fields(self._tables.table(source), FORM, *_PARAMETER)):
            return {}
        texts = self._tables.columns[source].texts
        return {
            texts[form].get("param_id", ""): float(integer if kind == _INTEGER else double)
            for form, kind, integer, double in zip(*found, strict=True)
            if kind in (_INTEGER, _DOUBLE) and np.isfinite(double)
        }

    def _mend(self, signal: SignalName) -> str:
        return streams.mend(signal, self._is_px4, self._parameters)


def _namespace(outputs: str) -> str:
    return outputs.removesuffix("/rc/out")
