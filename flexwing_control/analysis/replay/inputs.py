"""The controller's inputs, from the journal or else pieced together from the other topics."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexwing_control.analysis.timeline import UNCOMMANDED, Span, Timeline
from flexwing_control.control.flight import journal
from flexwing_control.control.flight.modes import ENGAGED, SHADOW
from flexwing_control.errors import InputError
from flexwing_control.recordings.flight_log import FlightLog, read_json
from flexwing_control.signals import Sample

LOOK_AHEAD = 64  # rows searched for a state whose stamp does not single it out


@dataclass(frozen=True)
class Batch:
    logged_ns: int
    session: str
    first: int
    entries: list[list[Any]]


def read_journal(log: FlightLog) -> Iterator[Batch]:
    """Stream the journal in a second pass. A batch that cannot be read is left as a hole."""
    if not log.journal_topic:
        return
    for topic, logged_ns, _, data in log.bag.records("replaying"):
        if topic.name != log.journal_topic or not (batch := read_json(data)):
            continue
        version = batch.get("format")
        if type(version) is int and version > journal.FORMAT:
            raise InputError(
                f"{log.bag.path}: its journal has format {version}, newer than the "
                f"{journal.FORMAT} that this release reads; upgrade flexwing_control"
            )
        first, entries = batch.get("first"), batch.get("entries")
        if version == journal.FORMAT and type(first) is int and isinstance(entries, list):
            yield Batch(logged_ns, str(batch.get("session")), first, entries)


class StateFinder:
    """Finds the recorded state that a journal entry names."""

    def __init__(self, log: FlightLog) -> None:
        self._states = log.states
        self._order = np.argsort(log.states.stamp_ns, kind="stable")
        self._stamps = log.states.stamp_ns[self._order]
        #: Counts the times that the stamps have failed to advance.
        self._epoch = np.cumsum(np.diff(log.states.stamp_ns, prepend=0) <= 0)
        self._from_odometry = log.from_odometry

    def find(self, sample: Sample, after: int) -> tuple[int | None, Sample]:
        """Return its row and its recorded values, or None and the journal's if it is missing."""
        low = int(self._stamps.searchsorted(sample.stamp_ns))
        high = int(self._stamps.searchsorted(sample.stamp_ns, "right"))
        rows = self._order[low:high]
        later: list[int] = rows[rows.searchsorted(after, "right") :][:LOOK_AHEAD].tolist()
        if not later:
            return None, sample
        if self._from_odometry or not sample.state:
            return later[0], sample
        if len(rows) == 1 and self._epoch[later[0]] == self._epoch[max(after, 0)]:
            return later[0], self._states.sample(later[0])
        # Where stamps repeat, only its values can tell a state from another that was missed.
        return next((row for row in later if self._states.sample(row) == sample), None), sample


class Reconstruction:
    """What the controller was most likely given, for a stretch that has no journal.

    A state that was left unanswered while engaged is taken never to have reached it.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.time = np.maximum.accumulate(timeline.time)
        requests = [
            (event.time, event.what, event.details.get("argument"))
            for event in timeline.events
            if event.kind == "request" and event.details.get("accepted") and event.what != "restore"
        ]
        if not any(event.kind == "mode" for event in timeline.events):
            before = timeline.period / 4
            requests += [(span.start - before, "mode", _mode(span)) for span in timeline.modes[1:]]
        self._requests = sorted(requests, key=lambda request: request[0])
        # A request carries the time of the state before it, and so precedes the next.
        times = [time for time, _, _ in self._requests]
        self._rows: Sequence[int] = self.time.searchsorted(times, "right").tolist()

    def mode_at(self, row: int) -> str:
        started = [_mode(span) for span in self._timeline.modes if span.start <= self.time[row]]
        if started:
            return started[-1]
        return ENGAGED if len(self._timeline.log.commands) else SHADOW

    def requests_before(self, row: int) -> Iterator[tuple[str, Any]]:
        index = bisect_left(self._rows, row)
        while index < len(self._rows) and self._rows[index] == row:
            yield self._requests[index][1:]
            index += 1

    def sample(self, row: int) -> Sample | None:
        return None if self._timeline.unanswered[row] else self._timeline.log.states.sample(row)


def _mode(span: Span) -> str:
    return SHADOW if span.name == UNCOMMANDED else span.name
