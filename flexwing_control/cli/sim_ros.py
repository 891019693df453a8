"""Runs a node graph as processes on real rclpy, and watches the flight from a node of its own."""

import os
import sys
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from flexwing_control.cli.sim_display import StatusLine
from flexwing_control.errors import InputError
from flexwing_control.launching.graph import also_waiting_for
from flexwing_control.launching.processes import NodeProcesses
from flexwing_control.process.stopping import stop_signals as stop_signals
from flexwing_control.settings.node_spec import NodeSpec


def prepare_ros(network: bool) -> None:
    """Check for rclpy, and keep DDS on this machine unless ``network``."""
    if find_spec("rclpy") is None:
        raise InputError(
            'rclpy is missing: source a ROS 2 installation, pip install ".[ros]", or use --fast'
        )
    if network:
        return
    # Set outright: a sourced ROS installation exports SUBNET without the user asking.
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


def fly_on_ros(nodes: list[NodeSpec]) -> dict[str, Any]:
    """Return the flight's score, which has ``failure`` if a node ended it early."""
    controller = next(node for node in nodes if node.executable == "controller_node")
    with stop_signals() as caught:
        from flexwing_control.nodes.monitor import monitoring

        with (
            monitoring(controller) as monitor,
            NodeProcesses(_watched_by(monitor.get_name(), nodes)) as processes,
            StatusLine() as status,
        ):
            while not caught and not processes.ended():
                monitor.listen()
                for line in monitor.take_news() + processes.take_losses():
                    status.note(line)
                if monitor.take_update() and (result := monitor.score()):
                    status.show(result)
            processes.stop(while_waiting=monitor.listen)
            failure = processes.failure()
            monitor.drain()
            result = monitor.score()
    if processes.flight_was_refused():  # discovery can show a hardware link only after take-off
        sys.exit(2)
    if result is None:  # nothing flew; on bad input, the node has said why
        if failure and processes.exit_status() != 2:
            print(f"flexwing sim: {failure}", file=sys.stderr)
        sys.exit(processes.exit_status() or (130 if caught else 1))
    return result | ({"failure": failure} if failure else {})


def _watched_by(monitor: str, nodes: list[NodeSpec]) -> list[NodeSpec]:
    return [
        replace(node, parameters=also_waiting_for(monitor, node.parameters))
        if node.executable == "plant_node"
        else node
        for node in nodes
    ]
