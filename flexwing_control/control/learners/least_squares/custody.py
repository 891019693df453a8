"""Which gain flies: blending a new one in, its probation, and the ways back."""

from flexwing_control.control.learner import Problem
from flexwing_control.control.learners.least_squares.probation import Probation
from flexwing_control.control.learners.least_squares.timing import Timing
from flexwing_control.signals import Matrix

#: How long no gain is accepted after a step back. Each further rollback doubles it.
FIRST_HOLD = 5.0  # s
MOST_DOUBLINGS = 7


class Custody:
    """Where it holds a gain as None, that is the starting gain plus the current baseline."""

    def __init__(self, problem: Problem, timing: Timing) -> None:
        self._timing = timing
        self.probation = Probation(problem, timing)
        self._starting = self.flying = self._blend_step = problem.gain
        self.ticks_to_blend = 0
        self._accepted: Matrix | None = None
        self._proven: Matrix | None = None
        self._earlier: list[Matrix | None] = []  # at most one: where ``revert`` leads
        self._rollbacks = self._held_blocks = 0
        #: False while the last proven gain is known to destabilise the aircraft.
        self.has_retreat = True

    @property
    def target(self) -> Matrix:
        """The gain that flies once any blend is over."""
        return self._starting if self._accepted is None else self._accepted

    @property
    def proven(self) -> Matrix:
        return self._starting if self._proven is None else self._proven

    @property
    def has_accepted(self) -> bool:
        return self._accepted is not None

    @property
    def is_holding(self) -> bool:
        return self._held_blocks > 0

    @property
    def stride(self) -> float:
        """How far toward an estimate's optimum to go. A rollback shows that estimates mislead."""
        return 0.5 ** min(self._rollbacks, 2)

    def move_start(self, starting: Matrix) -> None:
        self._starting = starting
        if self._accepted is None:
            self.flying = starting

    def adopt(self, gain: Matrix, blend_time: float) -> None:
        self._earlier = [self._accepted]
        self._accepted = gain
        self.probation.begin()
        if blend_time:
            self.ticks_to_blend = self._timing.ticks(blend_time)
            self._blend_step = (gain - self.flying) / self.ticks_to_blend
        else:
            self.flying, self.ticks_to_blend = gain, 0

    def blend(self) -> None:
        self.ticks_to_blend -= 1
        self.flying = self.flying + self._blend_step if self.ticks_to_blend else self.target

    def halt_blend(self) -> None:
        """Keep the gain where the blend has brought it."""
        if self.ticks_to_blend:
            self._accepted, self.ticks_to_blend = self.flying, 0

    def count_block(self) -> None:
        self._held_blocks = max(0, self._held_blocks - 1)

    def prove(self) -> None:
        self._proven, self.has_retreat = self._accepted, True
        self._rollbacks = max(0, self._rollbacks - 1)
        self.probation.end()

    def retreat_to_here(self) -> None:
        """Let a rollback go no further back than the gain that flies now."""
        self._proven = self._accepted

    def roll_back(self) -> None:
        self._settle_on(self._proven)
        self._held_blocks = self._timing.blocks(FIRST_HOLD * 2**self._rollbacks)
        self._rollbacks = min(self._rollbacks + 1, MOST_DOUBLINGS)

    def revert(self) -> bool:
        """Return to the gain before the last accepted one, if there is one."""
        if not self._earlier:
            return False
        self._settle_on(self._earlier[0])
        self._held_blocks = self._timing.blocks(FIRST_HOLD)
        return True

    def reset(self) -> None:
        self._settle_on(None)
        self._rollbacks = self._held_blocks = 0

    def _settle_on(self, gain: Matrix | None) -> None:
        self._accepted = self._proven = gain
        self.flying, self.ticks_to_blend = self.target, 0
        self._earlier, self.has_retreat = [], True
        self.probation.end()
