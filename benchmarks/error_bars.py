"""How often the report's error bars hold the truth, on simulated flights of the nonlinear glider.

    python -m benchmarks.error_bars [SEEDS [FIRST]]

A scripted pilot nudges the bar for two minutes, behind a servo of 30 ms delay and 50 ms lag. The
commands and the states are logged at 25 Hz, as an autopilot would. The truth is the glider's
linearisation at trim, and the true loop's margins. Each cleared gain is judged on that loop too.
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

TURBULENT = {"wind.turbulence": 0.77}
#: As an autopilot's estimator gives them.
SMOOTH = {
    "sensors.velocity_noise": 0.01,
    "sensors.rate_noise": 0.0005,
    "sensors.attitude_noise": 0.0002,
    "sensors.heading_noise": 0.0002,
    "sensors.filter": 10.0,
}
AIRS = {"calm": {}, "light turbulence": TURBULENT, "the same, smooth states": TURBULENT | SMOOTH}
TICKS, EVERY = 12_000, 4
HARM = 1.1  # times the starting gain's recovery cost


def fly(air, seed):
    values = {"model": "nonlinear", "servo.delay": 0.03, "servo.lag": 0.05, "seed": seed}
    plant = make_plant(settings.resolve("plant_node", SCENARIOS["noisy"].plant, values, air))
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


def true_name(pole, poles):
    names = ["phugoid", "short period"], ["heading", "spiral", "Dutch roll", "roll"]
    sizes = np.abs(poles[poles.imag >= 0])
    return names[len(poles) - 4][np.sum(sizes < abs(pole) - 1e-9)]


def against_modes(modes, poles):
    """Yield each figure's name, its estimate and the truth, pairing poles by their distance."""
    from scipy.optimize import linear_sum_assignment

    found = np.array(
        [it.pole for it in modes] + [it.pole.conjugate() for it in modes if it.damping]
    )
    truths = poles[linear_sum_assignment(np.abs(found[:, None] - poles) ** 2)[1]]
    for mode, pole in zip(modes, truths, strict=False):
        name = true_name(pole, poles)
        yield f"{name}: growth", mode.growth, pole.real
        if mode.damping:
            yield f"{name}: frequency", mode.frequency, abs(pole)
            yield f"{name}: damping", mode.damping, -pole.real / abs(pole)


def checks(air, seed):
    """Yield the name of each claim, and whether it was true."""
    plant, time, states, bars = fly(air, seed)
    for index, axis in enumerate(AXES):
        problem = axis_problem(settings.resolve("controller_node"), index)
        stretch = Stretch(time, states[:, axis.states], bars[:, index])
        found = assess([stretch], problem, (*axis.state_names, "bar"))
        if not found.start:
            print(f"seed {seed}, {axis.name}: no figures: {found.reason}", file=sys.stderr)
            continue
        loop = true_loop(plant, index)
        modes = modes_of(found.identification, found.period)
        figures = [*against_modes(modes, true_poles(plant, index))]
        figures.append(("loop delay", delay_in(found.identification, found.period), loop.delay))
        for rating in filter(None, (found.start, found.proposed)):
            if rating.phase_margin:
                margins = loop.margins(rating.gain)
                figures.append(("gain margin", rating.gain_margin, margins.gain))
                figures.append(("phase margin", rating.phase_margin, margins.phase))
        for name, (value, error), truth in figures:
            yield name, abs(value - truth) <= error
            if name.endswith("margin"):
                yield f"{name}: or the truth is higher", value - error <= truth
        yield "a gain is cleared", found.gain is not None
        if found.gain is not None:
            margins, cost = loop.margins(found.gain), loop.recovery_cost(found.gain)
            keeps = margins.gain >= problem.gain_margin and margins.phase >= problem.phase_margin
            yield "it keeps its margins", keeps
            yield "it does no harm", cost <= HARM * loop.recovery_cost(problem.gain)


def main(seeds=10, first=0):
    holds = defaultdict(lambda: {air: [] for air in AIRS})
    for title, air in AIRS.items():
        for seed in range(first, first + seeds):
            for name, is_true in checks(air, seed):
                holds[name][title].append(is_true)
    rows = [
        [name, *(f"{sum(it)} of {len(it)}" for it in row.values())] for name, row in holds.items()
    ]
    print(markdown_table(["Figure", *AIRS], rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
