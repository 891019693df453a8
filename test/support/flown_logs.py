"""A pilot's flight of the nonlinear glider, and the records that a careless set-up makes of it."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from flexwing_control import settings
from flexwing_control.hardware.kinematics import (
    ATTITUDE,
    RATES,
    VELOCITY,
    to_body,
    to_world,
    wrapped,
)
from flexwing_control.recordings.record import FlightLog
from flexwing_control.recordings.recording import Recording
from flexwing_control.recordings.series import Series
from flexwing_control.signals import BAR_JOINTS, STATE_NAMES
from flexwing_control.sim.emulator.pilot import ScriptedPilot
from flexwing_control.sim.flight import make_plant
from flexwing_control.sim.true_loop import true_loop

RATE = 50
EPOCH_NS = 1_700_000_000 * 10**9
PLANT = {
    "model": "nonlinear",
    "rate": RATE,
    "servo.delay": 0.02,
    "servo.lag": 0.03,
    "sensors.velocity_noise": 0.03,
    "sensors.rate_noise": 0.003,
    "sensors.attitude_noise": 0.001,
    "sensors.heading_noise": 0.002,
    "longitudinal.initial_state": [0.0] * 4,
    "lateral.initial_state": [0.0] * 5,
}


@dataclass(frozen=True)
class Flown:
    """States are absolute. Each command follows the state of its row."""

    time: np.ndarray
    states: np.ndarray
    commands: np.ndarray

    def __getitem__(self, rows):
        return Flown(self.time[rows], self.states[rows], self.commands[rows])

    def then(self, other):
        later = other.time - other.time[0] + self.time[-1] + 1 / RATE
        parts = (self.time, later), (self.states, other.states), (self.commands, other.commands)
        return Flown(*map(np.concatenate, parts))

    def changed(self, columns, change):
        states = self.states.copy()
        states[:, columns] = change(states[:, columns])
        return replace(self, states=states)

    def in_wind(self, wind):
        """Return it with velocities over the ground."""
        drift = to_body(self.states[:, ATTITUDE], np.tile(wind, (len(self.time), 1)))
        return self.changed(VELOCITY, lambda it: it + drift)

    def log(self, command_delay=0.0):
        """As a bag of odometry is read, with commands that bear their own stamps."""

        def series(time, values):
            stamp_ns = EPOCH_NS + np.rint(time * 1e9).astype(np.int64)
            return Series(stamp_ns, stamp_ns, stamp_ns, np.column_stack(values))

        zeros = np.zeros(len(self.time))
        log = FlightLog(Recording("flight", "bag"), "/odometry", from_odometry=True)
        log.states = series(self.time, [self.states, zeros * np.nan, zeros * np.nan, zeros])
        log.commands = series(self.time + 1e-4 + command_delay, [self.commands, zeros])
        log.command_topic = "/command"
        return log

    def csv(self, path):
        header = ",".join(
            ["time", *STATE_NAMES, *(it.replace("bar", "command") for it in BAR_JOINTS)]
        )
        rows = np.column_stack([self.time, self.states, self.commands])
        np.savetxt(path, rows, "%.6f", ",", header=header, comments="")
        return path


def _plant(seed=0, **changes):
    return make_plant(settings.resolve("plant_node", PLANT | {"seed": seed} | changes))


@cache
def flown(seconds=40, seed=0, manner="lively", turbulence=0.0, heading=2.5):
    plant = _plant(seed, **{"wind.turbulence": turbulence})
    pilot, states, commands = ScriptedPilot(manner, 1 / RATE, 0.0, seed), [], []
    for _ in range(seconds * RATE):
        states.append(np.add(plant.measure(), plant.trim))
        commands.append(pilot.fly(plant.state))
        plant.step(commands[-1])
    flight = Flown(np.arange(len(states)) / RATE, np.array(states), np.array(commands))
    return flight.changed(ATTITUDE[2], lambda it: wrapped(it + heading))


def on_the_ground(seconds, speeds=(0.0, 0.0), heading=2.5):
    """Level, at a speed that runs from the first to the second."""
    rows = round(seconds * RATE)
    states = 0.002 * np.random.default_rng(rows).standard_normal((rows, len(STATE_NAMES)))
    states[:, VELOCITY[0]] += np.linspace(*speeds, rows)
    states[:, ATTITUDE[2]] += heading
    return Flown(np.arange(rows) / RATE, states, np.full((rows, 2), 0.3))


def truth(index, **changes):
    return true_loop(_plant(**changes), index)


def _scaled(columns, factors):
    return lambda flight: flight.changed(columns, lambda it: it * factors)


def _with_z_down(flight):
    """North-east-down and forward-right-down, read as if they were REP 103's frames."""
    turned = _scaled(VELOCITY + RATES + ATTITUDE, [1, -1, -1] * 3)(flight)
    return turned.changed(ATTITUDE[2], lambda it: wrapped(it + np.pi / 2))


def _in_world_axes(order, signs):
    def spoil(flight):
        world = to_world(flight.states[:, ATTITUDE], flight.states[:, VELOCITY])
        return flight.changed(VELOCITY, lambda _: world[:, order] * signs)

    return spoil


_DEGREES = np.degrees(1)
#: How to spoil a flight, words of the complaint, and whether it can be undone for certain.
FAULTS = {
    "z down": (_with_z_down, "z down", True),
    "rates in degrees": (_scaled(RATES, _DEGREES), "degrees a second", True),
    "velocity in ENU": (_in_world_axes([1, 0, 2], [1, -1, 1]), "east, north and up", True),
    "velocity in NED": (_in_world_axes([0, 1, 2], [1, -1, -1]), "north, east and down", False),
    "attitude in degrees": (_scaled(ATTITUDE, _DEGREES), "in degrees, and must", False),
    "all in degrees": (_scaled(ATTITUDE + RATES, _DEGREES), "are in degrees", False),
    "rates with z down": (_scaled(RATES, [1, -1, -1]), "pitch and yaw is opposite", False),
    "velocity with z down": (_scaled(VELOCITY, [1, -1, -1]), "y and z are reversed", False),
    "velocity in km/h": (_scaled(VELOCITY, 3.6), "must be in m/s", False),
    "no rates": (_scaled(RATES, 0.0), "missing", False),
    "rates swapped": (lambda it: it.changed(RATES, lambda x: x[:, [1, 0, 2]]), "swapped", False),
    "rates late": (lambda it: it.changed(RATES, lambda x: np.roll(x, 15, 0)), "s after", False),
}
