"""Puts a flight's messages on one time axis, in seconds from its first state."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flexwing_control.control.flight.modes import ENGAGED, MODES
from flexwing_control.recordings.flight_log import FlightLog
from flexwing_control.recordings.series import (
    BAR,
    COMMAND,
    FAILSAFE,
    HAS_BAR,
    STATE,
    Integers,
    Mask,
    Series,
    find_rows,
)
from flexwing_control.signals import NANOSECONDS, Matrix

CLOCK_JUMP = 1.0  # s by which stamps must part from the recorder's clock to count as a jump
COMMAND_SILENCE = 1.0  # s without commands that, in a bag with no events, means not engaged
LATCHED_DELAY = 10.0  # s that discovery may take to bring a recorder the earlier events
DEFAULT_PERIOD = 0.01  # s
UNCOMMANDED = "uncommanded"  # in place of a mode that the bag does not give
_SUBJECTS = ("mode", "fault", "action", "name")


@dataclass(frozen=True)
class Event:
    time: float
    kind: str
    what: str  # the mode, fault, action or request
    axis: str
    reason: str
    details: dict[str, Any]
    logged_ns: int

    @property
    def is_start(self) -> bool:
        return (self.kind, self.reason) == ("mode", "at start")


@dataclass(frozen=True)
class Span:
    name: str
    start: float
    end: float
    reason: str = ""
    #: By the recorder's clock, for an outage: stamps can stand still through one.
    silence: float = 0.0

    @property
    def length(self) -> float:
        return max(self.end - self.start, self.silence)


class Timeline:
    """Time follows the states' stamps, and the recorder's clock wherever those jump."""

    def __init__(self, log: FlightLog) -> None:
        self.log = log
        states = log.states
        by_stamp = np.diff(states.stamp_ns)
        by_recorder = np.maximum(np.diff(states.logged_ns), 0)
        limit = CLOCK_JUMP * NANOSECONDS
        jumped = (np.abs(by_stamp) > limit) & (np.abs(by_stamp - by_recorder) > limit)
        self.is_stamped = bool(by_stamp.any()) or len(states) < 2
        steps = np.where(jumped, by_recorder, by_stamp) if self.is_stamped else by_recorder
        self.clock_jumps = int(jumped.sum())
        #: Of each state. A sample that came out of order keeps its earlier time.
        self.time: Matrix = np.concatenate([[0], np.cumsum(steps)]) / NANOSECONDS
        self.period = _usual_step(steps[steps > 0] / NANOSECONDS)
        self._recorded = np.maximum.accumulate(self._since_start(states.logged_ns))

        #: For each command, the state that it answers, or -1.
        self.answers = find_rows(states, log.commands)
        self._steering = log.commands.values[:, FAILSAFE] == 0
        self.answers[~self._steering] = -1
        #: False for commands that bear their own stamps, as a joystick's would.
        self.commands_are_answers = 2 * np.sum(self.answers >= 0) > np.sum(self._steering)
        self.command_time = self._times(log.commands, self.answers)
        self.learning_time = self._times(log.learning, find_rows(states, log.learning))
        self.events = self._events()
        self.duration = float(self.time.max() + self.period)

    def at(self, logged_ns: Any) -> Matrix:
        """Return the flight time at which the recorder's clock read ``logged_ns``."""
        recorded = self._since_start(np.asarray(logged_ns, dtype=float))
        outside = recorded - np.clip(recorded, self._recorded[0], self._recorded[-1])
        return np.asarray(np.interp(recorded, self._recorded, self.time) + outside)

    @cached_property
    def valid(self) -> Mask:
        return np.asarray(np.isfinite(self.log.states.values[:, STATE]).all(axis=1))

    @cached_property
    def answer(self) -> Matrix:
        """The command that answers each state, or else the one then standing, or NaN."""
        answer = np.full((len(self.time), COMMAND.stop), np.nan)
        commands = self.log.commands.values[:, COMMAND]
        if self.commands_are_answers:
            matched = self.answers >= 0
            answer[self.answers[matched]] = commands[matched]
        elif len(commands):
            times = np.maximum.accumulate(self.command_time)
            rows = np.searchsorted(times, self.time + self.period / 2, "right") - 1
            fresh = (rows >= 0) & (self.time - times[rows] < COMMAND_SILENCE)
            answer[fresh] = commands[rows[fresh]]
        return answer

    @cached_property
    def applied(self) -> Matrix:
        """The bar over the period before each state: measured, or else the last answer, or NaN."""
        values = self.log.states.values
        commanded = np.roll(self.answer, 1, axis=0)
        commanded[0] = commanded[self.lost_before > 0] = np.nan
        return np.where(values[:, [HAS_BAR]] == 1, values[:, BAR], commanded)

    @cached_property
    def lost_before(self) -> Integers:
        """How many states are missing from the bag just before each one."""
        order = np.argsort(self.time, kind="stable")
        periods = np.diff(self.time[order], prepend=self.time[order[0]]) / self.period
        lost = np.zeros(len(order), dtype=np.int64)
        if self.is_stamped:
            lost[order] = np.maximum(np.rint(periods) - 1, 0)
        return lost

    @cached_property
    def unanswered(self) -> Mask:
        """Good states that came while engaged, and whose command is not in the bag."""
        engaged = self.during([span for span in self.modes if span.name == ENGAGED])
        answered = np.zeros(len(self.time), dtype=bool)
        answered[self.answers[self.answers >= 0]] = True
        return np.asarray(engaged & self.valid & ~answered & self.commands_are_answers)

    def during(self, spans: list[Span]) -> Mask:
        """Which states lie in any of some spans that are in order and do not overlap."""
        edges = [edge for span in spans for edge in (span.start, span.end)]
        return np.asarray(np.searchsorted(edges, self.time, "right") % 2 == 1)

    @cached_property
    def modes(self) -> list[Span]:
        """From the events, or else from the telemetry, or else from when commands came."""
        # A change follows the state whose stamp it carries, so it holds from the next.
        changes = [
            (event.time + self.period / 2 if event.time > 0 else 0.0, event.what, event.reason)
            for event in self.events
            if event.kind == "mode"
        ]
        if not changes or changes[0][0] > 0:
            first_known = changes[0][0] if changes else np.inf
            changes = [it for it in self._inferred_modes() if it[0] < first_known] + changes
        changes.sort(key=lambda change: change[0])
        ends = [start for start, _, _ in changes[1:]] + [self.duration]
        spans = [
            Span(mode, start, min(end, self.duration), reason)
            for (start, mode, reason), end in zip(changes, ends, strict=False)
        ]
        return [span for span in spans if span.end > span.start]

    @cached_property
    def faults(self) -> list[Span]:
        """Those during the flight. Waiting for the first state, or after the last, is none."""
        spans: list[Span] = []
        standing: dict[str, Event] = {}

        def clear(name: str, time: float, logged_ns: int = 0) -> None:
            if (raised := standing.pop(name, None)) and time > 0:
                start, end = max(raised.time, 0.0), min(time, self.duration)
                silence = (logged_ns - raised.logged_ns) / NANOSECONDS if name == "no_state" else 0
                spans.append(Span(name, start, max(start, end), raised.reason, silence))

        for event in self.events:
            if event.is_start:  # a new controller does not clear its predecessor's faults
                for name in list(standing):
                    clear(name, event.time)
            elif event.what == "no_state" and self.is_stamped and not event.details.get("stamp_ns"):
                continue
            elif event.kind == "fault" and event.details.get("active"):
                standing.setdefault(event.what, event)
            elif event.kind == "fault":
                clear(event.what, event.time, event.logged_ns)
        for name in list(standing):
            clear(name, self.duration)
        last = self.time.max()
        return [s for s in spans if s.name != "no_state" or (0 < s.start < last)]

    def _inferred_modes(self) -> list[tuple[float, str, str]]:
        mode = self.log.learning.values[:, 0]
        known = np.isin(mode, range(len(MODES)))
        if known.any():
            mode, time = mode[known], self.learning_time[known]
            return [
                (float(time[row]) if row else 0.0, MODES[int(mode[row])], "from the telemetry")
                for row in np.flatnonzero(np.diff(mode, prepend=-1))
            ]
        changes = [(0.0, UNCOMMANDED, "the bag does not say why")]
        times = np.sort(self.command_time[self._steering])
        for run in np.split(times, np.flatnonzero(np.diff(times) > COMMAND_SILENCE) + 1):
            if run.size:
                changes.append((float(run[0]), ENGAGED, "commands were sent"))
                changes.append(
                    (float(run[-1]) + self.period / 2, UNCOMMANDED, "the bag does not say why")
                )
        if times.size and times[-1] > self.time.max() - COMMAND_SILENCE:
            changes.pop()
        return changes

    def _events(self) -> list[Event]:
        documents = [document for _, document in self.log.events]
        logged = np.array([min(ns, 2**62) for ns, _ in self.log.events], dtype=np.int64)
        stamps = [document.get("stamp_ns") for document in documents]
        stamps = [ns if type(ns) is int and 0 < ns < 2**63 else -1 for ns in stamps]
        series = Series(np.array(stamps, dtype=np.int64), logged, logged, np.empty((0, 0)))
        rows = find_rows(self.log.states, series)
        # While no state follows the one that it names, only the recorder knows an event's time.
        following = np.append(np.diff(self.time), np.inf)[rows]
        times = self._times(series, np.where(following < 10 * self.period, rows, -1))
        # Events are latched, so a recorder that starts late hears at once of all that it missed.
        early = (series.stamp_ns - self.log.states.stamp_ns[0]) / NANOSECONDS
        missed = (rows < 0) & (series.stamp_ns > 0) & (early < 0) & (times < LATCHED_DELAY)
        times[missed] = early[missed]
        for index in np.flatnonzero(series.stamp_ns[:-1] < 0)[::-1]:
            times[index] = min(times[index], times[index + 1])
        # Without ROS, what precedes the first state is recorded at the same instant as it.
        times[(times == 0) & (rows < 0)] = -self.period
        return [
            Event(
                time=float(time),
                kind=str(document.get("kind", "")),
                what=str(next(filter(None, map(document.get, _SUBJECTS)), "")),
                axis=str(document.get("axis", "")),
                reason=str(document.get("reason", "")),
                details=document,
                logged_ns=logged_ns,
            )
            for time, (logged_ns, document) in zip(times, self.log.events, strict=True)
        ]

    def _times(self, series: Series, rows: Integers) -> Matrix:
        return np.where(rows >= 0, self.time[rows], self.at(series.logged_ns))

    def _since_start(self, logged_ns: Any) -> Matrix:
        return np.asarray((logged_ns - self.log.states.logged_ns[0]) / NANOSECONDS)


def _usual_step(steps: Matrix) -> float:
    """The mean of the steps that are not gaps: unlike the median, jitter does not bias it."""
    if not steps.size:
        return DEFAULT_PERIOD
    middle = np.sort(steps)[(steps.size - 1) // 2]
    return float(np.mean(steps[np.abs(steps - middle) < middle / 2]))
