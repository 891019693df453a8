"""Answers every state with a command, then learns from it."""

import os
import sys
import time
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from rclpy.parameter import Parameter as RosParameter
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64, String
from std_srvs.srv import SetBool, Trigger

from flexwing_control.control.flight.faults import STANDS, Fault
from flexwing_control.control.flight.flight_controller import WATCHDOG_PERIOD, FlightController
from flexwing_control.control.flight.gain_store import LearningStore
from flexwing_control.control.flight.journal import Journal
from flexwing_control.control.flight.link_status import LinkStatus, read_link_status
from flexwing_control.control.flight.modes import ENGAGED
from flexwing_control.control.flight.review_worker import ReviewWorker
from flexwing_control.control.flight.telemetry import RICCATI_NAMES
from flexwing_control.errors import InputError
from flexwing_control.nodes import messages
from flexwing_control.nodes.arguments import NodeArguments
from flexwing_control.nodes.base import Diagnosis, FlexwingNode
from flexwing_control.nodes.controller_reports import ControllerReports
from flexwing_control.nodes.main_loop import run_node
from flexwing_control.nodes.serialised import CommandWriter, StateReader
from flexwing_control.signals import NANOSECONDS, SIMULATED_FRAME, Command, Sample

RICCATI_TIMEOUT = 2.0  # s of silence after which the Riccati node counts as lost
RICCATI_WAIT = 5.0  # s to wait for its first gain before flying without
SAVE_PERIOD = 2.0  # s
COUNT_PERIOD = 0.25  # s between counts of the publishers
FLIGHT_PATH = ("state", "_watch", "link", "pilot_override")  # as ``on_error`` names them


