"""Reads PX4's .ulg logs with pyulog."""

import io
import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from pyulog import ULog

from flexwing_control.errors import InputError
from flexwing_control.recordings.autopilot.px4_signals import FIELDS, Px4Signals, Px4Topic
from flexwing_control.recordings.autopilot.ulog_framing import forget_appended, whole_spans
from flexwing_control.recordings.bag.limits import raise_if_out_of_memory
from flexwing_control.recordings.log_file import MICROSECOND, LogFile, stamps
from flexwing_control.recordings.record import FlightLog

#: The interval of each, in ms. No SDLOG_PROFILE logs the velocity at over 10 Hz.
ADVISED_TOPICS = {
    "vehicle_attitude": 20, "vehicle_angular_velocity": 20, "vehicle_local_position": 20,
    "actuator_outputs": 20, "airspeed_validated": 200, "vehicle_land_detected": 200,
}  # fmt: skip
_SINCE_1_14 = {"actuator_servos": 20, "wind": 1000}
_BEFORE_1_14 = {"actuator_controls_0": 20, "actuator_controls_1": 20, "wind_estimate": 1000}


class Ulog(LogFile):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path, "PX4 log")

    def list_topics(self) -> None:
        self._load(None)

    def flight(self, given: Mapping[str, Any]) -> FlightLog:
        ulog = self._load(list(FIELDS))
        topics = [Px4Topic(it.name, _name(it), it.data, it.multi_id) for it in ulog.data_list]
        changes = [(name, value) for _, name, value in ulog.changed_parameters]
        history = [
            (name, value)
            for name, value in (*ulog.initial_parameters.items(), *changes)
            if isinstance(value, int | float) and math.isfinite(value)
        ]
        mend = _mend({topic.kind for topic in topics})
        return Px4Signals(FlightLog(self, ""), topics, lambda _: mend).read(given, history)

    def _load(self, names: Sequence[str] | None) -> Any:
        try:
            with (
                self._whole_messages() as file,
                redirect_stdout(io.StringIO()),
            ):  # it prints remarks
                ulog = ULog(file, names)
        except MemoryError:
            raise
        except Exception as error:  # which kinds it raises differs between its releases
            raise_if_out_of_memory()
            raise InputError(f"{self.path}: pyulog cannot read it ({error!s:.200})") from None
        for it in ulog.data_list:
            times = it.data.get("timestamp")
            count = len(next(iter(it.data.values())))
            self._list(
                _name(it), it.name, count, None if times is None else stamps(times, MICROSECOND)
            )
        if ulog.file_corruption and not self.unreadable_bytes:
            self.warnings.append(f"{self.path.name} has damaged messages, which were skipped")
        if lost_ms := sum(dropout.duration for dropout in ulog.dropouts):
            self.warnings.append(
                f"the autopilot's card was too slow, and {lost_ms / 1000:g} s were not logged"
            )
        return ulog

    def _whole_messages(self) -> io.BufferedIOBase:
        with self._bytes() as data:
            spans = whole_spans(data)
            self._note_damage(sum(stop - start for start, stop in spans), spans[-1][1])
            if len(spans) == 1 and (self.is_only_cut or not self.unreadable_bytes):
                return self.path.open("rb")
            mended = io.BytesIO()
            mended.writelines(data[start:stop] for start, stop in spans)
        forget_appended(mended.getbuffer())
        mended.seek(0)
        return mended


def _mend(logged: Collection[str]) -> str:
    older = {name: it for name, it in _BEFORE_1_14.items() if name in logged}
    newer = {name: it for name, it in _SINCE_1_14.items() if name in logged or not older}
    lines = [f"`{name} {it}`" for name, it in (ADVISED_TOPICS | older | newer).items()]
    return (
        "write these lines to etc/logging/logger_topics.txt on the autopilot's card, which then "
        f"replaces SDLOG_PROFILE: {', '.join(lines)}"
    )


def _name(dataset: Any) -> str:
    return f"{dataset.name}.{dataset.multi_id}" if dataset.multi_id else str(dataset.name)
