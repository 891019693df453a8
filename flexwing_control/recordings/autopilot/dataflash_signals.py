"""Which messages of an ArduPilot .BIN log hold each signal. Their angles are in degrees."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flexwing_control.recordings.attitudes import wrapped
from flexwing_control.recordings.autopilot.ardupilot import wiring
from flexwing_control.recordings.gathering import offer, require_states
from flexwing_control.recordings.log_file import Table, fields
from flexwing_control.recordings.record import FlightLog, SignalName
from flexwing_control.recordings.series import Integers
from flexwing_control.recordings.servos import calibrate, note_absent_pulses, offer_pulses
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
_MANUAL = 0  # of ArduPlane's modes
_THREE_DIMENSIONAL_FIX = 3

Tables = Callable[[str], Table]


def read_signals(log: FlightLog, tables: Tables, given: Mapping[str, Any]) -> FlightLog:
    parameters = {
        name.partition(b"\0")[0].decode(errors="replace"): float(value)
        for name, value in zip(*fields(tables("PARM"), "Name", "Value"), strict=True)
    }
    # EKF2 names its messages NKF, and EKF3 XKF. Each runs a core for each IMU.
    filters = ("NKF", "XKF") if parameters.get("AHRS_EKF_TYPE") == 2 else ("XKF", "NKF")
    ekf = next((name for name in filters if f"{name}1" in log.bag.counts()), filters[0])
    cores = tables(f"{ekf}4")
    motion = tables(f"{ekf}1")
    _read_attitude(log, tables("ATT"), tables("MODE"))
    _read_rates(log, tables("IMU"), motion, cores)
    _read_motion(log, f"{ekf}1", _of_primary(motion, cores))
    if "velocity" not in log.signals:
        _read_gps(log, _instance(tables("GPS"), "I", 0))
    require_states(log, MENDS)

    if found := fields(_of_primary(tables(f"{ekf}2"), cores), TIME, "VWN", "VWE"):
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

    if outputs := calibrate(log, given, wiring(parameters)):
        _read_servos(log, tables, outputs)
    note_absent_pulses(log, MENDS["servos"])
    return log


def _read_attitude(log: FlightLog, attitude: Table, modes: Table) -> None:
    """Unlike MAVLink's ATTITUDE, ATT has the true pitch, whatever PTCH_TRIM_DEG is."""
    if found := fields(attitude, TIME, "Roll", "Pitch", "Yaw"):
        roll, pitch, heading = np.radians(np.array(found[1:], dtype=float))
        offer(log, "attitude", "ATT", found[0], [roll, pitch, wrapped(heading)], _FAST_ATTITUDE)
    if (found := fields(attitude, TIME, "DesRoll", "DesPitch")) and fields(modes, TIME, "Mode"):
        is_steering = _standing(modes, "Mode", found[0]) != _MANUAL
        offer(log, "attitude_reference", "ATT", found[0], np.radians(found[1:]), "", is_steering)


def _read_rates(log: FlightLog, imus: Table, motion: Table, cores: Table) -> None:
    """One gyro is used throughout, less the bias that its own core found."""
    used, counts = np.unique(cores.get("PI", [0]), return_counts=True)
    core = int(used[counts.argmax()])
    if "I" not in imus or core not in imus["I"]:
        core = 0
    if found := fields(_instance(imus, "I", core), TIME, "GyrX", "GyrY", "GyrZ"):
        time, *rates = found
        motion = _instance(motion, "C", core)
        if fields(motion, TIME, "GX", "GY", "GZ") and len(motion[TIME]):
            biases = [_standing(motion, name, time) for name in ("GX", "GY", "GZ")]
            rates = list(np.array(rates) - np.radians(biases))
        offer(log, "rates", "IMU", time, rates, MENDS["rates"])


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


def _read_servos(log: FlightLog, tables: Tables, outputs: list[int]) -> None:
    """RCOU has the first 14 outputs, and RCO2, which is written with it, the next four."""
    first = tables("RCOU")
    channels = first | {name: it for name, it in tables("RCO2").items() if name.startswith("C")}
    found = fields(channels, TIME, *(f"C{output}" for output in outputs))
    if found and len({len(column) for column in found}) == 1:
        offer_pulses(log, "RCOU", found[0], found[1:], MENDS["servos"])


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
