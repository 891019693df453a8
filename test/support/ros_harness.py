"""Starts real nodes as processes, and talks to them over DDS on localhost."""

import fcntl
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from flexwing_control.settings.files import write_parameters

PATIENCE = 90.0  # s; reached only by a test that is failing
BEST_EFFORT = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
_DOMAINS = range(10, 100)  # higher ones fall among the ephemeral ports
_turn = itertools.count(os.getpid())


def claim_domain():
    """Return a domain id that no other test on this machine holds, and the lock that holds it."""
    while True:
        domain = _DOMAINS[next(_turn) % len(_DOMAINS)]
        lock = (Path(tempfile.gettempdir()) / f"flexwing-domain-{os.getuid()}-{domain}").open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
        else:
            return domain, lock


class Ros:
    """Relative names are in /flexwing. Callbacks run on a thread, so tests just wait."""

    def __init__(self, folder):
        self.folder = folder
        self.domain, self._lock = claim_domain()
        self.env = os.environ | {"ROS_DOMAIN_ID": str(self.domain), "ROS_LOG_DIR": str(folder)}
        self._processes = []
        self._clients = {}
        self._context = rclpy.Context()
        rclpy.init(
            args=["test", "--ros-args", "--disable-external-lib-logs"],
            context=self._context,
            domain_id=self.domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node("test", namespace="/flexwing", context=self._context)
        self._diagnostics = self.listen(DiagnosticArray, "/diagnostics")
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._spin, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        running = [process for process in self._processes if process.poll() is None]
        for process in running:
            process.send_signal(signal.SIGCONT)
            process.terminate()
        for process in running:
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        for process in self._processes:
            print(f"--- {' '.join(process.args[1:4])}\n{self.output(process)}")
        self._closing.set()
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()
        self._lock.close()

    def _spin(self):
        while not self._closing.is_set():
            self._executor.spin_once(timeout_sec=0.05)

    def spawn(self, *command, **popen):
        """Start any command in this domain. ``output`` reads what it prints."""
        log = self.folder / f"process-{len(self._processes)}.log"
        with log.open("w") as file:
            options = {"env": self.env, "stdout": file, "stderr": file} | popen
            process = subprocess.Popen([str(word) for word in command], **options)
        process.log = log
        self._processes.append(process)
        return process

    def start(self, executable, parameters=None, *ros_args):
        file = self.folder / f"{executable}-{len(self._processes)}.yaml"
        write_parameters(file, parameters or {})
        return self.spawn(
            sys.executable, "-m", f"flexwing_control.nodes.{executable}",
            "--ros-args", "-r", "__ns:=/flexwing", "--params-file", file, *ros_args,
        )  # fmt: skip

    def flexwing(self, *arguments):
        """Run the command line to its end."""
        command = [sys.executable, "-m", "flexwing_control", *map(str, arguments)]
        return subprocess.run(
            command, env=self.env, capture_output=True, text=True, timeout=3 * PATIENCE
        )

    def output(self, process):
        return process.log.read_text()

    def listen(self, kind, topic, qos=BEST_EFFORT):
        """Return a list that grows with the topic's messages."""
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def publisher(self, kind, topic, qos=BEST_EFFORT):
        return self.node.create_publisher(kind, topic, qos)

    def wait_for(self, condition, meanwhile=None, what=None, patience=PATIENCE):
        """Return the condition's first true value, calling ``meanwhile`` about every 10 ms."""
        deadline = time.monotonic() + patience
        while not (value := condition()):
            assert time.monotonic() < deadline, f"gave up waiting for {what or condition}"
            if meanwhile:
                meanwhile()
            time.sleep(0.01)
        return value

    def call(self, kind, service, meanwhile=None, **fields):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        self.wait_for(client.service_is_ready, meanwhile, service)
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:  # a reply can be lost while discovery is under way
            future, retry = client.call_async(kind.Request(**fields)), time.monotonic() + 10
            self.wait_for(lambda f=future, t=retry: f.done() or time.monotonic() > t, meanwhile)
            if future.done():
                return future.result()
        raise AssertionError(f"{service} never answered")

    def set_parameter(self, node, name, value, meanwhile=None):
        """Return the result, which has ``successful`` and ``reason``."""
        change = [Parameter(name, value=value).to_parameter_msg()]
        service = f"{node}/set_parameters"
        return self.call(SetParameters, service, meanwhile, parameters=change).results[0]

    def get_parameter(self, node, name):
        return self.call(GetParameters, f"{node}/get_parameters", names=[name]).values[0]

    def diagnostics(self, node):
        """Return a node's latest diagnostic values, with its ``message`` and ``level``."""
        for array in reversed(self._diagnostics):
            for status in array.status:
                if status.name.endswith(node):
                    values = {pair.key: pair.value for pair in status.values}
                    return values | {"message": status.message, "level": status.level}
        return {}
