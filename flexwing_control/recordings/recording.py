"""What is known of any recorded file, whatever its format and whether or not it holds a flight."""

from collections import Counter, deque
from collections.abc import Iterator
from pathlib import Path

from flexwing_control.errors import InputError
from flexwing_control.recordings.bag.storage import Record, Topic

FORMATS = "a rosbag2 directory, .mcap or .db3, or a .BIN, .tlog, .ulg or .csv"


class Recording:
    """A bag, an autopilot's log or a table. Its kinds of message, or its columns, are topics."""

    def __init__(self, path: str | Path, kind: str) -> None:
        self.path = Path(path).expanduser()
        #: What to call it in a sentence.
        self.kind = kind
        self.topics: dict[tuple[str, str], Topic] = {}
        self.warnings: list[str] = []
        #: The count of messages that it says it has, if it says.
        self.declared: int | None = None
        #: Of an autopilot's log. A bag's loss is told by ``declared``.
        self.unreadable_bytes = 0

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def count(self) -> int:
        return sum(topic.count for topic in self.topics.values())

    def counts(self) -> dict[str, int]:
        """Return the number of messages read, by topic name."""
        counts: Counter[str] = Counter()
        for topic in self.topics.values():
            counts[topic.name] += topic.count
        return dict(sorted(counts.items()))

    def topic_named(self, name: str, type_name: str) -> Topic:
        return self.topics.setdefault((name, type_name), Topic(name, type_name))

    def list_topics(self) -> None:
        """Read it through, so that ``topics`` and ``warnings`` are complete."""
        deque(self.records(), maxlen=0)

    def records(self, doing: str = "reading") -> Iterator[Record]:
        """Yield the ROS messages, of which only a bag has any."""
        return iter(())

    def refuse_output(self, output: Path) -> None:
        if output.exists() and output.samefile(self.path):
            raise InputError(f"--out: {output} is the {self.kind} itself; choose another name")
