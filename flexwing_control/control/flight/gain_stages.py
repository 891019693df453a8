"""The stages of a gain's life, and every transition between them."""

from dataclasses import dataclass
from enum import Enum

from flexwing_control.signals import Matrix


class Source(Enum):
    CONFIGURED = "the starting gain"
    LEARNED = "the learner"
    RESTORED = "saved learning"
    RICCATI = "riccati_node"


class Stage(Enum):
    """Each value says what the stage means."""

    STARTING = "the configured gain: the end of the way back"
    LOWERED = "the starting gain, scaled down because it oscillated"
    PROPOSED = "offered, and not in use"
    UNFLOWN = "in use, and waiting for engaged flight"
    PROBATION = "flying, and not yet trusted"
    PROVEN = "flew its probation well, and is now part of the way back"
    ADAPTING = "changed on every sample by a learner that tests nothing, so never proven"
    REPLACED = "gave way to a newer gain before it was proven"
    SET_ASIDE = "left without blame, because something else went wrong"
    WITHDRAWN = "flew badly, or the operator took it back"

    @property
    def label(self) -> str:
        return self.name.lower()


class Event(Enum):
    """Each value is the label of its arrow in the manual's diagram."""

    ADOPT = "adopted"
    FLY = "engaged"
    PAUSE = "disengaged"
    PROVE = "10 s flown well"
    REPLACE = "a newer gain"
    FAULT = "trouble not of its making"
    FAIL = "guard, revert or reset"
    LOWER = "oscillates"
    RESET = "reset, or no cure"


TRANSITIONS = {
    (Stage.STARTING, Event.LOWER): Stage.LOWERED,
    (Stage.LOWERED, Event.LOWER): Stage.LOWERED,
    (Stage.LOWERED, Event.RESET): Stage.STARTING,
    (Stage.PROPOSED, Event.ADOPT): Stage.UNFLOWN,
    (Stage.UNFLOWN, Event.FLY): Stage.PROBATION,
    (Stage.UNFLOWN, Event.REPLACE): Stage.REPLACED,
    (Stage.UNFLOWN, Event.FAULT): Stage.SET_ASIDE,
    (Stage.UNFLOWN, Event.FAIL): Stage.WITHDRAWN,
    (Stage.PROBATION, Event.PROVE): Stage.PROVEN,
    (Stage.PROBATION, Event.PAUSE): Stage.UNFLOWN,
    (Stage.PROBATION, Event.REPLACE): Stage.REPLACED,
    (Stage.PROBATION, Event.FAULT): Stage.SET_ASIDE,
    (Stage.PROBATION, Event.FAIL): Stage.WITHDRAWN,
    (Stage.PROVEN, Event.FAULT): Stage.SET_ASIDE,
    (Stage.PROVEN, Event.FAIL): Stage.WITHDRAWN,
    (Stage.REPLACED, Event.ADOPT): Stage.UNFLOWN,
    (Stage.ADAPTING, Event.FAULT): Stage.SET_ASIDE,
    (Stage.ADAPTING, Event.FAIL): Stage.WITHDRAWN,
}
UNPROVEN = frozenset({Stage.UNFLOWN, Stage.PROBATION, Stage.ADAPTING})


@dataclass(eq=False)
class Gain:
    matrix: Matrix  # all that is flown
    riccati: Matrix  # the part of it that the Riccati node supplied
    source: Source
    stage: Stage

    @property
    def is_learned(self) -> bool:
        return self.source in (Source.LEARNED, Source.RESTORED)

    def undergo(self, event: Event) -> None:
        self.stage = TRANSITIONS[self.stage, event]
