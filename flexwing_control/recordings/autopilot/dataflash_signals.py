"""Which messages of an ArduPilot .BIN log hold each signal. Their angles are in degrees."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flexwing_control.hardware.kinematics import wrapped
from flexwing_control.recordings.autopilot.ardupilot import wiring
from flexwing_control.recordings.gathering import offer, require_states
from flexwing_control.recordings.log_file import Table, fields
from flexwing_control.recordings.record import FlightLog, SignalName
from flexwing_control.recordings.series import Integers
from flexwing_control.recordings.servos import Linkage, calibrate, note_absent_pulses, offer_pulses
from flexwing_control.recordings.wind import settle_wind

TIME = "stamp_ns"
_UNTHROTTLED = "and LOG_FILE_RATEMAX to 0"
_FAST_ATTITUDE = f"set bit 0 (Fast Attitude) of LOG_BITMASK, {_UNTHROTTLED}"
MENDS: dict[SignalName, str] = {
    "attitude": _FAST_ATTITUDE,
    "rates": f"set bit 7 (IMU) of LOG_BITMASK, {_UNTHROTTLED}",
    "velocity": f"set bit 0 (Fast Attitude) of LOG_BITMASK, EK3_LOG_LEVEL to 0, {_UNTHROTTLED}",
    "servos": f"set bit 13 (RC Input-Output) of LOG_BITMASK, {_UNTHROTTLED}",
}
#: How each estimator's messages start, and its AHRS_EKF_TYPE.
_ESTIMATORS = {"XKF": 3, "NKF": 2, "EKF": 1}
_WINGLESS = {
    (b"ArduCopter", b"APM:Copter"): "copter",
    (b"ArduRover", b"APM:Rover"): "rover",
    (b"ArduSub",): "submarine",
}
_MANUAL = 0  # of ArduPlane's modes
_THREE_DIMENSIONAL_FIX = 3

Tables = Callable[[str], Table]


def read_signals(log: FlightLog, tables: Tables, given: Mapping[str, Any]) -> FlightLog:
    history = [
        (name.partition(b"\0")[0].decode(errors="replace"), float(value))
        for name, value in zip(*fields(tables("PARM"), "Name", "Value"), strict=True)
        if np.isfinite(value)
    ]
    parameters = dict(history)
    # Each estimator runs a core for each IMU in its mask.
    names = sorted(_ESTIMATORS, key=lambda it: _ESTIMATORS[it] != parameters.get("AHRS_EKF_TYPE"))
    ekf = next((name for name in names if f"{name}1" in log.bag.counts()), names[0])
    mask = int(parameters.get(f"EK{_ESTIMATORS[ekf]}_IMU_MASK", -1))
    cores = tables(f"{ekf}4")
    motion = _all_cores(tables, ekf, 1)
    _read_attitude(log, tables("ATT"), tables("MODE"))
    _read_rates(log, tables, motion, cores, [imu for imu in range(8) if mask >> imu & 1])
    _read_motion(log, f"{ekf}1", _of_primary(motion, cores))
    if "velocity" not in log.signals:
        _read_gps(log, _instance(tables("GPS"), "I", 0))
    require_states(log, MENDS)

    if found := fields(_of_primary(_all_cores(tables, ekf, 2), cores), TIME, "VWN", "VWE"):
        time, north, east = found  # exactly 0 until it is estimated
        offer(
            log, "wind", f"{ekf}2", time, [north, east, 0 * north], "", (north != 0) | (east != 0)
        )
    pitot = tables("ARSP")
    if "I" in pitot and "Pri" in pitot:
        pitot = _rows(pitot, pitot["I"] == pitot["Pri"])
    if found := fields(pitot, TIME, "Airspeed"):
        offer(log, "airspeed", "ARSP", found[0], found[1:], "", pitot.get("H", 1) != 0)
    settle_wind(log, True if "airspeed" in log.signals and np.any(pitot.get("U", 0)) else None)
    if found := fields(tables("STAT"), TIME, "isFlying"):
        offer(log, "flying", "STAT", found[0], [found[1] != 0])

    wired = wiring(parameters)._replace(wingless=_wingless(tables("MSG")))
    if linkage := calibrate(log, given, wired, wiring(dict(reversed(history)))):
        _read_servos(log, tables, linkage)
        note_absent_pulses(log, linkage, MENDS["servos"])
    return log


def _read_attitude(log: FlightLog, attitude: Table, modes: Table) -> None:
    """Unlike MAVLink's ATTITUDE, ATT has the true pitch, whatever PTCH_TRIM_DEG is."""
    if found := fields(attitude, TIME, "Roll", "Pitch", "Yaw"):
        roll, pitch, heading = np.radians(np.array(found[1:], dtype=float))
        offer(log, "attitude", "ATT", found[0], [roll, pitch, wrapped(heading)], _FAST_ATTITUDE)
    if (found := fields(attitude, TIME, "DesRoll", "DesPitch")) and fields(modes, TIME, "Mode"):
        is_steering = _standing(modes, "Mode", found[0]) != _MANUAL
        offer(log, "attitude_reference", "ATT", found[0], np.radians(found[1:]), "", is_steering)


