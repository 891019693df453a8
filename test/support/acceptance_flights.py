"""The rig's acceptance flights, written once for real processes and for one process.

Both fly config/hardware.yaml over MAVLink: light turbulence, wind, sensor noise and real servos.
Every figure is measured on the emulator's true state.
"""

import math

import numpy as np
from hil_bench import Bench
from sitl_bench import SitlBench

from flexwing_control import settings
from flexwing_control.aircraft.rigid_body import RigidBody
from flexwing_control.control.checks import axis_weights
from flexwing_control.control.lqr.riccati import cost_ratio
from flexwing_control.signals import AXES, BAR_JOINTS, STATE_NAMES

COLUMNS = (*STATE_NAMES, *BAR_JOINTS)
SURGE, PITCH, BANK, HEADING = map(COLUMNS.index, ("u", "theta", "phi", "psi"))
UPSET = math.radians(30)
FIRST_HEADING = math.radians(100)
TURN = math.radians(179.9)  # just short of a half turn, so that it goes right, through ±180°
LEVEL = math.radians(10)
DEFAULTS = settings.resolve("controller_node")


def configure(seed, rate, upset=UPSET, **controller):
    """Even seeds start nose up and right wing down, and odd ones the other way."""
    angle = -upset if seed % 2 else upset
    return {
        "mavlink_node": {"rate": rate},
        "controller_node": {"seed": seed, **controller},
        "plant_node": {
            "seed": seed,
            "longitudinal.initial_state": [0, 0, 0, angle],
            "lateral.initial_state": [0, 0, 0, angle, FIRST_HEADING],
        },
    }


def frozen(gains):
    return {"learner": "fixed"} | {f"{a.name}.gain": g for a, g in zip(AXES, gains, strict=True)}


class OneProcess:
    """With no pilot, the glider hangs at its initial state until the controller takes it.

    ``sitl`` is the path of ArduPlane's simulator, to fly in place of the emulator.
    """

    def __init__(self, config, pilot=None, sitl=None, conditions=None):
        plant, link = config["plant_node"], config["mavlink_node"]
        self.rate = link["rate"]
        flown = {"plant": plant, "link": link, "pilot": pilot or "steady", "hold": not pilot}
        self.bench = SitlBench(sitl, **flown) if sitl else Bench(**flown)
        self.bench.inject(**conditions or {})
        self.controller = self.bench.controller(**config["controller_node"])
        self.bench.run(4, self.controller)

    def close(self):
        if isinstance(self.bench, SitlBench):
            self.bench.close()

    def request(self, name, argument):
        self.controller.request(name, argument, self.bench.now)

    def fly(self, seconds):
        """Return the truth: a row of COLUMNS a period."""
        rows, autopilot = [], self.bench.autopilot
        for _ in range(round((seconds + 1) * self.rate)):
            self.bench.step(self.controller)
            if not autopilot.held:
                rows.append(autopilot.glider.state + autopilot.glider.bar)
            if len(rows) == round(seconds * self.rate):
                return np.array(rows)
        raise AssertionError("the link never took the servos")

    def gains(self):
        return [loop.gain[0].tolist() for loop in self.controller.loops]

    def axes_converged(self):
        return sum(loop.learner.converged for loop in self.controller.loops)

    def mode(self):
        return self.controller.mode


def off_course(truth, heading):
    return np.angle(np.exp(1j * (truth[:, HEADING] - heading)))


def time_until(condition, rate):
    """Return the seconds after which the condition holds to the end."""
    failing = np.flatnonzero(~condition)
    return float(failing[-1] + 1) / rate if failing.size else 0.0


def flight_costs(truth, rate):
    """Return each axis's flight cost, scaled to 100 periods a second."""
    error = truth.copy()
    error[:, HEADING] = off_course(truth, FIRST_HEADING)
    costs = []
    for index, axis in enumerate(AXES):
        Q, R = axis_weights(DEFAULTS, axis)
        z, bar = error[:, axis.states], error[:, len(STATE_NAMES) + index]
        costs.append(float(np.sum(z @ Q * z) + R[0, 0] * bar @ bar) / 2 * 100 / rate)
    return costs


def cost_ratios(gains, rate):
    models = RigidBody(1 / rate).linearise()
    return [
        cost_ratio(*model, *axis_weights(DEFAULTS, axis), np.array([gain]))
        for axis, model, gain in zip(AXES, models, gains, strict=True)
    ]


def engage(rig):
    rig.request("heading", FIRST_HEADING)
    rig.request("mode", "engaged")


def check_engaged(rig):
    """Once the controller lets go the pilot flies, and the figures would be the pilot's."""
    assert rig.mode() == "engaged", "the controller disengaged; is the machine overloaded?"


def recover(rig, seconds=20):
    engage(rig)
    truth = rig.fly(seconds)
    level = np.abs(truth[:, [PITCH, BANK]]).max(axis=1) < LEVEL
    check_engaged(rig)
    return {"level_after_s": time_until(level, rig.rate)}


def turn_about(rig, seconds=40, hold=60):
    target = math.remainder(FIRST_HEADING + TURN, math.tau)
    rig.request("heading", target)
    turning, holding = rig.fly(seconds), off_course(rig.fly(hold), target)
    check_engaged(rig)
    return {
        "wraps_crossed": int(np.sum(np.abs(np.diff(turning[:, HEADING])) > math.pi)),
        "on_heading_after_s": time_until(np.abs(off_course(turning, target)) < LEVEL, rig.rate),
        "largest_bank_deg": math.degrees(np.abs(turning[:, BANK]).max()),
        "heading_rms_deg": math.degrees(np.sqrt(np.mean(holding**2))),
        "heading_worst_deg": math.degrees(np.abs(holding).max()),
    }


def speed_up(rig, change=2.0):
    rig.request("airspeed", change)
    rig.fly(20)
    truth = rig.fly(20)
    check_engaged(rig)
    return {"speed_gained_m_s": float(truth[:, SURGE].mean())}


def shadow_then_engage(rig, seconds=120):
    """Return the figures of the engaged part, and the gains that were learned before it."""
    rig.request("mode", "shadow")
    heading = rig.fly(seconds)[-1, HEADING]
    gains = rig.gains()
    rig.request("mode", "engaged")
    truth = rig.fly(30)
    check_engaged(rig)
    return {
        "engaged_worst_attitude_deg": math.degrees(np.abs(truth[:, [PITCH, BANK]]).max()),
        "engaged_heading_rms_deg": math.degrees(np.sqrt(np.mean(off_course(truth, heading) ** 2))),
    }, gains


def trial(rig, cruise=40):
    """Return the flight cost of 20 s from the upset, and that of the straight flight after it."""
    engage(rig)
    costs = [sum(flight_costs(rig.fly(seconds), rig.rate)) for seconds in (20, cruise)]
    check_engaged(rig)
    return costs
