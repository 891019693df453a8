"""Starts a node graph as processes, and stops them in order."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from flexwing_control.process.launcher import launcher_environment
from flexwing_control.settings.files import write_parameters
from flexwing_control.settings.node_spec import NodeSpec

STOP_TIMEOUT = 15.0  # s for a node to finish before it is killed
_PACKAGE_PARENT = str(Path(__file__).parents[2])


def node_command(node: NodeSpec, folder: Path) -> list[str]:
    """Write a node's parameter file into ``folder``, and return the command that runs it."""
    if node.command:
        return [sys.executable, "-m", "flexwing_control", *node.command]
    file = folder / f"{node.executable}.yaml"
    write_parameters(file, node.parameters)
    return [
        sys.executable, "-m", f"flexwing_control.nodes.{node.executable}",
        "--ros-args", "-r", f"__ns:={node.namespace}", "--params-file", str(file),
        "--log-level", "warn", "--disable-external-lib-logs",
    ]  # fmt: skip


def start_child(command: Sequence[str]) -> "subprocess.Popen[bytes]":
    """Start a process that Ctrl-C does not reach. A node stops by itself if we are killed."""
    paths = [*filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))]
    if _PACKAGE_PARENT not in paths and not _PACKAGE_PARENT.endswith("-packages"):
        paths.append(_PACKAGE_PARENT)  # run from a checkout
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=sys.__stderr__,
        env=os.environ | launcher_environment() | {"PYTHONPATH": os.pathsep.join(paths)},
        start_new_session=True,
    )


def stop_child(process: "subprocess.Popen[bytes]", while_waiting: Callable[[], None]) -> None:
    process.terminate()
    deadline = time.monotonic() + STOP_TIMEOUT
    while process.poll() is None:
        if time.monotonic() > deadline:
            process.kill()
        while_waiting()


class NodeProcesses:
    def __init__(self, nodes: Sequence[NodeSpec]) -> None:
        self._nodes = nodes
        self._folder = TemporaryDirectory(prefix="flexwing-")
        self._running: list[tuple[NodeSpec, subprocess.Popen[bytes]]] = []
        self._mourned: set[str] = set()

    def __enter__(self) -> "NodeProcesses":
        for node in self._nodes:
            self._running.append((node, start_child(node_command(node, Path(self._folder.name)))))
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._folder.cleanup()

    def ended(self) -> bool:
        return any(node.ends_graph(status) for node, status in self._exited())

    def failure(self) -> str | None:
        """Say which node failed, if one did. One that we stopped as it started up has not."""
        for node, status in self._exited():
            if status not in (0, -signal.SIGTERM) and node.ends_graph(status):
                return _obituary(node, status)
        return None

    def exit_status(self) -> int:
        return max([0, *(status for _, status in self._exited())])

    def flight_was_refused(self) -> bool:
        """Whether a node that the flight needs ended on bad input, which it has named."""
        return any(node.ends_flight and status == 2 for node, status in self._exited())

    def take_losses(self) -> list[str]:
        """Return a line for each node that has died since the last call without ending all."""
        lines = []
        for node, status in self._exited():
            if not node.ends_graph(status) and node.executable not in self._mourned:
                self._mourned.add(node.executable)
                lines.append(f"{_obituary(node, status)}; the flight goes on")
        return lines

    def stop(self, while_waiting: Callable[[], None] = lambda: time.sleep(0.02)) -> None:
        for _, process in self._running:
            stop_child(process, while_waiting)

    def _exited(self) -> list[tuple[NodeSpec, int]]:
        return [(node, p.returncode) for node, p in self._running if p.poll() is not None]


def _obituary(node: NodeSpec, status: int) -> str:
    how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
    return f"{node.executable} {how}"
