"""What every node shares: its parameter table, steady-clock jobs, diagnostics and error hook."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter
from std_msgs.msg import String

from flexwing_control import settings
from flexwing_control.errors import InputError
from flexwing_control.nodes.arguments import NodeArguments
from flexwing_control.nodes.containment import (
    ErrorLog,
    Respond,
    contain_service,
    contain_subscription,
)
from flexwing_control.nodes.messages import PUBLISH, latched

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
DIAGNOSTICS_PERIOD = 1.0  # s
LONGEST_SLEEP = 0.1  # s; Python sees a signal only between spins
DELIVERY_TIMEOUT = 2.0  # s that a stopping node waits for its last messages to arrive


class Diagnosis(NamedTuple):
    level: bytes
    message: str
    values: Mapping[str, object]


@dataclass(slots=True)
class _Job:
    due: float
    period: float
    run: Callable[[float], object]


class FlexwingNode(Node):
    """A subclass sets EXECUTABLE, reads ``self.settings`` and overrides ``diagnose``."""

    EXECUTABLE: ClassVar[str]
    #: Jobs may wait this long for a message to wake the node, which saves it waking twice.
    JOB_SLACK: ClassVar[float] = 0.0

    def __init__(self, arguments: NodeArguments) -> None:
        super().__init__(self.EXECUTABLE)
        self._error_log = ErrorLog(self.get_logger().error)
        self.settings = arguments.resolve(
            self.EXECUTABLE, self.get_name(), self.get_namespace(), self.get_logger().warning
        )
        self.finished = False
        self._jobs: list[_Job] = []
        self._next_due = 0.0
        self._declare_table()
        self._configuration = self.create_publisher(String, "configuration", latched())
        configuration = settings.configuration_text(self.EXECUTABLE, self.settings)
        self._configuration.publish(String(data=configuration))
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", PUBLISH)
        self._full_name = f"{self.get_namespace().rstrip('/')}/{self.get_name()}"
        self.every(DIAGNOSTICS_PERIOD, self._diagnostics_due)

    def diagnose(self) -> Diagnosis:
        raise NotImplementedError

    def on_set(self, name: str, value: Any) -> None:
        """Take a new, checked value of a ``live`` parameter, or raise InputError to refuse it."""

    def on_stop(self) -> None:
        """Leave things safe. Publishing still works, and what is published is delivered."""

    def on_error(self, where: str, error: Exception) -> None:
        """React to an exception, which has been logged. The node goes on.

        ``where`` is the topic or service as it was named when created, the job's ``__name__``,
        or "executor".
        """

    def report_error(self, where: str, error: Exception) -> None:
        self._error_log.add(where, error)
        try:
            self.on_error(where, error)
        except Exception as second_error:
            self._error_log.add("on_error", second_error)

    def create_subscription(
        self,
        msg_type: Any,
        topic: str,
        callback: Callable[[Any], object],
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        contained = contain_subscription(topic, callback, self.report_error)
        return super().create_subscription(msg_type, topic, contained, *args, **kwargs)

    def create_service(self, srv_type: Any, srv_name: str, callback: Respond, **kwargs: Any) -> Any:
        """rclpy creates its parameter services through this too."""
        contained = contain_service(srv_type, srv_name, callback, self.report_error)
        return super().create_service(srv_type, srv_name, contained, **kwargs)

    def every(self, period: float, job: Callable[[float], object]) -> None:
        """Call ``job(now)`` on the steady clock. A ROS timer would stall with ``/clock``.

        A job that raises InputError ends the node. Any other exception goes to ``on_error``.
        """
        self._jobs.append(_Job(time.monotonic() + period, period, job))
        self._next_due = 0.0

    def serve(self, kind: Any, name: str, action: Callable[[Any], str]) -> None:
        """Offer a Trigger or SetBool service. ``action`` returns its message, or refuses."""

        def respond(request: Any, response: Any) -> Any:
            try:
                response.success, response.message = True, action(request)
            except InputError as refusal:
                response.success, response.message = False, str(refusal)
            return response

        self.create_service(kind, name, respond)

    def publish_diagnostics(self) -> None:
        level, text, values = self.diagnose()
        message = DiagnosticArray()
        message.header.stamp = self.get_clock().now().to_msg()
        pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        message.status = [
            DiagnosticStatus(
                level=level,
                name=self._full_name,
                hardware_id="flexwing",
                message=text,
                values=pairs,
            )
        ]
        self._diagnostics.publish(message)

    def run_due_jobs(self) -> float:
        """Return how long the node may sleep."""
        now = time.monotonic()
        if now >= self._next_due:
            for job in self._jobs:
                if now >= job.due:
                    # After a stall, carry on from now instead of catching up in a burst.
                    job.due = max(job.due + job.period, now + job.period / 2)
                    try:
                        job.run(now)
                    except InputError:
                        raise
                    except Exception as error:
                        self.report_error(getattr(job.run, "__name__", "job"), error)
            self._next_due = min(job.due for job in self._jobs)
            now = time.monotonic()
        return min(max(self._next_due - now, self.JOB_SLACK), LONGEST_SLEEP)

    def deliver(self) -> None:
        """Wait until reliable subscribers have everything, or have had their chance."""
        deadline = time.monotonic() + DELIVERY_TIMEOUT
        for publisher in self.publishers:
            publisher.wait_for_all_acked(Duration(seconds=max(deadline - time.monotonic(), 0.001)))

    def _diagnostics_due(self, _: float) -> None:
        self.publish_diagnostics()

    def _declare_table(self) -> None:
        for name, row in settings.table(self.EXECUTABLE).items():
            if self.has_parameter(name):  # use_sim_time
                self.set_parameters([RosParameter(name, value=self.settings[name])])
                continue
            descriptor = ParameterDescriptor(
                description=row.description, read_only=not row.live, dynamic_typing=row.live
            )
            self.declare_parameter(name, self.settings[name], descriptor)
        self.add_on_set_parameters_callback(self._on_parameters)

    def _on_parameters(self, changes: Sequence[RosParameter]) -> SetParametersResult:
        rows = settings.table(self.EXECUTABLE)
        live = {c.name: c.value for c in changes if c.name in rows and rows[c.name].live}
        try:
            for name, value in settings.coerce(self.EXECUTABLE, live).items():
                self.on_set(name, value)
        except InputError as refusal:
            return SetParametersResult(successful=False, reason=str(refusal))
        return SetParametersResult(successful=True)
