"""Which of a vehicle's MAVLink messages hold each signal, as the live link reads them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from flexwing_control.hardware.kinematics import wrapped
from flexwing_control.hardware.mavlink.autopilots import KEEPS_PITCH_TRIM
from flexwing_control.hardware.mavlink.wire import mavlink
from flexwing_control.hardware.wind_limits import LARGEST_VARIANCE
from flexwing_control.recordings.autopilot import ardupilot, px4, streams
from flexwing_control.recordings.autopilot.tlog_clock import TIME, stamp_tables
from flexwing_control.recordings.autopilot.vehicle_types import WINGLESS
from flexwing_control.recordings.gathering import note_restarts, offer, require_states
from flexwing_control.recordings.log_file import Table, fields
from flexwing_control.recordings.record import FlightLog
from flexwing_control.recordings.servos import calibrate, note_absent_pulses, offer_pulses
from flexwing_control.recordings.wind import settle_wind

MESSAGES = (
    "ATTITUDE", "LOCAL_POSITION_NED", "GLOBAL_POSITION_INT", "SERVO_OUTPUT_RAW", "WIND", "WIND_COV",
    "VFR_HUD", "SYS_STATUS", "HEARTBEAT", "EXTENDED_SYS_STATE", "NAV_CONTROLLER_OUTPUT",
    "PARAM_VALUE",
)  # fmt: skip
EARTH_RADIUS = 6_378_137.0  # m
_PITOT = mavlink.MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE


def read_signals(log: FlightLog, tables: dict[str, Table], given: Mapping[str, Any]) -> FlightLog:
    note_restarts(log, stamp_tables(tables))
    heartbeat = tables.get("HEARTBEAT", {})
    is_px4 = mavlink.MAV_AUTOPILOT_PX4 in heartbeat.get("autopilot", ())
    history = _parameters(tables.get("PARAM_VALUE"), is_px4)
    parameters = dict(history)
    mends = {name: streams.mend(name, is_px4, parameters) for name in streams.STREAMS}
    if found := fields(tables.get("ATTITUDE"), TIME, "roll", "pitch", "yaw"):
        time, roll, pitch, heading = found
        attitude = [roll, pitch.astype(float) + _pitch_trim(log, parameters), wrapped(heading)]
        offer(log, "attitude", "ATTITUDE", time, attitude, mends["attitude"])
        rates = fields(tables["ATTITUDE"], "rollspeed", "pitchspeed", "yawspeed")
        offer(log, "rates", "ATTITUDE", time, rates, mends["rates"])
    _read_motion(log, tables, mends["velocity"])
    require_states(log, mends)

    _read_air(log, tables)
    _read_flying(log, tables, is_px4)
    if found := fields(tables.get("NAV_CONTROLLER_OUTPUT"), TIME, "nav_roll", "nav_pitch"):
        offer(log, "attitude_reference", "NAV_CONTROLLER_OUTPUT", found[0], np.radians(found[1:]))

    bank = px4.bank_of(parameters, given)
    wiring, earlier = (
        px4.wiring(values, bank) if is_px4 else ardupilot.wiring(values)
        for values in (parameters, dict(reversed(history)))
    )
    if not (
        linkage := calibrate(log, given, wiring._replace(wingless=wingless(heartbeat)), earlier)
    ):
        return log
    names = [f"servo{output}_raw" for output in linkage.outputs]
    if found := fields(tables.get("SERVO_OUTPUT_RAW"), "port", TIME, *names):
        time, *pulses = (column[found[0] == bank] for column in found[1:])
        offer_pulses(log, linkage, "SERVO_OUTPUT_RAW", time, pulses, mends["servos"])
    note_absent_pulses(log, linkage, mends["servos"])
    return log


def wingless(heartbeat: Table) -> str:
    """Return what kind of vehicle it is, if that is one without a wing."""
    return WINGLESS.get(int(heartbeat["type"][-1]), "") if heartbeat else ""


def _parameters(table: Table | None, is_px4: bool) -> list[tuple[str, float]]:
    """PX4 puts an integer's bytes in the float field, where ArduPilot converts it."""
    if not table:
        return []
    values = table["param_value"].copy()
    is_integer = is_px4 & (table["param_type"] == mavlink.MAV_PARAM_TYPE_INT32)
    numbers = np.where(is_integer, values.view("<i4"), values).tolist()
    names = [name.partition(b"\0")[0].decode(errors="replace") for name in table["param_id"]]
    return [(name, it) for name, it in zip(names, numbers, strict=True) if math.isfinite(it)]


