"""From a record to what is known of the aircraft: which data to believe, and which model.

Wind and a changed aircraft both make a model's predictions fail. They differ in that wind does not
move with the probe, and does not make the state jump. So data that surprise a proven model are left
out, and what was known is given up only on one of those two signs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexwing_control.control.learner import Decision, Estimate, Problem, judged_period
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.identify.aircraft import Aircraft
from flexwing_control.control.learners.least_squares.identify.excursions import excursions
from flexwing_control.control.learners.least_squares.identify.first_guess import (
    first_guesses,
    with_guessed_noise,
    with_wind_tamed,
)
from flexwing_control.control.learners.least_squares.identify.fit import Fit, Fitter
from flexwing_control.control.learners.least_squares.identify.prediction import Prediction, predict
from flexwing_control.control.learners.least_squares.identify.record import (
    Record,
    make_record,
)
from flexwing_control.control.learners.least_squares.identify.response import (
    measure_response,
    probing_angles,
)
from flexwing_control.control.learners.least_squares.identify.servo import Servo, fit_servo
from flexwing_control.control.learners.least_squares.identify.spectrum import Spectrum
from flexwing_control.signals import Flags, Matrix


@dataclass(frozen=True)
class Findings:
    """What one review hands to the next."""

    #: From earlier records, or an earlier flight.
    remembered: Aircraft | None = None
    #: Something other than wind has happened since, so a fit that disagrees with it is believed.
    may_have_changed: bool = False
    #: The record began with that, so its first large motion is no gust.
    began_upset: bool = False
    #: What was remembered, once it has been given up. It still steadies the fit of a short record.
    outdated: Aircraft | None = None
    #: Of this record alone, and that together with what is remembered.
    fit: Fit | None = None
    aircraft: Aircraft | None = None
    #: The blocks that the last review saw, the last fit, and the last search from afar.
    checked_blocks: int = 0
    fitted_blocks: int = 0
    searched_blocks: int = 0
    #: Whether we flew most of it.
    was_flown: bool = False
    #: Seconds of this record in which the bar moved of its own accord.
    excited_time: float = 0.0
    #: Of the records just before it that ended in doubt: the same, and their length in seconds.
    earlier_excited_time: float = 0.0
    earlier_time: float = 0.0
    #: The share of the motion in unseen data that was predicted. None if the test was failed.
    predicted: Estimate | None = None
    #: Why no gain may be designed on the aircraft.
    doubt: str | None = "too little data"
    #: Some data since the last review do not fit, and it is not yet known why.
    is_surprised: bool = False
    #: A gain from this record was flown without passing the gate.
    is_rescued: bool = False

    @property
    def rests_on_memory(self) -> bool:
        """Whether ``aircraft`` takes in more than this record."""
        return self.remembered is not None and not self.may_have_changed

    @property
    def searched_time(self) -> float:
        """The excited time of the whole search, which at a high rate outlasts a record."""
        return self.earlier_excited_time + self.excited_time

    def carried_over(self, record_time: float) -> "Findings":
        """Return what the next record begins with. After a rest, a search starts anew."""
        time = self.earlier_time + record_time
        goes_on = self.doubt is not None and time < c.SEARCH_PERIOD
        return Findings(
            remembered=self.best_known,
            aircraft=self.aircraft,
            was_flown=self.was_flown,
            earlier_excited_time=self.searched_time * goes_on,
            earlier_time=time * goes_on,
            predicted=self.predicted,
            doubt=self.doubt,
        )

    @property
    def best_known(self) -> Aircraft | None:
        """What to remember for the next record or flight."""
        return self.remembered if self.doubt else self.aircraft


class Identifier:
    """Carries out one review's identification. Read its attributes after ``run``."""

    def __init__(self, problem: Problem, names: Sequence[str], findings: Findings) -> None:
        self.findings = findings
        #: How many of the oldest blocks are no longer part of the record.
        self.dropped = 0
        self.decisions: list[Decision] = []
        self._problem, self._names = problem, names
        self._period = judged_period(problem.dt)
        known = findings.aircraft or findings.remembered
        self._servo = known.servo if known else Servo()

    def run(self, blocks: Sequence[Matrix], must_fit: bool) -> None:
        record = self._read(blocks)
        self.findings = replace(self.findings, is_surprised=False)
        if not record.is_usable.size:
            return
        prediction = self._predict(record)
        if self._starts_afresh(record, prediction):
            record, prediction = self._read(blocks[self.dropped :]), None
        if prediction and self.findings.predicted:
            record = record.without(prediction.outliers)
        if not self.findings.may_have_changed:
            record = record.without(excursions(record, self._period, self.findings.began_upset))
        self._learn_from(record, prediction, must_fit)
        self.findings = replace(self.findings, checked_blocks=record.blocks)
        if len(record.is_usable) > c.LONGEST_RECORD:
            self.dropped += record.blocks
            self.findings = self.findings.carried_over(record.time_from(0, self._period))

    def _read(self, blocks: Sequence[Matrix]) -> Record:
        record = make_record(blocks, len(self._problem.Q))
        if not record.is_usable.any():
            return record
        if servo := fit_servo(record, self._period, self._servo):
            self._servo = servo
            return record
        # Something else moves the bar, as when a caller feeds in a log, or adds its own excitation.
        return replace(record, excitation=record.applied, is_flown=record.is_flown & False)

    def _predict(self, record: Record) -> Prediction | None:
        aircraft = self.findings.aircraft
        return predict(record, aircraft.fit, self._period) if aircraft else None

    def _starts_afresh(self, record: Record, prediction: Prediction | None) -> bool:
        if record.jumps and record.jumps[-1]:
            reason = "the state jumped; checking whether the aircraft has changed"
            return self._restart(record.jumps[-1], Decision("checking", reason), True)
        if not (prediction and self.findings.predicted):
            return False
        is_surprised = bool(prediction.outliers[self.findings.checked_blocks :].any())
        self.findings = replace(self.findings, is_surprised=is_surprised)
        assert self.findings.aircraft
        is_unseen = np.arange(record.blocks) >= self.findings.fitted_blocks
        onset = int(np.argmax(is_unseen * (1 + prediction.outliers)))
        since = record.without(np.arange(record.blocks) < onset)
        is_probed = is_unseen.any() and since.excited_blocks().sum() > c.NEIGHBOURS
        if is_probed and self.findings.aircraft.is_contradicted_by(Spectrum(since, self._period)):
            reason = "the aircraft no longer answers the bar as it did"
            return self._restart(onset, Decision("checking", reason), True)
        lasting = round(c.LASTING / self._period * record.blocks / len(record.is_usable))
        if change := prediction.lasting_change(lasting):
            if record.time_from(0, self._period) < c.LASTING + c.SHORT_RECORD:
                # So little flight came before that its model was only ever a guess.
                self.findings = replace(self.findings, aircraft=self.findings.remembered)
            reason = f"the flight has become {change}; learning the air afresh"
            return self._restart(record.blocks - lasting, Decision("checking", reason), False)
        return False

    def _restart(self, block: int, decision: Decision, may_have_changed: bool) -> bool:
        known = self.findings.best_known or self.findings.outdated
        self.findings = Findings(
            remembered=known and known.aged(),
            may_have_changed=may_have_changed or self.findings.may_have_changed,
            began_upset=may_have_changed,
        )
        self.dropped = block
        if known:
            self.decisions.append(decision)
        return True

    def _learn_from(self, record: Record, prediction: Prediction | None, must_fit: bool) -> None:
        findings = self.findings
        is_excited = record.excited_blocks()
        is_unseen = np.arange(record.blocks) >= findings.fitted_blocks
        is_unseen &= record.by_block(record.is_usable) > 0
        excited_time = float(np.diff(record.block_starts)[is_excited].sum() * self._period)
        if lack := self._lack_in(record, is_excited):
            if not findings.aircraft:
                self.findings = replace(findings, doubt=lack, excited_time=excited_time)
            return
        if not (is_unseen.any() and must_fit):
            return

        spectrum = Spectrum(record, self._period)
        fit, searched = self._fit(spectrum)
        servo = self._servo._replace(staleness=record.staleness)
        own = Aircraft(fit, servo, measure_response(spectrum, fit))
        predicted = prediction.share_predicted(is_unseen) if prediction else None
        if predicted and not is_excited[is_unseen].any():  # then there was nothing to predict
            predicted = findings.predicted or predicted
        self.findings = replace(
            findings,
            fit=fit,
            aircraft=own,
            fitted_blocks=record.blocks,
            searched_blocks=searched,
            excited_time=excited_time,
            was_flown=bool(record.is_flown.mean() > 0.5),
            predicted=predicted,
            doubt=None,
        )
        doubt = self._reconcile(own, spectrum) or self._doubt_about(self.findings)
        self.findings = replace(self.findings, doubt=doubt)
        if record.time_from(0, self._period) > c.LASTING and not doubt:
            self.findings = replace(self.findings, may_have_changed=False, outdated=None)

    def _lack_in(self, record: Record, is_excited: Flags) -> str | None:
        rows, needed = record.is_usable.sum(), c.SAMPLES_PER_COEFFICIENT * len(self._names)
        if rows < needed:
            return f"too little data: {rows} transitions, and at least {needed} are needed"
        signals = np.concatenate([record.states, record.applied])[:, 1:][:, record.is_usable]
        if still := [name for name, it in zip(self._names, signals, strict=True) if not np.ptp(it)]:
            return f"no excitation: {', '.join(still)} never moved"
        is_enough = is_excited.any() or self.findings.may_have_changed
        return None if is_enough else "no excitation: the bar only follows the feedback"

    def _fit(self, spectrum: Spectrum) -> tuple[Fit, int]:
        """Carry on from the last fit. Whenever the record has doubled, search afresh as well."""
        findings, blocks = self.findings, spectrum.record.blocks
        is_short = findings.excited_time < c.CHECK_TIME
        before = findings.remembered or findings.outdated
        earlier = before.fit if before else None
        fitter = Fitter(spectrum, earlier if is_short else None)
        fit = findings.fit and fitter.refine(findings.fit.model)
        searched = findings.searched_blocks
        if not fit or blocks >= 2 * searched:
            starts = first_guesses(spectrum)
            if earlier:
                starts.append(with_guessed_noise(spectrum, earlier.model, wind=0.1))
            fit, searched = fitter.best_from(starts, fit), blocks
        if not is_short and (tamed := with_wind_tamed(spectrum, fit.model)):
            fit = min(fit, *map(fitter.refine, tamed), key=lambda it: it.cost)
        return fit if is_short else fitter.with_either_lag(fitter.with_either_mode(fit)), searched

    def _reconcile(self, own: Aircraft, spectrum: Spectrum) -> str | None:
        """Join what is remembered to this record's fit, or give it up. Returns any doubt."""
        findings = self.findings
        if not (remembered := findings.remembered):
            return None
        if own.agrees_with(remembered):
            if findings.may_have_changed:  # too few data agree with anything
                return None
            self.findings = replace(findings, aircraft=own.joined(remembered))
            is_checked = findings.excited_time >= c.CHECK_TIME
            return None if is_checked else "still checking what was learned before"
        air = {"noise": own.fit.noise, "angles": own.fit.angles}
        in_this_air = replace(remembered, fit=replace(remembered.fit, **air))
        if findings.may_have_changed or in_this_air.is_contradicted_by(spectrum):
            decision = Decision("change_detected", "the aircraft is not as it was learned")
        elif findings.searched_time > 3 * c.LASTING:
            reason = "the earlier model does not fit this air, though the bar acts as it did"
            decision = Decision("checking", f"{reason}; keeping only the new one")
        else:
            return "the flight does not fit what was learned before, but wind could explain that"
        self.findings = replace(findings, remembered=None, outdated=remembered)
        self.decisions.append(decision)
        return None

    def _doubt_about(self, findings: Findings) -> str | None:
        assert findings.aircraft
        fit, measured = findings.aircraft.fit, findings.aircraft.measured
        # Feedback alone can make a model sure of a wrong effect, so the probe must show it too.
        responses = fit.responses(probing_angles(self._period))
        fitted = np.max(np.abs(responses[0]) / responses.std(axis=0), axis=(0, 1))
        shown = np.sum((measured.response * responses[0].conj()).real / measured.errors**2, axis=0)
        shown /= np.linalg.norm(responses[0] / measured.errors, axis=0)
        effects = np.minimum(fitted, np.nan_to_num(shown).max(axis=0))
        states = fit.model.states
        if effects.min() < c.SIGNIFICANT + np.sqrt(states):
            weakest = self._names[states + int(effects.argmin())]
            return f"too little excitation: the effect of {weakest} is lost in the noise"
        if fit.model["latency"] * self._period > c.LONGEST_LATENCY - self._period:
            return f"the loop seems to be over {fit.model['latency'] * self._problem.dt:.2g} s late"
        if not findings.predicted:
            return "the model does not yet predict data that it has not seen"
        return None
