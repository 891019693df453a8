"""The hardware graph, described once for ``hardware.launch.py`` and ``flexwing sim --hil``."""

import socket
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from flexwing_control import settings
from flexwing_control.control.flight.modes import STANDBY
from flexwing_control.errors import InputError
from flexwing_control.launching.graph import (
    OPTION_HELP,
    FlightOptions,
    companions,
    given,
    read_config,
)
from flexwing_control.settings.connection import FORMS
from flexwing_control.settings.node_spec import NodeSpec
from flexwing_control.settings.table import Parameter, Values
from flexwing_control.sim.sitl.binary import find_binary

BASE_CONFIG = "config/hardware.yaml"
FIRMWARE_PARAMETERS = "config/arduplane.param"
SITL_HELP = "fly behind this ArduPlane simulator binary, in place of the emulator"
_NOT_EMULATED = ("sensors.bar", "stamps.", "loss.", "pilot.")
LAUNCH_HELP = {
    "connection": f"the autopilot: {FORMS}",
    "emulate": "true starts an emulated autopilot instead (default: false)",
    "sitl": SITL_HELP,
    "config": f"a ROS parameter file, laid over {BASE_CONFIG}",
    "duration": "seconds of emulated flight (default: endless)",
    **{name: OPTION_HELP[name] for name in ("learner", "riccati", "seed", "namespace", "record")},
}


def describe_hardware(
    options: FlightOptions,
    connection: str | None = None,
    emulated: bool = False,
    config: dict[str, Values] | None = None,
) -> list[NodeSpec]:
    """Return the nodes in the order in which to stop them. None of them engages.

    An ``emulated`` link marks its states as simulated, and the controller answers no others.
    Give ``config`` if it has been read already.
    """
    config = dict(config or hardware_config(options))
    if emulated:
        # A simulated flight goes straight on for kilometres, with nobody to keep it in sight.
        config["mavlink_node"] = (
            {"max_distance": 0.0} | config["mavlink_node"] | {"simulated": True}
        )
        config["controller_node"] = config["controller_node"] | {
            "simulated": True,
            "hardware": True,
        }
    link = link_settings(config, connection)
    flags = given(learner=options.learner, seed=options.seed, riccati=options.riccati)
    controller = settings.resolve(
        "controller_node", {"rate": link["rate"]}, config["controller_node"], flags
    )
    _check_together(controller, link)
    namespace = options.absolute_namespace
    return [
        NodeSpec("mavlink_node", namespace, link),
        NodeSpec("controller_node", namespace, controller),
        *companions(options, config, controller),
    ]


def describe_launch(arguments: Mapping[str, str]) -> list[NodeSpec]:
    """Return the graph for the launch arguments that were given, with any emulator last."""
    flags: dict[str, Any] = dict(arguments)
    connection, sitl = flags.pop("connection", None), flags.pop("sitl", None)
    emulate = Parameter("emulate", False, "").coerce(flags.pop("emulate", bool(sitl)))
    if emulate and connection:
        raise InputError(f"connection: give it or {'sitl' if sitl else 'emulate:=true'}, not both")
    if sitl and not emulate:
        raise InputError("sitl: it starts a simulated autopilot, so leave out emulate:=false")
    options = FlightOptions(**flags)
    if not emulate:
        if options.duration is not None:
            raise InputError("duration: only an emulated flight has one")
        return describe_hardware(options, connection)

    ours, theirs = loopback_pair()
    config = hardware_config(options)
    nodes = describe_hardware(options, ours, emulated=True, config=config)
    glider = glider_settings(options, config, nodes[0].parameters)
    namespace = options.absolute_namespace
    passed = given(config=options.config, seed=options.seed, duration=options.duration)
    passed |= given(connection=theirs, namespace=namespace, sitl=sitl and find_binary(sitl))
    command = ("autopilot", *(f"--{name}={value}" for name, value in passed.items()))
    return [*nodes, NodeSpec("autopilot", namespace, glider, ends_flight=True, command=command)]


def hardware_config(options: FlightOptions) -> dict[str, Values]:
    """Lay the user's file over the shipped one, so that no limit goes by being left out."""
    base = read_config(replace(options, config=str(shipped_file(BASE_CONFIG))))
    return {node: base[node] | values for node, values in read_config(options).items()}


def link_settings(config: dict[str, Values], connection: str | None) -> Values:
    return settings.resolve("mavlink_node", config["mavlink_node"], given(connection=connection))


def glider_settings(options: FlightOptions, config: dict[str, Values], link: Values) -> Values:
    """Return the emulated glider's settings. It is stepped at the link's rate."""
    glider = settings.resolve(
        "plant_node",
        config["plant_node"],
        given(duration=options.duration, seed=options.seed, rate=link["rate"]),
    )
    if glider["model"] != "nonlinear":
        raise InputError("model: the emulated autopilot flies only the nonlinear glider")
    for name, row in settings.table("plant_node").items():
        if name.startswith(_NOT_EMULATED) and glider[name] != row.default:
            raise InputError(
                f"{name}: the emulated autopilot has a link and a pilot of its own, and does not "
                "use it; leave it at its default"
            )
    return glider


def shipped_file(name: str) -> Path:
    """Find a shipped file, in a checkout or under the prefix of a pip or colcon install."""
    parents = Path(__file__).resolve().parents
    for root in (parents[2], *(prefix / "share/flexwing_control" for prefix in parents)):
        if (root / name).is_file():
            return root / name
    raise InputError(f"{name} is missing from this installation; install the package again")


def loopback_pair() -> tuple[str, str]:
    """Return the link's connection and the emulator's, on a UDP port that is free now."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{probe.getsockname()[1]}"
    return f"udpin:{place}", f"udpout:{place}"


def _check_together(controller: Values, link: Values) -> None:
    if controller["mode"] != STANDBY:
        raise InputError(
            f"mode: hardware starts in standby, not {controller['mode']}, so that a restart never "
            "engages; remove it from the file and set it once the nodes are up"
        )
    if not controller["guard"]:
        raise InputError("guard: an aircraft behind an autopilot is never flown without it")
    if controller["lockstep"]:
        raise InputError("lockstep: an autopilot does not wait for commands")
    if controller["rate"] != link["rate"]:
        raise InputError(
            f"rate: controller_node has {controller['rate']:g} and mavlink_node {link['rate']:g};"
            " set it for mavlink_node alone, or under /**"
        )
    if link["command_timeout"] <= controller["state_timeout"]:
        raise InputError(
            "command_timeout: mavlink_node's must be above controller_node's state_timeout, "
            "or the servos are released before the ramp to trim begins"
        )