def _pitch_trim(log: FlightLog, parameters: Mapping[str, float]) -> float:
    """Return what ArduPlane has taken off the pitch in ATTITUDE, in rad."""
    degrees = parameters.get("PTCH_TRIM_DEG", parameters.get("TRIM_PITCH_CD", 0.0) / 100)
    if not degrees or int(parameters.get("FLIGHT_OPTIONS", 0)) & KEEPS_PITCH_TRIM:
        return 0.0
    log.assumptions.append(f"the autopilot's pitch trim of {degrees:g}° is added back to the pitch")
    return math.radians(degrees)


def _read_motion(log: FlightLog, tables: dict[str, Table], mend: str) -> None:
    source = "LOCAL_POSITION_NED"
    if found := fields(tables.get(source), TIME, "vx", "vy", "vz", "x", "y", "z"):
        offer(log, "velocity", source, found[0], found[1:4], mend)
        offer(log, "position", source, found[0], found[4:6])
        offer(log, "height", source, found[0], [-found[6]])
    source = "GLOBAL_POSITION_INT"
    table = tables.get(source)
    if not table or not (placed := (table["lat"] != 0) | (table["lon"] != 0)).any():
        return
    time, height = table[TIME][placed], table["relative_alt"][placed] / 1000
    north, east, down = (table[name][placed] / 100 for name in ("vx", "vy", "vz"))
    # ArduPlane once sent the climb here, against the message's definition.
    if is_upward := _follows(np.diff(height), down[1:] * np.diff(time)):
        down = -down
    offer(log, "velocity", source, time, [north, east, down], mend)
    if is_upward and log.signals["velocity"].source == source:
        log.assumptions.append(f"vz in {source} rises with the height, so it is taken as upward")
    latitude, longitude = (np.radians(table[name][placed] / 1e7) for name in ("lat", "lon"))
    across = wrapped(longitude - longitude[0]) * np.cos(latitude[0])
    offer(log, "position", source, time, EARTH_RADIUS * np.array([latitude - latitude[0], across]))
    offer(log, "height", source, time, [height])


def _follows(first: Any, second: Any) -> bool:
    """Say whether two signals are nearer alike than unrelated: within 60° as vectors."""
    return bool(first @ second > 0.5 * np.linalg.norm(first) * np.linalg.norm(second))


def _read_air(log: FlightLog, tables: dict[str, Table]) -> None:
    """Without a working pitot tube, VFR_HUD holds a guess, made from the wind itself."""
    is_seen: bool | None = None
    if status := tables.get("SYS_STATUS"):
        present, healthy, enabled = (
            status[f"onboard_control_sensors_{name}"] & _PITOT != 0
            for name in ("present", "health", "enabled")
        )
        is_seen = bool((present & healthy & enabled).any()) or None
    if found := fields(tables.get("VFR_HUD"), TIME, "airspeed"):
        works = found[1] != 0
        if status:
            last = np.maximum(np.searchsorted(status[TIME], found[0], "right") - 1, 0)
            works = (present & healthy)[last]
        offer(log, "airspeed", "VFR_HUD", found[0], found[1:], "", works)
    if found := fields(tables.get("WIND"), TIME, "direction", "speed", "speed_z"):
        # The bearing that it comes from, and its speed in three axes: 0 until it is estimated.
        time, bearing, speed, down = found
        level, bearing = np.sqrt(np.maximum(speed**2 - down**2, 0)), np.radians(bearing)
        wind = [-level * np.cos(bearing), -level * np.sin(bearing), down]
        offer(log, "wind", "WIND", time, wind, "", speed != 0)
    elif found := fields(tables.get("WIND_COV"), TIME, "wind_x", "wind_y", "wind_z", "var_horiz"):
        time, north, east, down, variance = found
        offer(log, "wind", "WIND_COV", time, [north, east, np.nan_to_num(down)])
        is_seen = bool((variance <= LARGEST_VARIANCE).any())
    settle_wind(log, is_seen)


def _read_flying(log: FlightLog, tables: dict[str, Table], is_px4: bool) -> None:
    """ArduPlane's status is active only in flight. PX4's is so whenever it is armed."""
    if found := fields(tables.get("EXTENDED_SYS_STATE"), TIME, "landed_state"):
        time, state = found
        flying = state != mavlink.MAV_LANDED_STATE_ON_GROUND
        known = state != mavlink.MAV_LANDED_STATE_UNDEFINED
        offer(log, "flying", "EXTENDED_SYS_STATE", time, [flying], "", known)
    elif not is_px4 and (found := fields(tables.get("HEARTBEAT"), TIME, "system_status")):
        time, status = found
        known = np.isin(status, [mavlink.MAV_STATE_STANDBY, mavlink.MAV_STATE_ACTIVE])
        offer(log, "flying", "HEARTBEAT", time, [status == mavlink.MAV_STATE_ACTIVE], "", known)
