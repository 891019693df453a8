"""What a gain is to minimise: recovery from upsets, together with the cost of the air."""

from dataclasses import dataclass

import numpy as np

from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.design.closed_loop import ClosedLoop
from flexwing_control.signals import Matrix


@dataclass(frozen=True)
class Objective:
    """The two weights make it 1 for the loop that it was made for."""

    recovery: float
    air: float
    #: From 0 in calm air, where only recovery counts, to 1.
    roughness: float
    #: What the whole of it costs for each sample of flight.
    stake: float

    @classmethod
    def about(cls, loop: ClosedLoop) -> "Objective":
        """``loop`` is a fair gain on the most likely model."""
        full_bar = loop.open.problem.full_bar_cost
        (recovery,), (turbulence,), (noise,) = loop.recovery, loop.turbulence, loop.noise
        # A fit cannot tell turbulence that costs no more than the noise from none.
        roughness = 1 / (1 + ((c.CALM**2 * full_bar + noise) / turbulence) ** 4)
        share = roughness / (roughness + c.RECOVERY_WEIGHT) if roughness > c.KNOWN else 0.0
        steady = turbulence + noise
        stake = (roughness + c.RECOVERY_WEIGHT) * steady + (1 - roughness) * c.UPSETS**2 * full_bar
        return cls((1 - share) / recovery, share / steady, roughness, stake)

    @property
    def is_rough(self) -> bool:
        return bool(self.roughness > 0.5)

    def of(self, loop: ClosedLoop) -> Matrix:
        steady = self.air and self.air * (loop.turbulence + loop.noise)
        return np.where(loop.is_stable, self.recovery * loop.recovery + steady, np.inf)

    def saving(self, new: ClosedLoop, old: ClosedLoop) -> Matrix:
        """Return the share of the old cost that is saved: all if only the new loop is stable."""
        return 1 - np.nan_to_num(self.of(new) / self.of(old), nan=1.0, posinf=2.0)

    def slope(self, loop: ClosedLoop) -> Matrix:
        return loop.slope(self.recovery, self.air)

    def curvature(self, loop: ClosedLoop) -> Matrix:
        return loop.curvature(self.recovery, self.air)
