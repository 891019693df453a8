"""Reads ArduPilot's .BIN logs, which describe their own messages.

pymavlink interprets those descriptions. Its reader is not used: it stops at the first message of
an unknown type, does not say what it skipped, and builds an object for every message.
"""

from array import array
from collections.abc import Mapping
from pathlib import Path
from struct import Struct, calcsize
from typing import Any, NamedTuple

import numpy as np
from pymavlink.DFReader import FORMAT_TO_STRUCT, DFFormat, null_term

from flexwing_control.errors import InputError
from flexwing_control.recordings.autopilot.dataflash_signals import TIME, read_signals
from flexwing_control.recordings.gathering import RESTART_NS, in_line, note_restarts
from flexwing_control.recordings.log_file import (
    MICROSECOND,
    MILLISECOND,
    LogFile,
    Table,
    most_searches,
    stamps,
)
from flexwing_control.recordings.record import FlightLog
from flexwing_control.recordings.series import Integers
from flexwing_control.signals import NANOSECONDS

HEADER = b"\xa3\x95"  # and then a byte for the type
_FORMAT_TYPE = 0x80
_FORMAT = Struct("<3xBB4s16s64s")  # type, length, name, the fields' types, and their names
#: The last that a message has is the time since boot. An old GPS's TimeMS is the time of week.
_CLOCKS = {"TimeMS": MILLISECOND, "T": MILLISECOND, "TimeUS": MICROSECOND}
RESTART_PAUSE_NS = 60 * NANOSECONDS  # the log does not say how long the power was off
MAX_RESTARTS = 100


class _Restart(NamedTuple):
    """Where the attitudes on either side of it lie in the file."""

    last_place: int
    last_ns: int
    first_place: int
    shift_ns: int


class Dataflash(LogFile):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path, "ArduPilot log")
        self._data = self._bytes()
        self._formats: dict[int, DFFormat] = {}
        self._offsets = [array("I") for _ in range(256)]
        self._restarts: list[_Restart] = []
        self._find_messages()
        if not self._formats:
            raise InputError(f"{self.path}: defines no message, so it is not an ArduPilot log")
        self._types = {it.name: kind for kind, it in self._formats.items() if self._offsets[kind]}

    def list_topics(self) -> None:
        self._list("FMT", "FMT", len(self._offsets[_FORMAT_TYPE]), None)
        for name, kind in self._types.items():
            times = self.table(name, *_CLOCKS).get(TIME)
            self._list(name, name, len(self._offsets[kind]), times)

    def flight(self, given: Mapping[str, Any]) -> FlightLog:
        self.list_topics()
        log = FlightLog(self, "")
        self._restarts = self._find_restarts()
        note_restarts(log, len(self._restarts))
        return read_signals(log, self.table, given)

    def table(self, name: str, *only: str) -> Table:
        """Return a message's fields in the units that pymavlink gives, and its stamps as TIME."""
        if name not in self._types:
            return {}
        layout = self._formats[self._types[name]]
        offsets = np.frombuffer(self._offsets[layout.type], np.uint32)
        table: Table = {}
        place = len(HEADER) + 1
        for column, letter in zip(layout.columns, layout.format, strict=True):
            code, factor, _ = FORMAT_TO_STRUCT[letter]
            kind = np.dtype(f"S{code[:-1]}" if code.endswith("s") else f"<{code}")
            if not only or column in only:
                # As if a value of this kind began at every byte of the file.
                anywhere = np.ndarray(self.size - kind.itemsize + 1, kind, self._data, 0, (1,))
                values = anywhere[offsets + place]
                table[column] = values * factor if factor else values
            place += kind.itemsize
        for column, unit_ns in _CLOCKS.items():
            if (
                column in table
                and table[column].dtype.kind in "iu"
                and (column != "T" or name == "GPS")
            ):
                table[TIME] = self._run_on(stamps(table[column], unit_ns), offsets)
        return table

    def _find_restarts(self) -> list[_Restart]:
        """A log that is fetched from flash memory, or joined by hand, may span several."""
        if TIME not in (attitude := self.table("ATT", *_CLOCKS)):
            return []
        sound = in_line(attitude[TIME])
        time, places = attitude[TIME][sound], np.array(self._offsets[self._types["ATT"]])[sound]
        steps = np.diff(time)
        rows = np.flatnonzero(steps < -RESTART_NS)[:MAX_RESTARTS]
        return [
            _Restart(places[it], time[it], places[it + 1], RESTART_PAUSE_NS - steps[it])
            for it in rows
        ]

    def _run_on(self, stamp_ns: Integers, places: Any) -> Integers:
        running = stamp_ns
        for restart in self._restarts:
            is_early = (places > restart.last_place) & (stamp_ns < restart.last_ns - RESTART_NS)
            running = running + restart.shift_ns * (is_early | (places >= restart.first_place))
        return running

    def _find_messages(self) -> None:
        data, size, offsets = self._data, self.size, self._offsets
        lengths = [0] * 256
        lengths[_FORMAT_TYPE] = _FORMAT.size
        start, end, read_bytes, searches = data.find(HEADER, 0), 0, 0, 0
        while 0 <= start < size - len(HEADER):
            kind = data[start + 2]
            stop = start + lengths[kind]
            # There is no checksum. A message is taken as whole if another starts where it stops.
            if start < stop <= size and HEADER.startswith(data[stop : stop + 2]):
                if kind == _FORMAT_TYPE and (layout := self._define(start)):
                    lengths[layout.type] = layout.len
                offsets[kind].append(start)
                read_bytes += stop - start
                start = end = stop
            else:
                start = data.find(HEADER, start + 1)
                if (searches := searches + 1) > most_searches(read_bytes):
                    break
        self._note_damage(read_bytes, end)

    def _define(self, start: int) -> DFFormat | None:
        kind, length, *texts = _FORMAT.unpack_from(self._data, start)
        name, letters, columns = map(null_term, texts)
        if kind == _FORMAT_TYPE or self._offsets[kind] or set(letters) - FORMAT_TO_STRUCT.keys():
            return None
        layout = DFFormat(kind, name, length, letters, columns)
        if calcsize(layout.msg_struct) + 3 != length or len(layout.columns) != len(letters):
            return None
        self._formats[kind] = layout
        return layout
