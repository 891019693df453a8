"""A rough fit for the first seconds after a change, in case the gain in use now destabilises.

A diverging aircraft may be beyond the bar's reach well before fresh data alone can support a
gain. So this fit leans on what was learned before the change, and it is used for nothing else.
"""

from dataclasses import replace

import numpy as np

from flexwing_control.control.learners.least_squares.identify.estimate import Estimate, square_root
from flexwing_control.control.learners.least_squares.identify.memory import Window
from flexwing_control.control.learners.least_squares.identify.segment_fit import sum_equations
from flexwing_control.control.learners.least_squares.timing import Sliced, Timing
from flexwing_control.signals import Matrix

#: Each coefficient is expected to have changed by about this share of itself.
CHANGE = 0.4
HARMONICS = 6
#: However large the motion, this share of the power in Δz is taken to be noise.
LEAST_NOISE = 1e-4


def fit_from_earlier(window: Window, earlier: Estimate, timing: Timing) -> Sliced[Estimate]:
    """Least squares on the new rows, with the earlier estimate as a loose prior."""
    n = len(earlier.dynamics)
    mean = np.append(np.zeros(n), earlier.centre)
    moments, equations, _ = yield from sum_equations(window, mean, timing, HARMONICS)
    yield
    # A block's sum of Δz holds two samples' worth of sensor noise, and an equation holds one.
    noise = earlier.block_noise * timing.block**2 / 2
    weight = np.linalg.inv(noise + LEAST_NOISE * np.diag(moments.diagonal()[:n]) / equations)
    prior = earlier.dynamics.ravel()
    firmness = 1 / ((CHANGE * prior) ** 2 + (earlier.spread**2).sum(axis=1))
    covariance: Matrix = np.linalg.inv(np.kron(weight, moments[n:, n:]) + np.diag(firmness))
    yield
    dynamics = covariance @ ((weight @ moments[:n, n:]).ravel() + firmness * prior)
    return replace(earlier, dynamics=dynamics.reshape(n, -1), spread=square_root(covariance))
