"""Puts a flight's messages on one time axis, in seconds from its first state."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from flexwing_control.analysis.clock import CLOCK_JUMP, Clock
from flexwing_control.control.flight.modes import ENGAGED, MODES
from flexwing_control.recordings.flight_log import FlightLog
from flexwing_control.recordings.record import Signal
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
from flexwing_control.signals import AXES, NANOSECONDS, Matrix

COMMAND_SILENCE = 1.0  # s without commands that, in a bag with no events, means not engaged
LATCHED_DELAY = 10.0  # s that discovery may take to bring a recorder the earlier events
#: In s. Stamps that differ by more from the recorder's account of the flight are another clock's.
LONGEST_TRANSIT = 5.0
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
    """One flight. Time follows the states' stamps, less any steps of their clock."""

    def __init__(self, log: FlightLog, start: float = 0.0) -> None:
        self.log = log
        #: In s from the first state of the whole log, as --start counts.
        self.start = start
        #: Which of the log's flights this is, from 1, or 0 if it is the only one.
        self.number = 0
        #: Whether the log has the ground just before it, and just after it.
        self.took_off = self.landed = False
        #: The absolute states and bar that were subtracted, if the log's were absolute.
        self.trim: list[float] | None = None
        self.bar_trim: list[float] | None = None
        #: In s, if the user has said what the link of the next flight will add to this loop.
        self.link_delay: float | None = None
        #: What was left out, converted or assumed. None is a fault.
        self.notes: list[str] = []
        #: By axis name: why no gain may come from these data, if none may.
        self.objections: dict[str, str | None] = {axis.name: None for axis in AXES}
        states = log.states
        self.clock = Clock(states.stamp_ns, states.logged_ns, states.values[:, STATE])
        self.is_stamped, self.clock_jumps = self.clock.is_stamped, len(self.clock.steps)
        #: Of each state. A sample that came out of order keeps its earlier time.
        self.time, self.period = self.clock.time, self.clock.period
        self.duration = float(self.time.max() + self.period)

    @property
    def is_simulated(self) -> bool:
        """Whether the states are the package's plant's own, with no estimator between."""
        log = self.log
        is_linked = log.from_odometry or log.configuration("mavlink_node")
        return bool(log.summaries or log.configuration("plant_node")) and not is_linked

    @property
    def name(self) -> str:
        return self.log.bag.name + (f", flight {self.number}" if self.number else "")

    def add_objection(self, reason: str | None, index: int | None = None) -> None:
        """Note why no gain may come from one axis, or from either. The first reason stands."""
        for axis in AXES if index is None else [AXES[index]]:
            self.objections[axis.name] = self.objections[axis.name] or reason

    def part(self, rows: slice) -> "Timeline":
        """Return some of the states, with the messages of their time, as a flight of their own."""
        log, (first, stop, _) = self.log, rows.indices(len(self.time))
        if stop - first == len(self.time):
            return self
        start = float(self.time[first])
        end = float(self.time[stop]) if stop < len(self.time) else np.inf

        def within(times: Matrix) -> slice:
            inside = (times >= (start if first else -np.inf)) & (times < end)
            last = len(inside) - int(inside[::-1].argmax()) if inside.any() else 0
            return slice(int(inside.argmax()) if last else 0, last)

        def cut(signal: Signal) -> Signal:
            kept = within(self.clock.place(signal.stamp_ns))
            return replace(signal, stamp_ns=signal.stamp_ns[kept], values=signal.values[kept])

        # Earlier events stay, as they say in which mode and under which faults the part begins.
        events = [it for it, event in zip(log.events, self.events, strict=True) if event.time < end]
        part = replace(
            log,
            states=_rows_of(log.states, rows),
            commands=_rows_of(log.commands, within(self.command_time)),
            learning=_rows_of(log.learning, within(self.learning_time)),
            signals={name: it for name, whole in log.signals.items() if len(it := cut(whole))},
            events=events,
            warnings=list(log.warnings),
        )
        return Timeline(part, self.start + start)

    def at(self, logged_ns: Any) -> Matrix:
        """Return the flight time at which the recorder's clock read ``logged_ns``."""
        logged, recorded = np.asarray(logged_ns).clip(0, 2**62).astype(np.int64), self._recorded
        after = np.searchsorted(recorded, logged, "right")
        before, after = np.maximum(after - 1, 0), np.minimum(after, len(recorded) - 1)
        since, apart = logged - recorded[before], recorded[after] - recorded[before]
        passed = (self.time[after] - self.time[before]) * since / np.maximum(apart, 1)
        return np.asarray(self.time[before] + np.where(apart > 0, passed, since / NANOSECONDS))

    def place(self, signal: Signal) -> tuple[Matrix, Matrix]:
        """Return the flight times and the values of one of the log's signals."""
        return self.clock.place(signal.stamp_ns), signal.values

    @cached_property
    def answers(self) -> Integers:
        """For each command, the state that it answers, or -1."""
        states, commands = self.log.states, self.log.commands
        rows = find_rows(states, commands)
        if self._is_recorder_rewound:  # its times then repeat with the stamps, and settle nothing
            placed = self.clock.place(commands.stamp_ns) - self.period / 4
            near = np.searchsorted(self.time, placed).clip(max=len(states) - 1)
            rows = np.where(states.stamp_ns[near] == commands.stamp_ns, near, rows)
        rows[~self._steering] = -1
        return rows

    @cached_property
    def commands_are_answers(self) -> bool:
        """False for commands that bear their own stamps, as a joystick's would."""
        return bool(2 * np.sum(self.answers >= 0) > np.sum(self._steering))

    @cached_property
    def command_time(self) -> Matrix:
        commands = self.log.commands
        times = self._times(commands, self.answers)
        if self.is_stamped and not self.commands_are_answers:
            # Either topic may have reached the recorder late, so stamps are the better witness.
            stamped = self.clock.place(commands.stamp_ns)
            is_same_clock = self._is_recorder_rewound | (np.abs(stamped - times) < LONGEST_TRANSIT)
            is_same_clock &= commands.stamp_ns > 0
            if self.clock.steps and not self._is_recorder_rewound:
                self._undo_lone_steps(stamped, times, is_same_clock)
            np.copyto(times, stamped, where=is_same_clock)
        return times

    def _undo_lone_steps(self, stamped: Matrix, recorded: Matrix, is_same_clock: Mask) -> None:
        """The states' clock may be set without the commands'. The recorder then sees them part."""
        rows, begins = np.flatnonzero(is_same_clock), self.time[[it.row for it in self.clock.steps]]
        epochs = np.searchsorted(begins, recorded[rows], "right")
        least = min(CLOCK_JUMP, *(abs(it.size) for it in self.clock.steps)) / 2
        parts = np.split(rows, np.flatnonzero(np.diff(epochs)) + 1) if rows.size else []
        offsets = [float(np.median(stamped[it] - recorded[it])) for it in parts]
        usual = min(offsets, key=abs, default=0.0)
        is_rewound = any(it.size < 0 for it in self.clock.steps)
        if is_rewound and abs(usual) > least and np.all(np.diff(self.log.commands.stamp_ns) >= 0):
            usual = 0.0  # stamps that were never set back were all placed after the step
        for part, offset in zip(parts, offsets, strict=True):
            if abs(offset - usual) > max(least, 2 * self.period):
                stamped[part] = recorded[part] + usual

    @cached_property
    def learning_time(self) -> Matrix:
        return self._times(self.log.learning, find_rows(self.log.states, self.log.learning))

    @cached_property
    def valid(self) -> Mask:
        valid = np.ones(len(self.time), dtype=bool)
        for column in self.log.states.values[:, STATE].T:
            valid &= np.isfinite(column)
        return valid

    @property
    def answer(self) -> Matrix:
        """The command that answers each state, or else the one then standing, or NaN."""
        return np.column_stack([self.answer_to(index) for index in range(len(AXES))])

    def answer_to(self, index: int) -> Matrix:
        """One axis's column of ``answer``."""
        commands = self.log.commands.values[:, COMMAND.start + index]
        answer = np.append(commands, np.nan)[self._answer_rows]
        return np.asarray(answer)

    @cached_property
    def applied(self) -> Matrix:
        """The bar over the period before each state: measured, or else the last answer, or NaN."""
        return np.column_stack([self.applied_to(index) for index in range(len(AXES))])

    def applied_to(self, index: int) -> Matrix:
        """One axis's column of ``applied``."""
        measured = self.log.states.values[:, BAR.start + index]
        if self.has_bar.all():
            return measured
        applied = np.roll(self.answer_to(index), 1)
        applied[0] = applied[self.lost_before > 0] = np.nan
        np.copyto(applied, measured, where=self.has_bar)
        return applied

    @cached_property
    def has_bar(self) -> Mask:
        """Which states came with the bar."""
        return np.asarray(self.log.states.values[:, HAS_BAR] == 1)

    @cached_property
    def lost_before(self) -> Integers:
        """How many states are missing from the bag just before each one."""
        return self.clock.lost_before()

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

    @cached_property
    def events(self) -> list[Event]:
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

    @cached_property
    def _answer_rows(self) -> Integers:
        """For each state, its row among the commands, or -1."""
        rows = np.full(len(self.time), -1, dtype=np.int32)
        if self.commands_are_answers:
            matched = self.answers >= 0
            rows[self.answers[matched]] = np.flatnonzero(matched)
        elif len(self.log.commands):
            times = np.maximum.accumulate(self.command_time)
            rows[:] = np.searchsorted(times, self.time + self.period / 2, "right") - 1
            rows[self.time - times[rows] >= COMMAND_SILENCE] = -1
        return rows  # type: ignore[return-value]

    @cached_property
    def _steering(self) -> Mask:
        return np.asarray(self.log.commands.values[:, FAILSAFE] == 0)

    @cached_property
    def _recorded(self) -> Integers:
        logged = self.log.states.logged_ns
        is_rising = logged.flags.contiguous and np.all(logged[1:] >= logged[:-1])
        return logged if is_rising else np.maximum.accumulate(logged)

    @property
    def _is_recorder_rewound(self) -> bool:
        logged = self.log.states.logged_ns
        return any(it.size < 0 and logged[it.row] < logged[it.row - 1] for it in self.clock.steps)

    def _times(self, series: Series, rows: Integers) -> Matrix:
        times, unmatched = self.time[rows], np.flatnonzero(rows < 0)
        for some in np.array_split(unmatched, len(unmatched) // 2**16 + 1):
            times[some] = self.at(series.logged_ns[some])
        return times


def _rows_of(series: Series, rows: slice) -> Series:
    return Series(
        series.stamp_ns[rows], series.logged_ns[rows], series.sent_ns[rows], series.values[rows]
    )
