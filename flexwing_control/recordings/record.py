"""The flight record that every reader feeds."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from flexwing_control.recordings.recording import Recording
from flexwing_control.recordings.series import COMMANDS, LEARNING, STATES, Integers, Series
from flexwing_control.signals import NANOSECONDS, Matrix

#: When it was recorded, and what it says.
Document = tuple[int, dict[str, Any]]

#: Units are SI, with angles in rad. The body is forward-right-down, and the world north-east-down.
SignalName = Literal[
    "attitude",  # roll, pitch, heading
    "rates",  # p, q, r
    "velocity",  # north, east, down, over the ground
    "servos",  # the bar's pitch and roll as the servos were told them, trim included
    "wind",  # north, east, down: the way that the air moves
    "airspeed",  # from a pitot tube, never an autopilot's guess
    "position",  # north, east
    "height",  # above the estimator's origin
    "flying",  # 1 while the autopilot believes so, else 0
    "attitude_reference",  # the roll and pitch that the autopilot wanted
    "heading_reference",
    "airspeed_reference",
]


@dataclass(frozen=True)
class Signal:
    """One quantity as it was logged: a finite row for each message, at that message's own time."""

    source: str  # the message or topic, as `flexwing topics` names it
    stamp_ns: Integers
    values: Matrix  # with a column for each part, even if there is one part
    #: What to set to have it logged faster. It finishes a sentence that starts "To mend that, ".
    rate_mend: str = ""

    def __len__(self) -> int:
        return len(self.stamp_ns)

    @property
    def rate(self) -> float:
        """In Hz, while it was being logged: pauses do not count. It is 0 for a single message."""
        steps = np.diff(self.stamp_ns)
        steps = steps[steps > 0]
        if not steps.size:
            return 0.0
        return float(NANOSECONDS / steps[steps <= 3 * np.median(steps)].mean())


@dataclass
class FlightLog:
    """A flight comes either as whole ``states``, or as the ``signals`` that they are made of.

    In the second case ``states`` is empty, and there are attitude, rates and velocity at least.
    """

    bag: Recording
    state_topic: str
    states: Series = field(default_factory=lambda: Series.empty(STATES))
    commands: Series = field(default_factory=lambda: Series.empty(COMMANDS))
    learning: Series = field(default_factory=lambda: Series.empty(LEARNING))
    #: Stamped by the same clock as each other, and as ``states``.
    signals: dict[SignalName, Signal] = field(default_factory=dict)
    #: Whether ``states`` are an estimator's, which has no trim and knows nothing of the air.
    from_odometry: bool = False
    command_topic: str = ""
    journal_topic: str | None = None
    configurations: list[Document] = field(default_factory=list)
    events: list[Document] = field(default_factory=list)
    #: Of the simulated plant: one for each change of aircraft, and the last.
    summaries: list[Document] = field(default_factory=list)
    #: ``mavlink_node``'s parameters behind the signal "servos": their calibration and their model.
    link: dict[str, Any] = field(default_factory=dict)
    #: Whether "servos" is where a sensor saw the bar, so that no servo stands between.
    bar_is_measured: bool = False
    #: Why the signal "wind" is absent or not to be believed, if so.
    wind_doubt: str = ""
    #: What the reader converted, or took to be so without being told. None is a fault.
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def namespace(self) -> str:
        return self.state_topic.rpartition("/")[0]

    def configuration(self, node: str) -> dict[str, Any] | None:
        """Return the parameters with which a node first started, if they were recorded."""
        for _, document in self.configurations:
            parameters = document.get("parameters")
            if document.get("node") == node and isinstance(parameters, dict):
                return parameters
        return None
