"""Both axes, the modes and the supervisor: the controller node, less ROS.

It is deterministic. Its inputs are ``answer``, ``watchdog``, ``release`` and ``request``, with time
passed in, so the node, the offline loop and replay all fly the same code to the same digits. If the
owner has reviews run elsewhere, the sample at which each verdict comes is an input too.
"""

from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from flexwing_control.control.flight.axes import LearnerFactory, axis_loop
from flexwing_control.control.flight.faults import (
    FAULTS_BY_LABEL,
    PILOT_HAS_SERVOS,
    STANDS,
    Fault,
    Faults,
    Response,
)
from flexwing_control.control.flight.guidance import PITCH, Guidance
from flexwing_control.control.flight.journal import Journal
from flexwing_control.control.flight.link_status import LinkWatch, read_link_status
from flexwing_control.control.flight.loop import Loop
from flexwing_control.control.flight.modes import ENGAGED, MODES, SHADOW, STANDBY
from flexwing_control.control.flight.output import Output
from flexwing_control.control.flight.supervisor import Supervisor
from flexwing_control.errors import InputError
from flexwing_control.signals import AXES, STATE_NAMES, Command, Sample

WATCHDOG_PERIOD = 0.02  # s
TRIM_REPEAT_TIME = 0.1  # s; commands are best effort, so the last one is sent more than once
LONGEST_RAMP_STEP = 0.1  # s; a stalled process resumes the ramp rather than jumping to its end
#: In s, in place of "never": a real aircraft is not taken back unasked after a long outage.
HARDWARE_DISENGAGE_AFTER = 1.0
MAX_UNREAD_EVENTS = 256
LONGITUDINAL, LATERAL = (axis.states for axis in AXES)
_UPSETS = (Fault.ENVELOPE, Fault.HARD_ENVELOPE)


