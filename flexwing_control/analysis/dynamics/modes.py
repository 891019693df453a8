"""The aircraft's natural motions, each with its error bars, and the loop's delay.

A gust acts between samples as well as at them, which the fit takes for a slower aircraft: in
simulated turbulence a mode's time constant comes out too long by 0.5 to 0.9 of a sample. No fold
can show that. So each bar is lengthened by what a whole sample less would make of its figure.
"""

from dataclasses import dataclass

import numpy as np

from flexwing_control.analysis.dynamics.error_bars import estimate
from flexwing_control.analysis.dynamics.identification import Identification
from flexwing_control.control.learner import Estimate
from flexwing_control.control.learners.least_squares.accept.claims import delay_of
from flexwing_control.control.learners.least_squares.identify.model import Model, Response
from flexwing_control.signals import Matrix

#: Enough for the 95 % point of a figure to be steady to about a tenth.
DRAWS = 200
#: In 1/s. A mode that fades this fast on every model does so on the aircraft.
QUICK = 1.0
#: A wind of this share of a state's motion has all of that effect, and a lighter one has less.
GUSTY = 0.25
#: The most by which it is taken to have slowed a mode. A log shows nothing of one that is quicker.
MOST_SLOWING = 4.0
#: An aircraft's usual modes, by its number of states and by which modes swing (~), quickest first.
_PATTERNS = {
    (4, "~~"): ("short period", "phugoid"),
    (4, "--~"): ("short period, quick part", "short period, slow part", "phugoid"),
    (4, "~--"): ("short period", "phugoid, quick part", "phugoid, slow part"),
    (5, "-~--"): ("roll", "Dutch roll", "spiral", "heading"),
    (5, "--~-"): ("roll", "spiral", "Dutch roll", "heading"),
    (5, "~---"): ("Dutch roll", "roll", "spiral", "heading"),
    (5, "-~~"): ("roll", "Dutch roll", "spiral, with the heading"),
}


@dataclass(frozen=True)
class Mode:
    """A pole s of the aircraft with its bar held still, or a pair of them."""

    #: Empty unless the poles fall into an aircraft's usual pattern.
    name: str
    pole: complex  # 1/s
    #: Re s, in 1/s. The motion dies away if it is negative.
    growth: Estimate
    #: |s| in rad/s, and −Re s / |s|. Both are None for a mode that does not oscillate.
    frequency: Estimate | None
    damping: Estimate | None
    #: The top of the growth's range. A quick mode's bar is long only on the other side.
    most_growth: float


def modes_of(identification: Identification, period: float) -> list[Mode]:
    """Return them from the quickest to the slowest."""
    assert identification.findings.aircraft
    fit = identification.findings.aircraft.fit
    poles, *others = _poles(fit.draws(DRAWS, np.random.default_rng(0)), period)
    others += [_poles(it.aircraft.fit.model, period) for it in identification.folds]
    matched = np.array([_matched(it, poles) for it in others])
    kept = sorted(np.flatnonzero(poles.imag >= 0), key=lambda it: -abs(poles[it]))

    slowing = 1 + poles * period * _gustiness(identification)
    quickened = poles / np.where(slowing.real > 1 / MOST_SLOWING, slowing, 1 / MOST_SLOWING)

    def scattered(values: Matrix) -> Estimate:
        return estimate(values[0], values[2 : 2 + DRAWS], values[2 + DRAWS :])

    def figure(values: Matrix) -> Estimate:
        value, error = scattered(values)
        return Estimate(value, error + float(abs(values[1] - value)))

    modes = []
    for name, index in zip(_names(poles[kept], len(poles)), kept, strict=True):
        each = np.append([poles[index], quickened[index]], matched[:, index])
        frequency = figure(abs(each)) if each[0].imag else None
        damping = figure(-each.real / abs(each)) if each[0].imag else None
        most = sum(scattered(each.real))
        most = min(most, each.real.max()) if each.real.max() < -QUICK else most
        modes.append(
            Mode(name, complex(each[0]), figure(each.real), frequency, damping, float(most))
        )
    return modes


def delay_in(identification: Identification, period: float) -> Estimate:
    """From the logged bar, or the command where that is known, to the states, in s."""
    assert identification.findings.aircraft
    claimed = delay_of(identification.findings.aircraft, period)
    folded = np.array([delay_of(it.aircraft, period).value for it in identification.folds])
    return estimate(claimed.value, np.array([claimed.value + claimed.error]), folded)


def _gustiness(identification: Identification) -> float:
    """From 0 in calm air to 1."""
    assert identification.findings.aircraft
    model = identification.findings.aircraft.fit.model
    rows = np.concatenate([it.rows for it in identification.records[0]])
    motions = np.nanstd(rows[:, 1 : 1 + model.states], axis=0)
    return float(np.fmin(np.max(np.exp(model["log_wind"]) / motions) / GUSTY, 1.0))


def _poles(models: Model, period: float) -> Response:
    return np.log(np.linalg.eigvals(models.A) + 0j + 1e-300) / period


def _matched(poles: Response, likeliest: Response) -> Response:
    """Put another model's poles in the order of those that they are nearest to."""
    from scipy.optimize import linear_sum_assignment

    return poles[linear_sum_assignment(np.abs(likeliest[:, None] - poles) ** 2)[1]]


def _names(poles: Response, states: int) -> list[str]:
    pattern = "".join("~" if it.imag else "-" for it in poles)
    if names := _PATTERNS.get((states, pattern)):
        return list(names)
    return [""] * len(poles)
