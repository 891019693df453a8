"""The one way in to a recorded flight, whatever its format."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from flexwing_control.errors import InputError
from flexwing_control.recordings.bag.reader import Bag
from flexwing_control.recordings.bag_flight import read_bag, read_json
from flexwing_control.recordings.log_file import LogFile
from flexwing_control.recordings.record import FlightLog
from flexwing_control.recordings.recording import FORMATS
from flexwing_control.recordings.servos import read_link_settings
from flexwing_control.recordings.spreadsheet.csv_file import CsvFile

__all__ = ["FORMATS", "ROLES", "FlightLog", "open_recording", "read_flight", "read_json"]

ROLES = ("state", "command")
_TABLES, _WORKBOOKS = (".csv", ".tsv", ".txt"), (".xlsx", ".xls", ".ods")


def read_flight(
    path: str | Path, mapping: Mapping[str, str] | None = None, config: str | None = None
) -> FlightLog:
    """``mapping`` names a bag's topic for any of ROLES. ``config`` may calibrate the servos."""
    given = read_link_settings(config)
    recording = open_recording(path)
    with np.errstate(all="ignore"):  # damaged numbers overflow before they are left out
        if isinstance(recording, Bag):
            return read_bag(recording, mapping or {}, given)
        recording.choose(mapping or {})
        log = recording.flight(given)
    cut = int(recording.is_only_cut)  # most logs end so, and it is no fault of the flight
    log.assumptions[:0], log.warnings[:0] = recording.warnings[:cut], recording.warnings[cut:]
    return log


def open_recording(path: str | Path) -> Bag | LogFile:
    """A file is known by how it starts, or if that is damaged by its name.

    Each format's library is imported only for a file of that format.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        return Bag(path)
    with file.open("rb") as stream:
        start = stream.read(16)
    suffix = _suffix_for(start) or file.suffix.lower()
    if suffix == ".bin":
        from flexwing_control.recordings.autopilot.dataflash import Dataflash

        return Dataflash(file)
    if suffix == ".tlog":
        from flexwing_control.recordings.autopilot.tlog import Tlog

        return Tlog(file)
    if suffix == ".ulg":
        from flexwing_control.recordings.autopilot.ulog import Ulog

        return Ulog(file)
    if suffix in _WORKBOOKS:
        raise InputError(f"{file}: this is a workbook; save its sheet as CSV")
    if start.startswith(b"FMT,"):
        raise InputError(f"{file}: this is an ArduPilot log as text; give the .BIN that it is from")
    if suffix in _TABLES:
        return CsvFile(file)
    return Bag(path)


def _suffix_for(start: bytes) -> str:
    starts = {b"\xa3\x95\x80": ".bin", b"ULog\x01\x12\x35": ".ulg", b"\x89MCAP": ".mcap"}
    for magic, suffix in starts.items():
        if start.startswith(magic):
            return suffix
    # A time in µs, whose first byte is 0 for two thousand years, and then MAVLink's marker.
    return ".tlog" if start[:1] == b"\0" and start[8:9] in (b"\xfd", b"\xfe") else ""
