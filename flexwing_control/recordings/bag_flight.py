"""Finds the flight among a bag's topics, and reads it in one pass."""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from rosbags.serde import SerdeError

from flexwing_control.errors import InputError
from flexwing_control.recordings import bag_odometry
from flexwing_control.recordings.autopilot import mavros, px4_bag
from flexwing_control.recordings.bag.reader import Bag
from flexwing_control.recordings.bag.storage import Topic, printable
from flexwing_control.recordings.bag.types import (
    JOINT_STATE,
    ODOMETRY,
    SERVO_OUTPUTS,
    STRING,
    typestore,
)
from flexwing_control.recordings.bag_odometry import Odometry
from flexwing_control.recordings.bag_tables import BagTables, stamps_like
from flexwing_control.recordings.record import Document, FlightLog, Signal, SignalName
from flexwing_control.recordings.recorded_topics import FLOAT
from flexwing_control.recordings.series import (
    COMMANDS,
    HAS_BAR,
    LEARNING,
    STATE,
    STATES,
    Decoder,
    Series,
    SeriesBuilder,
)

MAX_TOPICS_NAMED = 20
_DECODERS = {"state": STATES, "command": COMMANDS, "learning": LEARNING}
_DOCUMENTS = ("configuration", "events", "flight")
_REFERENCES: dict[str, SignalName] = {
    "/reference/heading": "heading_reference",
    "/reference/airspeed": "airspeed_reference",
}


def read_bag(bag: Bag, mapping: Mapping[str, str], given: Mapping[str, Any]) -> FlightLog:
    """``given`` is what the user has said to mavlink_node."""
    mapped = {role: _absolute(topic) for role, topic in mapping.items()}
    found = _Collector(bag, mapped)
    found.read()
    for role, name in mapped.items():
        if not found.can_be(role, name):
            px4_bag.require_definitions(found.tables, bag.path)
            kinds = "JointState or Odometry" if role == "state" else "JointState or RCOut"
            raise InputError(f"--map: {bag.path} has no {kinds} on {name}; {_topics_found(bag)}")

    log = FlightLog(bag, mapped.get("state") or _choose_state(bag, found))
    log.warnings += bag.warnings
    if found.type_of(log.state_topic).startswith(px4_bag.PACKAGE):
        px4_bag.read_signals(log, found.tables, given)
    elif mavros.is_flight(found.tables, log.state_topic):
        mavros.read_signals(log, found.tables, given)
    else:
        _read_states(log, found)
        _read_controller(log, found, mapped.get("command"))
        _read_mavros(log, found, mapped.get("command"), given)
    used = {log.state_topic, log.command_topic, *(it.source for it in log.signals.values())}
    for name, count in found.undecodable().items():
        if name in used or name.rpartition("/")[0] == log.namespace:
            log.warnings.append(f"messages on {name} that cannot be decoded: {count}")
    return log


def _read_states(log: FlightLog, found: "_Collector") -> None:
    log.from_odometry = found.type_of(log.state_topic) == ODOMETRY
    name = log.state_topic if log.from_odometry else f"{log.namespace}/odometry"
    odometry = None
    if name in found.tables.names(ODOMETRY):
        odometry = Odometry(name, found.tables.columns[name])
    if odometry and log.from_odometry:
        log.states = odometry.states()
        log.assumptions += odometry.conversions()
        is_understood = np.isfinite(log.states.values[:, STATE.stop - 1]).any()
    else:
        log.states = found.series(log.state_topic, STATES)
        is_understood = np.bool_(len(log.states))
    if not is_understood:
        raise InputError(
            f"{log.bag.path} holds no flight: no message on {log.state_topic} is a state; it needs "
            "the entries surge sway heave roll pitch yaw, or for odometry a unit quaternion"
        )
    if odometry:
        odometry.offer_track(log, log.states)


