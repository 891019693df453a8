"""Message types without ROS, from rosbags."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from rosbags.typesys.store import Typestore

JOINT_STATE = "sensor_msgs/msg/JointState"
ODOMETRY = "nav_msgs/msg/Odometry"
STRING = "std_msgs/msg/String"
SERVO_OUTPUTS = "mavros_msgs/msg/RCOut"
#: For sqlite3 bags of Humble, which hold no definitions. This one has never changed.
_KNOWN = {SERVO_OUTPUTS: "std_msgs/Header header\nuint16[] channels"}
_IDL_PART = re.compile(r"^=+\nIDL: .*\n", re.MULTILINE)


@cache
def typestore() -> Typestore:
    """The types that this package uses have not changed since before Humble."""
    return get_typestore(Stores.ROS2_JAZZY)


@cache
def _standard_names() -> frozenset[str]:
    """Those of ROS itself. The typestore gains a workspace's as they are used."""
    return frozenset(typestore().fielddefs)


def definition(type_name: str) -> str | None:
    """Return the text that lets a viewer decode a type, or None if it is not to be found."""
    try:
        _register(type_name)
        return typestore().generate_msgdef(type_name, ros_version=2)[0]
    except (TypesysError, OSError, UnicodeDecodeError):
        return None


def definitions_of(type_name: str, embedded: str) -> Mapping[str, Any] | None:
    """Return the fields of a type and of those in it: by the bag's text, or else as installed."""
    standard = typestore().fielddefs
    if type_name in _standard_names():
        return standard
    for text in filter(None, (embedded, _KNOWN.get(type_name))):
        with suppress(TypesysError, RecursionError):
            if type_name in (found := _parse(text, type_name)):
                return standard | found
    return standard if definition(type_name) else None


def _parse(text: str, type_name: str) -> dict[str, Any]:
    if not _IDL_PART.match(text):
        return dict(get_types_from_msg(text, type_name))
    parts = _IDL_PART.split(text)[1:]
    return {name: it for part in parts for name, it in get_types_from_idl(part).items()}


def _register(type_name: str) -> None:
    """Add a user's own type, and those that it contains, from the sourced workspaces."""
    store = typestore()
    if type_name in _standard_names() or type_name in store.fielddefs:
        return
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if (file := Path(prefix, "share", f"{type_name}.msg")).is_file():
            store.register(get_types_from_msg(file.read_text(encoding="utf-8"), type_name))
            break
    else:
        raise TypesysError(f"{type_name} is not installed")
    for _, field in store.fielddefs[type_name][1]:
        if field[0] == Nodetype.NAME:
            _register(field[1])
        elif field[0] != Nodetype.BASE and field[1][0][0] == Nodetype.NAME:
            _register(field[1][0][1])
