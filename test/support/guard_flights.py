"""Flights that try the guard: config/hardware.yaml's controller on the nonlinear glider.

It starts from the paper's gains, which leave the guard something to do.
There is no link between them, so a delay reaches the guard instead of being refused at the link.
"""

import math

import numpy as np

from flexwing_control import settings, solve_riccati
from flexwing_control.aircraft import glider
from flexwing_control.aircraft.aerodynamics import STALL_WIDTH, Aerodynamics
from flexwing_control.control.flight.flight_controller import FlightController
from flexwing_control.launching.graph import FlightOptions
from flexwing_control.launching.hardware_graph import hardware_config
from flexwing_control.signals import AXES, NANOSECONDS
from flexwing_control.sim.flight import Flight

ALARMS = ("rolled_back", "lowered", "lost_control")
GUARDS_REASONS = ("it oscillates", "it diverges")
FULL_STALL = Aerodynamics().stall_alpha + STALL_WIDTH
PAPER = {name: np.array(gain) for name, gain in glider.INITIAL_ACTORS.items()}
PAPER_GAINS = {f"{name}.gain": gain for name, gain in glider.INITIAL_ACTORS.items()}


def optimal(axis, R=glider.INPUT_WEIGHT):
    return solve_riccati(*glider.MODELS[axis], glider.STATE_WEIGHTS[axis], R).gain[0]


def starting_gains(R):
    return {f"{axis.name}.gain": optimal(axis.name, R).tolist() for axis in AXES}


def slowly_diverging_gain(flight, rate=0.04):
    """The optimal lateral gain, with its heading entry reversed until it diverges at ``rate``."""
    (A, B), gain = flight.flight.plant.models()[1], optimal("lateral")
    for gain[-1] in np.arange(0, 1, 0.001):
        if math.log(np.abs(np.linalg.eigvals(A + B * gain)).max()) * flight.rate >= rate:
            return gain
    raise AssertionError("no such gain")


class GustyAir:
    """Adds 1 − cos gusts of 2 to 12 s, every 10 to 30 s: 3 m/s sideways, or 2 m/s otherwise."""

    def __init__(self, turbulence, dt, rng):
        self._turbulence, self._dt, self._rng = turbulence, dt, rng
        self._time = 0.0
        self._plan()

    def _plan(self):
        rng = self._rng
        self._start, self._length = self._time + rng.uniform(10, 30), rng.uniform(2, 12)
        self._axis = rng.integers(3)
        self._peak = rng.choice([-1, 1]) * (3 if self._axis == 1 else 2)

    def step(self):
        self._time += self._dt
        gust = list(self._turbulence.step()) if self._turbulence else [0.0] * 6
        part = (self._time - self._start) / self._length
        if part > 1:
            self._plan()
        elif part > 0:
            gust[self._axis] += self._peak * (1 - math.cos(math.tau * part)) / 2
        return gust


class GuardedFlight:
    def __init__(self, plant=None, seed=0, learner_factory=None, **controller):
        config = hardware_config(FlightOptions())
        shared = {"seed": seed, "rate": controller.get("rate", 100)}
        given = {name.replace("__", "."): value for name, value in controller.items()}
        start = {"mode": "engaged"} | PAPER_GAINS
        self.settings = settings.resolve(
            "controller_node", config["controller_node"], start, shared, given
        )
        self.flight = Flight(
            settings.resolve(
                "plant_node", config["plant_node"], {"duration": 0}, shared, plant or {}
            )
        )
        self.controller = FlightController(self.settings, learner_factory=learner_factory)
        self.rate = self.settings["rate"]
        self.rng = np.random.default_rng(seed)
        self.bars, self.states, self.events = [], [], []

    @property
    def time(self):
        return len(self.bars) / self.rate

    @property
    def gains(self):
        return [loop.gain[0] for loop in self.controller.loops]

    def request(self, name, argument=None):
        self.controller.request(name, argument, self.flight.sample.stamp_ns / NANOSECONDS)
        self._take_events()
        return self

    def restore(self, **gains):
        return self.request("restore", {a: {"gain": [list(g)]} for a, g in gains.items()})

    def set_delay(self, seconds):
        """Change the servos' delay in flight."""
        values = self.flight._settings | {"servo.delay": seconds}
        self.flight.plant.actuators = type(self.flight.plant)(values).actuators
        return self

    def add_gusts(self):
        plant = self.flight.plant
        plant._turbulence = GustyAir(plant._turbulence, plant.dt, self.rng)
        return self

    def fly(self, seconds, until=lambda: False):
        """Stops early once the controller has handed back, as nobody else would fly."""
        flight, controller = self.flight, self.controller
        for _ in range(round(seconds * self.rate)):
            if controller.mode != "engaged" or until():
                break
            command = controller.answer(flight.sample, flight.sample.stamp_ns / NANOSECONDS)
            controller.learn()
            if command:
                flight.take(command)
            self.bars.append(controller.output.bar)
            self.states.append(flight.plant.state)
            self._take_events()
            flight.advance()
        return self

    def manoeuvre(self, seconds):
        """Fly with a new heading or airspeed every 10 to 60 s. A stall is no ordinary flight."""
        end = self.time + seconds
        while self.controller.mode == "engaged" and end - self.time > 1:
            if self.fly(
                min(self.rng.uniform(10, 60), end - self.time), self.has_stalled
            ).has_stalled():
                break
            if self.rng.random() < 0.7:
                self.request("heading", self.rng.uniform(-math.pi, math.pi))
            else:
                self.request("airspeed", self.rng.uniform(0, 4))
        return self

    def has_stalled(self):
        """Whether the wing is fully stalled, in the air that it really meets."""
        plant = self.flight.plant
        u, _, w = (
            speed - gust for speed, gust in zip(plant._motion[:3], plant._gust, strict=False)
        )
        return math.atan2(w, u) > FULL_STALL

    def decisions(self, *actions):
        return [event for event in self.events if event.get("action") in actions]

    def alarms(self):
        return [it for it in self.decisions(*ALARMS) if it["reason"].startswith(GUARDS_REASONS)]

    def longest_oscillation(self, axis=0, longest_swing=1.0):
        """The longest time for which the bar kept swinging by a quarter of its travel each way."""
        bar = np.array(self.bars)[:, axis] / self.settings[f"{AXES[axis].name}.limit"]
        times, side = [], 0
        for tick, angle in enumerate(bar):
            if abs(angle) >= 0.25 and np.sign(angle) != side:
                side = np.sign(angle)
                times.append(tick / self.rate)
        runs = np.split(np.array(times), np.flatnonzero(np.diff(times) > longest_swing) + 1)
        return max((run[-1] - run[0] for run in runs if len(run) > 2), default=0.0)

    def largest_attitude(self):
        return np.abs(np.array(self.states)[:, [3, 7]]).max()

    def _take_events(self):
        events = self.controller.events
        while events:
            self.events.append(events.popleft() | {"time": self.time})
