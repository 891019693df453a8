"""Reads PX4's .ulg logs with pyulog."""

import io
import math
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from pyulog import ULog

from flexwing_control.errors import InputError
from flexwing_control.recordings.autopilot.px4_signals import FIELDS, Px4Signals, Px4Topic
from flexwing_control.recordings.log_file import MICROSECOND, LogFile, stamps
from flexwing_control.recordings.record import FlightLog

_FILE_HEADER, _MESSAGE_HEADER = 16, 3  # bytes; the latter is two of length and one of type
_MESSAGE_TYPES = frozenset(b"ABCDFILMOPQRS")
#: No SDLOG_PROFILE logs the velocity at over 10 Hz. Each topic has its interval in ms.
ADVISED_TOPICS = (
    "vehicle_attitude 20", "vehicle_angular_velocity 20", "vehicle_local_position 20",
    "actuator_outputs 20", "airspeed_validated 200", "wind 1000", "vehicle_land_detected",
)  # fmt: skip
_MEND = (
    "write these lines to etc/logging/logger_topics.txt on the autopilot's card, which then "
    f"replaces SDLOG_PROFILE: {', '.join(f'`{line}`' for line in ADVISED_TOPICS)}"
)


class Ulog(LogFile):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path, "PX4 log")

    def list_topics(self) -> None:
        self._load(None)

    def flight(self, given: Mapping[str, Any]) -> FlightLog:
        ulog = self._load(list(FIELDS))
        topics = [Px4Topic(it.name, _name(it), it.data, it.multi_id) for it in ulog.data_list]
        parameters = {
            name: value
            for name, value in ulog.initial_parameters.items()
            if isinstance(value, int | float) and math.isfinite(value)
        }
        return Px4Signals(FlightLog(self, ""), topics, lambda _: _MEND).read(parameters, given)

    def _load(self, names: Sequence[str] | None) -> Any:
        try:
            with self.path.open("rb") as file, redirect_stdout(io.StringIO()):  # it prints remarks
                ulog = ULog(file, names)
        except MemoryError:
            raise
        except Exception as error:  # which kinds it raises differs between its releases
            raise InputError(f"{self.path}: pyulog cannot read it ({error!s:.200})") from None
        for it in ulog.data_list:
            times = it.data.get("timestamp")
            count = len(next(iter(it.data.values())))
            self._list(
                _name(it), it.name, count, None if times is None else stamps(times, MICROSECOND)
            )
        self._measure_damage()
        if ulog.file_corruption and not self.warnings:
            self.warnings.append(f"{self.path.name} has damaged messages, which were skipped")
        if lost_ms := sum(dropout.duration for dropout in ulog.dropouts):
            self.warnings.append(
                f"the autopilot's card was too slow, and {lost_ms / 1000:g} s were not logged"
            )
        return ulog

    def _measure_damage(self) -> None:
        """pyulog does not say how much it skipped. After damage it resumes at a sync message."""
        data, size = self._bytes(), self.size
        start = end = read_bytes = _FILE_HEADER
        while 0 < start <= size - _MESSAGE_HEADER:
            stop = start + _MESSAGE_HEADER + data[start] + (data[start + 1] << 8)
            if stop <= size and data[start + 2] in _MESSAGE_TYPES:
                read_bytes += stop - start
                start = end = stop
            else:
                start = data.find(ULog.SYNC_BYTES, start + _MESSAGE_HEADER + 1) - _MESSAGE_HEADER
        self._note_damage(read_bytes, end)


def _name(dataset: Any) -> str:
    return f"{dataset.name}.{dataset.multi_id}" if dataset.multi_id else str(dataset.name)