def _read_controller(log: FlightLog, found: "_Collector", chosen: str | None) -> None:
    """Read the package's own topics."""
    namespace, commands = log.namespace, found.understood(COMMANDS)
    name = chosen or f"{namespace}/command"
    if name not in commands and len(commands) == 1 and len(found.understood(STATES)) <= 1:
        name = chosen or commands[0]
    log.commands, log.command_topic = found.series(name, COMMANDS), name * (name in commands)
    builder = found.builders.get(name)
    if builder and (count := len(builder.finish()) - builder.understood):
        log.warnings.append(f"messages on {name} that lack bar_pitch or bar_roll: {count}")
    log.learning = found.series(f"{namespace}/learning", LEARNING)
    log.journal_topic = found.journals.get(f"{namespace}/journal")
    log.configurations, log.events, log.summaries = (
        found.documents.get(f"{namespace}/{role}", []) for role in _DOCUMENTS
    )
    for end, signal in _REFERENCES.items():
        table = found.tables.table(namespace + end)
        if table and (rows := np.isfinite(table["data"])).any():
            stamp_ns = stamps_like(log.states, table)[rows]
            log.signals[signal] = Signal(namespace + end, stamp_ns, table["data"][rows, None])


def _read_mavros(
    log: FlightLog, found: "_Collector", chosen: str | None, given: Mapping[str, Any]
) -> None:
    """Pulses need a calibration, so they give the bar only if nothing else does."""
    outputs = list(found.tables.names(SERVO_OUTPUTS))
    beside = log.state_topic.removesuffix(mavros.OWN_ODOMETRY) + "rc/out"
    name = next((it for it in (chosen, beside) if it in outputs), None)
    if not name and len(outputs) != 1:
        return
    source = mavros.Mavros(log, found.tables, name or outputs[0])
    if chosen in outputs or not (log.command_topic or (log.states.values[:, HAS_BAR] == 1).any()):
        source.read_servos(given)
    if name == beside:
        source.read_air()


def read_json(data: bytes) -> dict[str, Any] | None:
    """Return the JSON object in a std_msgs/String, or None if it holds something else."""
    try:
        message: Any = typestore().deserialize_cdr(data, STRING)
        document = json.loads(message.data)
    except (SerdeError, ValueError, RecursionError):
        return None
    return document if isinstance(document, dict) else None


class _Collector:
    """Decodes every topic that may be part of a flight: a bag need not list them in advance."""

    def __init__(self, bag: Bag, mapped: dict[str, str]) -> None:
        self.builders: dict[str, SeriesBuilder] = {}
        self.documents: dict[str, list[Document]] = {}
        self.journals: dict[str, str] = {}
        self.tables = BagTables()
        self._bag = bag
        self._mapped = mapped
        self._bad_documents: Counter[str] = Counter()

    def read(self) -> None:
        handlers: dict[Topic, Callable[[int, int, bytes], None] | None] = {}
        for topic, logged_ns, sent_ns, data in self._bag.records():
            if topic not in handlers:
                handlers[topic] = self._handler(topic)
            if handler := handlers[topic]:
                handler(logged_ns, sent_ns, data)
        for builder in self.builders.values():
            builder.flush()

    def type_of(self, name: str) -> str:
        """Return the type of a topic that was read as a table."""
        return self.tables.columns[name].type if name in self.tables.columns else ""

    def can_be(self, role: str, name: str) -> bool:
        kinds = (ODOMETRY, px4_bag.PACKAGE) if role == "state" else SERVO_OUTPUTS
        is_imu = role == "state" and mavros.is_flight(self.tables, name)
        return is_imu or name in self.builders or self.type_of(name).startswith(kinds)

    def understood(self, decoder: Decoder) -> list[str]:
        builders = self.builders.items()
        return [name for name, it in builders if it.decoder is decoder and it.understood]

    def series(self, name: str, decoder: Decoder) -> Series:
        builder = (
            self.builders[name] if name in self.understood(decoder) else SeriesBuilder(decoder)
        )
        return builder.finish()

    def undecodable(self) -> Counter[str]:
        counts = Counter({name: builder.undecodable for name, builder in self.builders.items()})
        for name, columns in self.tables.columns.items():
            columns.table()
            counts[name] += columns.undecodable
        return counts + self._bad_documents

    def _handler(self, topic: Topic) -> Callable[[int, int, bytes], None] | None:
        name = _absolute(topic.name)
        roles = {mapped: role for role, mapped in self._mapped.items()}
        role = roles.get(name) or name.rpartition("/")[2]
        if topic.type == JOINT_STATE and role in _DECODERS:
            return self.builders.setdefault(name, SeriesBuilder(_DECODERS[role])).add
        if wanted := _wanted_fields(name, topic.type):
            return self.tables.want(name, topic, wanted)
        if topic.type == STRING and role == "journal":
            self.journals[name] = topic.name
        if topic.type != STRING or role not in _DOCUMENTS:
            return None
        documents = self.documents.setdefault(name, [])

        def keep(logged_ns: int, _: int, data: bytes) -> None:
            if (document := read_json(data)) is None:
                self._bad_documents[name] += 1
                return
            if role == "flight" and len(documents) > 1 and _same_aircraft(*documents[-2:]):
                documents.pop()
            documents.append((logged_ns, document))

        return keep


