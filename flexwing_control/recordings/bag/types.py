"""Message types without ROS, from rosbags."""

import os
from functools import cache
from pathlib import Path

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

JOINT_STATE = "sensor_msgs/msg/JointState"
ODOMETRY = "nav_msgs/msg/Odometry"
STRING = "std_msgs/msg/String"


@cache
def typestore() -> Typestore:
    """The types that this package uses have not changed since before Humble."""
    return get_typestore(Stores.ROS2_JAZZY)


def definition(type_name: str) -> str | None:
    """Return the text that lets a viewer decode a type, or None if it is not to be found."""
    try:
        _register(type_name)
        return typestore().generate_msgdef(type_name, ros_version=2)[0]
    except (TypesysError, OSError, UnicodeDecodeError):
        return None


def _register(type_name: str) -> None:
    """Add a user's own type, and those that it contains, from the sourced workspaces."""
    store = typestore()
    if type_name in store.fielddefs:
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
