"""How often the report's error bars hold the truth, on simulated flights of the nonlinear glider.

    python -m benchmarks.error_bars [SEEDS]

A scripted pilot nudges the bar for two minutes, behind a servo of 30 ms delay and 50 ms lag. The
commands and the noisy states are logged at 25 Hz, as an autopilot would. The truth is the glider's
linearisation at trim, and the true loop's margins.
"""

import sys
from collections import defaultdict

import numpy as np

from flexwing_control import settings
from flexwing_control.analysis.dynamics.assessment import assess
from flexwing_control.analysis.dynamics.modes import delay_in, modes_of
from flexwing_control.analysis.dynamics.stretches import Stretch
from flexwing_control.cli.markdown import markdown_table
from flexwing_control.control.flight.axes import axis_problem
from flexwing_control.signals import AXES
from flexwing_control.sim.emulator.pilot import ScriptedPilot
from flexwing_control.sim.flight import make_plant
from flexwing_control.sim.scenarios import SCENARIOS
from flexwing_control.sim.true_loop import true_loop

AIRS = {"calm": 0.0, "light turbulence": 0.77}
TICKS, EVERY = 12_000, 4


def fly(turbulence, seed):
    values = {"model": "nonlinear", "servo.delay": 0.03, "servo.lag": 0.05, "seed": seed}
    values["wind.turbulence"] = turbulence
    plant = make_plant(settings.resolve("plant_node", SCENARIOS["noisy"].plant, values))
    pilot, rows = ScriptedPilot("lively", plant.dt, 0.0, seed), []
    for _ in range(TICKS):
        command = pilot.fly(plant.state)
        plant.step(command)
        rows.append([*plant.measure(), *command])
    groups = np.reshape(rows, (-1, EVERY, len(rows[0])))
    time = np.arange(len(groups)) * EVERY * plant.dt
    return plant, time, groups[:, -1, :-2], groups[:, :, -2:].mean(axis=1)


def true_poles(plant, index):
    return np.log(np.linalg.eigvals(plant.models()[index].A) + 0j) / plant.dt


def against_modes(modes, poles):
    """Yield each figure's name, its estimate and the truth, pairing poles by their distance."""
    from scipy.optimize import linear_sum_assignment

    found = np.array(
        [it.pole for it in modes] + [it.pole.conjugate() for it in modes if it.damping]
    )
    truths = poles[linear_sum_assignment(np.abs(found[:, None] - poles) ** 2)[1]]
    for mode, pole in zip(modes, truths, strict=False):
        yield "a mode's growth", mode.growth, pole.real
        if mode.damping:
            yield "its frequency", mode.frequency, abs(pole)
            yield "its damping", mode.damping, -pole.real / abs(pole)


def figures(turbulence, seed):
    plant, time, states, bars = fly(turbulence, seed)
    for index, axis in enumerate(AXES):
        problem = axis_problem(settings.resolve("controller_node"), index)
        stretch = Stretch(time, states[:, axis.states], bars[:, index])
        found = assess([stretch], problem, (*axis.state_names, "bar"))
        if not found.start:
            continue
        loop = true_loop(plant, index)
        yield from against_modes(
            modes_of(found.identification, found.period), true_poles(plant, index)
        )
        yield "loop delay", delay_in(found.identification, found.period), loop.delay
        for rating in filter(None, (found.start, found.proposed)):
            if rating.phase_margin:
                margins = loop.margins(rating.gain)
                yield "gain margin", rating.gain_margin, margins.gain
                yield "phase margin", rating.phase_margin, margins.phase


def main(seeds):
    holds = defaultdict(lambda: {air: [] for air in AIRS})
    for air, turbulence in AIRS.items():
        for seed in range(seeds):
            for name, (value, error), truth in figures(turbulence, seed):
                holds[name][air].append(abs(value - truth) <= error)
    rows = [
        [name, *(f"{sum(it)} of {len(it)}" for it in row.values())] for name, row in holds.items()
    ]
    print(markdown_table(["Figure", *AIRS], rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
