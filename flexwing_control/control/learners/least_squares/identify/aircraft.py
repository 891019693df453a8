"""All that is known of the aircraft, from one record or several."""

from dataclasses import dataclass, replace

import numpy as np

from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.identify.fit import Fit, triangle
from flexwing_control.control.learners.least_squares.identify.response import (
    Measurement,
    contradicts,
)
from flexwing_control.control.learners.least_squares.identify.servo import Servo
from flexwing_control.control.learners.least_squares.identify.spectrum import Spectrum


@dataclass(frozen=True)
class Aircraft:
    fit: Fit
    servo: Servo
    measured: Measurement

    def agrees_with(self, earlier: "Aircraft") -> bool:
        """Whether the two fits differ by no more than their errors allow."""
        part = self.fit.model.aircraft
        difference = earlier.fit.model.vector[part] - self.fit.model.vector[part]
        roots = np.hstack([self.fit.root[part], earlier.fit.root[part]])
        distance = np.sum(np.linalg.solve(triangle(roots), difference) ** 2)
        return bool(distance < part.stop + c.SIGNIFICANT * np.sqrt(2 * part.stop))

    def is_contradicted_by(self, spectrum: Spectrum) -> bool:
        return contradicts(spectrum, self.fit, self.measured)

    def aged(self) -> "Aircraft":
        """Count it half as much, so that the flights of long ago do not outweigh today's."""
        fit = replace(self.fit, root=np.sqrt(2) * self.fit.root)
        return Aircraft(
            fit, self.servo, replace(self.measured, errors=np.sqrt(2) * self.measured.errors)
        )

    def joined(self, earlier: "Aircraft") -> "Aircraft":
        """Take an earlier fit as one more measurement of the aircraft, though not of its air."""
        fit, part = self.fit, self.fit.model.aircraft
        whitener = np.linalg.inv(triangle(earlier.fit.root[part]))
        seen = whitener @ fit.root[part]
        difference = whitener @ (earlier.fit.model.vector[part] - fit.model.vector[part])
        shrinking = np.linalg.inv(triangle(np.hstack([np.eye(seen.shape[1]), seen.T]))).T
        root = fit.root @ shrinking
        vector = fit.model.vector + root @ (seen @ shrinking).T @ difference
        joined = replace(fit, model=fit.model.at(vector), root=root)
        return Aircraft(joined, self.servo, self.measured.joined(earlier.measured))
