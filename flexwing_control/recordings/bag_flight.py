"""Finds the flight among a bag's topics, and reads it in one pass."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from rosbags.serde import SerdeError

from flexwing_control.errors import InputError
from flexwing_control.recordings.bag.reader import Bag
from flexwing_control.recordings.bag.storage import Topic, printable
from flexwing_control.recordings.bag.types import JOINT_STATE, ODOMETRY, STRING, typestore
from flexwing_control.recordings.record import Document, FlightLog
from flexwing_control.recordings.series import (
    COMMANDS,
    LEARNING,
    ODOMETRY_STATES,
    STATE,
    STATES,
    Decoder,
    Series,
    SeriesBuilder,
)
from flexwing_control.signals import STATE_NAMES

MAX_TOPICS_NAMED = 20
_DECODERS = {"state": STATES, "command": COMMANDS, "learning": LEARNING}
_DOCUMENTS = ("configuration", "events", "flight")
_TRIMMED = [STATE_NAMES.index(name) for name in ("u", "w", "theta", "v", "phi")]


def read_bag(bag: Bag, mapping: Mapping[str, str]) -> FlightLog:
    mapped = {role: _absolute(topic) for role, topic in mapping.items()}
    found = _Collector(bag, mapped)
    found.read()
    for role, name in mapped.items():
        if name not in found.builders:
            kinds = "JointState or Odometry" if role == "state" else "JointState"
            raise InputError(f"--map: {bag.path} has no {kinds} on {name}; {_topics_found(bag)}")

    state_topic = mapped.get("state") or _choose_state(bag, found)
    namespace = state_topic.rpartition("/")[0]
    commands = found.understood(COMMANDS)
    command_topic = mapped.get("command") or f"{namespace}/command"
    if command_topic not in commands and len(commands) == len(found.sources_of_state()) == 1:
        command_topic = mapped.get("command") or commands[0]
    if not found.builders[state_topic].understood:
        raise InputError(
            f"--map: no message on {state_topic} is a state; it needs the entries "
            "surge sway heave roll pitch yaw, or for odometry a unit quaternion"
        )

    log = FlightLog(
        bag,
        state_topic,
        states=found.builders[state_topic].finish(),
        commands=found.series(command_topic, COMMANDS),
        learning=found.series(f"{namespace}/learning", LEARNING),
        from_odometry=found.builders[state_topic].decoder is ODOMETRY_STATES,
        command_topic=command_topic if command_topic in commands else "",
        journal_topic=found.journals.get(f"{namespace}/journal"),
        configurations=found.documents.get(f"{namespace}/configuration", []),
        events=found.documents.get(f"{namespace}/events", []),
        summaries=found.documents.get(f"{namespace}/flight", []),
        warnings=list(bag.warnings),
    )
    for name, count in found.undecodable().items():
        if name in (state_topic, command_topic) or name.rpartition("/")[0] == namespace:
            log.warnings.append(f"messages on {name} that cannot be decoded: {count}")
    builder = found.builders.get(command_topic)
    if builder and (count := len(builder.finish()) - builder.understood):
        log.warnings.append(f"messages on {command_topic} that lack bar_pitch or bar_roll: {count}")
    if log.from_odometry:
        _subtract_median_trim(log)
    return log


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

    def read_odometry(self, name: str) -> None:
        """This takes a second pass, since most bags have odometry beside the state."""
        self.builders[name] = builder = SeriesBuilder(ODOMETRY_STATES)
        for topic, logged_ns, sent_ns, data in self._bag.records():
            if topic.type == ODOMETRY and _absolute(topic.name) == name:
                builder.add(logged_ns, sent_ns, data)
        builder.flush()

    def understood(self, decoder: Decoder) -> list[str]:
        builders = self.builders.items()
        return [name for name, it in builders if it.decoder is decoder and it.understood]

    def sources_of_state(self) -> list[str]:
        return self.understood(STATES) + self.understood(ODOMETRY_STATES)

    def series(self, name: str, decoder: Decoder) -> Series:
        builder = (
            self.builders[name] if name in self.understood(decoder) else SeriesBuilder(decoder)
        )
        return builder.finish()

    def undecodable(self) -> Counter[str]:
        counts = Counter({name: builder.undecodable for name, builder in self.builders.items()})
        return counts + self._bad_documents

    def _handler(self, topic: Topic) -> Callable[[int, int, bytes], None] | None:
        name = _absolute(topic.name)
        roles = {mapped: role for role, mapped in self._mapped.items()}
        role = roles.get(name) or name.rpartition("/")[2]
        if topic.type == JOINT_STATE and role in _DECODERS:
            return self.builders.setdefault(name, SeriesBuilder(_DECODERS[role])).add
        if topic.type == ODOMETRY and roles.get(name) == "state":
            return self.builders.setdefault(name, SeriesBuilder(ODOMETRY_STATES)).add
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
    states = found.understood(STATES)
    if len(states) > 1:
        raise InputError(
            f"{bag.path} holds {len(states)} flights; choose one with --map state=TOPIC, "
            f"out of {_listed(states)}"
        )
    if states:
        return states[0]
    # Odometry by itself could be of any vehicle. Beside the bar's commands it is a flight.
    odometry = {_absolute(t.name) for t in bag.topics.values() if t.type == ODOMETRY and t.count}
    commands = found.understood(COMMANDS)
    beside = odometry & {f"{name.rpartition('/')[0]}/odometry" for name in commands}
    if commands and len(beside or odometry) == 1:
        (name,) = beside or odometry
        found.read_odometry(name)
        if found.builders[name].understood:
            return name
    problems = "".join(f" ({warning})" for warning in bag.warnings[:1])
    if not bag.count:
        raise InputError(f"{bag.path} holds no flight: no messages could be read{problems}")
    raise InputError(
        f"{bag.path} holds no flight{problems}; {_topics_found(bag)}; name a JointState or "
        "Odometry topic with --map state=TOPIC, and the bar's with --map command=TOPIC"
    )


def _subtract_median_trim(log: FlightLog) -> None:
    values = log.states.values
    finite = np.isfinite(values[:, STATE]).all(axis=1)
    if finite.any():
        values[:, _TRIMMED] -= np.median(values[:, _TRIMMED][finite], axis=0)
    log.warnings.append(
        f"the states come from the odometry on {log.state_topic}, with the flight's median "
        "velocity, pitch and roll as the trim"
    )


def _topics_found(bag: Bag) -> str:
    names = [name for name, count in bag.counts().items() if count]
    return f"its topics are {_listed(names)}" if names else "it has no messages on any topic"


def _listed(names: list[str]) -> str:
    more = len(names) - MAX_TOPICS_NAMED
    shown = printable(", ".join(f"{name:.120}" for name in names[:MAX_TOPICS_NAMED]))
    return f"{shown} and {more} more" if more > 0 else shown


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")
