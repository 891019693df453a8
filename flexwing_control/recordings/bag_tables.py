"""The topics of a bag that are read as tables of numbers: all that are not JointState or text."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from flexwing_control.recordings.bag.columns import LOGGED, Columns
from flexwing_control.recordings.bag.storage import Topic
from flexwing_control.recordings.bag.types import definitions_of
from flexwing_control.recordings.log_file import Table
from flexwing_control.recordings.series import Integers, Series
from flexwing_control.signals import NANOSECONDS

HEADER = ("header.stamp.sec", "header.stamp.nanosec")
#: A stamp that is further than this from the recorder's account is another clock's.
LONGEST_TRANSIT_NS = 5 * NANOSECONDS


class BagTables:
    def __init__(self) -> None:
        self.columns: dict[str, Columns] = {}
        #: The types of the topics that were wanted, but whose definitions are nowhere to be found.
        self.undefined: dict[str, str] = {}

    def want(
        self, name: str, topic: Topic, fields: Sequence[str]
    ) -> Callable[[int, int, bytes], None] | None:
        """Return what takes the topic's messages."""
        if name not in self.columns:
            if (definitions := definitions_of(topic.type, topic.definition)) is None:
                self.undefined[name] = topic.type
                return None
            self.columns[name] = Columns(topic.type, definitions, fields)
        return self.columns[name].add if self.columns[name].type == topic.type else None

    def names(self, type_name: str) -> Iterator[str]:
        """Yield the topics of that type of which any message could be read."""
        columns = self.columns.items()
        return (name for name, it in columns if it.type == type_name and self.table(name))

    def table(self, name: str) -> Table:
        table = self.columns[name].table() if name in self.columns else {}
        return table if len(table.get(LOGGED, ())) else {}


def header_stamps(table: Table) -> Integers:
    """A type without a header is as one that is not stamped."""
    if not all(name in table for name in HEADER):
        return np.zeros(len(table[LOGGED]), dtype=np.int64)
    seconds, nanoseconds = (table[name].astype(np.int64) for name in HEADER)
    return np.asarray(seconds * NANOSECONDS + nanoseconds)


def stamps_like(states: Series, table: Table, wrap_ns: int = 0) -> Integers:
    """Return a table's stamps, or for any that is not by the states' clock, when it was recorded.

    ``wrap_ns`` is the time after which the table's clock starts again, if it does.
    """
    logged_ns, own = table[LOGGED], header_stamps(table)
    if not states.stamp_ns.any():
        return np.array(logged_ns)
    last = np.searchsorted(np.maximum.accumulate(states.logged_ns), logged_ns, "right") - 1
    last = last.clip(0)
    recorded = states.stamp_ns[last] + (logged_ns - states.logged_ns[last])
    is_stamped = own != 0
    if wrap_ns:
        own -= np.rint((own - recorded) / wrap_ns).astype(np.int64) * wrap_ns
    # Once the recorder's clock is set back, its account is of no use.
    is_rewound = (np.diff(states.logged_ns) < -NANOSECONDS).any()
    is_trusted = is_stamped & (is_rewound | (abs(own - recorded) < LONGEST_TRANSIT_NS))
    return np.where(is_trusted, own, recorded)
