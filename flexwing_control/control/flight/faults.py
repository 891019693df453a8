"""The fault table: for each fault, what it forbids and what the controller does about it.

The manual's table is written from this one.
"""

from collections.abc import Iterable
from enum import Enum, Flag, IntEnum, auto
from typing import NamedTuple


class Forbids(Flag):
    NOTHING = 0
    ENGAGING = auto()
    LEARNING = auto()  # and with it probing
    BOTH = ENGAGING | LEARNING


class Response(IntEnum):
    """What an engaged controller does when the fault is raised."""

    GO_ON = auto()
    STOP_LEARNING = auto()
    #: Fly the last proven gain.
    STEP_BACK = auto()
    #: Ramp the bar to trim and release the servos, but stay engaged.
    LET_GO = auto()
    #: Step back, let go, and leave ``engaged``.
    HAND_BACK = auto()


class Row(NamedTuple):
    response: Response
    forbids: Forbids
    raised: str
    clears: str
    from_link: bool = False


_GO_ON, _STOP_LEARNING, _STEP_BACK, _LET_GO, _HAND_BACK = Response
_NOTHING, _ENGAGING, _LEARNING, _BOTH = (
    Forbids.NOTHING, Forbids.ENGAGING, Forbids.LEARNING, Forbids.BOTH,
)  # fmt: skip


