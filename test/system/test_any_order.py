"""Under any order of faults, requests and samples, the rig flies on fresh feedback or lets go."""

import math
from contextlib import suppress

from guard_flights import PAPER
from hil_bench import Bench
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from flexwing_control import InputError
from flexwing_control.aircraft.rigid_body import motion_of
from flexwing_control.control.flight.faults import Fault, Response
from flexwing_control.control.learners import LEARNERS

RATE = 50
#: In s, from the last state that was answered: the silence, the ramp, and PX4's own timeout.
LET_GO_WITHIN = 1.2
#: The servos are never held for this long, on end or in fits, on fewer answers a second than this.
STARVED_FOR, FEWEST_ANSWERS = 5.0, 10

CONDITIONS = [
    {"takeover": True},
    {"manual": False},
    {"cut": True},
    {"loss": 0.3},
    {"loss": 0.9},
    {"delay": 0.12},
    {"delay": 0.5},
    {"corrupt": 0.5},
    {"stuck": "gyro"},
    {"stuck": "velocity"},
    {"nan": 0.9},
    {"attitude_rate": 3},
    {"attitude_rate": 8},
    {"clock": 500},
]
REQUESTS = [
    ("mode", "shadow"),
    ("mode", "standby"),
    ("freeze", True),
    ("freeze", False),
    ("reset", None),
    ("revert", None),
    ("accept", None),
    ("heading", 2.0),
    ("airspeed", 2.0),
    ("riccati", [0.0] * 9),
    ("riccati", [0, 0, -0.2, -0.3, 0, 0, -0.2, -0.2, -0.2]),
    ("riccati", [3.0] * 9),
    ("restore", {"longitudinal": {"gain": [(4 * PAPER["longitudinal"]).tolist()]}}),
    ("fault", [Fault.TWO_PUBLISHERS.label, "a rival"]),
    ("fault", [Fault.CONTROL_ERROR.label, "an exception"]),
]
durations = st.sampled_from([0.04, 0.3, 1.5, 4.5])


class Rig(RuleBasedStateMachine):
    @initialize(kind=st.sampled_from(["arduplane", "px4"]), learner=st.sampled_from(LEARNERS))
    def take_off(self, kind, learner):
        self.bench = bench = Bench(kind, link={"rate": RATE})
        self.core = bench.controller(learner=learner)
        self.calm = dict(bench.autopilot.conditions)
        self.periods = []  # for each: were the servos held, and was a state answered
        self.answered_at = -math.inf
        self.may_fly = False
        self.commands_passed = 1
        obey = bench.interlock.command

        def command(now, it):
            assert all(abs(angle) <= 0.6 for angle in it.bar)
            if not it.failsafe:
                assert self.may_fly, "it engaged unasked"
                assert not [
                    f for f in self.core.faults.reasons if f.row.response is Response.HAND_BACK
                ]
            if bench.autopilot.ticks % self.commands_passed == 0:
                sent = bench.interlock.sent
                obey(now, it)
                if bench.interlock.sent > sent and not it.failsafe:
                    self.answered_at = now

        bench.interlock.command = command
        self.fly(1.0)
        self.engage(0.3)

    def fly(self, seconds, is_running=True):
        bench, window = self.bench, round(STARVED_FOR * RATE)
        for _ in range(round(seconds * RATE)):
            bench.step(self.core if is_running else None)
            self.may_fly &= self.core.mode == "engaged"
            held, delay = bench.autopilot.overridden, bench.autopilot.conditions["delay"]
            assert not held or bench.now - self.answered_at <= LET_GO_WITHIN + max(delay, 0.25)
            self.periods.append((held, self.answered_at == bench.now))
            holds, answers = map(sum, zip(*self.periods[-window:], strict=True))
            assert holds < 0.9 * window or answers >= FEWEST_ANSWERS * STARVED_FOR

    @rule(seconds=durations)
    def engage(self, seconds):
        with suppress(InputError):
            self.core.request("mode", "engaged", self.bench.now)
            self.may_fly = True
        self.fly(seconds)

    @rule(condition=st.sampled_from(CONDITIONS), seconds=durations, is_brief=st.booleans())
    def suffer(self, condition, seconds, is_brief):
        self.bench.inject(**condition)
        self.fly(seconds)
        if is_brief:
            self.bench.inject(**self.calm)

    @rule(request=st.sampled_from(REQUESTS), seconds=durations)
    def ask(self, request, seconds):
        with suppress(InputError):
            self.core.request(*request, self.bench.now)
        self.fly(seconds)

    @rule(seconds=durations)
    def freeze_the_process(self, seconds):
        self.fly(seconds, is_running=False)

    @rule(one_in=st.sampled_from([2, 10]), seconds=durations)
    def lose_commands(self, one_in, seconds):
        self.commands_passed = one_in
        self.fly(seconds)

    @rule(bank=st.sampled_from([0.5, 0.9, 3.0]), seconds=durations)
    def upset(self, bank, seconds):
        self.bench.autopilot.glider._motion = motion_of([0, 0, 0, 0, 0, 0, 0, bank, 0])
        self.fly(seconds)

    @rule()
    def mend_and_engage(self):
        self.bench.inject(**self.calm)
        self.bench.autopilot.glider._motion = motion_of([0] * 9)
        self.commands_passed = 1
        self.core.request("mode", "standby", self.bench.now)
        self.core.request("reset", None, self.bench.now)
        for fault in (Fault.TWO_PUBLISHERS, Fault.CONTROL_ERROR):
            self.core.report(fault, None, self.bench.now)
        self.fly(9)
        self.engage(0.3)
        assert self.bench.autopilot.overridden, f"locked out by {self.core.faults.reasons.values()}"


Rig.TestCase.settings = settings(
    max_examples=20,
    stateful_step_count=10,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
TestAnyOrder = Rig.TestCase
