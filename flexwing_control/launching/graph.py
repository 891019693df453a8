"""The simulation's node graph, described once for ``ros2 launch`` and ``flexwing sim``."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexwing_control import settings
from flexwing_control.control.flight.gain_store import LearningStore
from flexwing_control.control.flight.modes import ENGAGED
from flexwing_control.control.learners import LEARNERS
from flexwing_control.errors import InputError
from flexwing_control.settings.common import SEED
from flexwing_control.settings.files import read_sections
from flexwing_control.settings.installation import NO_PILOT
from flexwing_control.settings.node_spec import NodeSpec
from flexwing_control.settings.table import Values
from flexwing_control.sim.gentle_start import gentle_gains
from flexwing_control.sim.scenarios import PAPER_CASES, SCENARIOS, find_scenario

_NAMESPACE = re.compile(r"(/[A-Za-z_]\w*)+|/", re.ASCII)
_OF_THE_RUN = {"duration", "seed", "lockstep", "mode", "learner", "riccati", "telemetry_rate"}

#: The fields of FlightOptions, as launch arguments and as flags.
OPTION_HELP = {
    "scenario": f"one of {', '.join(SCENARIOS)} (default: nominal)",
    "learner": f"one of {', '.join(LEARNERS)} (default: {LEARNERS[0]})",
    "riccati": "add the Riccati node's gain (default: false)",
    "duration": "seconds of flight; 0 is endless (default: the scenario's)",
    "seed": "fixes every random draw (default: 0)",
    "config": "a ROS parameter file",
    "namespace": "the nodes' namespace (default: /flexwing)",
    "record": "a new directory in which to write a bag",
    "lockstep": "the plant waits for each command, so the flight repeats exactly (default: false)",
}


@dataclass(frozen=True)
class FlightOptions:
    """What a user may say at launch. None leaves a value to the config file or the scenario."""

    scenario: str = "nominal"
    learner: str | None = None
    riccati: bool | str | None = None
    duration: float | str | None = None
    seed: int | str | None = None
    config: str | None = None
    namespace: str = "/flexwing"
    record: str | None = None
    lockstep: bool | str | None = None

    @property
    def absolute_namespace(self) -> str:
        namespace = "/" + self.namespace.strip("/")
        if not _NAMESPACE.fullmatch(namespace):
            raise InputError(
                f"namespace: {self.namespace!r} is not a ROS name; use letters, digits and _"
            )
        return namespace


def describe(options: FlightOptions) -> list[NodeSpec]:
    """Return the nodes in the order in which to stop them.

    A flag beats the config file, which beats the scenario. The controller follows the plant's
    rate, and the Riccati node the controller's weights, unless the file says otherwise.
    """
    scenario = find_scenario(options.scenario)
    namespace = options.absolute_namespace
    config = read_config(options)

    flags = given(duration=options.duration, seed=options.seed, lockstep=options.lockstep)
    seed = SEED.coerce((config["plant_node"] | flags).get("seed", SEED.default))
    plant = settings.resolve(
        "plant_node",
        {"duration": scenario.duration, **scenario.plant_for(seed)},
        config["plant_node"],
        flags,
    )
    if options.record:
        plant = also_waiting_for("recorder_node", plant)
    controller = settings.resolve(
        "controller_node",
        {"mode": ENGAGED, "rate": plant["rate"], "seed": plant["seed"], **scenario.controller},
        config["controller_node"],
        given(learner=options.learner, seed=options.seed, riccati=options.riccati),
        {"lockstep": plant["lockstep"], "simulated": True},
    )
    if controller["rate"] != plant["rate"]:
        raise InputError(
            f"rate: controller_node has {controller['rate']:g} and plant_node {plant['rate']:g};"
            " set it for plant_node alone, or under /**"
        )
    if plant["pilot.manner"] != NO_PILOT:
        if controller["mode"] == ENGAGED:
            raise InputError("mode: pilot.manner gives the bar to a pilot, so it must be shadow")
    elif plant["lockstep"] and controller["mode"] != ENGAGED:
        raise InputError("mode: a lock-step plant waits for commands, so it must be engaged")
    if scenario.starts_gently:
        gains = gentle_gains(plant, controller).items()
        controller |= {name: gain for name, gain in gains if name not in config["controller_node"]}

    if controller["learner"] == "paper" and _is_as_published(options.scenario, config):
        controller["guard"] = False  # which the paper lacks: its law passes through unstable gains

    nodes = [
        NodeSpec("plant_node", namespace, plant, ends_flight=True),
        NodeSpec("controller_node", namespace, controller, ends_flight=True),
    ]
    return nodes + companions(options, config, controller)


def _is_as_published(scenario: str, config: Mapping[str, Values]) -> bool:
    """Whether this is one of the paper's two cases, with nothing changed but the run itself."""
    if scenario not in PAPER_CASES.values() or "guard" in config["controller_node"]:
        return False
    for node, published in (("plant_node", SCENARIOS[scenario].plant), ("controller_node", {})):
        values = settings.resolve(node, published)
        given = settings.coerce(node, config[node])
        if any(given[name] != values[name] for name in given.keys() - _OF_THE_RUN):
            return False
    return True


def riccati_settings(config: Mapping[str, Values], controller: Mapping[str, Any]) -> Values:
    shared = {k: v for k, v in controller.items() if k == "rate" or k.endswith((".Q", ".R"))}
    return settings.resolve("riccati_node", shared, config["riccati_node"])


def companions(
    options: FlightOptions, config: Mapping[str, Values], controller: Values
) -> list[NodeSpec]:
    """Return the Riccati node and the recorder, where they are asked for."""
    LearningStore(controller)  # refuses a file that must not be flown
    nodes = []
    if controller["riccati"] or config["riccati_node"]:  # a section is checked even if unused
        riccati = riccati_settings(config, controller)
        if controller["riccati"]:
            nodes.append(NodeSpec("riccati_node", options.absolute_namespace, riccati))
    if options.record:
        directory = {"directory": str(Path(options.record).expanduser().absolute())}
        recorder = settings.resolve("recorder_node", config["recorder_node"], directory)
        nodes.append(NodeSpec("recorder_node", options.absolute_namespace, recorder))
    return nodes


def read_config(options: FlightOptions) -> dict[str, Values]:
    """Return the config file's values for each node, refusing any that would reach no node."""
    namespace = options.absolute_namespace
    config: dict[str, Values] = {node: {} for node in settings.NODES}
    for section in read_sections(options.config) if options.config else []:
        reached = [node for node in settings.NODES if section.reaches(node, namespace)]
        if not reached:
            raise InputError(
                f"{section.path}: {section.key} is none of the nodes in {namespace}"
                f"{settings.hint(section.node or '', settings.NODES)}"
            )
        for node in reached:
            values = section.values_for(node)
            settings.coerce(node, values)
            config[node] |= values
    return config


def also_waiting_for(node: str, plant: Values) -> Values:
    return plant | {"wait_for": f"{plant['wait_for']} {node}".strip()}


def given(**flags: Any) -> Values:
    return {name: value for name, value in flags.items() if value is not None}