class Fault(Enum):
    """Gravest first."""

    NO_STATE = Row(
        _LET_GO, _BOTH,
        "no good state comes for `state_timeout`; after `disengage_after` it hands back",
        "with the next good state",
    )  # fmt: skip
    STUCK_SENSOR = Row(
        _STOP_LEARNING, _BOTH,
        "a value is unchanged for `stuck_time`, or on hardware the whole state freezes; "
        "states are dropped, which leads to `no_state`",
        "when the value changes",
    )  # fmt: skip
    UNSTEADY_STATES = Row(
        _HAND_BACK, _BOTH,
        "states keep coming more slowly than `min_rate`, or stop three times under 5 s apart",
        "after 5 s of steady states",
    )  # fmt: skip
    SLOW_RATE = Row(
        _STOP_LEARNING, _BOTH,
        "fewer than `min_rate` states came in the last second", "after a second at rate",
    )  # fmt: skip
    HARD_ENVELOPE = Row(
        _HAND_BACK, _BOTH,
        "attitude, stall or overspeed is beyond `hard_envelope` for 0.2 s; what may be only a "
        "gust, for 10 s",
        "after a second inside",
    )  # fmt: skip
    LOST_CONTROL = Row(
        _HAND_BACK, _ENGAGING,
        "the guard has no gain left to step back to",
        "after 5 s; if lowering failed or the gain is zero, not before `reset` or a new gain",
    )  # fmt: skip
    NOT_HOLDING = Row(
        _HAND_BACK, _ENGAGING,
        "the link has not held the servos for a second of commands", "after a second",
    )  # fmt: skip
    TWO_PUBLISHERS = Row(
        _HAND_BACK, _BOTH,
        "more than one node publishes `state` or `command`",
        "when one is left; DDS remembers a killed node for up to 20 s",
    )  # fmt: skip
    CONTROL_ERROR = Row(
        _HAND_BACK, _BOTH,
        "the code that answers states, or watches for them, raises an exception",
        "after 5 s without one",
    )  # fmt: skip
    LINK_LOST = Row(
        _HAND_BACK, _ENGAGING, "the autopilot falls silent", "when it is heard", from_link=True
    )
    RECEIVER_FAILSAFE = Row(
        _HAND_BACK, _ENGAGING,
        "the receiver sends a low throttle with a low takeover switch, or no channels, or the "
        "autopilot reports no RC input",
        "when the transmitter is back", from_link=True,
    )  # fmt: skip
    WEAK_SIGNAL = Row(
        _HAND_BACK, _ENGAGING,
        "for 0.3 s RSSI is below `transmitter.least_rssi`, or is no longer reported",
        "when it is stronger", from_link=True,
    )  # fmt: skip
    FROZEN_CHANNEL = Row(
        _HAND_BACK, _ENGAGING,
        "`transmitter.moving_channel` stands still for 0.5 s", "when it moves", from_link=True,
    )  # fmt: skip
    AUTOPILOT_UNFIT = Row(
        _HAND_BACK, _ENGAGING,
        "the autopilot is in its own failsafe, has terminated the flight, or is a disarmed PX4",
        "when that ends", from_link=True,
    )  # fmt: skip
    TOO_FAR = Row(
        _HAND_BACK, _ENGAGING,
        "the aircraft is over `max_distance` from where it was engaged", "once it has handed back",
        from_link=True,
    )  # fmt: skip
    LINK_DELAY = Row(
        _HAND_BACK, _ENGAGING,
        "the round trip to the autopilot is over `longest_round_trip`, or pings go unanswered",
        "when it is quicker", from_link=True,
    )  # fmt: skip
    SLOW_STREAM = Row(
        _HAND_BACK, _ENGAGING,
        "attitude or velocity comes too slowly to fly on", "when it is quicker", from_link=True,
    )  # fmt: skip
    SLOW_COMMANDS = Row(
        _HAND_BACK, _ENGAGING,
        "commands reach the link too slowly to fly on", "when they are quicker, or stop",
        from_link=True,
    )  # fmt: skip
    SERVOS_IGNORED = Row(
        _HAND_BACK, _ENGAGING,
        "the servo outputs do not follow the commands for a second", "5 s after the release",
        from_link=True,
    )  # fmt: skip
    OUTPUTS_UNSEEN = Row(
        _HAND_BACK, _ENGAGING,
        "the servo outputs are not reported for a second", "when they are", from_link=True,
    )  # fmt: skip
    SERVO_REVERSAL = Row(
        _HAND_BACK, _ENGAGING,
        "PX4 does not reverse just those outputs whose `servo.direction` is -1", "when it does",
        from_link=True,
    )  # fmt: skip
    SWITCH_UNSEEN = Row(
        _HAND_BACK, _ENGAGING,
        "the takeover switch is not reported for a second", "when it is", from_link=True,
    )  # fmt: skip
    LINK_ERROR = Row(
        _HAND_BACK, _ENGAGING,
        "the link makes no states, meets another kind of vehicle, or raises an exception",
        "when that ends", from_link=True,
    )  # fmt: skip
    TRIM_LOST = Row(
        _HAND_BACK, _BOTH,
        "the link restarted without the trim that it had captured",
        "with a new capture, or a restart with the captured values",
    )  # fmt: skip
    ENVELOPE = Row(
        _STEP_BACK, _BOTH, "a state is beyond `<axis>.envelope`", "after a second inside"
    )
    LEARNER_FAILED = Row(
        _STEP_BACK, _LEARNING,
        "a learner raises an exception, or gives a gain that is not finite", "on `reset`",
    )  # fmt: skip
    PILOT_OVERRIDE = Row(_HAND_BACK, _ENGAGING, "the pilot takes over", "when the pilot hands back")
    LINK_UNCHECKED = Row(
        _GO_ON, _ENGAGING,
        "the link has not yet met its autopilot and timed the round trip", "when it has",
        from_link=True,
    )  # fmt: skip
    GPS_LOST = Row(
        _STOP_LEARNING, _BOTH,
        "the GPS has no 3D fix, so velocity and distance are dead-reckoned",
        "5 s after the fix returns", from_link=True,
    )  # fmt: skip
    ESTIMATE_STEP = Row(
        _STOP_LEARNING, _LEARNING,
        "the estimated heading, velocity or wind steps, or a trim is captured",
        "once the step has been faded in, after 10.5 s; for a trim, after 0.5 s", from_link=True,
    )  # fmt: skip
    WRONG_RATE = Row(
        _STOP_LEARNING, _LEARNING,
        "nearly every step between stamps is a gap, or their mean is 15 % off the period; for a "
        "learner that bridges gaps, only if the mean step is also outside 0.85 to 1.6 periods",
        "after a second of even stamps",
    )  # fmt: skip
    NO_BAR = Row(
        _STOP_LEARNING, _LEARNING, "`shadow` has no measured bar", "with a bar, or another mode"
    )
    BAD_SAMPLE = Row(
        _GO_ON, _NOTHING,
        "a state is not finite, incomplete, repeated or out of order; it is dropped",
        "after a second without one",
    )  # fmt: skip
    CLOCK_JUMP = Row(
        _GO_ON, _NOTHING,
        "stamps jump; backward, three in a row must agree", "after a second without one",
    )  # fmt: skip
    RICCATI_LOST = Row(
        _GO_ON,
        _NOTHING,
        "`riccati_node` is silent for 2 s; its last gain stays",
        "when it is heard",
    )
    REVIEW_WORKER = Row(
        _GO_ON, _NOTHING,
        "the process that runs the learner's reviews dies, cannot start, or takes over 5 s for one",
        "when the review ends; after a failure, once a new process runs and 5 s have passed",
    )  # fmt: skip
    SAVED_LEARNING = Row(
        _GO_ON, _NOTHING, "`learning_file` cannot be written", "with the next save"
    )
    CALLBACK_ERROR = Row(
        _GO_ON, _NOTHING, "any other callback raises an exception", "after 5 s without one"
    )

    @property
    def row(self) -> Row:
        return self.value

    @property
    def label(self) -> str:
        return self.name.lower()

    @property
    def rank(self) -> int:
        return list(Fault).index(self) + 1

    @property
    def is_error(self) -> bool:
        """The rest are warnings. A takeover, or a link that is starting up, is routine."""
        return self.rank < Fault.PILOT_OVERRIDE.rank


