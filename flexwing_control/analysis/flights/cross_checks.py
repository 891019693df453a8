"""Checks of sense that take a fit: they see faults in motion too faint for the kinematics alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexwing_control.aircraft.glider import BAR_LIMIT
from flexwing_control.analysis.dynamics.assessment import Assessment
from flexwing_control.analysis.dynamics.identification import fitted_latency
from flexwing_control.analysis.dynamics.stretches import Stretch, cut
from flexwing_control.analysis.flights.bar_timing import bar_lead
from flexwing_control.analysis.flights.sense import LEAST_RATE, RATE_TOLERANCE
from flexwing_control.control.learner import Problem
from flexwing_control.control.learners.least_squares import constants as c

#: A state, another that drives it in any aircraft that flies nose first, and with which sign.
COUPLINGS = (
    ("theta", "q", 1), ("u", "theta", -1), ("w", "q", 1),
    ("phi", "p", 1), ("psi", "r", 1), ("v", "phi", 1), ("v", "r", -1),
)  # fmt: skip
#: In rad. No servo resolves less, so a bar that steers within it is in another unit.
LEAST_SWING = 0.01 * BAR_LIMIT
#: In s by which the motion may seem to precede the bar, for the stamping of two messages.
LONGEST_PRECEDENCE = 0.025
LEAST_LIKENESS = 0.2  # a correlation. Below it no lead is worth a second fit.
FARTHEST_SHIFT = 5.0  # s. A fit to stamps that are further off gives no gain.
TRIAL_LATENCY = 0.1  # s, which leaves the fit room on both sides
#: In s by which the bar's lead differs between a flight's ends. No link or servo changes so much.
LEAST_SLIP = 0.15
LEAST_BEATS, ON_THE_BEAT = 30, 0.75  # changes of the bar, and the share of the time that is even
SLOW_ANSWER = 0.2  # s, which is twice what a servo and an estimator usually take
_ONE_CLOCK = "stamp the bar and the states by one clock, each at the time at which it held"
#: How an objection starts that holds for both axes, as one frame serves both.
WRONG_FRAME = "the states make no sense"


def objection_to(
    found: Assessment, stretches: Sequence[Stretch], problem: Problem, names: Sequence[str]
) -> str | None:
    """``names`` are of the states and then the bar."""
    if not (found.identification and (aircraft := found.identification.findings.aircraft)):
        return None
    model, errors = aircraft.fit.model, aircraft.fit.errors
    # A fit cannot make the latency negative. It stops at zero, or it finds no model that holds.
    is_suspect = found.gain is None or model["latency"] * found.period < LONGEST_PRECEDENCE
    mistiming = _slip(stretches, problem, names)
    if is_suspect and not mistiming:
        farthest = np.inf if found.gain is None else FARTHEST_SHIFT
        mistiming = _mistiming(stretches, problem, names, farthest)
    # A repeated bar seems late, and seems to do little.
    if (mistiming or found.gain is None) and (repetition := _repetition(stretches, names[-1])):
        return repetition
    if mistiming:
        return mistiming
    if found.identification.findings.doubt:
        return None
    for state, cause, sign in COUPLINGS:
        if state in names:
            entry = names.index(state), names.index(cause)
            if -sign * model["dynamics"][entry] > c.SIGNIFICANT * errors["dynamics"][entry]:
                return (
                    f"{WRONG_FRAME}: {state} answers {cause} the wrong way round, "
                    "so one of the two is in a frame with a reversed axis"
                )
    swing = max(float(np.nanmax(it.bar) - np.nanmin(it.bar)) / 2 for it in stretches)
    if swing < LEAST_SWING:
        return f"{names[-1]} steers though it swings only {swing:.2g}: it must be an angle in rad"
    return None


def delay_notes(found: Assessment, bar: str) -> list[str]:
    """No data tell a slow loop from a bar that is stamped early, so the pilot has to."""
    if found.gain is None or not (found.identification and found.identification.findings.fit):
        return []
    latency = float(found.identification.findings.fit.model["latency"]) * found.period
    note = (
        f"the aircraft answers {bar} only after {latency:.2f} s. If its servos are not so slow, "
        "the stamps are of two clocks, and the gain is weaker than it should be"
    )
    return [note] if latency > SLOW_ANSWER else []


def _repetition(stretches: Sequence[Stretch], name: str) -> str | None:
    """A relay or a spreadsheet may repeat a slow bar in every row. A pilot keeps no such beat."""
    longest = _part(max(stretches, key=lambda it: len(it.time)), slice(c.LONGEST_RECORD))
    moves = np.abs(np.diff(longest.bar)) > 1e-9
    # A change within a period shows in the means of two.
    steps = np.diff(longest.time[2:][moves[1:] & ~moves[:-1]])
    # A bar that swings evenly through its play pauses on a beat too, but moves in between.
    if len(steps) < LEAST_BEATS or moves.sum() > 3 * len(steps):
        return None
    rate = 1 / float(np.median(steps))
    on_the_beat = steps[np.abs(steps * rate - 1) < 0.25].sum() / np.ptp(longest.time)
    if on_the_beat < ON_THE_BEAT or rate > (1 - RATE_TOLERANCE) * LEAST_RATE:
        return None
    return (
        f"logged too slowly to learn from, which takes {LEAST_RATE:g} Hz: {name} is new only at "
        f"{rate:.2g} Hz, and repeated in between. To mend that, log every value of it"
    )


def _mistiming(
    stretches: Sequence[Stretch], problem: Problem, names: Sequence[str], farthest: float
) -> str | None:
    longest = max(stretches, key=lambda it: len(it.time))
    first = max(len(longest.time) - c.LONGEST_RECORD, 0) // 2
    part = _part(longest, slice(first, first + c.LONGEST_RECORD))
    if (lead := _lead(part, names, farthest)) is None or _is_possible(lead):
        return None
    if (latency := _latency(part, lead, problem, names)) is None or _is_possible(latency):
        return None
    return (
        f"the timing makes no sense: {names[-1]} moves {_when(latency)} the aircraft answers it; "
        f"{_ONE_CLOCK}"
    )


def _slip(stretches: Sequence[Stretch], problem: Problem, names: Sequence[str]) -> str | None:
    """If one of two clocks drifts or is set, a fit takes the mistimed part for rough air."""
    longest = max(stretches, key=lambda it: len(it.time))
    rows = min(2 * len(longest.time) // 5, c.LONGEST_RECORD)
    ends = [_part(longest, it) for it in (slice(rows), slice(len(longest.time) - rows, None))]
    first, last = (_lead(it, names, FARTHEST_SHIFT) for it in ends)
    if first is None or last is None or abs(first - last) < LEAST_SLIP:
        return None
    first, last = (
        _latency(it, lead, problem, names) for it, lead in zip(ends, (first, last), strict=True)
    )
    if first is None or last is None or abs(first - last) < LEAST_SLIP:
        return None
    return (
        f"the timing makes no sense: {names[-1]} moves {_when(first)} the aircraft answers it at "
        f"first, and {_when(last)} at the end; {_ONE_CLOCK}"
    )


def _part(stretch: Stretch, rows: slice) -> Stretch:
    return Stretch(stretch.time[rows], stretch.states[rows], stretch.bar[rows])


def _lead(part: Stretch, names: Sequence[str], farthest: float) -> float | None:
    rates = [index for index, name in enumerate(names) if name in ("p", "q", "r")]
    lead = bar_lead(part.time, part.states, part.bar, rates, farthest)
    return None if lead.likeness < LEAST_LIKENESS else lead.seconds


def _latency(part: Stretch, lead: float, problem: Problem, names: Sequence[str]) -> float | None:
    """Feedback too makes the bar follow the motion, so a fit with the bar moved has to agree."""
    moved = lead - TRIAL_LATENCY
    data = cut([replace(part, bar=np.interp(part.time - moved, part.time, part.bar))], problem.dt)
    latency = fitted_latency(data, replace(problem, dt=data.period), names)
    return None if latency is None else latency + moved


def _when(latency: float) -> str:
    return f"{abs(latency):.2f} s {'before' if latency > 0 else 'after'}"


def _is_possible(latency: float) -> bool:
    return -LONGEST_PRECEDENCE <= latency <= c.LONGEST_LATENCY
