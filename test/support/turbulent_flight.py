"""The nonlinear glider in light turbulence, probed under fixed gains, as the learner records it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from learner_rig import RATE, Rig

from flexwing_control import settings
from flexwing_control.aircraft.nonlinear import NonlinearGlider
from flexwing_control.control.learner import Problem
from flexwing_control.control.learners.least_squares.design.probe_plan import first_probe
from flexwing_control.control.learners.least_squares.probing import Probe
from flexwing_control.signals import AXES
from flexwing_control.sim.true_loop import TrueLoop, true_loop

BLOCK = RATE // 2
GAINS = ([-0.023, -0.027, -0.287, -0.501], [-0.004, -0.605, -0.861, -0.761, -0.917])
PLANT = {
    "model": "nonlinear",
    "wind.turbulence": 0.77,
    "servo.delay": 0.03,
    "servo.lag": 0.03,
    **{f"{axis.name}.initial_state": [0.0] * len(axis.state_names) for axis in AXES},
}


def sensors(share):
    """A share of the rig's noise, behind an autopilot's filter."""
    noises = {"velocity": 0.1, "rate": 0.005, "attitude": 0.003, "heading": 0.005}
    return {f"sensors.{kind}_noise": share * it for kind, it in noises.items()} | {
        "sensors.filter": 20.0
    }


#: An estimator's output, and raw sensors.
SMOOTH, NOISY = sensors(0.002), sensors(1.0)


class Recorded(NamedTuple):
    problem: Problem
    names: tuple[str, ...]
    blocks: list[np.ndarray]
    loop: TrueLoop


def turbulent_flight(seconds, seed, plant=SMOOTH, loudness=1.0):
    """Return each axis's record. ``loudness`` is the probe's size over the learner's first."""
    glider = NonlinearGlider(settings.resolve("plant_node", PLANT | plant | {"seed": seed}))
    problems = [
        replace(Rig(axis.name, probe=0.1).problem, gain=np.array([gain]), limit=np.array([0.6]))
        for axis, gain in zip(AXES, GAINS, strict=True)
    ]
    probes = [Probe(it, BLOCK, np.random.default_rng([seed, n])) for n, it in enumerate(problems)]
    rows, commands, added = [], np.zeros(2), np.zeros(2)
    for _ in range(2 * seconds):
        powers = (loudness**2 * first_probe(it) for it in problems)
        for following in np.hstack([*map(Probe.next_block, probes, powers)]):
            z = np.array(glider.measure())
            rows.append([*z, *commands, *added])
            feedback = [gain @ z[axis.states] for axis, gain in zip(AXES, GAINS, strict=True)]
            commands, added = np.clip(feedback + following, -0.6, 0.6), following
            glider.step(commands.tolist())
    states, bars, added = np.split(np.array(rows), [9, 11], axis=1)
    follows = np.arange(len(rows)) > 0
    return [
        Recorded(
            problems[n],
            (*axis.state_names, "bar"),
            np.array_split(
                np.c_[follows, states[:, axis.states], bars[:, n], bars[:, n], added[:, n]],
                2 * seconds,
            ),
            true_loop(glider, n),
        )
        for n, axis in enumerate(AXES)
    ]
