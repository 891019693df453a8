"""The paper's two case studies, flown by its own equations.

Case 2 with the Riccati part is no physical aircraft: the paper applies B·u_R + ΔB·u_MF, so
the learner acts through the disturbance of B alone. That is why it cannot be a scenario. The
other three flights have a real bar, which applies (B + ΔB)·sat(u_R + u_MF).
"""

from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np

from flexwing_control import settings
from flexwing_control.aircraft import glider
from flexwing_control.aircraft.draws import generator, relative_errors
from flexwing_control.aircraft.plant import Model
from flexwing_control.control.flight.axes import axis_problem
from flexwing_control.control.flight.output import saturate
from flexwing_control.control.learners.paper import PaperLearner
from flexwing_control.control.lqr.riccati import solve_riccati
from flexwing_control.signals import AXES, Axis, Matrix
from flexwing_control.sim.metrics import SETTLED_SHARE
from flexwing_control.sim.scenarios import PAPER_CASES, SCENARIOS

DURATION = 60.0  # s
#: Times the optimal cost matrix. A critic that ends beyond this estimates no cost any more.
RUNAWAY_CRITIC = 1e3
DIVERGED = "critic diverged"


@dataclass(frozen=True)
class Study:
    """One axis of one flight. Every array has a row for each tick."""

    case: int
    riccati: bool
    axis: Axis
    states: Matrix
    actors: Matrix
    critics: Matrix
    #: The aircraft on each tick.
    models: Model
    flight_cost: float
    status: str

    @property
    def in_paper(self) -> bool:
        """Whether the gains and poles that the paper prints for this case are of this flight."""
        return self.riccati == (self.case == 2)

    @property
    def times(self) -> Matrix:
        return np.arange(len(self.states), dtype=float) * glider.PERIOD

    @property
    def settling_s(self) -> float | None:
        """None if the flight ended unsettled."""
        norms = np.linalg.norm(self.states, axis=1)
        unsettled = norms > SETTLED_SHARE * norms[0]
        return None if unsettled[-1] else round(float(self.times[unsettled][-1]), 9)


def weights(axis: str) -> tuple[list[float], float]:
    return glider.STATE_WEIGHTS[axis], glider.INPUT_WEIGHT


@cache
def riccati_gain(axis: str) -> Matrix:
    """The optimal gain of the undisturbed glider."""
    return solve_riccati(*glider.MODELS[axis], *weights(axis)).gain


def closed_loops(axis: str, flown: Model, actor: Matrix) -> dict[str, Matrix]:
    """The loops that the paper tabulates, for one aircraft and actor or for a stack of them."""
    (A, B), nominal, gain = flown, glider.MODELS[axis].B, riccati_gain(axis)
    return {
        "open loop": A,
        "nominal Riccati": A + B @ gain,
        "combined": A + nominal @ gain + (B - nominal) @ actor,
        "model-free": A + B @ actor,
    }


def fly_studies(seed: int) -> list[Study]:
    """Fly both cases, without and with the Riccati part, on both axes."""
    return [
        fly_study(case, riccati, axis, seed)
        for case in PAPER_CASES
        for riccati in (False, True)
        for axis in AXES
    ]


def fly_study(case: int, riccati: bool, axis: Axis, seed: int) -> Study:
    """z⁺ = (A + ΔA)(z + Δz) + the bar's effect, with the same draws with or without Riccati."""
    problem = axis_problem(settings.resolve("controller_node"), AXES.index(axis))
    learner = PaperLearner(problem)
    nominal, gain = glider.MODELS[axis.name].B, riccati_gain(axis.name) * riccati
    real_bar = not (case == 2 and riccati)
    if real_bar:
        learner.set_baseline(gain)
    models, state_errors = _draw(case, axis, seed)

    z, command, rows = np.array(glider.INITIAL_STATES[axis.name]), 0.0, []
    for A, B, state_error in zip(*models, state_errors, strict=True):
        actor, critic = (learner.gain - learner.baseline)[0], learner.critic
        applied, command = command, saturate(float(learner.gain[0] @ z), glider.BAR_LIMIT)
        learner.observe(z.tolist(), [applied], z.tolist(), [command])
        from_riccati = saturate(float(gain[0] @ z), glider.BAR_LIMIT)
        if real_bar:
            bar, effect = command, B * command
        else:
            bar = saturate(from_riccati + command, glider.BAR_LIMIT)
            effect = nominal * from_riccati + (B - nominal) * command
        rows.append((z, bar, actor, critic))
        z = A @ (z * state_error) + effect[:, 0]

    states, bars, actors, critics = map(np.array, zip(*rows, strict=True))
    cost = np.sum(states @ problem.Q * states) + problem.R[0, 0] * np.sum(bars**2)
    # The stopping rule is relative, so a huge critic meets it as soon as the aircraft is at rest.
    optimal = solve_riccati(*glider.MODELS[axis.name], *weights(axis.name)).critic
    has_run_away = np.abs(critics[-1]).max() > RUNAWAY_CRITIC * np.abs(optimal).max()
    status = DIVERGED if has_run_away else learner.status
    return Study(case, riccati, axis, states, actors, critics, models, float(cost / 2), status)


def _draw(case: int, axis: Axis, seed: int) -> tuple[Model, Matrix]:
    """Return each tick's aircraft, and the factors that disturb its state."""
    plant = settings.resolve("plant_node", SCENARIOS[PAPER_CASES[case]].plant, {"seed": seed})
    ticks = round(DURATION / glider.PERIOD)

    def factors(part: str, shape: tuple[int, ...]) -> Matrix:
        rng = generator(plant["seed"], f"{axis.name} {part}")
        draws = relative_errors(rng, plant[f"disturbance.{part}"], shape)
        return np.array(list(islice(draws, ticks)))

    A, B = glider.MODELS[axis.name]
    identity = np.eye(len(A))
    change = np.hstack([A - identity, B]) * factors("model", (len(A), len(A) + 1))
    return Model(identity + change[..., :-1], change[..., -1:]), factors("state", (len(A),))
