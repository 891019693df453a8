"""The controller node beside the echo node, over DDS between processes.

One driver sends the same states to each node in turn, evenly spread over the period, so that all
meet the same machine. The states come from an offline flight of the same seeded controller: it
learns as it would in closed loop, while the driver stays equally cheap for every node.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState

from benchmarks.row import Row, at_most
from flexwing_control import settings
from flexwing_control.launching.graph import FlightOptions, describe
from flexwing_control.launching.processes import node_command, start_child, stop_child
from flexwing_control.nodes.executor import make_executor, start_ros
from flexwing_control.nodes.messages import set_stamp, state_queue
from flexwing_control.settings.node_spec import NodeSpec
from flexwing_control.signals import FAILSAFE_FRAME, SIMULATED_FRAME, encode_state
from flexwing_control.sim.offline import OfflineFlight

SCENARIO = "gusty"  # where the learner works hardest
ECHOES = ("EventsExecutor", "SingleThreadedExecutor")
CONTROLLER = "controller"
RATES = (1000, 2000, 3000, 4000, 5000, 6000, 8000, 10_000, 12_000, 16_000, 20_000)
STAMP = slice(4, 12)  # of a serialised JointState
LATE = 0.010  # s


class Script:
    """A flight's states, serialised, and the controller that flew them."""

    def __init__(self, seconds: float, rate: float) -> None:
        changes = {"rate": rate, "duration": seconds}
        nodes = [
            replace(node, parameters={k: changes.get(k, v) for k, v in node.parameters.items()})
            for node in describe(FlightOptions(SCENARIO))
        ]
        self.controller, self.rate = nodes[1], rate
        self.states: list[bytes] = []
        OfflineFlight(nodes).fly(listeners=[self])

    def on_tick(self, flight, sample, command) -> None:
        names, position, velocity = encode_state(sample)
        message = JointState(name=names, position=position, velocity=velocity)
        message.header.frame_id = SIMULATED_FRAME
        set_stamp(message.header.stamp, sample.stamp_ns)
        self.states.append(serialize_message(message))

    def on_finish(self, flight) -> None:
        pass


class Peer:
    """A node under test, and the round trip of each state sent to it; inf if unanswered."""

    def __init__(self, driver, name: str, script: Script, process) -> None:
        self.process = psutil.Process(process.pid)
        self.sent = np.zeros(len(script.states))
        self.round_trips = np.full(len(script.states), np.inf)
        self.cpu_share = 0.0
        self._index = {state[STAMP]: index for index, state in enumerate(script.states)}
        self.publisher = driver.create_publisher(JointState, f"/{name}/state", 10)
        qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
        driver.create_subscription(JointState, f"/{name}/command", self._on_command, qos, raw=True)

    def cpu_seconds(self) -> float:
        return sum(self.process.cpu_times()[:2])

    def _on_command(self, command: bytes) -> None:
        now = time.perf_counter()
        index = self._index[command[STAMP]]
        if FAILSAFE_FRAME.encode() not in command:
            self.round_trips[index] = now - self.sent[index]


@contextmanager
def _running(command: list[str]) -> Iterator:
    process = start_child(command)
    try:
        yield process
    finally:
        stop_child(process, lambda: time.sleep(0.02))


