"""The learner's fit of a whole recorded flight, and again without each fifth of it.

The fits that leave a part out serve twice. Each predicts the part that it did not see, and their
spread is an error bar that does not rest on the model being right: the jackknife.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from flexwing_control.analysis.dynamics.stretches import Block, Records
from flexwing_control.control.learner import Estimate, Problem, judged_period
from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.identify.aircraft import Aircraft
from flexwing_control.control.learners.least_squares.identify.findings import Findings, Identifier
from flexwing_control.control.learners.least_squares.identify.fit import Fit, triangle
from flexwing_control.control.learners.least_squares.identify.prediction import Prediction, predict
from flexwing_control.control.learners.least_squares.identify.record import make_record
from flexwing_control.signals import Flags, Matrix

#: With more, the parts of a two-minute flight would be shorter than a gust lasts.
FOLDS = 5
#: Blocks that the model cannot explain are left out, unless they are more than this share: then
#: it is the model that is at fault.
MOST_OUTLIERS = 0.25
#: Tukey's far fence, in interquartile ranges above the upper quartile.
FAR_OUT = 3.0
#: Steady noise seldom gives less. Blocks that do are only calm, and show no spread.
CALM_SURPRISE = 0.5
#: What degenerate data raise. numpy's LinAlgError is a ValueError.
BREAKDOWNS = (ValueError, ArithmeticError)
SINGULAR = "too little excitation: the fit is singular"


class Fold(NamedTuple):
    #: As fitted without these blocks.
    aircraft: Aircraft
    unseen: list[Block]
    #: Its model's vector for error bars: as if no more than a fair share of the evidence had gone.
    vector: Matrix


@dataclass(frozen=True)
class Identification:
    #: Its errors are widened to the folds' spread, where that is the larger.
    findings: Findings
    folds: list[Fold]
    #: What was fitted, with gusts and upsets blanked.
    records: list[list[Block]]


class _Fitted(NamedTuple):
    blocks: list[Block]
    findings: Findings


def identify(data: Records, problem: Problem, names: Sequence[str]) -> Identification:
    """``problem`` is at the data's own rate."""
    fitter = _Fitter(problem, names)
    tried = [fitter.afresh(blocks) for blocks in data.records]
    fitted = [it for it in tried if not it.findings.doubt]
    fitted = fitted or [it for it in tried if it.findings.aircraft][:1]
    if not fitted:
        findings = tried[0].findings if tried else Findings(doubt="too little data: no transitions")
        return Identification(findings, [], data.records)

    folds, predictions = [], []
    overall = _joined([it.findings.aircraft for it in fitted if it.findings.aircraft])
    firsts = np.cumsum([0] + [len(it.blocks) for it in fitted])
    is_usable = np.array([block.rows[:, 0].any() for it in fitted for block in it.blocks])
    for part in np.array_split(np.flatnonzero(is_usable), FOLDS):
        hidden = [
            np.isin(first + np.arange(len(it.blocks)), part)
            for it, first in zip(fitted, firsts, strict=False)
        ]
        rest = [fitter.without(it, blocks) for it, blocks in zip(fitted, hidden, strict=True)]
        if not (part.size and any(rest)):
            continue
        aircraft, unseen = _joined([it for it in rest if it]), []
        for it, own, blocks in zip(fitted, rest, hidden, strict=True):
            if blocks.any():
                unseen += [it.blocks[index] for index in np.flatnonzero(blocks)]
                air = own or it.findings.aircraft
                assert air
                whole = fitter.predict(it.blocks, _in_air_of(air, aircraft))
                predictions.append(
                    [whole.surprise[blocks], whole.missed[blocks], whole.moved[blocks]]
                )
        folds.append(Fold(aircraft, unseen, _evened(aircraft.fit, overall.fit)))

    aircraft = _widened(overall, folds)
    predicted = _share_predicted(predictions) if len(folds) == FOLDS else None
    unpredicted = None if predicted else "the model does not predict data that it has not seen"
    findings = Findings(
        fit=aircraft.fit,
        aircraft=aircraft,
        was_flown=bool(np.mean([it.findings.was_flown for it in fitted]) > 0.5),
        excited_time=sum(it.findings.excited_time for it in fitted),
        predicted=predicted,
        doubt=fitted[0].findings.doubt or unpredicted,
    )
    return Identification(findings, folds, [it.blocks for it in fitted])


def fitted_latency(data: Records, problem: Problem, names: Sequence[str]) -> float | None:
    """Return the first record's latency in s, if a model of it holds."""
    if not data.records:
        return None
    findings = _Fitter(problem, names).afresh(data.records[0]).findings
    if findings.doubt or not findings.fit:
        return None
    return float(findings.fit.model["latency"] * data.period)


