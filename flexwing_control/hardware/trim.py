"""The steady flight that states are deviations from: configured, or captured in the air."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flexwing_control.errors import InputError
from flexwing_control.hardware.frames import state_parts, state_vector
from flexwing_control.signals import STATE_NAMES, STATE_UNITS, Matrix, Sample

WINDOW = 6.0  # s of flight that a capture averages: one phugoid period of a hang glider
LONGEST_SILENCE = 0.5  # s
LEAST_SPEED = 3.0  # m/s
LARGEST_BANK = 0.15  # rad
LARGEST_TURN_RATE = 0.03  # rad/s
#: The standard deviation past which flight is not steady. Light turbulence stays within these: it
#: carries the aircraft sideways and up and down, where a phugoid shows in u and theta.
LARGEST_SPREAD = {
    "u": 0.65, "w": 1.5, "q": 0.1, "theta": 0.05,
    "v": 2.0, "p": 0.15, "r": 0.1, "phi": 0.12, "psi": math.inf,
}  # fmt: skip
CALM_SPREAD = 0.2  # m/s; above it, the mean of v is that of the gusts and not the aircraft's own
#: The deviations jump at a capture, so the link forbids learning for this long, in s.
CHANGE_TIME, NEW_TRIM = 0.5, "a new trim"
#: That word goes on another topic than the states. Withholding this many gives it a head start.
SKIPPED = 2


class Trimmer:
    """Turns absolute states into deviations. Heading and rates are never trimmed.

    With ``trims_bar`` the owner adds ``bar`` to each command, and a capture includes the bar.
    Times are seconds on a steady clock.
    """

    def __init__(self, settings: Mapping[str, Any], trims_bar: bool = True) -> None:
        names = ["trim.velocity", "trim.attitude", *["trim.bar"] * trims_bar]
        self._adopt({name: list(settings[name]) for name in names})
        self.is_captured = False
        #: Whether the controller is flying an airspeed reference, which is no trim.
        self.follows_airspeed = False
        #: Set by the owner while its states cannot be believed, to the reason.
        self.doubt = ""
        #: Why the last sample is not to be learned from, if it came just after a capture.
        self.step = ""
        self._captured_at = -math.inf
        self._trims_bar = trims_bar
        self.stamp_ns = 0  # of the last sample
        self._recent: deque[tuple[float, Sequence[float], Sequence[float] | None]] = deque()
        self._unbroken_since = math.inf
        self._to_skip = 0

    def sample(
        self, now: float, stamp_ns: int, state: Sequence[float], bar: Sequence[float] | None
    ) -> Sample | None:
        """Return the sample to publish, or None while a new trim takes over."""
        self.stamp_ns = stamp_ns
        self.step = NEW_TRIM if now - self._captured_at < CHANGE_TIME else ""
        if math.isfinite(sum(state) + sum(bar or ())):
            self._remember(now, state, bar)
        if self._to_skip:
            self._to_skip -= 1
            return None
        return Sample(
            stamp_ns,
            [value - trim for value, trim in zip(state, self._trim, strict=True)],
            None if bar is None else [bar[0] - self.bar[0], bar[1] - self.bar[1]],
        )

    def capture(self, now: float) -> str:
        """Adopt the last few seconds' mean as the trim, and return its values for the user."""
        if self.follows_airspeed:
            raise InputError(
                "trim not captured: an airspeed reference stands, and would be added to the new "
                "trim a second time; leave engaged, which drops it, and call again"
            )
        if not self._recent or now - self._recent[-1][0] > LONGEST_SILENCE:
            raise InputError("trim not captured: no states are arriving; check the link")
        if self.doubt:
            raise InputError(f"trim not captured: {self.doubt}")
        if now - self._unbroken_since < WINDOW:
            raise InputError(
                f"trim not captured: it takes {WINDOW:g} s of unbroken data and there are "
                f"{now - self._unbroken_since:.1f} s; fly straight and call again"
            )
        states = np.array([state for _, state, _ in self._recent])
        if reason := unsteadiness(states):
            raise InputError(
                f"trim not captured: {reason}; fly straight and steady for {WINDOW:g} s, "
                "then call again"
            )

        (u, v, w), _, attitude = state_parts(states.mean(axis=0).tolist())
        if max(state_parts(states.std(axis=0).tolist())[0]) > CALM_SPREAD:
            v = self.values["trim.velocity"][1]
        values = {"trim.velocity": _rounded((u, v, w)), "trim.attitude": _rounded(attitude[:2])}
        self._to_skip = SKIPPED
        advice = ""
        if bars := [bar for _, _, bar in self._recent if bar is not None]:
            held = _rounded(np.mean(bars, axis=0).tolist())
            if self._trims_bar:
                values["trim.bar"] = held
            else:
                advice = f"; the bar stood at {held} rad, which your servo driver should take as 0"
        self._adopt(self.values | values)
        self.is_captured, self.step = True, NEW_TRIM
        self._captured_at = now
        saved = ", ".join(f"{name}: {value}" for name, value in values.items())
        return f"trim captured; to keep it, save these parameters: {saved}{advice}"

    def _adopt(self, values: dict[str, list[float]]) -> None:
        #: The parameters that give the trim in use.
        self.values = values
        self.bar = values.get("trim.bar", [0.0, 0.0])
        attitude = (*values["trim.attitude"], 0.0)
        self._trim = state_vector(values["trim.velocity"], (0.0, 0.0, 0.0), attitude)

    def _remember(self, now: float, state: Sequence[float], bar: Sequence[float] | None) -> None:
        recent = self._recent
        if (
            not recent
            or now - recent[-1][0] > LONGEST_SILENCE
            or self.follows_airspeed
            or self.doubt
        ):
            self._unbroken_since = now
        recent.append((now, state, bar))
        while now - recent[0][0] > WINDOW:
            recent.popleft()


def unsteadiness(states: Matrix) -> str | None:
    """Say why these states are no trim, if they are not."""
    velocity, rates, attitude = state_parts(states.mean(axis=0).tolist())
    if (speed := math.hypot(*velocity)) < LEAST_SPEED:
        return f"at {speed:.1f} m/s the aircraft is not flying"
    for name, unit, spread in zip(STATE_NAMES, STATE_UNITS, states.std(axis=0), strict=True):
        if spread > LARGEST_SPREAD[name]:
            return f"{name} varies by {spread:.3f} {unit} RMS, above {LARGEST_SPREAD[name]}"
    if (turn_rate := math.hypot(*rates)) > LARGEST_TURN_RATE:
        return f"the aircraft is turning at {turn_rate:.3f} rad/s, above {LARGEST_TURN_RATE}"
    if abs(attitude[0]) > LARGEST_BANK:
        return f"the aircraft is banked by {attitude[0]:.2f} rad, beyond {LARGEST_BANK}"
    return None


def _rounded(values: Sequence[float]) -> list[float]:
    """Round before use, so that the printed values restore exactly what flies."""
    return [round(value, 4) + 0.0 for value in values]
