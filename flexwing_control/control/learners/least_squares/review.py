"""The road from remembered transitions to a verdict, and when it is taken."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexwing_control.control.learner import Problem
from flexwing_control.control.learners.least_squares.accept import excitation
from flexwing_control.control.learners.least_squares.accept.gain_test import (
    CONDEMNED,
    GainTest,
    Incumbent,
    Verdict,
)
from flexwing_control.control.learners.least_squares.identify.estimate import Estimate
from flexwing_control.control.learners.least_squares.identify.likelihood import Parameters
from flexwing_control.control.learners.least_squares.identify.memory import Memory
from flexwing_control.control.learners.least_squares.identify.prior_fit import fit_from_earlier
from flexwing_control.control.learners.least_squares.identify.segment_fit import fit_segments
from flexwing_control.control.learners.least_squares.identify.spectral_fit import fit
from flexwing_control.control.learners.least_squares.identify.spectrum import (
    Spectrum,
    measure_spectrum,
)
from flexwing_control.control.learners.least_squares.timing import (
    Sliced,
    Timing,
    Unsupported,
    finish,
)
from flexwing_control.control.lqr.riccati import cost_ratio, stabilises
from flexwing_control.signals import Matrix

FIRST_AFTER = 0.9  # s
ROWS_PER_REGRESSOR = 12
#: A review is due once the data have grown by this share, or after the longest wait.
GROWTH = 0.3
LONGEST_WAIT = 11.0  # s
#: Reviews may take this share of the ticks, after a burst of this many for each fresh start.
DUTY, BURST = 1 / 13, 500
LONGEST_REST = 10.0  # s
STEPS = 4  # of the fit, which carries on in the next review
FINAL_STEPS = 30  # when no tick is waiting
SHORT_RECORD = 25.0  # s
FAINT_AFTER = 15.0  # s

#: Errors exceed what a fit predicts, the more so when some motion is faint, and in rough air
#: when there are many gaps.
UNDERSTATEMENT, FAINT, GAPS = 1.4, 8.0, 3.0

#: For this long after a change, the gain in use is checked against a rough fit as well.
GUARD_TIME = 10.0  # s
#: The share of unstable draws that justifies a gain from the rough fit.
DANGEROUS = 0.6

#: What degenerate data raise. numpy's LinAlgError is a ValueError.
BREAKDOWNS = (ValueError, ArithmeticError)


class Reviewer:
    def __init__(
        self, problem: Problem, timing: Timing, memory: Memory, rng: np.random.Generator
    ) -> None:
        self._problem, self._timing, self._memory, self._rng = problem, timing, memory, rng
        regressors = sum(problem.gain.shape)
        self._fewest_rows = max(timing.ticks(FIRST_AFTER), ROWS_PER_REGRESSOR * regressors)
        self._parameters: Parameters | None = None
        self._before_change: Estimate | None = None
        self._rough: Estimate | None = None  # the fit behind the last rescue
        self._due_at = self._fits = 0
        self._credit: float = BURST  # in slices
        self._review: Sliced[Verdict] | None = None
        self._rescue: Sliced[Verdict | None] | None = None
        self.is_busy = False
        #: The latest estimate that the data supported.
        self.estimate: Estimate | None = None
        self.noise_range = 1.0
        #: Some motion stays close to the noise although the record is no longer short.
        self.is_faint = False
        self.least_excited = 0

    def start_afresh(self, changed: bool) -> None:
        self.cancel()
        self._before_change = self.estimate if changed else None
        self._parameters = self.estimate = self._rough = None
        self._due_at, self._credit = 0, BURST
        self.noise_range, self.is_faint = 1.0, False

    def cancel(self) -> None:
        self._review = self._rescue = None
        self.is_busy = False

    def plan(self, incumbent: Incumbent, names: Sequence[str]) -> None:
        """Begin whatever is due. Call this once a block."""
        memory, timing = self._memory, self._timing
        on_guard = timing.block // 2 < len(memory) < timing.ticks(GUARD_TIME)
        if self._before_change and on_guard and not self._rescue:
            self._rescue = self._look_for_rescue(self._before_change, incumbent)
        most_owed = DUTY * timing.ticks(LONGEST_REST)
        self._credit = min(max(self._credit, -most_owed) + DUTY * timing.block, BURST)
        is_due = memory.end >= self._due_at and len(memory) >= self._fewest_rows
        if is_due and self._credit > 0 and not self._review:
            self._review = self._judge(incumbent, names, final=False)
        self.is_busy = bool(self._rescue or self._review)

    def advance(self) -> Verdict | None:
        """Do one slice of work. The last returns a verdict, or raises Unsupported."""
        self._credit -= not self._rescue
        try:
            if work := self._rescue or self._review:
                next(work)
            if self._rescue:  # at double pace, as it races the divergence
                next(self._rescue)
        except StopIteration as end:
            verdict: Verdict | None = end.value
            self._rescue = None
            if verdict or not self._review:  # what is under way compares with an outdated gain
                self.cancel()
            return verdict
        except Unsupported:
            self.cancel()
            raise
        return None

    def judge_now(self, incumbent: Incumbent, names: Sequence[str]) -> Verdict:
        self.cancel()
        if len(self._memory) < self._fewest_rows:
            raise Unsupported(
                f"too little data: {len(self._memory)} transitions, and at least "
                f"{self._fewest_rows} are needed"
            )
        return finish(self._judge(incumbent, names, final=True))

    def finds_stable(self, gain: Matrix) -> bool:
        """Whether the gain stabilises the latest estimate, if there is one."""
        if not (latest := self.estimate or self._rough):
            return True
        dynamics, n = latest.dynamics, self._memory.states
        return stabilises(np.eye(n) + dynamics[:, :n], dynamics[:, n:], gain)

    def compare(self, gain: Matrix, start: Matrix) -> str:
        """Say what a gain saves over the starting one, by the latest estimate."""
        if not self.estimate:
            return "it passed the gate before the flight last changed"
        dynamics, n, problem = self.estimate.dynamics, self._memory.states, self._problem
        model = np.eye(n) + dynamics[:, :n], dynamics[:, n:], problem.Q, problem.R
        try:
            new, old = cost_ratio(*model, gain), cost_ratio(*model, start)
        except BREAKDOWNS:
            return "it passed the gate"
        if old == np.inf:
            return "the starting gain does not stabilise the aircraft that the data show"
        if new >= old:
            return "the last data show no saving over the starting gain"
        return f"it saves about {1 - new / old:.1%} of the starting gain's cost"

    def _look_for_rescue(self, earlier: Estimate, incumbent: Incumbent) -> Sliced[Verdict | None]:
        try:
            rough = yield from fit_from_earlier(self._memory.window(), earlier, self._timing)
            yield
            verdict = yield from GainTest(self._problem, rough, self._rng).judge(
                Incumbent(incumbent.in_use), None
            )
        except (Unsupported, *BREAKDOWNS):
            return None
        if verdict.gain is None or verdict.danger < DANGEROUS:
            return None
        self._rough = rough
        return replace(verdict, is_urgent=True)

    def _judge(self, incumbent: Incumbent, names: Sequence[str], final: bool) -> Sliced[Verdict]:
        wait = min(int(GROWTH * len(self._memory)), self._timing.ticks(LONGEST_WAIT))
        self._due_at = self._memory.end + wait
        try:
            estimate = yield from self._estimate(names, final)
            earlier = self.estimate.dynamics if self.estimate else None
            self.estimate, self._before_change = estimate, None
            yield
            test = GainTest(self._problem, estimate, self._rng)
            yield
            verdict = yield from test.judge(incumbent, earlier)
        except BREAKDOWNS:
            raise Unsupported("too little excitation: the fit is singular") from None
        if verdict.danger < DANGEROUS:
            return verdict
        self._due_at = 0  # the aircraft may be diverging, so every second counts
        return replace(verdict, is_urgent=verdict.danger > CONDEMNED)

    def _estimate(self, names: Sequence[str], final: bool) -> Sliced[Estimate]:
        window, timing = self._memory.window(), self._timing
        spectrum = yield from measure_spectrum(window, self._memory.states, timing.block)
        self.noise_range = spectrum.noise_range
        yield
        excitation.require_independence(spectrum, names)
        yield
        self.least_excited = excitation.least_excited(spectrum, timing)
        yield
        height, faintest = yield from excitation.prominence(spectrum)
        self.is_faint |= height < FAINT and len(window) > timing.ticks(FAINT_AFTER)
        yield
        excitation.require_motion(height, names[faintest])
        caution = UNDERSTATEMENT + FAINT / height
        estimate = None
        if spectrum.broken:
            estimate = yield from fit_segments(window, spectrum, timing, caution)
        if estimate is None:
            caution *= 1 + GAPS * spectrum.broken**0.5
            estimate = yield from self._fit_spectrum(spectrum, caution, final)
        yield
        excitation.require_effect(estimate, names)
        return estimate

    def _fit_spectrum(self, spectrum: Spectrum, caution: float, final: bool) -> Sliced[Estimate]:
        memory, timing = self._memory, self._timing
        # False optima are a hazard of short records, and rivals cost more than all the rest.
        self._fits += 1
        challenge = final or len(memory) < timing.ticks(SHORT_RECORD) or self._fits % 4 == 0
        resumed, self._parameters = self._parameters, None  # dropped if the fit breaks down
        steps = FINAL_STEPS if final else STEPS
        result = yield from fit(spectrum, timing, resumed, steps, caution, challenge)
        self._parameters = result.parameters
        if not result.settled:
            self._due_at -= (self._due_at - memory.end) // 2
            raise Unsupported("the fit has not settled yet")
        return result.estimate
