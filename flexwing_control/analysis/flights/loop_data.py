"""What the fit takes of a flight, and how much of the loop to come that flight did not hold."""

import numpy as np

from flexwing_control.analysis.clock import CATCH_UP
from flexwing_control.analysis.dynamics.assessment import LINK_DELAY
from flexwing_control.analysis.dynamics.stretches import Stretch
from flexwing_control.analysis.flights.resampling import changed, mean_before
from flexwing_control.analysis.flights.trim import LINKS
from flexwing_control.analysis.timeline import Timeline
from flexwing_control.control.flight.faults import FAULTS_BY_LABEL, Fault, Forbids
from flexwing_control.control.learners.least_squares.constants import LONGEST_RECORD
from flexwing_control.control.learners.least_squares.identify.record import make_record
from flexwing_control.control.learners.least_squares.identify.servo import Servo, fit_servo
from flexwing_control.recordings.series import COMMAND, STATE, Mask
from flexwing_control.signals import AXES, Matrix

MOSTLY = 0.5
BUNCHED = 0.25  # of the states, that come on the heels of another. Jitter brings fewer.
LEAST_COMMANDED = 5.0  # s of commands, on which the servos' delay can be measured
#: These stop learning in flight for want of time or of a bar, and say nothing against the data.
_HARMLESS = (Fault.NO_STATE, Fault.WRONG_RATE, Fault.SLOW_RATE, Fault.NO_BAR, Fault.LEARNER_FAILED)


def stretch_of(flight: Timeline, index: int) -> Stretch:
    axis = AXES[index]
    states = flight.log.states.values[:, axis.states]
    if "psi" in axis.state_names:
        states = _with_heading_unwrapped(states, flight.valid)
    # The probe is not recorded apart from the command, so any flight is taken as a pilot's.
    time = _unbunched(flight)
    return Stretch(time, states, np.where(is_doubtful(flight), np.nan, _bar(flight, index, time)))


def added_delay(flight: Timeline, index: int) -> float:
    """Return how much later, in s, a command will act than the bar of ``stretch_of`` did."""
    if flight.has_bar.mean() < MOSTLY:
        return 0.0  # that bar is the command, so the link and the servos are in the data
    if (measured := _delay_from_command(flight, index)) is not None:
        return measured
    link = flight.log.link or next(filter(None, map(flight.log.configuration, LINKS)), {})
    servo = (link.get(name) for name in ("servo.delay", "servo.lag"))
    own = LINK_DELAY if flight.link_delay is None else flight.link_delay
    return own + sum(it for it in servo if isinstance(it, int | float) and 0 < it < np.inf)


def is_doubtful(flight: Timeline) -> Mask:
    """Which states came under a fault that kept the learner from them in flight."""
    doubtful = np.zeros(len(flight.time), dtype=bool)
    for span in flight.faults:
        fault = FAULTS_BY_LABEL.get(span.name)
        if fault and Forbids.LEARNING in fault.row.forbids and fault not in _HARMLESS:
            doubtful |= flight.during([span])
    return doubtful


def _delay_from_command(flight: Timeline, index: int) -> float | None:
    """Measure it as the learner does, if there were commands and the bar followed them."""
    command, bar = np.roll(flight.answer_to(index), 1), flight.applied_to(index)
    is_known = np.isfinite(command) & np.isfinite(bar) & flight.has_bar
    is_known[0] = False
    rows = np.flatnonzero(is_known)[:LONGEST_RECORD]
    if len(rows) * flight.period < LEAST_COMMANDED or not np.ptp(command[rows]):
        return None
    steps = np.diff(rows, prepend=-1) == 1
    told = command[rows]
    record = make_record([np.column_stack([steps, 0 * told, bar[rows], told, told])], states=1)
    servo = fit_servo(record, flight.period, Servo())
    return None if servo is None else servo.latency * flight.period


def _unbunched(flight: Timeline) -> Matrix:
    """States that are stamped on arrival may come in bursts. The last of each waited least."""
    from scipy.ndimage import minimum_filter1d

    rows = slice(LONGEST_RECORD)
    is_new = changed(flight.log.states.values[rows, STATE])
    is_bunched = is_new & (np.abs(np.diff(flight.time[rows])) < flight.period / 4)
    if is_bunched.sum() <= BUNCHED * len(is_bunched) or "servos" in flight.log.signals:
        return flight.time
    even = flight.period * np.arange(len(flight.time))
    ahead = minimum_filter1d(flight.time - even, 2 * CATCH_UP, mode="nearest", origin=-CATCH_UP)
    return np.asarray(even + ahead)


def _bar(flight: Timeline, index: int, time: Matrix) -> Matrix:
    if flight.commands_are_answers or flight.has_bar.all():
        return flight.applied_to(index)
    # Commands with stamps of their own come anywhere in a period, or several times in one.
    commands = flight.log.commands.values[:, COMMAND.start + index]
    held = mean_before(flight.command_time, commands, time, flight.period, is_held=True)
    return np.where(flight.has_bar, flight.applied_to(index), held)


def _with_heading_unwrapped(states: Matrix, valid: Mask) -> Matrix:
    heading = states[valid, -1]
    if not heading.size or np.abs(np.diff(heading)).max(initial=0.0) < np.pi:
        return states
    states = states.copy()
    states[valid, -1] = np.unwrap(heading)
    return states
