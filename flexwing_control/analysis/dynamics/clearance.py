"""The gain that an identified aircraft calls for, and whether it is cleared to fly.

The learner's gate asks whether a gain is better than the one in use. On the ground that is not
enough, as the starting gain may never have flown: a cleared gain keeps its margins outright.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from flexwing_control.analysis.dynamics.identification import Identification
from flexwing_control.analysis.dynamics.margins import Loops, as_it_will_fly
from flexwing_control.control.learner import Estimate, Problem
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.accept.measured_loop import MeasuredLoop
from flexwing_control.control.learners.least_squares.appraisal import Appraisal
from flexwing_control.control.learners.least_squares.design.closed_loop import ClosedLoop, OpenLoop
from flexwing_control.control.learners.least_squares.identify.findings import Findings
from flexwing_control.signals import Flags, Matrix

#: Of the best gain, in the order of trial, where there is no sound gain to step from. The first
#: costs a few percent more than the best, and has 3 dB in hand for what the log could not show.
FIRST_SHARES = (0.7, 1.0, 0.5)
#: Likewise where the start is sound, but the best gain is too strong for what was measured.
GENTLER_SHARES = (0.9, 0.8, 0.7)
#: Models drawn from the fit's errors. With the gate's forty, chance would decide many verdicts.
DRAWS = 200
#: Of those, on which a cleared gain is stable. Their errors are already widened, by half or more.
STABLE_SHARE = 0.95


@dataclass(frozen=True)
class Clearance:
    #: The gain that was judged, if any was found. Only one that is cleared may be flown.
    proposed: Matrix | None
    is_cleared: bool
    reason: str
    #: The share of the starting gain's cost that it saves. None if that cost is not known.
    saving: Estimate | None = None
    #: In Hz: where a resonance could take a cleared gain's margins, and the data would not show it.
    unmeasured: tuple[float, float] | None = None


def clear(
    identification: Identification,
    problem: Problem,
    flown: Matrix | None,
    loops: Loops,
    rng: np.random.Generator,
) -> Clearance:
    """``loops`` are those of the flight to come. Steps are taken from ``flown``, if it is known."""
    findings, start = identification.findings, problem.gain
    assert findings.aircraft
    findings = replace(findings, aircraft=as_it_will_fly(findings.aircraft, loops.added_samples))
    appraisal = Appraisal.of(findings, problem, start if flown is None else flown, start, rng)
    if not appraisal:
        return Clearance(None, False, "no gain stabilises the aircraft that the data show")
    return _Judge(appraisal, findings, loops, problem, flown is not None, rng).clearance()


class _Judge:
    def __init__(
        self,
        appraisal: Appraisal,
        findings: Findings,
        loops: Loops,
        problem: Problem,
        has_flown: bool,
        rng: np.random.Generator,
    ) -> None:
        aircraft = findings.aircraft
        assert aircraft
        self._appraisal, self._loops, self._problem = appraisal, loops, problem
        self._start, self._in_use = problem.gain, appraisal.gate.in_use.gain
        self._has_flown = has_flown
        # Not doubled in rough air as the gate's are: the folds widen these, and test margins too.
        width = float(np.hypot(1, c.SHORT_RECORD / max(findings.excited_time, c.BLOCK_TIME)))
        self._draws = OpenLoop(aircraft.fit.draws(DRAWS, rng, width), aircraft.servo, problem)
        self._measured = MeasuredLoop(aircraft, problem)
        self._corrected = self._measured.open_loop()
        self._asked = f"{problem.gain_margin:g} dB and {problem.phase_margin:g}°"

    def clearance(self) -> Clearance:
        appraisal = self._appraisal
        for gain, reason in () if appraisal.distrust else self._candidates():
            if not self._objection_to(gain):
                hertz = self._measured.hertz[self._measured.shortfall(gain, 0 * gain) > 1]
                unmeasured = (float(hertz[0]), float(hertz[-1])) if hertz.size else None
                reason = reason or self._merit_of(gain)
                return Clearance(gain, True, reason, self._saving(gain), unmeasured)
        best = appraisal.best
        refusal = appraisal.distrust or self._misfit(best) or self._objection_to(best) or ""
        return Clearance(best, False, refusal, self._saving(best))

    def _candidates(self) -> Iterator[tuple[Matrix, str]]:
        """The gate's steps, the gains at hand, and last a first gain that owes them nothing."""
        gate, best = self._appraisal.gate, self._appraisal.best
        has_flown_another = not np.array_equal(self._in_use, self._start)
        own = "the gain that was flown" if has_flown_another else "the starting gain"
        if self._appraisal.regret(None) < c.KNOWN and self._in_use.any():
            yield self._in_use, f"{own} is already the best"
        # Part of a step keeps part of the gain in use, which is worth keeping only if it is sound.
        is_sound = self._in_use.any() and not self._objection_to(self._in_use)
        step, refusal = gate.step_toward(best, 1.0)
        if step is not None:
            refusal = f"a new gain might not keep {self._asked}"
            if is_sound or np.allclose(step, best):
                yield step, ""
            if is_sound and (step := gate.step_toward(best, 0.5).gain) is not None:
                yield step, ""
        if is_sound and not self._has_flown and not self._misfit(best):
            yield from ((it * best, "") for it in GENTLER_SHARES if self._beats_start(it * best))
        refusal = re.sub("the (one|gain) in use", own, refusal)
        for gain, name in ((self._in_use, own), (self._start, "the starting gain")):
            if gain.any() and not self._misfit(gain):
                yield gain, f"{name} keeps its margins, and stays: {refusal}"
        for share in () if self._misfit(best) else FIRST_SHARES:
            yield share * best, ""

    def _beats_start(self, gain: Matrix) -> bool:
        """Whether it is surely cheaper, recovers as well, and is no more open to a resonance.

        The gate asks more, for the sake of a gain that has proved itself in flight.
        """
        new, old = self._draws.closed(gain), self._draws.closed(self._start)
        is_better = self._appraisal.objective.saving(new, old) > c.KNOWN
        is_better &= new.recovery <= c.HARM * old.recovery
        is_exposed = self._measured.shortfall(gain, self._start).max() > 1
        return bool(is_better.mean() >= c.CONFIDENCE and not is_exposed)

    def _objection_to(self, gain: Matrix) -> str | None:
        drawn, asked = self._draws.closed(gain), self._asked
        if not _is_surely_stable(drawn):
            return "the data do not show that the best gain found would be stable"
        keeps = self._keeps_margins(drawn)
        if not keeps[0]:
            gains, phases = drawn.margins
            return f"the best gain found keeps {gains[0]:.1f} dB and {phases[0]:.0f}°, not {asked}"
        if keeps.mean() < c.CONFIDENCE:
            return f"the data do not show that the best gain found would keep {asked}"
        if not self._keeps_margins(self._loops.folded(gain)).all():
            return f"with a fifth of the record left out, the best gain does not keep {asked}"
        if not self._keeps_margins(self._corrected.closed(gain)).all():
            return f"on the measured response, the best gain found does not keep {asked}"
        return None

    def _misfit(self, gain: Matrix) -> str | None:
        if hertz := self._measured.misfit(gain):
            return f"the response near {hertz:.2g} Hz has something that the model lacks"
        return None

    def _keeps_margins(self, loop: ClosedLoop) -> Flags:
        problem, (gains, phases) = self._problem, loop.margins
        return loop.is_stable & (gains >= problem.gain_margin) & (phases >= problem.phase_margin)

    def _saving(self, gain: Matrix) -> Estimate | None:
        if not (self._start.any() and _is_surely_stable(self._draws.closed(self._start))):
            return None
        saving = self._appraisal.knowledge(gain).saving
        return saving if saving and saving.error < 1 else None

    def _merit_of(self, gain: Matrix) -> str:
        if not self._start.any():
            return f"it keeps {self._asked}, and there is no starting gain to compare it with"
        merits = []
        if (saving := self._saving(gain)) and 0 < saving.value <= saving.error:
            merits.append("it probably costs less than the starting gain")
        elif saving and saving.value > 0:
            share = f"{saving.value:.1%} ± {saving.error:.1%}"
            merits.append(f"it saves about {share} of the starting gain's cost")
        if self._objection_to(self._start):
            merits.append(f"it keeps {self._asked}, which the starting gain may not")
        return "; ".join(merits) or f"it keeps {self._asked}"


def _is_surely_stable(drawn: ClosedLoop) -> bool:
    return bool(drawn.is_stable[0] and drawn.is_stable.mean() >= STABLE_SHARE)
