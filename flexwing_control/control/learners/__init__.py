"""The learners by name."""

from collections.abc import Mapping
from typing import Any

from flexwing_control.control.learner import Learner, Problem
from flexwing_control.errors import InputError

LEARNERS = ("least_squares", "paper", "fixed")


def make_learner(name: str, problem: Problem, settings: Mapping[str, Any] | None = None) -> Learner:
    """Build a learner, with its own rows of the controller's settings or else its defaults."""
    settings = settings or {}
    if name == "least_squares":
        from flexwing_control.control.learners.least_squares.learner import LeastSquaresLearner

        return LeastSquaresLearner(problem)
    if name == "paper":
        from flexwing_control.control.learners.paper import PaperLearner

        own = {key[len("paper.") :]: v for key, v in settings.items() if key.startswith("paper.")}
        return PaperLearner(problem, **own)
    if name == "fixed":
        return Learner(problem)
    raise InputError(f"learner: {name!r} is not one of {', '.join(LEARNERS)}")
