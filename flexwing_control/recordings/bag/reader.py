"""Streams the messages of a bag as users have it: whole, split, compressed or cut short.

The storage files are the truth. metadata.yaml is only asked what there ought to be.
"""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory, gettempdir
from typing import Any

import yaml

from flexwing_control.errors import InputError
from flexwing_control.recordings.bag import mcap_file, sqlite_file
from flexwing_control.recordings.bag.limits import (
    MAX_MESSAGE,
    MAX_METADATA,
    ZSTD_MAGIC,
    DamageError,
    Expander,
    too_large,
)
from flexwing_control.recordings.bag.storage import Record, Storage, Topic
from flexwing_control.recordings.progress import progress
from flexwing_control.recordings.recording import FORMATS, Recording

METADATA = "metadata.yaml"
_STORAGE_NAME = re.compile(r"[^.].*\.(mcap|db3)(\.zstd?)?", re.IGNORECASE | re.DOTALL)
_MESSAGES_PER_UPDATE = 4096


class Bag(Recording):
    """``topics`` and ``warnings`` are complete once ``records`` has run to its end."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path, "bag")
        self._metadata_warnings: list[str] = []
        self._listed_topics: list[tuple[str, str]] = []
        self._listed_count: int | None = None
        try:
            if self.path.name == METADATA and self.path.is_file():
                self.path = self.path.parent
            self.files = self._find_files()
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None

    def refuse_output(self, output: Path) -> None:
        """An input bag is never changed, and that includes adding files to it."""
        target, whole = output.resolve(), self.path.resolve()
        if whole.is_file() and (whole.parent / METADATA).exists():
            whole = whole.parent
        if target.is_relative_to(whole) or any(
            target.exists() and target.samefile(file) for file in self.files
        ):
            raise InputError(f"--out: {output} is part of the bag; choose a place outside it")

    def records(self, doing: str = "reading") -> Iterator[Record]:
        """Yield every readable message, with a progress bar if there is a terminal."""
        self.topics = {key: Topic(*key) for key in self._listed_topics}
        self.warnings = list(self._metadata_warnings)
        declared: list[int | None] = []
        sizes = [file.stat().st_size for file in self.files]
        with progress(doing, total=sum(sizes), unit="B") as bar:
            for file, size in zip(self.files, sizes, strict=True):
                try:
                    with ExitStack() as stack:
                        storage = self._open(file, stack)
                        if storage:
                            yield from self._read(storage, file.name, bar, size)
                        declared.append(storage.declared if storage else None)
                except InputError as error:
                    raise InputError(f"{file}: {error}") from None
                except OSError as error:
                    raise InputError(f"{error.filename or file}: {error.strerror}") from None
        self.declared = self._listed_count
        if self.declared is None and None not in declared:
            self.declared = sum(count or 0 for count in declared)
        if self.count < (self.declared or 0):
            self.warnings.append(
                f"only {self.count} of the {self.declared} messages that the bag declares "
                "could be read"
            )

    def _read(self, storage: Storage, name: str, bar: Any, size: int) -> Iterator[Record]:
        expander, start, damaged = Expander(), bar.n, 0
        for number, record in enumerate(storage.records()):
            topic, logged_ns, sent_ns, data = record
            if len(data) > MAX_MESSAGE:
                raise too_large("a message", MAX_MESSAGE)
            if data.startswith(ZSTD_MAGIC):  # CDR never does, so this needs no metadata.yaml
                try:
                    data = expander.expand(data, "zstd", "a message", MAX_MESSAGE)
                except DamageError:
                    damaged += 1
                    continue
                record = topic, logged_ns, sent_ns, data
            if not topic.count:
                topic.first_ns = logged_ns
            topic.count += 1
            topic.last_ns = logged_ns
            if not number % _MESSAGES_PER_UPDATE:
                bar.update(start + int(size * min(storage.share_read, 1.0)) - bar.n)
            yield record
        bar.update(start + size - bar.n)
        if damaged:
            storage.problems.append(f"has {damaged} messages that do not decompress")
        self.warnings += [f"{name} {problem}" for problem in storage.problems]

    def _open(self, file: Path, stack: ExitStack) -> Storage | None:
        name, start = file.name, _first_bytes(file)
        if start.startswith(ZSTD_MAGIC):
            file = self._decompress(file, stack)
            start = _first_bytes(file)
        if start.startswith(mcap_file.MAGIC):
            return mcap_file.McapFile(file, self.topic_named)
        if start.startswith(sqlite_file.MAGIC):
            return sqlite_file.SqliteFile(file, self.topic_named)
        if start.startswith(b"#ROSBAG"):
            raise InputError("this is a ROS 1 bag; convert it with rosbags-convert")
        problem = "is neither an MCAP nor a sqlite3 file" if start else "is empty"
        if len(self.files) == 1:
            raise InputError(f"it {problem}; give {FORMATS}")
        self.warnings.append(f"{name} {problem}")
        return None

    def _decompress(self, file: Path, stack: ExitStack) -> Path:
        with file.open("rb") as source:
            try:
                folder = stack.enter_context(TemporaryDirectory(prefix="flexwing-"))
                plain = Path(folder, "decompressed")
                with plain.open("wb") as target:
                    target.writelines(Expander().blocks(source, "zstd"))
            except DamageError as error:
                self.warnings.append(f"{file.name} does not decompress to its end ({error})")
            except OSError as error:
                raise InputError(
                    f"cannot decompress it into {gettempdir()}: {error.strerror}; set TMPDIR"
                ) from None
        return plain

    def _find_files(self) -> list[Path]:
        if self.path.is_file():
            return [self.path]
        if not self.path.is_dir():
            raise InputError(f"{self.path}: no such bag or log; give {FORMATS}")
        # An interrupted compression leaves a file in both forms. The plain one is whole.
        found: dict[str, Path] = {}
        for file in sorted(self.path.iterdir(), key=_natural_order):
            if _STORAGE_NAME.fullmatch(file.name) and file.is_file():
                found.setdefault(_plain_name(file.name), file)
        if not found:
            raise InputError(f"{self.path}: holds no .mcap or .db3 file, so it is not a bag")
        listed = self._read_metadata()
        if missing := [name for name in listed if name not in found]:
            self._metadata_warnings.append(f"files are missing: {', '.join(missing):.200}")
        if listed and (strays := [name for name in found if name not in listed]):
            self._metadata_warnings.append(
                f"read although {METADATA} does not list them: {', '.join(strays):.200}"
            )
        return list(found.values())

    def _read_metadata(self) -> list[str]:
        """Note the declared topics and count, and return the declared files."""
        path = self.path / METADATA
        if not path.is_file():
            return []
        if path.stat().st_size > MAX_METADATA:
            self._metadata_warnings.append(f"{METADATA} is too large to be one, and was ignored")
            return []
        try:
            # Every scalar stays a string, so a name such as `on` or `1e3` is not misread.
            about = yaml.load(path.read_bytes(), yaml.BaseLoader)["rosbag2_bagfile_information"]
            topics = [entry["topic_metadata"] for entry in about["topics_with_message_count"]]
            listed = [(topic["name"].strip(), topic["type"].strip()) for topic in topics]
            files = [PureWindowsPath(name).name for name in about["relative_file_paths"]]
            self._listed_count = int(about["message_count"])
        except (yaml.YAMLError, LookupError, TypeError, ValueError, AttributeError, RecursionError):
            self._metadata_warnings.append(f"{METADATA} cannot be understood, and was ignored")
            return []
        self._listed_topics = listed
        return [_plain_name(name) for name in files]


def _first_bytes(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(len(sqlite_file.MAGIC))


def _plain_name(name: str) -> str:
    return name.removesuffix(".zstd").removesuffix(".zst")


def _natural_order(file: Path) -> list[str]:
    """So that part 10 follows part 9."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", file.name)]
