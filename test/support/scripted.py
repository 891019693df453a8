"""Stand-ins for a learner and a guard, which do only what a test tells them to."""

import time
from functools import partial

import numpy as np

from flexwing_control.control.flight.guard.alarm import Alarm
from flexwing_control.control.learner import Candidate, Learner


def gain(*entries):
    return np.array([entries], dtype=float)


def alarm(flown, oscillates=True, has_returned=False):
    """Its motion is a circle, so only a gain in the direction of ``flown`` repeats it."""
    errors = 0.1 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    reason = "it oscillates" if oscillates else "it diverges"
    return Alarm(reason, oscillates, has_returned, errors, flown, np.ones(1))


class ScriptedLearner(Learner):
    """Keeps what it is told. On its next sample it takes on the attributes in ``script``."""

    tests_gains = True

    def __init__(self, problem):
        super().__init__(problem)
        self.status = "learning"
        self.script = {}
        self.error = None  # to raise from every call
        self.recalled = None
        self.samples, self.fall_backs = [], []
        self.transitions = self.resets = 0
        self._follows = False

    def observe(self, z, applied, error, command):
        self._raise_if_broken()
        self.samples.append((z, applied, error, command))
        self.transitions += self._follows
        self._follows = True
        vars(self).update(self.script)
        self.script = {}

    def interrupt(self):
        self._raise_if_broken()
        self._follows = False

    def recall(self, aircraft):
        self._raise_if_broken()
        self.recalled = aircraft

    def fall_back(self, reason):
        self.fall_backs.append(reason)

    def reset(self):
        self.resets += 1

    def _raise_if_broken(self):
        if self.error:
            raise self.error


class BridgingLearner(ScriptedLearner):
    """Keeps each step that it is told of, and None for a sample that follows no other."""

    bridges_gaps = True

    def __init__(self, problem):
        super().__init__(problem)
        self.steps = []

    def observe(self, z, applied, error, command):
        self.steps.append(self.since_previous if self._follows else None)
        super().observe(z, applied, error, command)


class ReviewingLearner(Learner):
    """Asks for one review after another, and offers the gain that each returns."""

    tests_gains = True

    def __init__(self, problem):
        super().__init__(problem)
        self.seen = 0
        self.verdicts = []  # each with the number of samples seen before it
        self._is_waiting = False

    def work(self, z):
        return partial(np.multiply, self.problem.gain, 1 + 0.1 * np.sin(self.seen + z[0]))

    def observe(self, z, applied, error, command):
        self.seen += 1
        if not self._is_waiting:
            self.review, self._is_waiting = self.work(z), True

    def recall(self, aircraft):
        self.seen = aircraft["seen"]

    def take_verdict(self, verdict):
        self._is_waiting = False
        self.verdicts.append((self.seen, verdict))
        if verdict is not None:
            self.candidate = Candidate(verdict, "reviewed")


def slowly(work):
    time.sleep(0.6)  # a lock-step plant sends its state twice more meanwhile
    return work()


class SlowlyReviewingLearner(ReviewingLearner):
    def work(self, z):
        return partial(slowly, super().work(z))


class ScriptedGuard:
    def __init__(self):
        self.alarm = self.objection = None
        self.is_swinging = self.is_uneasy = self.is_alarmed = False
        self.is_building_up = self.is_uncured = self.is_ringing_on = False
        self.sees_growth = self.has_diverged = False
        self.turning_samples = 0
        self.watched, self.remembered, self.rehearsed = [], [], []

    def watch(self, error, command, gain, elapsed):
        self.watched.append((error, command, gain.tolist(), elapsed))
        raised, self.alarm = self.alarm, None
        return raised

    def remember(self, error, elapsed):
        self.remembered.append((error, elapsed))

    def note_turn(self):
        self.turning_samples += 1

    def finds_no_cure(self):
        verdict, self.is_uncured = self.is_uncured, False
        return verdict

    def objection_to(self, gain, in_use):
        self.rehearsed.append((gain.tolist(), in_use.tolist()))
        return self.objection

    def forget(self):
        self.watched = []
