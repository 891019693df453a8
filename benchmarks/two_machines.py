"""Plant and controller in two network namespaces, joined by a veth pair and by nothing else."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.row import Row
from flexwing_control.launching.graph import FlightOptions, also_waiting_for, describe
from flexwing_control.launching.processes import node_command, start_child, stop_child

ADDRESSES = ("192.0.2.1", "192.0.2.2")  # reserved for examples; routed only in our namespaces
PARTITION = 2.0  # s


class NotPermitted(Exception):
    pass


def _run(*command: str, text: str | None = None) -> str:
    return subprocess.run(command, input=text, text=True, check=True, capture_output=True).stdout


class Machine:
    def __init__(self, name: str, peer_address: str, memory: str) -> None:
        self.name = name
        self._inside = ["ip", "netns", "exec", name]
        # Fast DDS also talks through /dev/shm, which two real machines would not share.
        self._own_memory = ["sh", "-c", 'mount --bind "$0" /dev/shm && exec "$@"', memory]
        self._discovery = [
            "env", "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST", f"ROS_STATIC_PEERS={peer_address}",
        ]  # fmt: skip

    def command(self, words: list[str]) -> list[str]:
        return [*self._inside, *self._own_memory, *self._discovery, *words]

    def wait_for_link(self) -> None:
        """The kernel takes up to a second, and DDS never uses a link that was down at its start."""
        for _ in range(600):
            if "state UP" in _run("ip", "-n", self.name, "link", "show", "wire"):
                return
            time.sleep(0.05)
        raise TimeoutError(f"the link of {self.name} never came up")

    def drop(self, percent: int) -> None:
        """Lose this share of the packets that arrive."""
        share = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        rules = f"""
            flush ruleset
            table inet loss {{
                chain arriving {{
                    type filter hook input priority 0
                    iifname "wire" {share} drop
                }}
            }}"""
        _run(*self._inside, "nft", "-f", "-", text=rules)


@contextmanager
def two_machines() -> Iterator[list[Machine]]:
    if not (shutil.which("ip") and shutil.which("nft")):
        raise NotPermitted("needs iproute2 and nftables")
    names = [f"flexwing-{os.getpid()}-{side}" for side in ("plant", "controller")]
    with ExitStack() as stack:
        machines = [
            Machine(name, peer, stack.enter_context(TemporaryDirectory()))
            for name, peer in zip(names, ADDRESSES[::-1], strict=True)
        ]
        try:
            for name in names:
                _run("ip", "netns", "add", name)
                stack.callback(_run, "ip", "netns", "delete", name)
            _run("ip", "-n", names[0], "link", "add", "wire", "type", "veth",
                 "peer", "name", "wire", "netns", names[1])  # fmt: skip
            for machine, address in zip(machines, ADDRESSES, strict=True):
                _run("ip", "-n", machine.name, "address", "add", f"{address}/24", "dev", "wire")
                for link in ("lo", "wire"):
                    _run("ip", "-n", machine.name, "link", "set", link, "up")
                machine.drop(0)
                _run(*machine.command(["true"]))
        except subprocess.CalledProcessError as error:
            raise NotPermitted(f"no network namespaces here: {error.stderr.strip()}") from None
        for machine in machines:
            machine.wait_for_link()
        yield machines


def fly(duration: float, loss: int = 0, partition_at: float | None = None) -> dict:
    """Fly ``noisy``. Returns its score, and under ``news`` what the controller reported."""
    plant, controller = describe(FlightOptions("noisy", duration=duration))
    with ExitStack() as stack:
        machines = stack.enter_context(two_machines())
        folder = Path(stack.enter_context(TemporaryDirectory()))

        def start(machine: Machine, command: list[str]) -> subprocess.Popen:
            process = start_child(machine.command(command))
            stack.callback(stop_child, process, lambda: time.sleep(0.02))
            return process

        def drop(percent: int) -> None:
            for machine in machines:
                machine.drop(percent)

        report = folder / "report.json"
        observing = start(
            machines[0], [sys.executable, "-m", "benchmarks.two_machines", str(report)]
        )
        start(machines[1], node_command(controller, folder))
        observer = f"flexwing_sim_{observing.pid}"
        plant = replace(plant, parameters=also_waiting_for(observer, plant.parameters))
        flying = start(machines[0], node_command(plant, folder))
        deadline = time.monotonic() + 120 + 5 * duration

        def wait_until(flight_time: float) -> dict:
            while time.monotonic() < deadline and not flying.poll():
                result = json.loads(report.read_text()) if report.exists() else {}
                if result and (result["time_s"] >= flight_time or result["finished"]):
                    return result
                time.sleep(0.1)
            raise TimeoutError(f"the flight never reached {flight_time} s")

        wait_until(0.0)
        drop(loss)
        if partition_at is not None:
            wait_until(partition_at)
            drop(100)
            time.sleep(PARTITION)
            drop(loss)
        return wait_until(duration)


def network(scale: float) -> list[Row]:
    cases = {
        "": {},
        ", 5 % loss each way": {"loss": 5},
        ", 2 s partition": {"partition_at": 20 * scale},
    }
    rows = []
    for label, faults in cases.items():
        try:
            result = fly(60 * scale, **faults)
        except NotPermitted as reason:
            print(f"skipped: {reason}", file=sys.stderr)
            return []
        ratios = " and ".join(f"{axis['cost_ratio']:.4f}" for axis in result["axes"].values())
        ours = f"{100 * result['missed'] / result['ticks']:.1f} % unanswered; cost ratios {ratios}"
        rows.append(Row(f"`noisy` across two machines{label}", ours, ""))
    return rows


def _observe(report: Path) -> None:
    """Runs beside the plant, since nothing outside the namespaces can hear the flight."""
    from flexwing_control.nodes.monitor import monitoring

    news: list[str] = []
    with monitoring(describe(FlightOptions("noisy"))[1]) as monitor:
        while True:
            monitor.listen()
            news += monitor.take_news(with_warnings=True)
            if monitor.take_update():
                draft = report.with_suffix(".draft")
                draft.write_text(json.dumps(monitor.score() | {"news": news}))
                draft.replace(report)


if __name__ == "__main__":
    _observe(Path(sys.argv[1]))
