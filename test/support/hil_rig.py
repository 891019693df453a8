"""The hardware graph and the emulated autopilot as processes, with a hand on every switch."""

import subprocess
import sys
import time

import yaml
from hil_bench import UNBOUNDED
from sensor_msgs.msg import JointState

from flexwing_control.launching.graph import FlightOptions
from flexwing_control.launching.hardware_graph import describe_hardware, loopback_pair


class Rig:
    """``config`` maps a node to what it lays over config/hardware.yaml.

    ``truth()`` is the emulator's log: one dict a period, with the keys of ``--truth``.
    """

    def __init__(self, ros, *emulator_flags, config=None, serial=False, **options):
        self.ros = ros
        self.commands = ros.listen(JointState, "command")
        self.states = ros.listen(JointState, "state")
        self.processes = {}
        self._rows = []
        self._log = None
        self._boots = 0
        file = ros.folder / "rig.yaml"
        sections = dict(config or {})
        sections["mavlink_node"] = UNBOUNDED | sections.get("mavlink_node", {})
        file.write_text(yaml.safe_dump({n: {"ros__parameters": v} for n, v in sections.items()}))
        ours, theirs = (str(ros.folder / "tty"),) * 2 if serial else loopback_pair()
        self._flags = ["--connection", theirs, "--config", file, *emulator_flags]
        if "seed" in options:
            self._flags += ["--seed", options["seed"]]
        nodes = describe_hardware(FlightOptions(config=str(file), **options), ours)
        self.settings = {node.executable: node.parameters for node in nodes}
        self.start_autopilot()
        for node in self.settings:
            self.start(node)

    def start_autopilot(self):
        self._boots += 1
        path = self.ros.folder / f"truth-{self._boots}.csv"
        self.processes["autopilot"] = self.ros.spawn(
            sys.executable, "-m", "flexwing_control", "autopilot", *self._flags,
            "--console", "--truth", path, stdin=subprocess.PIPE, bufsize=0,
        )  # fmt: skip
        self.ros.wait_for(lambda: path.exists() and path.stat().st_size, what="the emulator")
        self._log, self._read = path, 0

    def start(self, node, **changes):
        self.processes[node] = self.ros.start(node, self.settings[node] | changes)

    def signal(self, name, number):
        """Returns when it was sent, on the clock of ``steady_s``."""
        self.processes[name].send_signal(number)
        return time.monotonic()

    def inject(self, **conditions):
        line = " ".join(f"{name}={value}" for name, value in conditions.items())
        self.processes["autopilot"].stdin.write(f"{line}\n".encode())
        return time.monotonic()

    def truth(self):
        with self._log.open("rb") as file:
            names = file.readline().decode().strip().split(",")
            file.seek(max(self._read, file.tell()))
            while (line := file.readline()).endswith(b"\n"):
                self._rows.append(dict(zip(names, map(float, line.split(b",")), strict=True)))
                self._read = file.tell()
        return self._rows

    def since(self, start):
        rows = self.truth()
        first = len(rows)
        while first and rows[first - 1]["steady_s"] >= start:
            first -= 1
        return rows[first:]

    def until_truth(self, start, condition, what):
        """Return the seconds from ``start`` to the first period that meets the condition."""
        row = self.ros.wait_for(lambda: next(filter(condition, self.since(start)), None), what=what)
        return row["steady_s"] - start

    def until_released(self, start):
        return self.until_truth(start, lambda row: not row["overridden"], "the release")

    def until_said(self, node, words):
        """Wait for the words anywhere in a node's diagnostics."""
        self.ros.wait_for(lambda: words in str(self.ros.diagnostics(node)), what=words)

    def count(self, node, key):
        return int(self.ros.wait_for(lambda: self.ros.diagnostics(node).get(key), what=key))

    def mode(self):
        return self.ros.get_parameter("controller_node", "mode").string_value

    def set_mode(self, mode):
        return self.ros.set_parameter("controller_node", "mode", mode)

    def fly(self, periods=30, may_engage=True):
        """Return the rows once the link has moved the servos in so many periods.

        It engages as often as that takes, or else fails if the controller is not engaged.
        """
        start = time.monotonic()

        def fresh():
            rows = self.since(start)
            return [row for row in rows if row["overridden"] and row["command_age_s"] < 0.05]

        def engage():
            time.sleep(0.1)
            if self.mode() != "engaged":
                assert may_engage, self.ros.diagnostics("controller_node")
                self.set_mode("engaged")

        def has_flown():
            return self.states and self.commands and len(fresh()) >= periods

        self.ros.wait_for(has_flown, engage, "engaged flight")
        assert may_engage or self.mode() == "engaged"
        return self.since(start)

    def idle(self, periods):
        """Return the next so many periods."""
        start = time.monotonic()
        self.ros.wait_for(lambda: len(self.since(start)) >= periods, what="the emulator to fly")
        return self.since(start)
