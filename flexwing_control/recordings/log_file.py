"""A recording that is one file of tables: an autopilot's log, or a spreadsheet's."""

import mmap
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flexwing_control.errors import InputError
from flexwing_control.recordings.bag.limits import MEBIBYTE
from flexwing_control.recordings.gathering import in_line
from flexwing_control.recordings.record import FlightLog
from flexwing_control.recordings.recording import Recording
from flexwing_control.recordings.series import Integers

#: Several hours of the fastest logging that is advised. Its tables are held in memory.
MAX_LOG = 1024 * MEBIBYTE
FREE_SEARCHES, BYTES_PER_SEARCH = 200_000, 32
LONGEST_MESSAGE = 1024  # bytes
MICROSECOND, MILLISECOND = 1_000, 1_000_000  # in ns

#: One kind of message, as a column for each of its fields.
Table = dict[str, NDArray[Any]]


class LogFile(Recording, ABC):
    def __init__(self, path: str | Path, kind: str) -> None:
        super().__init__(path, kind)
        self.size = self.path.stat().st_size
        #: Whether all that is wrong is that it stops in mid-message, as when the power goes off.
        self.is_only_cut = False
        if self.size > MAX_LOG:
            raise InputError(
                f"{self.path}: {self.size // MEBIBYTE} MiB is over the limit of "
                f"{MAX_LOG // MEBIBYTE} MiB; cut the flight out of it first"
            )
        if not self.size:
            raise InputError(f"{self.path}: it is empty")

    @abstractmethod
    def flight(self, given: Mapping[str, Any]) -> FlightLog:
        """``given`` is what the user has said to mavlink_node."""

    def choose(self, mapping: Mapping[str, str]) -> None:
        """Take what the user has said with --map."""
        if mapping:
            raise InputError(f"--map: names a bag's topics, and {self.path} is no bag")

    def _bytes(self) -> mmap.mmap:
        with self.path.open("rb") as file:
            return mmap.mmap(file.fileno(), self.size, access=mmap.ACCESS_READ)

    def _list(self, name: str, type_name: str, count: int, stamp_ns: Integers | None) -> None:
        topic = self.topic_named(name, type_name)
        topic.count += count
        if stamp_ns is not None and (stamp_ns := stamp_ns[in_line(stamp_ns)]).size:
            topic.first_ns, topic.last_ns = int(stamp_ns[0]), int(stamp_ns[-1])

    def _note_damage(self, read_bytes: int, end: int) -> None:
        """Whole messages make up ``read_bytes``, and the last of them stops at ``end``."""
        self.unreadable_bytes = lost = self.size - read_bytes
        if lost:
            self.is_only_cut = lost == self.size - end <= LONGEST_MESSAGE
            how = "is cut short" if self.is_only_cut else "is damaged"
            self.warnings.append(
                f"{self.path.name} {how}: {lost} of its {self.size} bytes "
                f"({100 * lost / self.size:.2g} %) could not be read"
            )


def most_searches(read_bytes: int) -> int:
    """Searches for the next whole message. A file that needs more is noise from there on."""
    return FREE_SEARCHES + read_bytes // BYTES_PER_SEARCH


def stamps(times: NDArray[Any], unit_ns: int) -> Integers:
    """A damaged time is kept small enough for differences not to overflow."""
    return np.asarray(np.clip(times.astype(float), 0, 2**62 // unit_ns).astype(np.int64) * unit_ns)


def fields(table: Table | None, *names: str) -> list[NDArray[Any]]:
    """Return those columns, or nothing unless it has them all: fields change between releases."""
    if table is None or not all(name in table for name in names):
        return []
    return [table[name] for name in names]