def drive(script: Script, names: list[str], record: bool = False) -> dict[str, Peer]:
    with ExitStack() as stack:
        start_ros(["driver"])
        stack.callback(rclpy.try_shutdown)
        driver = rclpy.create_node("driver")
        stack.callback(driver.destroy_node)
        peers = {}
        depth = str(state_queue(script.rate).depth)
        for name in names:
            folder = Path(stack.enter_context(TemporaryDirectory()))
            if record:
                values = settings.resolve("recorder_node", {"directory": str(folder / "bag")})
                recorder = NodeSpec("recorder_node", f"/{name}", values)
                stack.enter_context(_running(node_command(recorder, folder)))
            if name == CONTROLLER:
                command = node_command(replace(script.controller, namespace=f"/{name}"), folder)
            else:
                command = [sys.executable, "-m", "benchmarks.echo_node", name, f"/{name}", depth]
            peers[name] = Peer(driver, name, script, stack.enter_context(_running(command)))
        executor = make_executor()
        executor.add_node(driver)
        stack.callback(executor.shutdown)
        deadline = time.monotonic() + 60
        while any(peer.publisher.get_subscription_count() <= record for peer in peers.values()):
            if time.monotonic() > deadline:
                raise TimeoutError("a node never connected")
            time.sleep(0.1)
        time.sleep(1.0)
        _send(script, list(peers.values()), executor)
    return peers


def _send(script: Script, peers: list[Peer], executor) -> None:
    def listen_until(moment: float) -> None:
        executor.spin_once(timeout_sec=max(moment - time.perf_counter(), 0.0))
        while (left := moment - time.perf_counter()) > 0:
            executor.spin_once(timeout_sec=left)

    slot = 1.0 / script.rate / len(peers)
    cpu_before = [peer.cpu_seconds() for peer in peers]
    start = due = time.perf_counter()
    for index, state in enumerate(script.states):
        for peer in peers:
            peer.sent[index] = time.perf_counter()
            peer.publisher.publish(state)
            # If the driver itself stalled, it does not blame the nodes for a burst.
            due = max(due + slot, time.perf_counter() - 2 * slot)
            listen_until(due)
    elapsed = time.perf_counter() - start
    for peer, before in zip(peers, cpu_before, strict=True):
        peer.cpu_share = (peer.cpu_seconds() - before) / elapsed
    listen_until(time.perf_counter() + 0.15)


def latency(scale: float) -> list[Row]:
    peers = drive(Script(60 * scale, 100), [*ECHOES, CONTROLLER])
    ours = peers.pop(CONTROLLER)
    echo = min(peers.values(), key=lambda peer: np.median(peer.round_trips))

    def quantile(label: str, share: float, limit: float) -> Row:
        pair = (1e3 * np.quantile(p.round_trips, share, method="higher") for p in (ours, echo))
        return at_most(f"Round trip, {label}", *pair, "ms", limit)

    return [
        quantile("median", 0.5, 1.2),
        quantile("p99", 0.99, 1.5),
        at_most("Controller CPU at 100 Hz", 100 * ours.cpu_share, 100 * echo.cpu_share, "%", 2),
    ]


def highest_rate(scale: float) -> list[Row]:
    best = dict.fromkeys([ECHOES[0], CONTROLLER], 0.0)
    climbing = list(best)
    for rate in RATES:
        script = Script(3 * scale, rate)
        for name in list(climbing):
            peer = drive(script, [name])[name]
            if np.isinf(peer.round_trips).mean() < 0.01:
                best[name] = max(best[name], (len(peer.sent) - 1) / np.ptp(peer.sent))
            else:
                climbing.remove(name)
        if not climbing:
            break
    echo, ours = best.values()
    ratio = ours / echo if echo else float("nan")
    cells = (f"{ours:.0f} Hz", f"{echo:.0f} Hz", f"{ratio:.2f}×", "≥ 0.5×, ≥ 1 kHz")
    return [Row("Highest rate with under 1 % unanswered", *cells, ratio >= 0.5 and ours >= 1000)]


def late_answers(scale: float) -> list[Row]:
    peers = drive(Script(600 * scale, 100), [ECHOES[0], CONTROLLER], record=True)
    echo, ours = (100 * np.mean(peer.round_trips > LATE) for peer in peers.values())
    cells = (f"{ours:.3f} %", f"{echo:.3f} %", f"{ours - echo:+.3f} points", "≤ +0.01")
    return [Row("Answers later than 10 ms in 10 min, recording", *cells, ours <= echo + 0.01)]