def _wanted_fields(name: str, type_name: str) -> Sequence[str] | None:
    if type_name == ODOMETRY:
        return bag_odometry.FIELDS
    if type_name == FLOAT and name.endswith(tuple(_REFERENCES)):
        return ["data"]
    return mavros.wanted_fields(name, type_name) or px4_bag.wanted_fields(name, type_name)


def _same_aircraft(*summaries: Document) -> bool:
    try:
        first, second = (
            [(axis["A"], axis["B"]) for axis in summary["axes"].values()]
            for _, summary in summaries
        )
    except (KeyError, TypeError, AttributeError):
        return True
    return first == second


def _choose_state(bag: Bag, found: _Collector) -> str:
    states = (
        found.understood(STATES)
        or _odometry_beside_bar(found)
        or px4_bag.attitude_topics(found.tables)
    )
    if len(states) > 1:
        raise InputError(
            f"{bag.path} holds {len(states)} flights; choose one with --map state=TOPIC, "
            f"out of {_listed(states)}"
        )
    if states:
        return states[0]
    px4_bag.require_definitions(found.tables, bag.path)
    problems = "".join(f" ({warning})" for warning in bag.warnings[:1])
    if not bag.count:
        raise InputError(f"{bag.path} holds no flight: no messages could be read{problems}")
    raise InputError(
        f"{bag.path} holds no flight{problems}; {_topics_found(bag)}; name a JointState or "
        "Odometry topic with --map state=TOPIC, and the bar's with --map command=TOPIC"
    )


def _odometry_beside_bar(found: _Collector) -> list[str]:
    """Odometry by itself could be of any vehicle. Beside the bar it is a flight."""
    odometry, commands = list(found.tables.names(ODOMETRY)), found.understood(COMMANDS)
    beside = [f"{name.rpartition('/')[0]}/odometry" for name in commands]
    if own := [name for name in odometry if name in beside] or mavros.own_odometry(found.tables):
        return own
    if not commands and (imus := mavros.imu_topics(found.tables)):
        return imus
    has_bar = commands or any(found.tables.names(SERVO_OUTPUTS))
    return odometry if has_bar and len(odometry) == 1 else []


def _topics_found(bag: Bag) -> str:
    names = [name for name, count in bag.counts().items() if count]
    return f"its topics are {_listed(names)}" if names else "it has no messages on any topic"


def _listed(names: list[str]) -> str:
    more = len(names) - MAX_TOPICS_NAMED
    shown = printable(", ".join(f"{name:.120}" for name in names[:MAX_TOPICS_NAMED]))
    return f"{shown} and {more} more" if more > 0 else shown


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")
