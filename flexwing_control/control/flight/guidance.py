"""Heading and airspeed references, turned into the error that the gain acts on.

A reference only shifts that error. The learner is given the state itself, with a continuous
heading, so a turn or a change of speed is valid data like any other flight.
"""

from collections.abc import Mapping
from math import isfinite, pi
from typing import Any

from flexwing_control.control.flight.output import saturate
from flexwing_control.errors import InputError
from flexwing_control.signals import STATE_NAMES, wrap_angle

SURGE, PITCH, HEADING = (STATE_NAMES.index(name) for name in ("u", "theta", "psi"))
MAX_HEADING_ERROR = 0.5  # rad that the gain is shown, which bounds the bank
LONGEST_WAY_BACK = 1.5 * pi  # to heading zero: no jump at ±π, and no whole turn to unwind
PITCH_PER_METRE = 0.01  # rad/s of pitch reference for each m/s too fast: well below the phugoid
MAX_AIRSPEED_ERROR = 3.0  # m/s that count, so that one wild sample leaves no mark
MAX_PITCH_REFERENCE = 0.5  # rad, unless the gain on pitch is too weak to move the bar with that
MAX_WEAK_PITCH_REFERENCE = 1.5  # rad


class Guidance:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._dt = 1.0 / settings["rate"]
        self._turn_step: float = settings["guidance.turn_rate"] * self._dt
        self._hold_heading: bool = settings["guidance.hold_heading"]
        self._airspeed_range: list[float] = settings["guidance.airspeed_range"]
        self._heading: float | None = None  # unwrapped
        self._heading_target: float | None = None
        self._airspeed_target: float | None = None
        # Until there is a heading to steer by, the error is the state, as in the paper.
        self._steering = self._turned = False
        self._heading_beyond = 0.0  # by how much the last error was cut
        self._pitch_limit: float = settings["longitudinal.limit"]
        self._pitch_gain = 0.0
        self._most_pitch = MAX_PITCH_REFERENCE
        self.heading_reference = 0.0
        self.pitch_reference = 0.0

    @property
    def is_turning(self) -> bool:
        """Whether the heading reference is still on its way to its target."""
        return self._turned

    @property
    def has_airspeed_target(self) -> bool:
        return self._airspeed_target is not None

    def whole_error(self, error: list[float]) -> list[float]:
        """Return the last error as a guard should see it.

        Its heading is uncut, so that a runaway turn shows. It lacks what a weak gain adds to the
        pitch reference, which is no attitude that the glider is meant to reach.
        """
        pitch_beyond = self.pitch_reference - saturate(self.pitch_reference, MAX_PITCH_REFERENCE)
        if not (self._heading_beyond or pitch_beyond):
            return error
        whole = error.copy()
        whole[HEADING] += self._heading_beyond
        whole[PITCH] += pitch_beyond
        return whole

    def take_pitch_gain(self, gain: float, keeps_bar: bool) -> None:
        """Take the gain on pitch, through which alone the airspeed's reference moves the bar.

        With ``keeps_bar``, a stronger gain gets a smaller reference, or it would slam the bar.
        """
        gain = abs(gain)
        if keeps_bar and gain > self._pitch_gain > 0:
            self.pitch_reference *= self._pitch_gain / gain
        self._pitch_gain = gain
        if gain:
            reach = min(self._pitch_limit / gain, MAX_WEAK_PITCH_REFERENCE)
            self._most_pitch = max(reach, MAX_PITCH_REFERENCE)

    def set_heading(self, heading: float) -> None:
        if not isfinite(heading):
            raise InputError(f"reference/heading: {heading} is not finite")
        self._heading_target = wrap_angle(heading)
        if self._heading is not None and not self._steering:
            self._steer_from(self._heading)

    def set_airspeed(self, change: float) -> None:
        lowest, highest = self._airspeed_range
        if not lowest <= change <= highest:
            raise InputError(
                f"reference/airspeed: {change:g} is not between {lowest:g} and {highest:g} m/s;"
                " give the change from trim, not the airspeed itself"
            )
        self._airspeed_target = change

    def drop_targets(self) -> None:
        """After a takeover, engaging again must not turn back toward an old target."""
        self._heading_target = self._airspeed_target = None

    def track(self, state: list[float], engaged: bool) -> tuple[list[float], list[float]]:
        """Return the state with a continuous heading, and its error from the references."""
        heading = received = state[HEADING]
        previous = self._heading
        if previous is None:
            if self._hold_heading or self._heading_target is not None:
                self._steer_from(heading)
        elif abs(heading - previous) > pi:
            state = state.copy()
            state[HEADING] = heading = previous + _turn(previous, heading)
        self._heading = heading

        if not engaged:  # stay ready to engage from wherever the pilot leaves the aircraft
            self._steer_from(heading)
            self.pitch_reference = 0.0
        elif self._airspeed_target is not None:
            self._follow_airspeed(state[SURGE] - self._airspeed_target)
        if not (self._steering or self.pitch_reference) and heading == received:
            return state, state
        error = state.copy()
        error[PITCH] -= self.pitch_reference
        if self._steering:
            error[HEADING] = self._follow_heading(heading)
        elif abs(heading) > LONGEST_WAY_BACK:
            error[HEADING] = received
        return state, error

    def _steer_from(self, heading: float) -> None:
        self._steering = True
        self.heading_reference = wrap_angle(heading)

    def _follow_heading(self, heading: float) -> float:
        """Move the reference toward its target by the shorter way, and return the error."""
        error = _turn(self.heading_reference, heading)
        self._turned = False
        if self._heading_target is not None or not self._hold_heading:
            left = wrap_angle((self._heading_target or 0.0) - self.heading_reference)
            step = saturate(left, self._turn_step)
            self._turned = abs(left) > self._turn_step
            if abs(error - step) < max(abs(error), MAX_HEADING_ERROR):  # else wait for the glider
                self.heading_reference = wrap_angle(self.heading_reference + step)
                error -= step
        shown = saturate(error, MAX_HEADING_ERROR)
        self._heading_beyond = error - shown
        return shown

    def _follow_airspeed(self, excess: float) -> None:
        # Nose up slows any aircraft, so integrating needs no model of this one.
        step = PITCH_PER_METRE * saturate(excess, MAX_AIRSPEED_ERROR) * self._dt
        self.pitch_reference = saturate(self.pitch_reference + step, self._most_pitch)


def _turn(start: float, end: float) -> float:
    """Return the shorter turn between two headings, however large the numbers."""
    return wrap_angle(wrap_angle(end) - wrap_angle(start))
