"""What the readers of the two storage formats share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path


@dataclass(eq=False, slots=True)
class Topic:
    name: str
    type: str
    count: int = 0  # of the messages read so far
    first_ns: int = 0
    last_ns: int = 0
    definition: str = ""  # of its type, if the bag holds that

    @property
    def rate(self) -> float | None:
        """The mean rate in Hz, by the recorder's clock."""
        span_ns = self.last_ns - self.first_ns
        return (self.count - 1) * 1e9 / span_ns if span_ns > 0 else None


#: The topic, when it was recorded, when it was sent (or again when it was recorded), the CDR.
Record = tuple[Topic, int, int, bytes]


class Storage(ABC):
    """One file of a bag."""

    def __init__(self, path: Path, topic_named: Callable[[str, str], Topic]) -> None:
        self.path = path
        self.topic_named = topic_named
        self.share_read = 0.0
        #: The count of messages that the file itself gives, if it gives one.
        self.declared: int | None = None
        #: Each finishes a sentence that starts with the file's name.
        self.problems: list[str] = []

    @abstractmethod
    def records(self) -> Iterator[Record]:
        """Yield all that can be read, in the order in which it was written."""


def printable(text: str) -> str:
    """Keep text from a bag from breaking a line, or from steering a terminal."""
    return "".join(char if char.isprintable() else " " for char in text)
