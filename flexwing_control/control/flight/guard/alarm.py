"""What the guard saw, and what that says of the gains on the way back."""

from dataclasses import dataclass

import numpy as np

from flexwing_control.signals import Matrix

#: A gain repeats a failed one if its commands correlate this well, and are at least this large.
SAME_PHASE, SAME_SIZE = 0.9, 0.7
#: Lowering halves a gain at least, for 6 dB of margin. A bar that swings past its stops hides how
#: much too high the gain is, so lowering also brings the swings down to this share of the travel.
LEAST_CUT, CALM = 0.5, 0.45


@dataclass(frozen=True)
class Alarm:
    reason: str
    oscillates: bool  # else it diverges
    #: Whether the last remedy has failed.
    has_returned: bool
    #: The motion that raised it, a row for each sample, and the gain that flew it.
    errors: Matrix
    gain: Matrix
    limit: Matrix

    def is_repeated_by(self, gain: Matrix, size: float = SAME_SIZE) -> bool:
        """Whether a gain would answer this motion as the failed one did, or more strongly."""
        with np.errstate(all="ignore"):
            failed, other = (commands(self.errors, it, self.limit) for it in (self.gain, gain))
            is_as_large = np.linalg.norm(other) >= size * np.linalg.norm(failed)
            return bool(is_as_large and correlation(failed, other) >= SAME_PHASE)

    def is_worse_under(self, gain: Matrix) -> bool:
        """Whether a gain would feed this oscillation at least as hard as the failed one did."""
        return self.oscillates and self.is_repeated_by(gain, size=1.0)

    def cut_for(self, gain: Matrix) -> float:
        """Return the factor by which to lower a gain that oscillates."""
        amplitude = float(np.abs(commands(self.errors, gain, self.limit)).max())
        return CALM / max(amplitude, CALM / LEAST_CUT)


def commands(errors: Matrix, gain: Matrix, limit: Matrix) -> Matrix:
    """In units of the limit, but not held to it."""
    return np.asarray(errors @ gain.T / limit)


def correlation(one: Matrix, other: Matrix) -> float:
    """NaN if either is all zeros."""
    return float(np.vdot(one, other) / (np.linalg.norm(one) * np.linalg.norm(other)))
