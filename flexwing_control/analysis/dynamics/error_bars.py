"""One rule for every error bar: the wider of what the model claims and what the folds show."""

import numpy as np

from flexwing_control.control.learner import Estimate
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.signals import Matrix


def estimate(value: float, drawn: Matrix, folded: Matrix) -> Estimate:
    """``drawn`` are a figure's values on models that the fit's errors allow, and ``folded`` on the
    fits that each left out a part of the record."""
    from scipy.special import stdtrit

    error = float(np.quantile(np.abs(drawn - value), 0.95))
    if (count := len(folded)) > 1:
        error = max(error, stdtrit(count - 1, 0.975) * np.sqrt(count - 1) * np.std(folded))
    return Estimate(float(value), float(error + c.LEAST_ERROR * abs(value)))
