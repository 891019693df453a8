"""From one axis's recorded flight to its measured dynamics, a gain, and the verdict on that gain.

``learn`` and the report both call ``assess``, so they cannot disagree.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from flexwing_control.analysis.dynamics.clearance import clear
from flexwing_control.analysis.dynamics.identification import (
    BREAKDOWNS,
    SINGULAR,
    Identification,
    identify,
)
from flexwing_control.analysis.dynamics.margins import Loops, Rating
from flexwing_control.analysis.dynamics.stretches import Stretch, cut
from flexwing_control.control.learner import Estimate, Problem
from flexwing_control.control.learners.least_squares.stored import to_stored
from flexwing_control.signals import Matrix

#: In s: what flying from a companion computer adds to a loop that an autopilot logged from its
#: own outputs: the link's round trip, the controller, and the wait for an override to be read.
LINK_DELAY = 0.03


@dataclass(frozen=True)
class Assessment:
    #: The gain that is cleared to fly, or None, and why.
    gain: Matrix | None
    reason: str
    #: The share of the starting gain's cost that the proposed gain saves.
    saving: Estimate | None = None
    #: On the measured aircraft: the proposed gain, the starting one and the one that was flown, all
    #: with the added delay. Each is None where there is no such gain or no model.
    proposed: Rating | None = None
    start: Rating | None = None
    flown: Rating | None = None
    #: What to save of the aircraft.
    aircraft: dict[str, Any] | None = None
    identification: Identification | None = None
    #: All in s: of the data that were fitted, and the delay that was added to the logged loop.
    period: float = 0.0
    added_delay: float = 0.0
    #: What to know before flying the gain.
    notes: list[str] = field(default_factory=list)
    #: Whether the cleared gain, taken as a whole, opposes the starting one.
    is_reversed: bool = False
    #: Whether the data were refused as senseless, which no more flying would mend.
    is_senseless: bool = False


def assess(
    stretches: Sequence[Stretch],
    problem: Problem,
    names: Sequence[str],
    flown: Matrix | None = None,
    added_delay: float = 0.0,
) -> Assessment:
    """``problem`` is of the flight to come, and ``names`` are of the states and then the bar.

    ``added_delay`` is how much later, in s, a command will act than the logged bar did, or than
    the logged command where that is given.
    """
    with np.errstate(all="ignore"):
        try:
            return _assess(stretches, problem, names, flown, added_delay)
        except BREAKDOWNS:
            return Assessment(None, SINGULAR)


def _assess(
    stretches: Sequence[Stretch],
    problem: Problem,
    names: Sequence[str],
    flown: Matrix | None,
    added_delay: float,
) -> Assessment:
    data = cut(stretches, problem.dt)
    # The gain is judged at the data's rate, where the air and the noise were measured. A command
    # held for a period is half a period late, so the difference between the rates is a delay.
    added_samples = (added_delay + (problem.dt - data.period) / 2) / data.period
    problem = replace(problem, dt=data.period)
    identification = identify(data, problem, names)
    findings, notes = identification.findings, []
    if data.left_out:
        notes.append(
            f"the {data.left_out / 60:.0f} minutes in which the bar moved least were not needed"
        )
    found = Assessment(
        None,
        findings.doubt or "",
        identification=identification,
        period=data.period,
        added_delay=added_delay,
        notes=notes,
    )
    if findings.doubt or not findings.aircraft:
        return found

    rng = np.random.default_rng(problem.seed)
    to_come = Loops(identification, problem, added_samples, rng)
    clearance = clear(identification, problem, flown, to_come, rng)
    is_reversed = False
    if clearance.is_cleared and clearance.proposed is not None:
        is_reversed = bool(np.sum(clearance.proposed * problem.gain) < 0)
        notes += _sign_notes(clearance.proposed, problem.gain, names, is_reversed)
    if clearance.unmeasured:
        low, high = clearance.unmeasured
        notes.append(
            f"the bar moved too little from {low:.2g} to {high:.2g} Hz to rule out a resonance "
            "there; fly the gain first with height to spare"
        )
    return replace(
        found,
        gain=clearance.proposed if clearance.is_cleared else None,
        reason=clearance.reason,
        saving=clearance.saving,
        proposed=None if clearance.proposed is None else to_come.rate(clearance.proposed),
        start=to_come.rate(problem.gain),
        flown=None if flown is None else to_come.rate(flown),
        aircraft=to_stored(findings.aircraft, data.period),
        is_reversed=is_reversed,
    )


def _sign_notes(gain: Matrix, start: Matrix, names: Sequence[str], is_reversed: bool) -> list[str]:
    turned = ", ".join(names[index] for index in np.flatnonzero(gain * start < 0).tolist())
    note = f"the gain's sign differs from the starting gain's on {turned}"
    if is_reversed:
        note += (
            f", so it pushes the other way: check the sign of {names[-1]} and servo.direction "
            "before you fly either"
        )
    return [note] if turned else []
