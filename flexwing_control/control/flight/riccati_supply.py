"""The Riccati node's latest gain for one loop, until the life cycle can take it."""

import numpy as np

from flexwing_control.control.flight.gain_stages import Gain, Source, Stage
from flexwing_control.control.flight.guard.guard import Guard
from flexwing_control.control.flight.life_cycle import GainLifeCycle
from flexwing_control.control.learner import Decision
from flexwing_control.signals import Matrix


class RiccatiSupply:
    """A gain that was refused or stepped back from is not offered again until another comes.

    Without a guard nothing could judge a gain, so each is taken on trust.
    """

    def __init__(self, gains: GainLifeCycle, guard: Guard | None) -> None:
        self._gains = gains
        self._guard = guard
        self._latest = gains.riccati
        self._offered: Gain | None = None
        self._is_refused = False

    @property
    def is_waiting(self) -> bool:
        if self._latest is self._gains.riccati or self._is_refused or self._gains.is_lowered:
            return False
        offered = self._offered
        if offered is None or offered.stage is Stage.REPLACED:
            return True
        was_halted = offered.riccati is not self._latest  # by a freeze, part of the way in
        return was_halted and offered.stage not in (Stage.SET_ASIDE, Stage.WITHDRAWN)

    def take(self, riccati: Matrix) -> None:
        if not np.array_equal(riccati, self._latest):
            gains = self._gains
            is_in_use = np.array_equal(riccati, gains.riccati) and not gains.is_blending
            self._latest = gains.riccati if is_in_use else riccati
            self.offer_again()

    def offer_again(self) -> None:
        self._offered, self._is_refused = None, False

    def offer(self, blend_time: float) -> None:
        gains, guard = self._gains, self._guard
        if guard and gains.is_holding:
            return
        whole = gains.flying - gains.riccati + self._latest
        if not gains.has_whole_gain and (objection := self._objection(whole, gains.flying)):
            self._is_refused = True
            gains.decisions.append(Decision("refused", objection, whole))
        else:
            self._offered = gains.adopt_riccati(self._latest, blend_time, on_trust=guard is None)

    def rehearse(self) -> None:
        """Before engaging, try a gain that came with no flight to try it on."""
        gains = self._gains
        if gains.has_unflown(Source.RICCATI) and (
            objection := self._objection(gains.flying, gains.proven)
        ):
            gains.set_aside(objection)

    def _objection(self, gain: Matrix, in_use: Matrix) -> str | None:
        objection = self._guard and self._guard.objection_to(gain, in_use)
        return f"riccati_node's gain: {objection}" if objection else None
