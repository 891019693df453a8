"""Both axes, the modes and the supervisor: the controller node, less ROS.

It is deterministic. Its inputs are ``answer``, ``watchdog``, ``release`` and ``request``, with time
passed in, so the node, the offline loop and replay all fly the same code to the same digits.
"""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flexwing_control.control.checks import axis_weights
from flexwing_control.control.flight.faults import Fault, Faults
from flexwing_control.control.flight.guidance import Guidance
from flexwing_control.control.flight.journal import Journal
from flexwing_control.control.flight.loop import Loop
from flexwing_control.control.flight.output import Output
from flexwing_control.control.flight.riccati_blend import RiccatiBlend
from flexwing_control.control.flight.supervisor import Supervisor
from flexwing_control.control.learner import Learner, Problem
from flexwing_control.control.learners import make_learner
from flexwing_control.errors import InputError
from flexwing_control.signals import AXES, BAR_JOINTS, STATE_NAMES, Command, Sample

MODES = STANDBY, SHADOW, ENGAGED = ("standby", "shadow", "engaged")
WATCHDOG_PERIOD = 0.02  # s
TRIM_REPEAT_TIME = 0.1  # s; commands are best effort, so the last one is sent more than once
LONGEST_RAMP_STEP = 0.1  # s; a stalled process resumes the ramp rather than jumping to its end
MAX_UNREAD_EVENTS = 256
LONGITUDINAL, LATERAL = (axis.states for axis in AXES)


def axis_problem(settings: Mapping[str, Any], index: int) -> Problem:
    """Return what the learner of one axis is told, from the controller's checked settings."""
    axis = AXES[index]
    Q, R = axis_weights(settings, axis)
    return Problem(
        Q=Q,
        R=R,
        limit=np.array([settings[f"{axis.name}.limit"]]),
        dt=1.0 / settings["rate"],
        gain=np.array([settings[f"{axis.name}.gain"]]),
        probe=np.array([settings["probe"]]),
        seed=settings["seed"] * len(AXES) + index,  # so that the axes do not probe in step
    )


