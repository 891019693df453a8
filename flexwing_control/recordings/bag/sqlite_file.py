"""Reads a sqlite3 storage file row by row.

rosbags counts every row before it yields one, so it gives nothing of a file that is cut short,
and it ignores the write-ahead log in which a killed recorder leaves its last messages.
"""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from flexwing_control.recordings.bag.limits import MAX_DEFINITION, MAX_MESSAGE, too_large
from flexwing_control.recordings.bag.storage import Record, Storage, Topic

MAGIC = b"SQLite format 3\0"
_TABLE_LEAF = b"\x0d"  # the first byte of a page that holds rows
_MESSAGES = """
    SELECT rowid, topic_id, timestamp, length(data), CASE WHEN length(data) <= ? THEN data END
    FROM messages WHERE rowid > ? ORDER BY rowid
"""
_DEFINITIONS = """
    SELECT topic_type, encoded_message_definition FROM message_definitions
    WHERE length(encoded_message_definition) <= ?
"""
_UNREADABLE = (sqlite3.Error, UnicodeDecodeError)


class SqliteFile(Storage):
    def records(self) -> Iterator[Record]:
        self._topics: dict[int, Topic] = {}
        self._last_row = -1
        self._bytes_read = 0
        self._size = self.path.stat().st_size
        with ExitStack() as stack:
            try:
                database = self._open(stack)
                self._read_topics(database)
                yield from self._rows(database)
            except _UNREADABLE as error:
                self.problems.append(f"is cut short or damaged ({error})")
            else:
                return
        if self._topics:
            with ExitStack() as stack, suppress(*_UNREADABLE):
                yield from self._salvage(stack)

    def _open(self, stack: ExitStack) -> sqlite3.Connection:
        """Open the file so that SQLite writes nothing beside it, or else open a copy."""
        database = _connect(stack, f"{self.path.absolute().as_uri()}?immutable=1")
        (self._page_size,) = database.execute("PRAGMA page_size").fetchone()
        self._log = Path(f"{self.path}-wal")
        if self._size % self._page_size or (self._log.is_file() and self._log.stat().st_size):
            return _connect(stack, self._copy(stack).as_uri())
        return database

    def _copy(self, stack: ExitStack) -> Path:
        copy = Path(stack.enter_context(TemporaryDirectory(prefix="flexwing-")), "copy.db3")
        shutil.copyfile(self.path, copy)
        # SQLite would fill a part page with zeros.
        os.truncate(copy, self._size - self._size % self._page_size)
        if self._log.is_file():
            shutil.copyfile(self._log, f"{copy}-wal")
        return copy

    def _read_topics(self, database: sqlite3.Connection) -> None:
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        if not {("topics",), ("messages",)} <= set(tables):
            raise sqlite3.DatabaseError("it lacks the tables of a bag")
        for number, name, type_name in database.execute("SELECT id, name, type FROM topics"):
            self._topics[number] = self.topic_named(str(name), str(type_name))
        with suppress(*_UNREADABLE):  # Humble writes no such table
            definitions = dict(database.execute(_DEFINITIONS, (MAX_DEFINITION,)))
            for topic in self._topics.values():
                topic.definition = str(definitions.get(topic.type) or topic.definition)

    def _rows(self, database: sqlite3.Connection) -> Iterator[Record]:
        with closing(database.execute(_MESSAGES, (MAX_MESSAGE, self._last_row))) as rows:
            for row, number, stamp_ns, size, data in rows:
                if size and size > MAX_MESSAGE:
                    raise too_large("a message", MAX_MESSAGE)
                if number not in self._topics or (type(stamp_ns), type(data)) != (int, bytes):
                    raise sqlite3.DatabaseError("a row is not a message")
                self._last_row = row
                self._bytes_read += size
                self.share_read = self._bytes_read / self._size
                yield self._topics[number], stamp_ns, stamp_ns, data

    def _salvage(self, stack: ExitStack) -> Iterator[Record]:
        """Read on when the pages that lead to the rows are lost: they can lie past a cut.

        In a copy, each page of rows is named in turn as the whole of the table.
        """
        copy = self._copy(stack)
        database = _connect(stack, copy.as_uri())
        database.execute("PRAGMA journal_mode = OFF")
        database.execute("PRAGMA synchronous = OFF")
        file = stack.enter_context(copy.open("rb"))
        for page in range(2, copy.stat().st_size // self._page_size + 1):
            if os.pread(file.fileno(), 1, (page - 1) * self._page_size) != _TABLE_LEAF:
                continue
            database.execute(
                "UPDATE sqlite_master SET rootpage = ? WHERE name = 'messages'", (page,)
            )
            database.execute("PRAGMA writable_schema = RESET")
            database.execute("PRAGMA writable_schema = ON")
            with suppress(*_UNREADABLE):  # it may be another table's
                yield from self._rows(database)


def _connect(stack: ExitStack, uri: str) -> sqlite3.Connection:
    database = stack.enter_context(closing(sqlite3.connect(uri, uri=True, isolation_level=None)))
    # Despite its name, this is what lets SQLite read a file shorter than its header says.
    database.execute("PRAGMA writable_schema = ON")
    return database
