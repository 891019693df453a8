"""Finds a flight among a bag's px4_msgs, whose fields are those of a .ulg."""

import re
from collections.abc import Mapping
from typing import Any

from flexwing_control.errors import InputError
from flexwing_control.recordings.autopilot.px4_signals import FIELDS, Px4Signals, Px4Topic
from flexwing_control.recordings.bag_tables import BagTables
from flexwing_control.recordings.record import FlightLog

PACKAGE = "px4_msgs/msg/"
#: As /fmu/out/vehicle_attitude_v1, or before release 1.14 as /fmu/vehicle_attitude/out.
_TOPIC = re.compile(r"(?P<vehicle>.*?)(/fmu)?(/out|/in)?/(?P<kind>\w+?)(_v\d+)?(/out|/in)?")
_WITH_ATTITUDE = ("vehicle_attitude", "vehicle_odometry")


def wanted_fields(name: str, type_name: str) -> list[str] | None:
    """The name counts too: a camera's odometry has the same type as the estimator's."""
    return FIELDS.get(_parts(name)[1]) if type_name.startswith(PACKAGE) else None


def attitude_topics(tables: BagTables) -> list[str]:
    """Return a topic for each vehicle whose attitude is in the bag."""
    found = {_parts(name)[0]: name for name in _names(tables) if _parts(name)[1] in _WITH_ATTITUDE}
    return list(found.values())


def require_definitions(tables: BagTables, path: object) -> None:
    if any(type_name.startswith(PACKAGE) for type_name in tables.undefined.values()):
        raise InputError(
            f"{path} does not define its px4_msgs, whose fields differ between releases; "
            "source the workspace that it was recorded with, or record with `-s mcap`"
        )


def read_signals(log: FlightLog, tables: BagTables, given: Mapping[str, Any]) -> FlightLog:
    """``log.state_topic`` is any topic of the vehicle. What it sent outranks what it got."""
    vehicle = _parts(log.state_topic)[0]
    topics = [
        Px4Topic(_parts(name)[1], name, tables.table(name))
        for name in sorted(_names(tables), key=lambda name: "out" not in name.split("/"))
        if _parts(name)[0] == vehicle
    ]
    return Px4Signals(log, topics, _mend).read(given)


def _names(tables: BagTables) -> list[str]:
    columns = tables.columns.items()
    return [name for name, it in columns if it.type.startswith(PACKAGE) and tables.table(name)]


def _parts(name: str) -> tuple[str, str]:
    found = _TOPIC.fullmatch(name)
    return (found["vehicle"], found["kind"]) if found else ("", "")


def _mend(topic: str) -> str:
    return (
        f"record /fmu/out/{topic}, which PX4 publishes if its dds_topics.yaml lists it, "
        "with a rate_limit of 50 or more"
    )
