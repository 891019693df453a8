"""Keeps an estimator's resets away from the bar and from the learner.

An aircraft cannot change its heading or velocity in one sample, so such a step is the estimator's.
It is taken out of the state at once, and then let in slowly, since the new estimate is usually the
better one. The envelopes must see the estimate as it is, so roll and pitch are never touched, and
the controller is told what is withheld of the velocity.
"""

import math
from collections import deque
from collections.abc import Sequence
from operator import add

from flexwing_control.control.flight.link_status import NOTHING_WITHHELD
from flexwing_control.hardware.frames import state_parts, state_vector
from flexwing_control.signals import NANOSECONDS, wrap_angle

NOTICE = 0.5  # s before a step begins to come in, for the controller to hear that it must not learn
FADE_TIME = 10.0  # s: longer than a phugoid, and half a radian is then a gentle turn
LONGEST_GAP = 0.3  # s between states, across which a step can still be told from flight
#: In m/s. Anything larger is no correction but a fault or an upset, which the envelopes must see.
LARGEST_VELOCITY_STEP = 5.0
#: Within FADE_TIME. Each step puts off the fade, so an endless run would be hidden for ever.
MOST_STEPS = 10
STEEPEST_PITCH = 1.2  # rad, beyond which heading means little
NOISE_MULTIPLE = 6.0  # of the RMS change, which noise alone all but never reaches
NOISE_SAMPLES = 25  # over which that is averaged, and before which nothing is judged


class _StepTest:
    """A change is a step if it is well beyond the noise, and beyond what flight can do."""

    def __init__(self, least: float, fastest: float) -> None:
        self._least, self._fastest = least, fastest
        self._mean_square, self._count = 0.0, 0

    @property
    def is_ready(self) -> bool:
        return self._count == NOISE_SAMPLES

    def is_step(self, change: float, elapsed: float) -> bool:
        noise = NOISE_MULTIPLE * math.sqrt(self._mean_square)
        largest = max(self._least, noise) + self._fastest * elapsed
        is_step = self.is_ready and change > largest
        self._count = min(self._count + 1, NOISE_SAMPLES)
        self._mean_square += (min(change, largest) ** 2 - self._mean_square) / self._count
        return is_step


class Continuity:
    def __init__(self) -> None:
        #: What is being faded in, if anything is.
        self.step = ""
        #: Of u, v and w in the last state. It is rounded, so that it seldom changes.
        self.withheld_velocity = NOTHING_WITHHELD
        self._heading_test = _StepTest(least=0.03, fastest=0.5)  # rad, and rad/s of gyro error
        self._velocity_test = _StepTest(least=1.0, fastest=20.0)  # m/s, and 2 g
        self._previous: Sequence[float] | None = None
        self._stamp_ns = 0
        self._withheld = [0.0] * 4  # of u, v, w and heading, at the last step
        self._stepped_at = self._upset_at = -math.inf
        self._step_times = deque([-math.inf] * MOST_STEPS, maxlen=MOST_STEPS)

    def smooth(self, now: float, stamp_ns: int, state: list[float], cause: str = "") -> list[float]:
        """Return an absolute state without its steps. ``cause`` names a step that is known of."""
        previous, elapsed = self._previous, (stamp_ns - self._stamp_ns) / NANOSECONDS
        self._previous, self._stamp_ns = state, stamp_ns
        if previous and 0 < elapsed <= LONGEST_GAP:
            self._withhold_step(now, _unexplained_change(previous, state, elapsed), elapsed, cause)
        if now - self._stepped_at > NOTICE + FADE_TIME:
            self.step, self.withheld_velocity = "", NOTHING_WITHHELD
            return state
        velocity, rates, (roll, pitch, heading) = state_parts(state)
        *speeds, turn = self._still_withheld(now)
        self.withheld_velocity = tuple(round(speed, 1) for speed in speeds)
        smooth = [whole - part for whole, part in zip(velocity, speeds, strict=True)]
        return state_vector(smooth, rates, (roll, pitch, wrap_angle(heading - turn)))

    def _withhold_step(self, now: float, change: list[float], elapsed: float, cause: str) -> None:
        speed, turn = math.hypot(*change[:3]), change[3]
        has_sped = self._velocity_test.is_step(speed, elapsed)
        if self._heading_test.is_step(abs(turn), elapsed):
            cause = f"the estimated heading stepped by {turn:+.2f} rad"
        # The first wind comes with the first states, before anything can be flying on them.
        if not ((cause or has_sped) and self._velocity_test.is_ready):
            return
        *speeds, heading = map(add, self._still_withheld(now), change)
        if not cause and math.hypot(*speeds) > LARGEST_VELOCITY_STEP:
            self._upset_at = now
        if not cause and now - self._upset_at < NOTICE:  # hiding a spike's end would prolong it
            speeds = [0.0] * 3
        if now - self._step_times[0] < FADE_TIME:
            speeds, heading = [0.0] * 3, 0.0
        self._step_times.append(now)
        self._withheld, self._stepped_at = [*speeds, wrap_angle(heading)], now
        self.step = cause or f"the estimated velocity stepped by {speed:.1f} m/s"

    def _still_withheld(self, now: float) -> list[float]:
        share = min(max(1 - (now - self._stepped_at - NOTICE) / FADE_TIME, 0.0), 1.0)
        return [share * part for part in self._withheld]


def _unexplained_change(old: Sequence[float], new: Sequence[float], elapsed: float) -> list[float]:
    """Return the change in u, v and w, and that in heading which the gyros do not account for."""
    old_velocity, _, (_, _, old_heading) = state_parts(old)
    velocity, (_, q, r), (roll, pitch, heading) = state_parts(new)
    turn = 0.0
    if abs(pitch) < STEEPEST_PITCH:
        turn_rate = (q * math.sin(roll) + r * math.cos(roll)) / math.cos(pitch)
        seen = wrap_angle(heading - old_heading)
        # If only the gyros jumped, withholding the difference would itself make a step.
        turn = min(wrap_angle(seen - turn_rate * elapsed), seen, key=abs)
    return [*(b - a for a, b in zip(old_velocity, velocity, strict=True)), turn]
