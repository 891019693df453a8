"""Writes a rosbag2 MCAP bag that is whole after every ``sync``, whatever happens next."""

import os
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import IO, Any, cast

import yaml
from mcap.data_stream import RecordBuilder
from mcap.records import DataEnd, Footer
from mcap.writer import MCAP0_MAGIC, Writer

from flexwing_control import __version__
from flexwing_control.errors import InputError
from flexwing_control.recordings.bag.mcap_file import OUR_LIBRARY
from flexwing_control.recordings.bag.reader import METADATA
from flexwing_control.recordings.bag.types import definition
from flexwing_control.settings.recorder_node import check_directory

METADATA_VERSION = 5  # Humble's, which every later distribution reads
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


@dataclass
class Channel:
    id: int
    metadata: dict[str, str]
    count: int = 0


class BagWriter:
    """After an OSError the bag stands as of the last ``sync``; only ``close`` may follow."""

    def __init__(self, directory: str | Path, durable: bool = True) -> None:
        """``durable`` makes each ``sync`` wait for the disk, against a power cut."""
        self.directory = Path(directory).expanduser()
        self.count = 0
        self._durable = durable
        self._file_name = f"{self.directory.resolve().name.lstrip('.')}_0.mcap"
        self._schemas: dict[str, int] = {}
        self._channels: list[Channel] = []
        self._first_ns = self._last_ns = 0
        check_directory(self.directory)
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
            self._file = _AlwaysEndedFile(self.directory / self._file_name)
            self._mcap: Any = Writer(cast(IO[Any], self._file))
            self._mcap.start(profile="ros2", library=f"{OUR_LIBRARY} {__version__}")
            self.sync()
        except OSError as error:
            raise InputError(f"record: cannot write {self.directory}: {error.strerror}") from None

    def add_topic(
        self, name: str, type_name: str, reliable: bool = False, latched: bool = False
    ) -> Channel:
        if type_name not in self._schemas:
            text = definition(type_name)
            self._schemas[type_name] = self._mcap.register_schema(
                type_name, "unknown" if text is None else "ros2msg", (text or "").encode()
            )
        qos = {"offered_qos_profiles": _offered_qos(reliable, latched)}
        number = self._mcap.register_channel(name, "cdr", self._schemas[type_name], qos)
        about = {"name": name, "type": type_name, "serialization_format": "cdr", **qos}
        self._channels.append(Channel(number, about))
        return self._channels[-1]

    def write(self, channel: Channel, logged_ns: int, data: bytes, sent_ns: int = 0) -> None:
        self._mcap.add_message(channel.id, logged_ns, data, sent_ns or logged_ns)
        if logged_ns < self._first_ns or not self.count:
            self._first_ns = logged_ns
        self._last_ns = max(self._last_ns, logged_ns)
        channel.count += 1
        self.count += 1

    def sync(self) -> None:
        self._mcap.flush()
        self._file.commit(_unindexed_ending(), self._durable)
        self._write_metadata()

    def close(self) -> None:
        """Write the index, unless the disk has already failed."""
        try:
            if self._file.is_sound:
                self.sync()
                self._mcap.finish()
                self._file.commit(b"", self._durable)
        finally:
            self._file.close()

    def abandon(self) -> None:
        """Leave the bag as of the last ``sync``."""
        self._file.close()

    def _write_metadata(self) -> None:
        span = {
            "starting_time": {"nanoseconds_since_epoch": self._first_ns},
            "duration": {"nanoseconds": self._last_ns - self._first_ns},
            "message_count": self.count,
        }
        about = {
            "version": METADATA_VERSION,
            "storage_identifier": "mcap",
            **span,
            "topics_with_message_count": [
                {"topic_metadata": channel.metadata, "message_count": channel.count}
                for channel in self._channels
            ],
            "compression_format": "",  # the MCAP compresses its own chunks
            "compression_mode": "",
            "relative_file_paths": [self._file_name],
            "files": [{"path": self._file_name, **deepcopy(span)}],  # or YAML makes aliases
        }
        text = yaml.dump({"rosbag2_bagfile_information": about}, Dumper=_DUMPER, sort_keys=False)
        draft = self.directory / f".{METADATA}.new"
        try:
            draft.write_text(text, encoding="utf-8")
            draft.replace(self.directory / METADATA)
        finally:
            draft.unlink(missing_ok=True)


class _AlwaysEndedFile:
    """Gathers what mcap writes. Each commit overwrites the last ending and adds a new one.

    Many tools refuse an MCAP that lacks its footer, which is what a killed writer leaves.
    """

    def __init__(self, path: Path) -> None:
        self.is_sound = True
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        self._committed = 0
        self._ending = b""
        self._pending = BytesIO()

    def write(self, data: bytes) -> None:
        self._pending.write(data)

    def tell(self) -> int:
        return self._committed + self._pending.tell()

    def flush(self) -> None:
        """Nothing reaches the disk without its ending."""

    def commit(self, ending: bytes, durable: bool) -> None:
        try:
            self._write_at_end(self._pending.getvalue() + ending)
            if durable:
                os.fsync(self._descriptor)
        except OSError:
            self.is_sound = False
            with suppress(OSError):  # the old ending's space is still ours, so this should work
                os.ftruncate(self._descriptor, self._committed + len(self._ending))
                self._write_at_end(self._ending)
            raise
        self._committed, self._ending, self._pending = self.tell(), ending, BytesIO()

    def close(self) -> None:
        self.is_sound = False
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1

    def _write_at_end(self, data: bytes) -> None:
        written = 0
        while written < len(data):
            written += os.pwrite(self._descriptor, data[written:], self._committed + written)


def _unindexed_ending() -> bytes:
    builder = RecordBuilder()
    DataEnd(data_section_crc=0).write(builder)
    Footer(summary_start=0, summary_offset_start=0, summary_crc=0).write(builder)
    return bytes(builder.end() + MCAP0_MAGIC)  # type: ignore[no-untyped-call]


def _offered_qos(reliable: bool, latched: bool) -> str:
    """In rmw's numbers, as version 5 has them. ``ros2 bag play`` publishes with these."""
    never = {"sec": 9223372036, "nsec": 854775807}
    profile = {
        "history": 1,
        "depth": 10,
        "reliability": 1 if reliable else 2,
        "durability": 1 if latched else 2,
        "deadline": dict(never),
        "lifespan": dict(never),
        "liveliness": 1,
        "liveliness_lease_duration": dict(never),
        "avoid_ros_namespace_conventions": False,
    }
    return yaml.safe_dump([profile], sort_keys=False).rstrip()