class FlightController:
    """``learner_factory`` lets a benchmark fly a learner that the package does not ship."""

    def __init__(
        self,
        settings: Mapping[str, Any],
        journal: Journal | None = None,
        learner_factory: Callable[[Problem], Learner] | None = None,
    ) -> None:
        dt = 1.0 / settings["rate"]
        problems = [axis_problem(settings, index) for index in range(len(AXES))]
        build = learner_factory or (lambda p: make_learner(settings["learner"], p, settings))
        self.learners = [build(problem) for problem in problems]
        for learner, axis, bar in zip(self.learners, AXES, BAR_JOINTS, strict=True):
            learner.names = (*axis.state_names, bar)
        self.mode: str = settings["mode"]
        #: JSON objects for the owner to take. Each has ``stamp_ns``, ``kind`` and ``reason``.
        self.events: deque[dict[str, Any]] = deque(maxlen=MAX_UNREAD_EVENTS)
        self.stamp_ns = 0  # of the last good sample
        self.error = [0.0] * len(STATE_NAMES)  # of that sample, from the references
        self.faults = Faults(self._on_fault)
        self.supervisor = Supervisor(settings, self.faults)
        self.guidance = Guidance(settings)
        self.riccati = RiccatiBlend(self.learners, dt)
        limits = [float(problem.limit[0]) for problem in problems]
        self.output = Output(limits, settings["slew_rate"], dt)
        self._pitch, self._roll = (Loop(learner) for learner in self.learners)
        self._journal = journal
        self._state_timeout: float = settings["state_timeout"]
        self._disengage_after: float = settings["disengage_after"]
        self._unlearned: tuple[list[float], list[float] | None, Command | None] | None = None
        self._measured_bar: list[float] | None = None
        self._take_over_due = False
        self._ramped_at: float | None = None
        self._at_trim_for = 0.0
        self._event("mode", "at start", mode=self.mode)

    def answer(self, sample: Sample, now: float) -> Command | None:
        """Return the command for a sample, if one is due. Send it, then call ``learn``."""
        if self._journal:
            self._journal.entries.append(("state", now, *sample))
        supervisor = self.supervisor
        if not supervisor.admit(sample, now):
            return None
        self.stamp_ns = sample.stamp_ns
        self._measured_bar = sample.bar
        if supervisor.silence > self._state_timeout and supervisor.accepted:
            self._resume(supervisor.silence)
        engaged = self.mode == ENGAGED
        state, error = self.guidance.track(sample.state, engaged)
        self.error = error
        if not engaged:
            self._unlearned = (state, sample.bar, None)
            return None
        applied = sample.bar or self.output.bar
        if self._take_over_due:
            self._take_over_due = False
            self.output.transfer(applied)
        probing = not self.faults.learning_paused
        wanted = self._pitch.command(error[LONGITUDINAL], probing)
        wanted += self._roll.command(error[LATERAL], probing)
        command = Command(sample.stamp_ns, self.output.shape(wanted, supervisor.step))
        self._unlearned = (state, applied, command)
        return command

    def learn(self) -> None:
        """Do the work on the last sample that its command need not wait for."""
        if self._unlearned is None:
            return
        state, applied, command = self._unlearned
        self._unlearned = None
        supervisor, faults = self.supervisor, self.faults
        supervisor.review(state, supervisor.heard_at)
        if applied is None and self.mode == SHADOW:
            faults.report(Fault.NO_BAR, "shadow mode needs bar_pitch and bar_roll in the state")
        elif faults.reasons:
            faults.clear(Fault.NO_BAR)
        if self.riccati.ticks_left:
            self.riccati.advance()

        pitch, roll = self.learners
        idle = self.mode == STANDBY or (faults.learning_paused and Fault.ENVELOPE in faults.reasons)
        if idle or faults.learning_paused or not supervisor.follows_previous:
            pitch.interrupt()
            roll.interrupt()
        if applied and not idle:  # a sample that teaches nothing still counts toward probation
            error, bar = self.error, command.bar if command else None
            pitch.observe(state[LONGITUDINAL], applied[:1], error[LONGITUDINAL], bar and bar[:1])
            roll.observe(state[LATERAL], applied[1:], error[LATERAL], bar and bar[1:])
        if pitch.decisions or roll.decisions:
            self._collect_decisions()

    def watchdog(self, now: float) -> Command | None:
        """Call this every WATCHDOG_PERIOD. While states are overdue it ramps the bar to trim."""
        supervisor = self.supervisor
        if not supervisor.is_stale(now) or not supervisor.accepted:
            return None
        if self._journal:
            self._journal.entries.append(("watchdog", now))
        supervisor.report_stale()
        self._disengage_if_silent_for(now - supervisor.heard_at)
        since = self._ramped_at or supervisor.heard_at + self._state_timeout
        self._ramped_at = now
        return self._ramp(min(now - since, LONGEST_RAMP_STEP))

    def release(self) -> Command | None:
        """Before stopping, call this every WATCHDOG_PERIOD until the ramp to trim is over."""
        if self._journal:
            self._journal.entries.append(("release",))
        return self._ramp(WATCHDOG_PERIOD)

    def _ramp(self, elapsed: float) -> Command | None:
        if self.mode != ENGAGED or self._at_trim_for >= TRIM_REPEAT_TIME:
            return None  # silence lets the link hand the servos back
        if not any(self.output.bar):
            self._at_trim_for += elapsed
        return Command(self.stamp_ns, self.output.ramp_to_trim(elapsed), failsafe=True)

    def request(self, name: str, argument: Any, now: float) -> None:
        """Carry out an operator's or another node's request, or raise InputError with the reason.

        The names and their JSON arguments: ``mode`` (its name), ``freeze`` and ``pilot_override``
        (a bool), ``reset``, ``revert`` and ``accept`` (None), ``heading`` and ``airspeed`` (a
        number), ``riccati`` (nine gains), ``restore`` (each axis's saved learning, by axis name).
        """
        if self._journal:
            self._journal.entries.append(("request", now, name, argument))
        try:
            self._carry_out(name, argument, now)
        except InputError as refusal:
            self._event("request", str(refusal), name=name, accepted=False)
            raise
        else:
            shown = None if name == "restore" else argument
            self._event("request", "done", name=name, argument=shown, accepted=True)
        finally:
            self._collect_decisions()

    def _carry_out(self, name: str, argument: Any, now: float) -> None:
        if name == "mode":
            self._request_mode(argument, now)
        elif name == "pilot_override":
            self._hand_to_pilot(argument)
        elif name == "heading":
            self.guidance.set_heading(argument)
        elif name == "airspeed":
            self.guidance.set_airspeed(argument)
        elif name == "riccati":
            self.riccati.aim(argument, at_once=not self.supervisor.accepted)
        elif name == "freeze":
            self._ask_learners(lambda _, learner: learner.freeze(argument))
        elif name in ("reset", "revert", "accept"):
            self._ask_learners(lambda _, learner: getattr(learner, name)())
        elif name == "restore":
            saved = argument
            self._ask_learners(
                lambda axis, it: it.restore(saved[axis]) if saved.get(axis) else None
            )
        else:
            raise InputError(f"unknown request {name!r}")

    def _ask_learners(self, ask: Callable[[str, Learner], None]) -> None:
        """A request succeeds if either axis can follow it."""
        refusals = []
        for axis, learner in zip(AXES, self.learners, strict=True):
            try:
                ask(axis.name, learner)
            except InputError as refusal:
                refusals.append(f"{axis.name}: {refusal}")
        if len(refusals) == len(AXES):
            raise InputError("; ".join(refusals))
        if self.supervisor.accepted:
            self.output.transfer()

    def _request_mode(self, mode: str, now: float) -> None:
        if mode not in MODES:
            raise InputError(f"mode: {mode!r} is not one of {', '.join(MODES)}")
        if mode == ENGAGED and self.mode != ENGAGED:
            if objection := self.supervisor.objection_to_engaging(now):
                raise InputError(f"mode: not engaging, because {objection}")
            self.output.transfer(self._measured_bar or [0.0] * len(AXES))
            self._take_over_due = True
        self._set_mode(mode, "requested")

    def _hand_to_pilot(self, overriding: bool) -> None:
        if not overriding:
            self.faults.clear(Fault.PILOT_OVERRIDE)
            return
        self.faults.report(Fault.PILOT_OVERRIDE, "the pilot has taken over")
        if self.mode == ENGAGED:
            self._set_mode(SHADOW, "the pilot has taken over")

    def _set_mode(self, mode: str, reason: str) -> None:
        if mode != self.mode:
            if self.mode == ENGAGED:
                self.guidance.drop_targets()
            self.mode = mode
            self._event("mode", reason, mode=mode)

    def _disengage_if_silent_for(self, silence: float) -> None:
        if self.mode == ENGAGED and 0.0 < self._disengage_after < silence:
            self._set_mode(STANDBY, f"no good state for over {self._disengage_after:g} s")

    def _resume(self, silence: float) -> None:
        """States are back. The bar may be anywhere by now, even if the watchdog never ran."""
        self._disengage_if_silent_for(silence)
        self._take_over_due = True
        self._ramped_at = None
        self._at_trim_for = 0.0

    def _on_fault(self, fault: Fault, reason: str | None) -> None:
        if fault is Fault.NO_STATE and not reason and self.supervisor.accepted == 1:
            return  # the first state is no recovery
        self._event("fault", reason or "cleared", fault=fault.label, active=reason is not None)
        if fault is Fault.ENVELOPE and reason and self.mode == ENGAGED:
            for learner in self.learners:
                learner.fall_back(f"outside the envelope: {reason}")

    def _collect_decisions(self) -> None:
        for axis, learner in zip(AXES, self.learners, strict=True):
            for decision in learner.decisions:
                gain = None if decision.gain is None else decision.gain[0].tolist()
                self._event(
                    "decision", decision.reason, axis=axis.name, action=decision.action, gain=gain
                )
            learner.decisions.clear()

    def _event(self, kind: str, reason: str, **details: Any) -> None:
        self.events.append({"stamp_ns": self.stamp_ns, "kind": kind, **details, "reason": reason})