class ControllerNode(FlexwingNode):
    EXECUTABLE = "controller_node"
    JOB_SLACK = WATCHDOG_PERIOD

    def __init__(self, arguments: NodeArguments) -> None:
        super().__init__(arguments)
        self._lockstep: bool = self.settings["lockstep"]
        self._simulated: bool = self.settings["simulated"]
        self._last_heard: dict[str, str] = {}
        self._riccati_gain: list[float] | None = None
        self._link_status: LinkStatus | None = None
        self._errors_until: dict[Fault, float] = {}
        journal = Journal(uuid.uuid4().hex, self.settings)
        self._core = FlightController(self.settings, journal)
        self._store = LearningStore(self.settings)
        self._store.restore(self._core, self._now())
        self._worker = self._start_worker()
        self._saver = ThreadPoolExecutor(max_workers=1)
        self._saving: Future[None] | None = None
        self._last_answer: Command | None = None
        self._reports = ControllerReports(self, self._core, journal)
        self._reader, self._writer = StateReader(), CommandWriter()
        self._commands = self.create_publisher(JointState, "command", messages.PUBLISH)
        self._listening = False
        self._riccati_due: float | None = None
        if self.settings["riccati"]:
            self._riccati_due = time.monotonic() + RICCATI_WAIT
        else:
            self._listen()

        self.create_subscription(JointState, "riccati/gain", self._on_riccati, messages.SUBSCRIBE)
        self._forward(Float64, "reference/heading", "heading")
        self._forward(Float64, "reference/airspeed", "airspeed")
        self._forward(Bool, "pilot_override", "pilot_override")
        self.create_subscription(String, "link", self._on_link, messages.latched(10))
        if self._simulated and self.settings["hardware"]:
            # A real controller lacks this, so the rig's launcher cannot engage one by mistake.
            self.serve(Trigger, "~/engage_emulated", lambda _: self._engage())
        self.serve(SetBool, "~/freeze", lambda request: self._request("freeze", request.data))
        for name in ("reset", "revert", "accept"):
            self._offer(name)
        self.every(WATCHDOG_PERIOD, self._watch)
        self.every(WATCHDOG_PERIOD, self._announce)
        self.every(COUNT_PERIOD, self._look_for_faults)
        if self._store.path:
            self.every(SAVE_PERIOD, self._save)

    def diagnose(self) -> Diagnosis:
        return self._reports.diagnose()

    def on_set(self, name: str, value: Any) -> None:
        if value != self._core.mode:
            if self._lockstep:
                raise InputError("mode: a lock-step plant waits for commands, so it cannot change")
            self._count_publishers()
            self._request(name, value)

    def on_error(self, where: str, error: Exception) -> None:
        fault = Fault.CONTROL_ERROR if where in FLIGHT_PATH else Fault.CALLBACK_ERROR
        self._errors_until[fault] = time.monotonic() + STANDS
        self._report(fault, f"{where} raised {error!r:.200}")

    def on_stop(self) -> None:
        while command := self._core.release():
            self._commands.publish(self._writer.write(command))
            time.sleep(WATCHDOG_PERIOD)
        self._reports.flush()
        if self._worker:
            self._worker.close()
        self._saver.shutdown()
        try:
            self._store.save(self._store.snapshot(self._core))
        except InputError as error:
            self.get_logger().error(str(error))

    def _start_worker(self) -> ReviewWorker | None:
        """In lock-step the plant waits for a review. Of our learners, one that tests has them."""
        learner = self._core.loops[0].learner
        if self._lockstep or not learner.tests_gains:
            return None
        worker = ReviewWorker(type(learner).__module__)
        for loop in self._core.loops:
            loop.reviews.begin = worker.begin
        return worker

    def _listen(self) -> None:
        """Subscribing is what tells the plant that the flight may begin."""
        if not self._listening:
            self._listening = True
            qos = messages.state_queue(self.settings["rate"])
            self.create_subscription(JointState, "state", self._on_state, qos, raw=True)

    def _on_state(self, data: bytes) -> None:
        now = time.monotonic()
        sample, frame = self._reader.read(data)
        if self._simulated and frame != SIMULATED_FRAME:
            return
        if self._lockstep:
            self._answer_in_lockstep(sample)
            return
        if command := self._core.answer(sample, now):
            self._commands.publish(self._writer.write(command))
            self._reports.latency.add(time.monotonic() - now)
            os.sched_yield()  # its reader may have been woken on this core, behind the learning
        self._core.learn()
        self._reports.keep_journal_short()

    def _answer_in_lockstep(self, sample: Sample) -> None:
        """Stamps are the clock here, and a repeated state means that our answer was lost."""
        if not self._last_answer or sample.stamp_ns != self._last_answer.stamp_ns:
            self._last_answer = self._core.answer(sample, sample.stamp_ns / NANOSECONDS)
        if self._last_answer:
            self._commands.publish(self._writer.write(self._last_answer))
        began = time.monotonic()
        self._core.learn()
        if self._riccati_due is not None:  # nothing can be heard while a review runs here
            self._riccati_due += time.monotonic() - began
        self._reports.pace_by_stamps()

    def _now(self) -> float:
        return self._core.stamp_ns / NANOSECONDS if self._lockstep else time.monotonic()

    def _watch(self, now: float) -> None:
        if not self._lockstep and (command := self._core.watchdog(now)):
            self._commands.publish(self._writer.write(command))

    def _announce(self, _: float) -> None:
        if self._core.events and self._reports.publish_events():
            self.set_parameters([RosParameter("mode", value=self._core.mode)])
            self._last_heard.clear()  # disengaging drops the references, so a repeat is news

    def _look_for_faults(self, now: float) -> None:
        self._count_publishers()
        if self._worker:
            self._report(Fault.REVIEW_WORKER, self._worker.trouble(now))
        for fault, until in self._errors_until.items():
            if now >= until:
                self._report(fault, None)
        if self._riccati_due is not None and now > self._riccati_due:
            self._riccati_due = None
            flying = "its last gain" if any(self._riccati_gain or ()) else "without its gain"
            self._report(Fault.RICCATI_LOST, f"riccati_node is silent; flying {flying}")
            if not self._lockstep:  # which would no longer repeat
                self._listen()

    def _count_publishers(self) -> None:
        if self._core.supervisor.has_pilot:
            self._report(Fault.TWO_PUBLISHERS, messages.rivalry(self, "state", "command"))

    def _report(self, fault: Fault, reason: str | None) -> None:
        self._core.report(fault, reason, self._now())

    def _engage(self) -> str:
        self._count_publishers()
        if objection := self._core.supervisor.objection_to_engaging(self._now()):
            raise InputError(objection)  # the launcher asks early and often, which is no event
        return self._request("mode", ENGAGED)

    def _on_link(self, message: String) -> None:
        try:
            status = read_link_status(message.data)
        except InputError as error:
            status = LinkStatus({Fault.LINK_ERROR: str(error)}, {}, trim_captured=False)
        if self._core.supervisor.has_pilot and not status.says_the_same_as(self._link_status):
            self._link_status = status
            if status.switch:  # it may ask to engage
                self._count_publishers()
            self._request("link", status.as_json())

    def _on_riccati(self, message: JointState) -> None:
        entries = dict(zip(message.name, message.position, strict=False))
        gain = [entries[name] for name in RICCATI_NAMES if name in entries]
        if gain == self._riccati_gain or self._heed("riccati", gain):
            self._riccati_gain, self._riccati_due = gain, time.monotonic() + RICCATI_TIMEOUT
            self._report(Fault.RICCATI_LOST, None)
            self._listen()

    def _forward(self, kind: Any, topic: str, name: str) -> None:
        """Pass a topic's changes to the core. Senders repeat themselves, being best effort."""

        def on_message(message: Any) -> None:
            heard = repr(message.data)  # because NaN differs from itself
            if heard != self._last_heard.get(name):
                self._last_heard[name] = heard
                self._heed(name, message.data)

        self.create_subscription(kind, topic, on_message, messages.SUBSCRIBE)

    def _offer(self, name: str) -> None:
        self.serve(Trigger, f"~/{name}", lambda _: self._request(name, None))

    def _request(self, name: str, argument: Any) -> str:
        self._core.request(name, argument, self._now())
        return "done"

    def _heed(self, name: str, argument: Any) -> bool:
        try:
            self._request(name, argument)
        except InputError:
            return False  # a topic has no reply; the refusal is on `events` and in the log
        return True

    def _save(self, now: float) -> None:
        if self._saving:
            if not self._saving.done():
                return
            error = self._saving.exception()
            self._report(Fault.SAVED_LEARNING, str(error) if error else None)
        snapshot = self._store.snapshot(self._core, now)
        self._saving = None if snapshot is None else self._saver.submit(self._store.save, snapshot)


def main() -> int:
    return run_node(ControllerNode)


if __name__ == "__main__":
    sys.exit(main())
