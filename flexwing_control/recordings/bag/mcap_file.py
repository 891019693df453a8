"""Reads an MCAP file front to back, so that it needs neither an index nor an end."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from typing import IO

from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError, RecordLengthLimitExceeded
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Chunk, Header, McapRecord, Message, Schema, Statistics
from mcap.stream_reader import MAGIC_SIZE, StreamReader, breakup_chunk

from flexwing_control.errors import InputError
from flexwing_control.recordings.bag.limits import (
    MAX_CHUNK,
    MAX_DEFINITION,
    DamageError,
    Expander,
    raise_if_out_of_memory,
    too_large,
)
from flexwing_control.recordings.bag.storage import Record, Storage, Topic

MAGIC = b"\x89MCAP"
OUR_LIBRARY = "flexwing_control"
#: What mcap raises on bytes that are not what they claim to be.
_UNREADABLE = (McapError, DamageError, struct.error, ValueError, OverflowError, MemoryError)


class McapFile(Storage):
    def records(self) -> Iterator[Record]:
        self._expander = Expander()
        self._schemas: dict[int, Schema] = {}
        self._topics: dict[int, Topic] = {}
        self._is_ours = False
        topics, orphans = self._topics, 0
        with self.path.open("rb") as file:
            for group in self._groups(file):
                for record in group:
                    if not isinstance(record, Message):
                        self._note(record)
                    elif topic := topics.get(record.channel_id):
                        yield topic, record.log_time, record.publish_time, record.data
                    else:
                        orphans += 1
        if orphans:
            self.problems.append(f"has {orphans} messages whose topic is lost")
        if self._is_ours and self.declared is None and not self.problems:
            self.problems.append("was not closed: its recorder was killed, or the disk was full")

    def _groups(self, file: IO[bytes]) -> Iterator[Iterable[McapRecord]]:
        """Yield the records of each chunk, and each record that is outside the chunks."""
        size = self.path.stat().st_size
        good_bytes = MAGIC_SIZE
        damaged_chunks = 0
        try:
            for record in StreamReader(file, emit_chunks=True, record_size_limit=MAX_CHUNK).records:
                good_bytes = file.tell()
                self.share_read = good_bytes / size
                if not isinstance(record, Chunk):
                    yield (record,)
                elif (contents := self._contents(record)) is not None:
                    yield contents
                else:
                    damaged_chunks += 1
                    if damaged_chunks == 1:
                        yield self._definitions_in_summary()
        except InputError:
            raise
        except _UNREADABLE as error:
            raise_if_out_of_memory()
            if isinstance(error, RecordLengthLimitExceeded) and _next_fits(file, size):
                raise too_large("a record", MAX_CHUNK) from None
            self.problems.append(f"is cut short or damaged after byte {good_bytes} of {size}")
            file.seek(good_bytes)
            yield self._salvage(file)
        if damaged_chunks:
            self.problems.append(f"has damaged chunks, which were skipped: {damaged_chunks}")

    def _contents(self, chunk: Chunk) -> list[McapRecord] | None:
        """Return None if the chunk is damaged."""
        try:
            data = self._expand(chunk)
            if len(data) != chunk.uncompressed_size or data.startswith(b"\0"):
                return None
            if chunk.uncompressed_crc and chunk.uncompressed_crc != zlib.crc32(data):
                return None
            return breakup_chunk(replace(chunk, compression="", data=data))
        except InputError:
            raise
        except _UNREADABLE:
            raise_if_out_of_memory()
            return None

    def _expand(self, chunk: Chunk) -> bytes:
        # mcap would decompress it too, but to any size that the data asks for.
        if not chunk.compression:
            return chunk.data
        return self._expander.expand(chunk.data, chunk.compression, "a chunk", MAX_CHUNK)

    def _salvage(self, file: IO[bytes]) -> Iterator[McapRecord]:
        """Yield the whole records of a last chunk that is cut short: it may hold many seconds."""
        tail = file.read(MAX_CHUNK)
        stream = ReadDataStream(BytesIO(tail))
        with suppress(*_UNREADABLE):
            if stream.read1() == Opcode.CHUNK and stream.read8() > len(tail) - stream.count:
                data = BytesIO(self._expand(Chunk.read(stream)))
                yield from StreamReader(data, skip_magic=True, emit_chunks=True).records

    def _definitions_in_summary(self) -> list[McapRecord]:
        """A damaged chunk may have defined the topics of later ones."""
        with suppress(OSError, *_UNREADABLE), self.path.open("rb") as file:
            if summary := SeekingReader(file, record_size_limit=MAX_CHUNK).get_summary():
                return [*summary.schemas.values(), *summary.channels.values()]
        return []

    def _note(self, record: McapRecord) -> None:
        if isinstance(record, Schema):
            self._schemas[record.id] = record
        elif isinstance(record, Channel):
            schema = self._schemas.get(record.schema_id)
            topic = self.topic_named(record.topic, schema.name if schema else "unknown")
            self._topics[record.id] = topic
            if schema and 0 < len(schema.data) <= MAX_DEFINITION:
                topic.definition = schema.data.decode(errors="replace")
        elif isinstance(record, Statistics):
            self.declared = record.message_count
        elif isinstance(record, Header):
            self._is_ours = record.library.startswith(OUR_LIBRARY)


def _next_fits(file: IO[bytes], size: int) -> bool:
    """Tell a record that really is huge from a length that is garbage. It was just read."""
    file.seek(-8, 1)
    return ReadDataStream(file).read8() <= size - file.tell()
