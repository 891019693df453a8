"""A gain's margins on an identified aircraft, each with its error bar."""

from dataclasses import dataclass, replace

import numpy as np

from flexwing_control.analysis.dynamics.error_bars import estimate
from flexwing_control.analysis.dynamics.identification import Identification
from flexwing_control.control.learner import Estimate, Problem
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.design.closed_loop import ClosedLoop, OpenLoop
from flexwing_control.control.learners.least_squares.identify.aircraft import Aircraft
from flexwing_control.control.learners.least_squares.identify.model import Response
from flexwing_control.signals import Matrix

#: In s. It stands for a delay margin that has no limit.
AMPLE_DELAY = 10.0
#: Of the frequency grid's logarithm: fine enough to draw.
GRID_STEP = 0.06


@dataclass(frozen=True)
class Rating:
    """One gain in the loop. The margins are None where the most likely loop is unstable."""

    gain: Matrix
    #: The share of the models that the data allow on which the loop is stable.
    stable_share: float
    gain_margin: Estimate | None  # dB
    phase_margin: Estimate | None  # degrees
    delay_margin: Estimate | None  # s
    #: The loop broken at the command, with −1 as its critical point.
    hertz: Matrix
    loop: Response


def as_it_will_fly(aircraft: Aircraft, added_samples: float) -> Aircraft:
    servo = aircraft.servo
    return replace(aircraft, servo=servo._replace(staleness=servo.staleness + added_samples))


class Loops:
    """The most likely model, then draws from its errors, then the folds' models."""

    def __init__(
        self,
        identification: Identification,
        problem: Problem,
        added_samples: float,
        rng: np.random.Generator,
    ) -> None:
        aircraft = identification.findings.aircraft
        assert aircraft
        self.added_samples = added_samples
        draws = aircraft.fit.draws(c.TEST_DRAWS, rng)
        folds = [it.vector for it in identification.folds]
        models = replace(draws, vector=np.vstack([draws.vector, *folds]))
        servo = as_it_will_fly(aircraft, added_samples).servo
        self._open = OpenLoop(models, servo, problem, GRID_STEP)
        self._drawn, self._folded = slice(1, len(draws.vector)), slice(len(draws.vector), None)

    def rate(self, gain: Matrix) -> Rating:
        closed, angles, dt = self._open.closed(gain), self._open.angles, self._open.problem.dt
        loops = -np.tensordot(gain, self._open.response, 1)[0, 0]
        delays = _delay_margins(loops, angles / dt) * closed.is_stable
        gain_margin, phase_margin, delay_margin = (
            estimate(it[0], it[self._drawn], it[self._folded]) if closed.is_stable[0] else None
            for it in (*closed.margins, delays)
        )
        share, hertz = float(closed.is_stable[self._drawn].mean()), angles / (2 * np.pi * dt)
        return Rating(gain, share, gain_margin, phase_margin, delay_margin, hertz, loops[0])

    def folded(self, gain: Matrix) -> ClosedLoop:
        """The loop on each fit that left out a part of the record."""
        return self._open.only(self._folded).closed(gain)


def _delay_margins(loops: Response, rates: Matrix) -> Matrix:
    """The least further delay that turns any crossing of unit gain onto −1, for each model."""
    sizes, phases = np.log(np.abs(loops) + 1e-30), np.unwrap(np.angle(-loops))
    crosses = sizes[:, :-1] * sizes[:, 1:] < 0
    shares = np.where(crosses, sizes[:, :-1], 0) / np.where(crosses, -np.diff(sizes), 1)
    spare = (phases[:, :-1] + shares * np.diff(phases)) % (2 * np.pi)
    delays = spare / (rates[:-1] + shares * np.diff(rates))
    return np.asarray(delays.min(axis=1, where=crosses, initial=AMPLE_DELAY))
