"""Shared by the tests of the ROS-free flight controller."""

from flexwing_control import settings
from flexwing_control.control.flight.flight_controller import FlightController
from flexwing_control.signals import STATE_NAMES, Sample

UPSET = [1.0, 0.0, 0.0, 0.1, 0.0, 0.0, 0.0, 0.2, 0.0]
LEVEL = [0.0] * 9
DT = 0.01


def state_with(**values):
    return [values.get(name, 0.0) for name in STATE_NAMES]


class Bench:
    """A flight controller with a clock that the test winds."""

    def __init__(self, learner_factory=None, journal=None, **overrides):
        given = {name.replace("__", "."): value for name, value in overrides.items()}
        values = settings.resolve("controller_node", {"learner": "fixed", "mode": "engaged"}, given)
        self.core = FlightController(values, journal, learner_factory)
        self.now = 100.0
        self.stamp_ns = 5_000_000_000

    def tick(self, state=UPSET, bar=None, step=DT, stamp_step=None):
        self.now += step
        self.stamp_ns += round((step if stamp_step is None else stamp_step) * 1e9)
        command = self.core.answer(Sample(self.stamp_ns, list(state), bar), self.now)
        self.core.learn()
        return command

    def ticks(self, count, *args, **kwargs):
        return [self.tick(*args, **kwargs) for _ in range(count)]

    def silence(self, seconds):
        """Return (time since the silence began, command) for each command of the watchdog."""
        commands = []
        for count in range(1, round(seconds / 0.02) + 1):
            self.now += 0.02
            self.stamp_ns += 20_000_000
            if command := self.core.watchdog(self.now):
                commands.append((count * 0.02, command))
        return commands

    def request(self, name, argument=None):
        self.core.request(name, argument, self.now)

    @property
    def faults(self):
        return [fault.label for fault, _ in self.core.faults.ranked()]

    @property
    def gains(self):
        return [loop.gain.tolist() for loop in self.core.loops]

    def events(self, kind):
        return [event for event in self.core.events if event["kind"] == kind]
