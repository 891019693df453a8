"""What the controller asks of a learner. The base class learns nothing: it is ``fixed``."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from flexwing_control.signals import Matrix

#: Outside these periods a plant is taken to be slower or faster in proportion.
SHORTEST_PERIOD, LONGEST_PERIOD = 0.001, 0.04  # s
#: What MIL-F-9490D asks of a flight-control loop, in dB and degrees.
GAIN_MARGIN, PHASE_MARGIN = 6.0, 45.0


def judged_period(dt: float) -> float:
    """Return the time that one sample counts for, wherever a duration is given in seconds."""
    return min(max(dt, SHORTEST_PERIOD), LONGEST_PERIOD)


@dataclass(frozen=True)
class Problem:
    """All that a learner is told. The aircraft is not part of it."""

    Q: Matrix
    R: Matrix
    limit: Matrix  # shape (m,)
    dt: float
    gain: Matrix  # the starting gain, u = gain @ z
    probe: Matrix  # shape (m,): the largest RMS of the probing signal
    seed: int
    #: What a new gain must keep, in dB and degrees, with the loop broken at each command.
    gain_margin: float = GAIN_MARGIN
    phase_margin: float = PHASE_MARGIN

    @property
    def full_bar_cost(self) -> float:
        """What one sample costs with every command at its limit: a unit for other costs."""
        return float(self.limit**2 @ self.R.diagonal())


class Estimate(NamedTuple):
    """The truth is expected within ``value`` ± ``error`` at least 95 times in 100."""

    value: float
    error: float


@dataclass(frozen=True)
class Knowledge:
    """What a learner knows of the loop and of the gain in use. None is not known yet."""

    #: From command to measurement, in s: delay, servo lag and filtering together.
    delay: Estimate | None = None
    gain_margin: Estimate | None = None  # dB
    phase_margin: Estimate | None = None  # degrees
    #: The share of the motion that the model predicted, in data that it had not seen.
    fit: Estimate | None = None
    #: The share of the starting gain's cost that the gain in use saves.
    saving: Estimate | None = None
    #: From 0 to 1: that saving, over the most that any gain could save.
    progress: Estimate | None = None


@dataclass(frozen=True)
class Decision:
    """Something that was done or declined with a gain, and why."""

    action: str
    reason: str
    gain: Matrix | None = None


@dataclass(frozen=True)
class Candidate:
    """A gain that has passed a learner's own tests."""

    gain: Matrix
    reason: str
    #: The gain in use is probably unstable, so this one should not wait.
    is_urgent: bool = False


@dataclass(frozen=True)
class Standing:
    """What a learner is told of the gain that a candidate must beat."""

    gain: Matrix
    is_learned: bool = False
    #: Where a step back would lead, while a learned gain is unproven.
    fallback: Matrix | None = None
    #: How many recent gains were stepped back from.
    setbacks: int = 0
    #: A step back is recent, so a candidate would be passed over.
    is_holding: bool = False


class Learner:
    """Flies the starting gain and never changes it.

    A subclass either replaces ``gain`` whenever it likes, or sets ``tests_gains`` and offers a
    ``candidate``. Only a candidate can be proven and saved. Either way the loop decides what is
    flown, and writes that to ``gain``.

    A learner counts time in samples and draws randomness from its seed alone, so the same
    calls always give the same gains. Samples are plain floats: at these sizes numpy's call
    overhead outweighs the arithmetic.
    """

    tests_gains = False
    #: Whether it takes samples that are not one period apart. If not, a gap is an ``interrupt``.
    bridges_gaps = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        inputs, states = problem.gain.shape
        #: The whole gain being flown, baseline included. Replace it; never change it in place.
        self.gain = problem.gain
        #: The part of the gain that the Riccati node supplies.
        self.baseline: Matrix = np.zeros((inputs, states))
        #: What to add to the next command.
        self.probing: Sequence[float] = [0.0] * inputs
        #: M in the Q-function ½ [z; u]ᵀ M [z; u].
        self.critic: Matrix = np.zeros((states + inputs, states + inputs))
        #: What reasons call the states, and then the inputs.
        self.names: Sequence[str] = [f"state {i}" for i in range(states)] + [
            f"input {i}" for i in range(inputs)
        ]
        self.converged = False
        self.frozen = False
        self.status = "fixed"
        self.standing = Standing(problem.gain)
        #: These three are set in ``observe``, and the loop takes them.
        self.decisions: list[Decision] = []
        self.candidate: Candidate | None = None
        #: Why the unproven gain in use should give way to ``standing.fallback``.
        self.objection: str | None = None
        #: Work too long for a tick: a pure, picklable function. The loop takes it from here, has it
        #: run, and answers with ``take_verdict``. Until then, set no other and change no data that
        #: it holds.
        self.review: Callable[[], Any] | None = None
        self.knowledge = Knowledge()
        #: What was learned about the aircraft, as JSON values that hold at any rate. Replace it.
        self.aircraft: dict[str, Any] | None = None
        #: These two are set by the loop before ``observe``. The first is in periods.
        self.since_previous = 1.0
        self.is_diverging = False

    @property
    def bellman_error(self) -> float:
        """The critic's temporal-difference error on the latest transition."""
        return 0.0

    def observe(
        self,
        z: Sequence[float],
        applied: Sequence[float],
        error: Sequence[float],
        command: Sequence[float] | None,
    ) -> None:
        """Take one finite sample, after its command has left.

        ``applied`` acted between the previous sample and ``z``. ``error`` is ``z`` less the
        reference: it is what the gain acts on. ``command`` is None while someone else flies.
        """

    def take_verdict(self, verdict: Any) -> None:
        """Take what ``review`` returned, just before an ``observe``. None means it was lost."""

    def recall(self, aircraft: Mapping[str, Any]) -> None:
        """Take an earlier flight's ``aircraft``, or raise InputError if it is unusable."""

    def interrupt(self) -> None:
        """Note that the next sample does not follow the previous one."""

    def set_baseline(self, baseline: Matrix) -> None:
        """Take the Riccati part of the gain, which arrives in small steps as it is blended."""
        self.gain = self.gain - self.baseline + baseline
        self.baseline = baseline

    def fall_back(self, reason: str) -> None:
        """Stop probing, as the loop is returning to a proven gain. Samples may stop for a while."""

    def freeze(self, frozen: bool) -> None:
        """Stop learning and probing, or carry on."""
        self.frozen = frozen

    def reset(self) -> None:
        """Forget what was learned."""
