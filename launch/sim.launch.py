"""Fly a simulated scenario: ros2 launch flexwing_control sim.launch.py scenario:=disturbed"""

from launch import LaunchDescription

from flexwing_control.launching.graph import OPTION_HELP, FlightOptions, describe
from flexwing_control.launching.ros_launch import launch_description, node_actions


def generate_launch_description() -> LaunchDescription:
    return launch_description(
        OPTION_HELP, lambda given: node_actions(describe(FlightOptions(**given)))
    )
