"""``flexwing sim --hil``: the hardware graph, flying a simulated autopilot over loopback UDP."""

import argparse
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

from flexwing_control.cli.main import INTERRUPTED
from flexwing_control.cli.sim_display import StatusLine, report
from flexwing_control.cli.sim_ros import prepare_ros, stop_signals
from flexwing_control.cli.simulated_autopilot import launched, make_autopilot
from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink.port import Port
from flexwing_control.launching import hardware_graph
from flexwing_control.launching.graph import FlightOptions
from flexwing_control.launching.processes import NodeProcesses
from flexwing_control.settings.node_spec import NodeSpec
from flexwing_control.sim.emulator.real_time import EmulatedFlight
from flexwing_control.sim.metrics import score_flight
from flexwing_control.sim.sitl.simulator import Interrupted

DEFAULT_DURATION = 30.0  # s
LONGEST_START = 60.0  # s for the nodes to come up and the controller to engage
STATUS_PERIOD = 0.5  # s


def run(args: argparse.Namespace, options: FlightOptions) -> int:
    if options.scenario != FlightOptions.scenario:
        raise InputError("scenario: --hil flies the nonlinear glider; set plant_node in --config")
    if options.lockstep is not None:
        raise InputError("lockstep: an autopilot does not wait for commands")
    config = hardware_graph.hardware_config(options)
    if options.duration is None and "duration" not in config["plant_node"]:
        options = replace(options, duration=DEFAULT_DURATION)
    ours, theirs = hardware_graph.loopback_pair()
    nodes = hardware_graph.describe_hardware(options, ours, emulated=True, config=config)
    nodes[:2] = [replace(node, ends_flight=True) for node in nodes[:2]]  # nobody restarts them here
    link = nodes[0].parameters
    glider = hardware_graph.glider_settings(options, config, link)
    prepare_ros(args.network)
    autopilot = make_autopilot(args.sitl, glider, link, hold=True)
    try:
        with stop_signals() as caught, launched(autopilot, lambda: not caught) as version:
            if version:
                print(f"{version} is armed, and the glider is on tow.", file=sys.stderr)
            result = _fly(nodes, EmulatedFlight(autopilot, glider["duration"]), theirs, caught)
    except Interrupted:
        return INTERRUPTED
    return report(result | ({"firmware": version} if version else {}), args.json)


def _fly(
    nodes: list[NodeSpec], flight: EmulatedFlight, connection: str, caught: list[int]
) -> dict[str, Any]:
    link, controller, *others = nodes  # the controller stops first, or it would report a fault
    listeners = 1 + any(node.executable == "recorder_node" for node in nodes)
    from flexwing_control.nodes.monitor import monitoring
    from flexwing_control.nodes.operator import Operator

    with (
        monitoring(controller) as monitor,
        NodeProcesses([controller, link, *others]) as processes,
        _in_the_air(flight, connection) as flying,
        StatusLine() as status,
    ):
        operator = Operator(monitor, listeners)
        started = shown = time.monotonic()
        while not (caught or flying.done() or processes.ended()):
            monitor.listen()
            now = time.monotonic()
            operator.attend(now, has_flown=flight.ticks > 0)
            for line in monitor.take_news() + processes.take_losses():
                status.note(line)
            if not flight.ticks and processes.exit_status():
                break
            if not flight.ticks and now - started > LONGEST_START:
                took_none = "mavlink_node did not take the servos"
                cause = took_none if operator.engaged else operator.obstacle
                sys.exit(f"flexwing sim: the flight did not start: {cause}")
            if flight.ticks and now - shown > STATUS_PERIOD:
                shown = now
                status.show(score_flight(flight.summary(), monitor.gains(), controller.parameters))
        summary = flight.summary()
        processes.stop(while_waiting=monitor.listen)
        failure = processes.failure()
        monitor.drain()
        result = score_flight(summary, monitor.gains(), controller.parameters)
    if not result["ticks"]:  # a node has already said why
        sys.exit(processes.exit_status() or (INTERRUPTED if caught else 1))
    if isinstance(autopilot_fault := flying.exception(), InputError):
        failure = str(autopilot_fault)
    return result | ({"failure": failure} if failure else {})


@contextmanager
def _in_the_air(flight: EmulatedFlight, connection: str) -> Iterator["Future[None]"]:
    """An autopilot that fails in mid-flight leaves its error in the future, for the score."""
    land = threading.Event()
    with closing(Port(connection)) as port, ThreadPoolExecutor(max_workers=1) as thread:
        flying = thread.submit(flight.fly, port, lambda: not land.is_set())
        try:
            yield flying
        finally:
            land.set()
        if not (flight.ticks and isinstance(flying.exception(), InputError)):
            with suppress(Interrupted):
                flying.result()
