"""Bounds engaged flight by its distance from where it began, since it only ever holds a heading."""

import math
from collections.abc import Sequence

WARNING_SHARE = 0.8  # of the bound: at the default, some ten seconds in which to turn back


class DistanceBound:
    def __init__(self, furthest: float) -> None:
        self.furthest = furthest or math.inf  # m
        self.distance = 0.0  # m over the ground
        self._origin: Sequence[float] | None = None
        self._has_warned = False

    @property
    def is_exceeded(self) -> bool:
        return self.distance > self.furthest

    def restart(self) -> None:
        self._origin, self.distance, self._has_warned = None, 0.0, False

    def follow(self, place: Sequence[float]) -> bool:
        """Take a position, north and east. Return true when the bound first comes near."""
        self._origin = self._origin or place
        self.distance = math.dist(place, self._origin)
        is_news = not self._has_warned and self.distance > WARNING_SHARE * self.furthest
        self._has_warned |= is_news
        return is_news