#: In s, for the faults above that stand for a while after their cause has gone.
STANDS = 5.0
FAULTS_BY_LABEL = {fault.label: fault for fault in Fault}
#: In these the pilot already has the servos, so there is nothing to ramp, and learning can go on.
PILOT_HAS_SERVOS = frozenset({Fault.PILOT_OVERRIDE, Fault.SERVOS_IGNORED, Fault.SWITCH_UNSEEN})

TRANSMITTER_LOST = frozenset({Fault.RECEIVER_FAILSAFE, Fault.WEAK_SIGNAL, Fault.FROZEN_CHANNEL})


class Faults:
    """The faults that stand now, with their reasons. It only keeps them; the owner responds."""

    def __init__(self) -> None:
        self.reasons: dict[Fault, str] = {}
        #: Each fault that was raised, with its reason, or cleared, with None. The owner takes them.
        self.changes: list[tuple[Fault, str | None]] = []
        self.learning_paused = False
        self._expiries: dict[Fault, float] = {}

    def report(self, fault: Fault, reason: str, until: float | None = None) -> None:
        """Raise a fault, which ``expire`` clears at ``until`` if that is given."""
        is_new = fault not in self.reasons
        self.reasons[fault] = reason = reason or fault.label
        if until is not None:
            self._expiries[fault] = until
        if is_new:
            self._changed(fault, reason)

    def clear(self, fault: Fault) -> None:
        if self.reasons.pop(fault, None) is not None:
            self._expiries.pop(fault, None)
            self._changed(fault, None)

    def set(self, fault: Fault, reason: str | None) -> None:
        if reason is None:
            self.clear(fault)
        else:
            self.report(fault, reason)

    def expire(self, now: float) -> None:
        if self._expiries:
            for fault in [fault for fault, until in self._expiries.items() if now >= until]:
                self.clear(fault)

    def ranked(self) -> list[tuple[Fault, str]]:
        return sorted(self.reasons.items(), key=lambda item: item[0].rank)

    def objection_to_engaging(self) -> str | None:
        return next((why for it, why in self.ranked() if _forbid([it], Forbids.ENGAGING)), None)

    def _changed(self, fault: Fault, reason: str | None) -> None:
        self.learning_paused = _forbid(self.reasons, Forbids.LEARNING)
        self.changes.append((fault, reason))


def _forbid(faults: Iterable[Fault], action: Forbids) -> bool:
    return any(action in fault.row.forbids for fault in faults)
