"""A node's life as a process, from its command line to its exit status."""

import gc
import sys
from contextlib import ExitStack

import rclpy

from flexwing_control.errors import InputError
from flexwing_control.nodes.arguments import NodeArguments
from flexwing_control.nodes.base import FlexwingNode
from flexwing_control.nodes.executor import Spinner, start_ros
from flexwing_control.nodes.realtime import apply_realtime
from flexwing_control.process.output import relay_output
from flexwing_control.process.stopping import catch_stop_signals, ignore_stop_signals

COLLECTION_PERIOD = 10.0  # s


def run_node(node_class: type[FlexwingNode]) -> int:
    """Run a node until it finishes or is told to stop. Returns the exit status."""
    relay_output()
    caught = catch_stop_signals()
    try:
        arguments = NodeArguments(sys.argv)
        start_ros(arguments.for_ros)
        _spin(node_class(arguments), caught)
    except InputError as error:
        print(f"{node_class.EXECUTABLE}: {error}", file=sys.stderr)
        return 2
    finally:
        ignore_stop_signals()
        rclpy.try_shutdown()
    return 0


def _spin(node: FlexwingNode, caught: list[int]) -> None:
    spinner = Spinner(node, node.report_error)
    apply_realtime(node.settings, node.get_logger().warning)
    # Collect between ticks, never in one, and never what start-up left behind.
    gc.collect()
    gc.freeze()
    gc.disable()
    node.every(COLLECTION_PERIOD, _collect_garbage)
    with ExitStack() as stopping:  # last to first, and each even if the one before it raises
        for step in (node.destroy_node, spinner.shutdown, node.deliver, node.on_stop):
            stopping.callback(step)
        while not caught and not node.finished:
            spinner.spin_once(node.run_due_jobs())


def _collect_garbage(_: float) -> None:
    gc.collect()
