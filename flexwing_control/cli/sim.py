"""``flexwing sim``: the flight of ``sim.launch.py``, for machines without ``ros2``."""

import argparse
from contextlib import ExitStack
from dataclasses import fields
from typing import Any

from flexwing_control.cli.output import add_json_flag
from flexwing_control.cli.sim_display import StatusLine, report
from flexwing_control.cli.sim_ros import fly_on_ros, prepare_ros
from flexwing_control.control.flight.gain_store import LearningStore
from flexwing_control.errors import InputError
from flexwing_control.launching.graph import OPTION_HELP, FlightOptions, describe
from flexwing_control.launching.hardware_graph import SITL_HELP
from flexwing_control.settings.node_spec import NodeSpec
from flexwing_control.sim.offline import Listener, OfflineFlight
from flexwing_control.sim.scenarios import SCENARIOS

STATUS_INTERVAL = 20.0  # s of flight between status lines with --fast


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name, description in OPTION_HELP.items():
        if name in ("riccati", "lockstep"):
            parser.add_argument(
                f"--{name}", nargs="?", const=True, metavar="BOOL", help=description
            )
        else:
            parser.add_argument(f"--{name}", help=description)
    way = parser.add_mutually_exclusive_group()
    way.add_argument("--fast", action="store_true", help="the lock-step flight, without ROS")
    way.add_argument("--hil", action="store_true", help="fly the emulated hardware rig")
    parser.add_argument("--sitl", metavar="PATH", help=f"with --hil, {SITL_HELP}")
    parser.add_argument("--network", action="store_true", help="let ROS talk beyond localhost")
    add_json_flag(parser)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "scenarios:\n" + "\n".join(
        f"  {name:17} {scenario.description} ({scenario.duration:g} s)"
        for name, scenario in SCENARIOS.items()
    )


def run(args: argparse.Namespace) -> int:
    flags = {field.name: getattr(args, field.name) for field in fields(FlightOptions)}
    if args.fast:
        flags["lockstep"] = True
    options = FlightOptions(**{name: value for name, value in flags.items() if value is not None})
    if args.hil:
        from flexwing_control.cli import sim_hil

        return sim_hil.run(args, options)
    if args.sitl is not None:
        raise InputError("sitl: the firmware flies the hardware rig, so add --hil")
    nodes = describe(options)
    if args.fast:
        result = _fly_offline(nodes, options.record)
    else:
        prepare_ros(args.network)
        result = fly_on_ros(nodes)
    return report(result, args.json)


def _fly_offline(nodes: list[NodeSpec], record: str | None) -> dict[str, Any]:
    offline = OfflineFlight(nodes, journal=bool(record))
    if not offline.settings["plant_node"]["duration"]:
        raise InputError("duration: --fast cannot fly an endless flight")
    store = LearningStore(offline.settings["controller_node"])
    store.restore(offline.controller, now=0.0)
    with ExitStack() as stack:
        listeners: list[Listener] = []
        if record:
            from flexwing_control.recordings.offline_recorder import OfflineRecorder

            directory = offline.settings["recorder_node"]["directory"]
            listeners.append(stack.enter_context(OfflineRecorder(directory, nodes[0].namespace)))
        status = stack.enter_context(StatusLine())
        result = offline.score()
        while not result["finished"]:
            result = offline.fly(result["time_s"] + STATUS_INTERVAL, listeners)
            status.show(result)
    store.save(store.snapshot(offline.controller))
    return result
