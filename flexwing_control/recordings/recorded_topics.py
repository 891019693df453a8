"""The package's own topics, for both recorders: each one's type, and whether it is latched."""

from flexwing_control.recordings.bag.types import JOINT_STATE, ODOMETRY, STRING

FLOAT = "std_msgs/msg/Float64"

RECORDED_TOPICS = {
    "configuration": (STRING, True),
    "journal": (STRING, True),
    "events": (STRING, True),
    "link": (STRING, True),
    "following_airspeed": ("std_msgs/msg/Bool", True),
    "flight": (STRING, True),
    "learning": (JOINT_STATE, True),
    "riccati/gain": (JOINT_STATE, True),
    "reference/heading": (FLOAT, False),
    "reference/airspeed": (FLOAT, False),
    "pilot_override": ("std_msgs/msg/Bool", False),
    "/diagnostics": ("diagnostic_msgs/msg/DiagnosticArray", False),
    "/clock": ("rosgraph_msgs/msg/Clock", False),
    "odometry": (ODOMETRY, False),
    "command": (JOINT_STATE, False),
    "state": (JOINT_STATE, False),
}