class _Fitter:
    def __init__(self, problem: Problem, names: Sequence[str]) -> None:
        self._problem, self._names = problem, names

    def afresh(self, blocks: list[Block]) -> _Fitted:
        """Search for the model, leave out what surprises it, and search again."""
        # Told that the record is long already, the learner leaves out none of its searches.
        first = self._run(blocks, Findings(excited_time=c.CHECK_TIME))
        if not first.aircraft:
            return _Fitted(blocks, first)
        outliers = _upsets(self.predict(blocks, first.aircraft))
        is_changed = bool(0 < outliers.mean() < MOST_OUTLIERS)
        if is_changed:
            blocks = [it.blanked() if out else it for it, out in zip(blocks, outliers, strict=True)]
        return _Fitted(blocks, self._run(blocks, _resuming(first, searches=is_changed)))

    def without(self, whole: _Fitted, hidden: np.ndarray) -> Aircraft | None:
        if not hidden.any():
            return whole.findings.aircraft
        if np.sum(~hidden) * c.BLOCK_TIME < 2:  # too little for any fit
            return None
        blocks = [it.blanked() if out else it for it, out in zip(whole.blocks, hidden, strict=True)]
        findings = self._run(blocks, _resuming(whole.findings, searches=False))
        return findings.aircraft if findings.fitted_blocks else None

    def predict(self, blocks: list[Block], aircraft: Aircraft) -> Prediction:
        record = make_record([it.rows for it in blocks], len(self._problem.Q))
        return predict(record, aircraft.fit, judged_period(self._problem.dt))

    def _run(self, blocks: list[Block], findings: Findings) -> Findings:
        identifier = Identifier(self._problem, self._names, findings)
        try:
            identifier.run([it.rows for it in blocks], must_fit=True)
        except BREAKDOWNS:
            return Findings(doubt=SINGULAR)
        return identifier.findings


def _upsets(prediction: Prediction) -> Flags:
    """The learner's outliers, unless the whole record's surprise is spread that widely.

    A pilot's large manoeuvres are a little nonlinear, and they are also the best of the evidence.
    """
    if not (surprise := prediction.surprise[prediction.surprise > 0]).size:
        return prediction.outliers
    lower, upper = np.quantile(surprise, [0.25, 0.75]).clip(CALM_SURPRISE)
    allowance = max(upper * (upper / lower) ** FAR_OUT / c.SURPRISE, 1.0)
    return replace(prediction, surprise=prediction.surprise / allowance).outliers


def _resuming(findings: Findings, searches: bool) -> Findings:
    """Return what makes the learner fit a whole record again, starting from an earlier fit."""
    return Findings(
        fit=findings.fit,
        aircraft=findings.aircraft,
        excited_time=findings.excited_time,
        searched_blocks=0 if searches else c.LONGEST_RECORD,
    )


def _joined(parts: Sequence[Aircraft]) -> Aircraft:
    return reduce(Aircraft.joined, parts)


def _in_air_of(air: Aircraft, aircraft: Aircraft) -> Aircraft:
    fit = replace(aircraft.fit, noise=air.fit.noise, angles=air.fit.angles)
    return replace(aircraft, fit=fit)


def _share_predicted(parts: list[list[np.ndarray]]) -> Estimate | None:
    pooled = Prediction(*np.concatenate(parts, axis=1))
    return pooled.share_predicted(np.ones(len(pooled.surprise), dtype=bool))


def _evened(fold: Fit, whole: Fit) -> Matrix:
    """Draw a fold toward the whole fit, wherever its part held more than its share of the evidence.

    The jackknife takes the parts to be alike. But one upset or one burst of probing may tell most
    of what is known, and the fit without it then strays as far as its own errors say that it will.
    """
    part = whole.model.aircraft
    root = triangle(whole.root[part])
    directions, errors, _ = np.linalg.svd(np.linalg.solve(root, fold.root[part]), False)
    # The variance of the difference is that of the fold less that of the whole, which is 1 here.
    shares = np.maximum((errors**2 - 1) * (FOLDS - 1), 1.0) ** -0.5
    strayed = directions.T @ np.linalg.solve(root, (fold.model.vector - whole.model.vector)[part])
    vector = fold.model.vector.copy()
    vector[part] = whole.model.vector[part] + root @ directions @ (shares * strayed)
    return vector


def _widened(aircraft: Aircraft, folds: Sequence[Fold]) -> Aircraft:
    """Scale the fit's errors up, if the folds differ by more than those errors allow.

    One event in one part may move its fold far, in a direction that says nothing of the others. So
    the usual fold sets the scale, and what any fold strays beyond that is added in its direction.
    """
    if (count := len(folds)) < 2:
        return aircraft
    fit, part = aircraft.fit, aircraft.fit.model.aircraft
    strayed = np.zeros((len(fit.root), count))
    strayed[part] = np.transpose([(it.vector - fit.model.vector)[part] for it in folds])
    whitened = np.linalg.solve(triangle(fit.root[part]), strayed[part])
    widths = np.sqrt((count - 1) * np.mean(whitened**2, axis=0))
    width = max(float(np.median(widths)), 1.0)
    beyond = np.sqrt((count - 1) / count * (1 - (width / np.maximum(widths, width)) ** 2))
    root = triangle(np.hstack([width * fit.root, beyond * strayed]))
    return replace(aircraft, fit=replace(fit, root=root))
