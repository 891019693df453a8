"""The two envelopes: the one within which to learn, and the hard one within which to fly."""

from collections.abc import Mapping, Sequence
from math import atan2, inf
from typing import Any

from flexwing_control.signals import AXES, STATE_NAMES

SURGE, HEAVE, PITCH, BANK = map(STATE_NAMES.index, ("u", "w", "theta", "phi"))
#: In s. One wild sample, or the edge of a gust, is no reason to hand back.
PERSISTENCE = 0.2


class LearningEnvelope:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        bounds = [bound for axis in AXES for bound in settings[f"{axis.name}.envelope"]]
        self._bounds = [(index, bound) for index, bound in enumerate(bounds) if bound]

    def breach(self, state: Sequence[float]) -> str | None:
        for index, bound in self._bounds:
            if abs(state[index]) > bound:
                return f"{STATE_NAMES[index]} is {state[index]:.3g}, beyond ±{bound:g}"
        return None


class HardEnvelope:
    """Its bounds are deviations from trim, and a bound of 0 is none."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._pitch, self._bank, self._angle_of_attack = (
            settings[f"hard_envelope.{name}"] or inf
            for name in ("pitch", "bank", "angle_of_attack")
        )
        slowest, fastest = settings["hard_envelope.airspeed"]
        self._slowest, self._fastest = slowest or -inf, fastest or inf
        self._trim_airspeed: float = settings["hard_envelope.trim_airspeed"]
        self._left_at = inf
        self.latest_breach: str | None = None

    def lasting_breach(self, state: Sequence[float], now: float) -> str | None:
        self.latest_breach = breach = self._breach(state)
        self._left_at = min(self._left_at, now) if breach else inf
        return breach if now - self._left_at >= PERSISTENCE else None

    def _breach(self, state: Sequence[float]) -> str | None:
        surge, pitch, bank = state[SURGE], state[PITCH], state[BANK]
        if abs(bank) > self._bank:
            return f"the bank is {bank:.2f} rad, beyond hard_envelope.bank"
        if abs(pitch) > self._pitch:
            return f"the pitch is {pitch:.2f} rad from trim, beyond hard_envelope.pitch"
        if not self._slowest <= surge <= self._fastest:
            danger = "stall" if surge < 0 else "overspeed"
            return f"{danger}: u is {surge:+.1f} m/s from trim, beyond hard_envelope.airspeed"
        if abs(angle := atan2(state[HEAVE], self._trim_airspeed + surge)) > self._angle_of_attack:
            return f"stall: {angle:.2f} rad is beyond hard_envelope.angle_of_attack"
        return None
