"""Starts ROS, and spins an executor through its own errors."""

import time
from contextlib import suppress
from itertools import chain
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from flexwing_control.errors import InputError
from flexwing_control.nodes.containment import Report

ERRORS_WITHOUT_PAUSE = 20  # in a row; a burst of bad messages must not delay the good ones behind
ERROR_PAUSE = 0.005  # s


def start_ros(argv: list[str]) -> None:
    try:
        # rclpy's signal handlers would shut the context down before the last command could leave.
        rclpy.init(args=argv, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(
            f"ROS refused its arguments or environment: {str(error).splitlines()[0]}"
        ) from None


def make_executor() -> Any:
    """Return the cheapest executor. Drive it by ``spin_once``: its ``spin`` may hang."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:  # Humble
        from rclpy.executors import SingleThreadedExecutor

        return SingleThreadedExecutor()
    return EventsExecutor()


class Spinner:
    """Reports what fails outside the node's callbacks, such as taking a message, and goes on."""

    def __init__(self, node: Any, report: Report) -> None:
        self._node = node
        self._report = report
        self._errors_in_a_row = 0
        self._executor = make_executor()
        self._executor.add_node(node)

    def spin_once(self, timeout: float) -> None:
        try:
            self._executor.spin_once(timeout_sec=timeout)
        except Exception as error:
            self._release_entities()
            self._report("executor", error)
            self._errors_in_a_row += 1
            if self._errors_in_a_row > ERRORS_WITHOUT_PAUSE:
                time.sleep(ERROR_PAUSE)
        else:
            self._errors_in_a_row = 0

    def shutdown(self) -> None:
        self._executor.shutdown()

    def _release_entities(self) -> None:
        """After a failed take, SingleThreadedExecutor leaves the entity and its group claimed.

        The node would live on, deaf to everything. rclpy has no public way to undo that.
        """
        node = self._node
        for entity in chain(
            node.subscriptions, node.services, node.clients, node.timers, node.waitables
        ):
            if getattr(entity, "_executor_event", False):
                entity._executor_event = False
                with suppress(AssertionError):  # the group was not claimed
                    entity.callback_group.ending_execution(entity)