def _read_rates(
    log: FlightLog, tables: Tables, motion: Table, cores: Table, imus: list[int]
) -> None:
    """One gyro is used throughout, less the bias that its own core found."""
    used, counts = np.unique(cores.get("PI", [0]), return_counts=True)
    core = int(used[counts.argmax()])
    imu = imus[core] if 0 <= core < len(imus) else 0
    source, gyros = "IMU", tables("IMU")
    if imu and "I" not in gyros:
        source = f"IMU{imu + 1}"
        gyros = tables(source)
    if found := fields(_instance(gyros, "I", imu), TIME, "GyrX", "GyrY", "GyrZ"):
        time, *rates = found
        motion = _instance(motion, "C", core)
        if fields(motion, TIME, "GX", "GY", "GZ") and len(motion[TIME]):
            biases = [_standing(motion, name, time) for name in ("GX", "GY", "GZ")]
            rates = list(np.array(rates) - np.radians(biases))
        offer(log, "rates", source, time, rates, MENDS["rates"])


def _read_motion(log: FlightLog, source: str, motion: Table) -> None:
    if found := fields(motion, TIME, "VN", "VE", "VD", "PN", "PE", "PD"):
        offer(log, "velocity", source, found[0], found[1:4], MENDS["velocity"])
        offer(log, "position", source, found[0], found[4:6])
        offer(log, "height", source, found[0], [-found[6]])


def _read_gps(log: FlightLog, gps: Table) -> None:
    if found := fields(gps, TIME, "Status", "Spd", "GCrs", "VZ"):
        time, status, speed, course, down = found
        velocity = [speed * np.cos(np.radians(course)), speed * np.sin(np.radians(course)), down]
        has_fix = status >= _THREE_DIMENSIONAL_FIX
        offer(log, "velocity", "GPS", time, velocity, MENDS["velocity"], has_fix)
        log.assumptions.append("the estimator's velocity was not logged, so the GPS's is used")


def _read_servos(log: FlightLog, tables: Tables, linkage: Linkage) -> None:
    """RCOU has the first 14 outputs. The messages with the others are written just after it."""
    banks = [table for name in ("RCOU", "RCO2", "RCO3") if TIME in (table := tables(name))]
    found = [
        (table, name)
        for output in linkage.outputs
        for table in banks
        for name in (f"C{output}", f"Ch{output}")
        if name in table
    ]
    if len(found) == len(linkage.outputs):
        last = next(bank for bank in banks[::-1] if any(table is bank for table, _ in found))
        pulses = [it[name] if it is last else _standing(it, name, last[TIME]) for it, name in found]
        offer_pulses(log, linkage, "RCOU", last[TIME], pulses, MENDS["servos"])


def _wingless(messages: Table) -> str:
    """The firmware names itself at the start of each log."""
    texts = tuple(messages.get("Message", [])[:20])
    return next(
        (it for name, it in _WINGLESS.items() if any(t.startswith(name) for t in texts)), ""
    )


def _all_cores(tables: Tables, ekf: str, number: int) -> Table:
    """Before 4.1 the second core's messages were numbered from 6."""
    first, second = tables(f"{ekf}{number}"), tables(f"{ekf}{number + 5}")
    if "C" in first or TIME not in first or first.keys() != second.keys():
        return first
    joined = {name: np.concatenate([first[name], second[name]]) for name in first}
    joined["C"] = np.repeat([0, 1], [len(first[TIME]), len(second[TIME])])
    return _rows(joined, np.argsort(joined[TIME], kind="stable"))


def _of_primary(table: Table, cores: Table) -> Table:
    """Keep the rows of the core that the autopilot was flying by at the time."""
    if fields(table, TIME, "C") and fields(cores, TIME, "PI"):
        return _rows(table, table["C"] == _standing(cores, "PI", table[TIME]))
    return _instance(table, "C", 0)


def _instance(table: Table, column: str, number: int) -> Table:
    """Before 4.1 a message had no such column, and each further instance had its own name."""
    return _rows(table, table[column] == number) if column in table else table


def _rows(table: Table, rows: Any) -> Table:
    return {name: column[rows] for name, column in table.items()}


def _standing(table: Table, name: str, stamp_ns: Integers) -> Any:
    """Return a column's latest value at each of those times."""
    order = np.argsort(table[TIME], kind="stable")
    places = np.searchsorted(table[TIME][order], stamp_ns, "right") - 1
    return table[name][order[np.maximum(places, 0)]]
