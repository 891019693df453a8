"""The two envelopes: the one within which to learn, and the hard one within which to fly."""

from collections.abc import Mapping, Sequence
from math import atan2, inf
from typing import Any

from flexwing_control.signals import AXES, STATE_NAMES

SURGE, HEAVE, PITCH_RATE, PITCH, BANK = map(STATE_NAMES.index, ("u", "w", "q", "theta", "phi"))
#: In s. One wild sample, or the edge of a gust, is no reason to hand back.
PERSISTENCE = 0.2
#: In s. In moderate turbulence, gusts held u beyond its bound for up to 6.5 s.
LONGEST_GUST = 10.0
#: In rad/s. A stall drops the nose at 0.4 or more, and moderate turbulence pitches it at up to 0.3.
STALL_BREAK = 0.35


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
    """Its bounds are deviations from trim, and a bound of 0 is none.

    Velocities are relative to the steady wind, so an aircraft that rides a gust seems slow, or to
    meet the air from above, while its wing flies as before. Those two signs of a stall count at
    once only if the aircraft also pitches, as it does when its wing really meets such air.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._pitch, self._bank, self._angle_of_attack = (
            settings[f"hard_envelope.{name}"] or inf
            for name in ("pitch", "bank", "angle_of_attack")
        )
        slowest, fastest = settings["hard_envelope.airspeed"]
        self._slowest, self._fastest = slowest or -inf, fastest or inf
        self._trim_airspeed: float = settings["hard_envelope.trim_airspeed"]
        self._left_at = self._sure_since = inf
        #: Of the last state, however brief or doubtful. It is enough to forbid engaging.
        self.latest_breach: str | None = None

    def lasting_breach(self, state: Sequence[float], now: float) -> str | None:
        angle = atan2(state[HEAVE], self._trim_airspeed + state[SURGE])
        self.latest_breach = breach = self._breach(state, angle)
        if not breach:
            self._left_at = self._sure_since = inf
            return None
        self._left_at = min(self._left_at, now)
        self._sure_since = inf if self._may_be_gust(state, angle) else min(self._sure_since, now)
        lasts = now - self._sure_since >= PERSISTENCE or now - self._left_at >= LONGEST_GUST
        return breach if lasts else None

    def _breach(self, state: Sequence[float], angle: float) -> str | None:
        surge, pitch, bank = state[SURGE], state[PITCH], state[BANK]
        if abs(bank) > self._bank:
            return f"the bank is {bank:.2f} rad, beyond hard_envelope.bank"
        if abs(pitch) > self._pitch:
            return f"the pitch is {pitch:.2f} rad from trim, beyond hard_envelope.pitch"
        if not self._slowest <= surge <= self._fastest:
            danger = "stall" if surge < 0 else "overspeed"
            return f"{danger}: u is {surge:+.1f} m/s from trim, beyond hard_envelope.airspeed"
        if abs(angle) > self._angle_of_attack:
            return f"stall: {angle:.2f} rad is beyond hard_envelope.angle_of_attack"
        return None

    def _may_be_gust(self, state: Sequence[float], angle: float) -> bool:
        """Whether the state is within the envelope but for the two signs that a gust can give."""
        return (
            abs(state[PITCH_RATE]) < STALL_BREAK
            and abs(state[BANK]) <= self._bank
            and abs(state[PITCH]) <= self._pitch
            and state[SURGE] <= self._fastest
            and angle <= self._angle_of_attack
        )