class FlightController:
    """``learner_factory`` lets a campaign fly a learner that the package does not ship."""

    def __init__(
        self,
        settings: Mapping[str, Any],
        journal: Journal | None = None,
        learner_factory: LearnerFactory | None = None,
    ) -> None:
        self._dt = 1.0 / settings["rate"]
        self.loops = [axis_loop(settings, index, learner_factory) for index in range(len(AXES))]
        self.mode: str = settings["mode"]
        #: JSON objects for the owner to take. Each has ``stamp_ns``, ``kind`` and ``reason``.
        self.events: deque[dict[str, Any]] = deque(maxlen=MAX_UNREAD_EVENTS)
        self.stamp_ns = 0  # of the last good sample
        self.error = [0.0] * len(STATE_NAMES)  # of that sample, from the references
        self.faults = Faults()
        bridges_gaps = all(loop.learner.bridges_gaps for loop in self.loops)
        self.supervisor = Supervisor(settings, self.faults, bridges_gaps)
        self.guidance = Guidance(settings)
        limits = [settings[f"{axis.name}.limit"] for axis in AXES]
        self.output = Output(limits, settings["slew_rate"], self._dt)
        self._link = LinkWatch(self.faults)
        self._journal = journal
        self._is_guarded: bool = settings["guard"]
        self._state_timeout: float = settings["state_timeout"]
        self._disengage_after: float = settings["disengage_after"]
        self._unlearned: tuple[list[float], list[float] | None, Command | None] | None = None
        self._measured_bar: list[float] | None = None
        self._take_over_due = self._handing_back = False
        self._ramped_at: float | None = None
        self._at_trim_for = 0.0
        self._event("mode", "at start", mode=self.mode)

    @property
    def follows_airspeed(self) -> bool:
        return self.mode == ENGAGED and self.guidance.has_airspeed_target

    def answer(self, sample: Sample, now: float) -> Command | None:
        """Return the command for a sample, if one is due. Send it, then call ``learn``."""
        if self._journal:
            self._journal.entries.append(("state", now, *sample))
        supervisor = self.supervisor
        if is_good := supervisor.admit(sample, now):
            self.stamp_ns = sample.stamp_ns
            self._measured_bar = sample.bar
        if self.faults.changes:
            self._respond(now)
        if not is_good:
            return None
        if supervisor.silence > self._state_timeout and supervisor.accepted:
            self._resume(supervisor.silence)
        engaged = self.mode == ENGAGED
        pitch, roll = self.loops
        if self.guidance.has_airspeed_target:
            self.guidance.take_pitch_gain(float(pitch.gain[0, PITCH]), pitch.learner.tests_gains)
        state, error = self.guidance.track(sample.state, engaged)
        self.error = error
        roll.is_turning = self.guidance.is_turning
        if not engaged:
            self._unlearned = (state, sample.bar, None)
            return None
        applied = sample.bar or self.output.bar
        if self._take_over_due:
            self._take_over_due = False
            self.output.transfer(applied)
        probing = not self.faults.learning_paused
        wanted = pitch.command(error[LONGITUDINAL], probing) + roll.command(error[LATERAL], probing)
        command = Command(sample.stamp_ns, self.output.shape(wanted, supervisor.step))
        self._unlearned = (state, applied, command)
        return command

    def learn(self) -> None:
        """Do the work on the last sample that its command need not wait for."""
        if self._unlearned is None:
            return
        state, applied, command = self._unlearned
        self._unlearned = None
        supervisor, faults, now = self.supervisor, self.faults, self.supervisor.heard_at
        supervisor.review(state, now)
        if self._link.is_heard:
            self._link.note_sample(now, bool(command) and supervisor.silence <= self._state_timeout)
        if applied is None and self.mode == SHADOW:
            faults.report(Fault.NO_BAR, "shadow mode needs bar_pitch and bar_roll in the state")
        elif faults.reasons:
            faults.clear(Fault.NO_BAR)
        if faults.changes:
            self._respond(now)

        bar = command.bar if command and self.mode == ENGAGED else None
        paused = faults.learning_paused
        upset = paused and not faults.reasons.keys().isdisjoint(_UPSETS)
        idle = upset or self.mode == STANDBY
        elapsed = self._dt if supervisor.follows_previous else self._elapsed_over_gap()
        guarded = self.guidance.whole_error(self.error)
        for index, loop in enumerate(self.loops):
            states, own_bar = AXES[index].states, bar and [bar[index]]
            loop.paused = paused
            loop.advance(guarded[states], own_bar, elapsed * loop.period / self._dt, upset)
            periods = None if idle or paused or not applied else self._periods_for(loop)
            if periods is None:
                loop.interrupt()
            if applied and not idle:
                acted, error = [applied[index]], self.error[states]
                loop.learn(state[states], acted, error, own_bar, periods or 1.0)
            if loop.reviews.news:
                self._journal_review(index, now)
            if loop.lost_control or loop.gains.decisions:
                self._hear_loop(index, now)
        if faults.changes:
            self._respond(now)

    def watchdog(self, now: float) -> Command | None:
        """Call this every WATCHDOG_PERIOD. It ramps the bar to trim when the servos must go."""
        supervisor = self.supervisor
        is_stale = supervisor.is_stale(now) and supervisor.accepted
        if not (is_stale or self._handing_back):
            return None
        if self._journal:
            self._journal.entries.append(("watchdog", now))
        since = self._ramped_at or supervisor.heard_at + self._state_timeout
        if is_stale:
            supervisor.report_stale(now)
            self._respond(now)
            self._disengage_if_silent_for(now - supervisor.heard_at)
        self._ramped_at = now
        return self._ramp(min(max(now - since, 0.0), LONGEST_RAMP_STEP))

    def release(self) -> Command | None:
        """Before stopping, call this every WATCHDOG_PERIOD until the ramp to trim is over."""
        if self._journal:
            self._journal.entries.append(("release",))
        return self._ramp(WATCHDOG_PERIOD)

    def report(self, fault: Fault, reason: str | None, now: float) -> None:
        """Raise or clear a fault that only the owner can see."""
        if (reason is None) == (fault in self.faults.reasons):
            self.request("fault", [fault.label, reason], now)

    def request(self, name: str, argument: Any, now: float) -> None:
        """Carry out an operator's or another node's request, or raise InputError with the reason.

        The names and their JSON arguments: ``mode`` (its name), ``freeze`` and ``pilot_override``
        (a bool), ``reset``, ``revert`` and ``accept`` (None), ``heading`` and ``airspeed`` (a
        number), ``riccati`` (nine gains), ``restore`` (each axis's saved learning, by axis name),
        ``link`` (a link's status), ``fault`` (its label, and a reason or None).
        """
        if self._journal:
            self._journal.entries.append(("request", now, name, argument))
        self._serve(name, argument, now)

    def _serve(self, name: str, argument: Any, now: float) -> None:
        try:
            self._carry_out(name, argument, now)
            self._respond(now)
        except InputError as refusal:
            self._event("request", str(refusal), name=name, accepted=False)
            raise
        else:
            if name not in ("link", "fault"):  # which show as the faults that they raise
                shown = None if name == "restore" else argument
                self._event("request", "done", name=name, argument=shown, accepted=True)
        finally:
            self._hear_loops(now)
            self._respond(now)

    def _carry_out(self, name: str, argument: Any, now: float) -> None:
        if name == "mode":
            self._request_mode(argument, now)
        elif name == "pilot_override":
            self.faults.set(Fault.PILOT_OVERRIDE, "the pilot has taken over" if argument else None)
        elif name == "fault":
            self.faults.set(FAULTS_BY_LABEL[argument[0]], argument[1])
        elif name == "link":
            self._hear_link(argument, now)
        elif name == "heading":
            self.guidance.set_heading(argument)
        elif name == "airspeed":
            self.guidance.set_airspeed(argument)
        elif name == "riccati":
            self._supply_riccati(argument)
        elif name == "freeze":
            self._ask_loops(lambda _, loop: loop.freeze(argument))
        elif name in ("reset", "revert", "accept"):
            self._ask_loops(lambda _, loop: getattr(loop, name)())
            if name == "reset":
                self.faults.clear(Fault.LEARNER_FAILED)
        elif name == "restore":
            saved = argument
            self._ask_loops(lambda axis, it: it.restore(saved[axis]) if saved.get(axis) else None)
        else:
            raise InputError(f"unknown request {name!r}")

    def _ask_loops(self, ask: Callable[[str, Loop], None]) -> None:
        """A request succeeds if either axis can follow it."""
        refusals, before = [], [loop.gain for loop in self.loops]
        for axis, loop in zip(AXES, self.loops, strict=True):
            try:
                ask(axis.name, loop)
            except InputError as refusal:
                refusals.append(f"{axis.name}: {refusal}")
        if len(refusals) == len(AXES):
            raise InputError("; ".join(refusals))
        has_jumped = not all(map(np.array_equal, before, [loop.gain for loop in self.loops]))
        # A fade that began afresh with each repeated request would hold the bar still.
        if self.supervisor.accepted and (has_jumped or not self.output.is_fading):
            self.output.transfer()

    def _supply_riccati(self, gain: list[float]) -> None:
        if len(gain) != len(STATE_NAMES) or not np.isfinite(gain).all():
            raise InputError("riccati/gain: needs one finite entry for each of the nine states")
        for axis, loop in zip(AXES, self.loops, strict=True):
            part = np.array([gain[axis.states]], dtype=float)
            loop.supply_riccati(part, at_once=not self.supervisor.accepted)

    def _hear_link(self, document: Any, now: float) -> None:
        status = read_link_status(document)
        self._link.take(status)
        self.supervisor.withheld_velocity = status.withheld_velocity
        self.supervisor.is_hardware |= self.supervisor.has_pilot
        if mode := self._link.mode_asked_for(status, self.supervisor.stamps):
            self._respond(now)
            with suppress(InputError):  # the refusal is an event, which the link tells the pilot
                self._serve("mode", mode, now)

    def _request_mode(self, mode: str, now: float) -> None:
        if mode not in MODES:
            raise InputError(f"mode: {mode!r} is not one of {', '.join(MODES)}")
        if mode == ENGAGED and self.mode != ENGAGED:
            if objection := self.supervisor.objection_to_engaging(now):
                raise InputError(f"mode: not engaging, because {objection}")
            if self._link.is_heard and not self._is_guarded:
                raise InputError("mode: not engaging a real aircraft, because guard is false")
            for loop in self.loops:
                loop.engage()
            self.output.transfer(self._measured_bar or [0.0] * len(AXES))
            self._end_ramp()
        self._set_mode(mode, "requested", is_trouble=False)

    def _respond(self, now: float) -> None:
        """Do what the fault table says about each fault that was raised or cleared."""
        changes, self.faults.changes = self.faults.changes, []
        for fault, reason in changes:
            is_start_up = fault is Fault.LINK_UNCHECKED or (
                fault is Fault.NO_STATE and not reason and self.supervisor.accepted == 1
            )
            if not is_start_up:
                active = reason is not None
                self._event("fault", reason or "cleared", fault=fault.label, active=active)
            if reason is None or self.mode != ENGAGED:
                continue
            if fault.row.response is Response.STEP_BACK:
                for loop in self.loops:
                    loop.step_back(f"{fault.label}: {reason}")
                self._hear_loops(now)
            elif fault in PILOT_HAS_SERVOS:
                self._set_mode(SHADOW, reason)
            elif fault.row.response is Response.HAND_BACK and self.supervisor.has_pilot:
                self._set_mode(STANDBY, reason)
                self._handing_back, self._ramped_at = True, self._ramped_at or now

    def _set_mode(self, mode: str, reason: str, is_trouble: bool = True) -> None:
        if mode == self.mode:
            return
        was_engaged, self.mode = self.mode == ENGAGED, mode
        self._event("mode", reason, mode=mode)
        if was_engaged:
            self.guidance.drop_targets()
            for index, loop in enumerate(self.loops):
                loop.disengage(reason if is_trouble else None)
                self._publish_decisions(index)

    def _disengage_if_silent_for(self, silence: float) -> None:
        longest = self._disengage_after
        if not longest and self.supervisor.is_hardware:
            longest = max(HARDWARE_DISENGAGE_AFTER, self._state_timeout)
        if self.mode == ENGAGED and 0.0 < longest < silence:
            self._set_mode(STANDBY, f"no good state for over {longest:g} s")

    def _resume(self, silence: float) -> None:
        """States are back. The bar may be anywhere by now, even if the watchdog never ran."""
        self._disengage_if_silent_for(silence)
        if self.mode == ENGAGED:
            self._end_ramp()

    def _ramp(self, elapsed: float) -> Command | None:
        if self._at_trim_for >= TRIM_REPEAT_TIME:
            self._handing_back = False
        elif self.mode == ENGAGED or self._handing_back:
            if not any(self.output.bar):
                self._at_trim_for += elapsed
            return Command(self.stamp_ns, self.output.ramp_to_trim(elapsed), failsafe=True)
        return None  # silence lets any link hand the servos back

    def _end_ramp(self) -> None:
        self._take_over_due, self._handing_back = True, False
        self._ramped_at, self._at_trim_for = None, 0.0

    def _elapsed_over_gap(self) -> float:
        """Stamps may have jumped, so they count only as far as a gap can be flown through."""
        step = self.supervisor.step
        return step if 0.0 < step <= self._state_timeout else self._dt

    def _periods_for(self, loop: Loop) -> float | None:
        """Return the step since the previous sample, or None if this learner cannot take it."""
        if loop.learner.bridges_gaps:
            return self.supervisor.periods
        return 1.0 if self.supervisor.follows_previous else None

    def _journal_review(self, index: int, now: float) -> None:
        reviews = self.loops[index].reviews
        outcome, reviews.news = reviews.news, None
        if self._journal and outcome:
            self._journal.note_review(now, index, outcome.value)

    def _hear_loops(self, now: float) -> None:
        for index in range(len(AXES)):
            self._hear_loop(index, now)

    def _hear_loop(self, index: int, now: float) -> None:
        loop, name = self.loops[index], AXES[index].name
        self._publish_decisions(index)
        if loop.lost_control:
            self.faults.report(Fault.LOST_CONTROL, f"{name}: {loop.lost_control}", now + STANDS)
        if error := loop.learner_error:
            self.faults.report(Fault.LEARNER_FAILED, f"the {name} learner raised {error!r:.200}")

    def _publish_decisions(self, index: int) -> None:
        for decision in self.loops[index].take_decisions():
            gain = None if decision.gain is None else decision.gain[0].tolist()
            details = {"axis": AXES[index].name, "action": decision.action, "gain": gain}
            self._event("decision", decision.reason, **details)

    def _event(self, kind: str, reason: str, **details: Any) -> None:
        self.events.append({"stamp_ns": self.stamp_ns, "kind": kind, **details, "reason": reason})
