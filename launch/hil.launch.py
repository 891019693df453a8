"""hardware.launch.py under its first name, which suits a rehearsal: emulate:=true or sitl:=PATH"""

from launch import LaunchDescription

from flexwing_control.launching.hardware_graph import LAUNCH_HELP, describe_launch
from flexwing_control.launching.ros_launch import launch_description, node_actions


def generate_launch_description() -> LaunchDescription:
    return launch_description(LAUNCH_HELP, lambda given: node_actions(describe_launch(given)))
