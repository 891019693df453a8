"""Turns a node graph into a ROS launch description."""

import atexit
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from flexwing_control.launching.processes import node_command
from flexwing_control.process.launcher import launcher_environment
from flexwing_control.settings.files import write_parameters
from flexwing_control.settings.node_spec import NodeSpec


def launch_description(
    arguments: Mapping[str, str], build: Callable[[dict[str, str]], Sequence[Any]]
) -> LaunchDescription:
    """Declare ``arguments`` (name to help), and launch what ``build`` makes of those given."""

    def start(context: Any) -> Sequence[Any]:
        values = {name: context.launch_configurations[name] for name in arguments}
        return build({name: value for name, value in values.items() if value})

    declarations = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def node_actions(nodes: Sequence[NodeSpec]) -> list[ExecuteProcess]:
    # Files rather than dicts, because launch_ros would parse text values as YAML again.
    folder = Path(tempfile.mkdtemp(prefix="flexwing-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return [_node_action(node, folder) for node in nodes]


def _node_action(node: NodeSpec, folder: Path) -> ExecuteProcess:
    def on_exit(event: Any, context: Any) -> list[Shutdown]:
        if context.is_shutdown or not node.ends_graph(event.returncode):
            return []
        return [Shutdown(reason=f"{node.executable} has ended")]

    shared = {
        "name": node.executable,
        "output": "screen",
        "on_exit": on_exit,
        "additional_env": launcher_environment(),
    }
    if node.command:
        return ExecuteProcess(cmd=node_command(node, folder), **shared)
    file = folder / f"{node.executable}.yaml"
    write_parameters(file, node.parameters)
    return Node(
        package="flexwing_control",
        executable=node.executable,
        namespace=node.namespace,
        parameters=[str(file)],
        **shared,
    )
