"""The tests that a gain must pass before it replaces the one in use."""

from typing import NamedTuple

import numpy as np

from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.accept.claims import spread_of
from flexwing_control.control.learners.least_squares.accept.measured_loop import MeasuredLoop
from flexwing_control.control.learners.least_squares.design.closed_loop import ClosedLoop, OpenLoop
from flexwing_control.control.learners.least_squares.design.objective import Objective
from flexwing_control.signals import Flags, Matrix


class Ruling(NamedTuple):
    """The gain to fly next, or None, and why."""

    gain: Matrix | None
    reason: str


class Gate:
    """``draws`` are models that the data allow, and that the design did not see.

    With ``believes_danger``, less is asked of a gain that replaces one with hardly any margin.
    """

    def __init__(
        self,
        draws: OpenLoop,
        measured: MeasuredLoop,
        objective: Objective,
        in_use: Matrix,
        start: Matrix,
        believes_danger: bool,
    ) -> None:
        self._draws, self._measured, self._objective = draws, measured, objective
        self._corrected = measured.open_loop()
        self.in_use, self.start = draws.closed(in_use), draws.closed(start)
        self._believes_danger = believes_danger
        self.is_in_danger = believes_danger and is_in_danger(self.in_use)

    def step_toward(self, best: Matrix, longest: float) -> Ruling:
        """Take the longest step that passes, of the whole way, a half and a quarter.

        If the starting gain has become the better one, the steps are taken from there.
        """
        is_outdated = _mostly(self._objective.saving(self.start, self.in_use) > 0)
        is_outdated &= _mostly(self._keeps_margins(self.start, self.in_use))
        origin = (self.start if is_outdated else self.in_use).gain
        misfit, lacking = self._measured.misfit(best, self.in_use.gain), ""
        if misfit:
            origin = self.in_use.gain
            lacking = f"the response near {misfit:.2g} Hz has something that the model lacks; "
            if not self._corrected.closed(origin).is_stable[0]:
                return Ruling(None, lacking + "no step can be proved safe")
            longest = min(longest, self._measured.safe_share(best, origin))
        objections = []
        for share in longest * 0.5 ** np.arange(3):
            gain = origin + share * (best - origin)
            if not (objection := self._objection_to(gain, bool(misfit))):
                return Ruling(gain, lacking + self._merit_of(gain))
            objections.append(objection)
        may_return = is_outdated and not misfit and _mostly(self.start.is_stable)
        if may_return and not self._measured_objection_to(origin, has_misfit=False):
            return Ruling(origin, "the starting gain is now better than the one in use")
        return Ruling(None, lacking + objections[0])

    def shortfall(self, gain: Matrix, in_use: Matrix) -> Matrix:
        """As ``MeasuredLoop.shortfall``, but a known danger outweighs one that may be hidden."""
        is_known = self._believes_danger and is_in_danger(self._draws.closed(in_use))
        return self._measured.shortfall(gain, in_use) * (not is_known)

    def objection_in_favour_of(self, fallback: Matrix) -> str | None:
        is_condemned = _mostly(~self.in_use.is_stable & self._draws.closed(fallback).is_stable)
        return "the data show that it destabilises the aircraft" if is_condemned else None

    def _objection_to(self, gain: Matrix, has_misfit: bool) -> str | None:
        new, old = self._draws.closed(gain), self.in_use
        # No draw may come off worse, unless the gain in use is itself in danger.
        holds = _mostly if self.is_in_danger else np.all
        if not (holds(new.is_stable | ~old.is_stable) and _mostly(new.is_stable)):
            return "the data do not yet show that a new gain would be stable"
        harm = c.HARM + (c.HARM - 1) * self._objective.roughness
        if not holds(new.recovery <= harm * self.start.recovery):
            return "a new gain might recover from upsets worse than the starting gain"
        if not _mostly(self._keeps_margins(new, old)):
            return "a new gain might not keep its margins"
        gains_margin = _mostly(~self._has_margins(old))
        savings = self._objective.saving(new, old)
        confidence = c.CONFIDENCE if old is self.start else c.REFINEMENT
        is_cheaper = np.mean(savings > 0) >= confidence and savings.mean() > c.NEGLIGIBLE
        if not (is_cheaper or (gains_margin and _mostly(self._has_margins(new)))):
            return "no gain is surely better than the one in use"
        halfway = self._draws.only(slice(1)).closed((gain + old.gain) / 2)
        if old.is_stable[0] and not halfway.is_stable[0]:
            return "the blend to a new gain would pass through an unstable one"
        return self._measured_objection_to(gain, has_misfit)

    def _measured_objection_to(self, gain: Matrix, has_misfit: bool) -> str | None:
        new, old = self._corrected.closed(gain), self._corrected.closed(self.in_use.gain)
        if not (new.is_stable & self._keeps_margins(new, old)).all():
            return "a new gain would not keep its margins on the measured response"
        if has_misfit:
            is_cheaper = self._objective.of(new) < self._objective.of(old)
            is_safer = self._has_margins(new) & ~self._has_margins(old)
            if not (is_cheaper | is_safer).all():
                return "no step that the measured response proves safe is better"
        hertz = self._measured.hertz[self.shortfall(gain, old.gain) > 1]
        if hertz.size:
            return (
                f"the response from {hertz[0]:.2g} to {hertz[-1]:.2g} Hz is not measured well "
                "enough to rule out a resonance"
            )
        return None

    def _has_margins(self, loop: ClosedLoop) -> Flags:
        problem, (gain, phase) = self._draws.problem, loop.margins
        return (gain >= problem.gain_margin) & (phase >= problem.phase_margin)

    def _keeps_margins(self, new: ClosedLoop, old: ClosedLoop) -> Flags:
        """Each margin is as asked, or else no less than it was."""
        problem = self._draws.problem
        keeps_gain = new.margins.gain >= np.minimum(problem.gain_margin, old.margins.gain)
        return keeps_gain & (
            new.margins.phase >= np.minimum(problem.phase_margin, old.margins.phase)
        )

    def _merit_of(self, gain: Matrix) -> str:
        new = self._draws.closed(gain)
        (gain_margin, _), (phase_margin, _) = self._corrected.closed(gain).margins
        margins = f"with margins of {gain_margin:.0f} dB and {phase_margin:.0f}°"
        if not _mostly(self.in_use.is_stable):
            return f"it is stable where the gain in use may not be, {margins}"
        value, error = spread_of(self._objective.saving(new, self.in_use))
        return f"it saves {value:.1%} ± {error:.1%} of the cost, {margins}"


def is_in_danger(loop: ClosedLoop) -> bool:
    """Whether it has under half its gain margin."""
    is_short = loop.margins.gain < loop.open.problem.gain_margin / 2
    return bool(is_short[0] and is_short.mean() > c.REFINEMENT)


def _mostly(holds: Flags) -> bool:
    """Whether it holds for the most likely model, and with confidence for the rest."""
    return bool(holds[0] and holds.mean() >= c.CONFIDENCE)
