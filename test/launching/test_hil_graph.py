"""The hardware graph, its shipped config, and what the two commands refuse."""

import sys
from pathlib import Path

import pytest

from flexwing_control.cli.main import main
from flexwing_control.errors import InputError
from flexwing_control.launching.hardware_graph import describe_launch

PORT = {"connection": "/dev/ttyACM0"}


def config(tmp_path, node, line):
    path = tmp_path / "mine.yaml"
    path.write_text(f"{node}:\n  ros__parameters:\n    {line}\n")
    return {"config": str(path)}


def test_hardware_starts_in_standby_with_its_limits_on():
    link, controller = describe_launch(PORT)
    assert (link.executable, link.parameters["connection"]) == ("mavlink_node", "/dev/ttyACM0")
    values = controller.parameters
    assert values["mode"] == "standby"
    assert all(values[name] for name in ("slew_rate", "stuck_time", "guidance.hold_heading"))
    assert all(values["longitudinal.envelope"] + values["lateral.envelope"][:4])


def test_a_users_file_is_laid_over_the_shipped_one(tmp_path):
    link, controller = describe_launch(PORT | config(tmp_path, "mavlink_node", "rate: 50"))
    assert link.parameters["rate"] == controller.parameters["rate"] == 50
    assert link.parameters["stuck_time"] > 0


def test_emulate_adds_an_autopilot_on_loopback_that_ends_the_flight(tmp_path):
    given = {"emulate": "True", "duration": "5", "riccati": "true", "namespace": "left"}
    link, *_, autopilot = nodes = describe_launch(given | {"record": str(tmp_path / "bag")})
    assert [node.executable for node in nodes] == [
        "mavlink_node", "controller_node", "riccati_node", "recorder_node", "autopilot",
    ]  # fmt: skip
    assert {node.namespace for node in nodes} == {"/left"}
    assert [node for node in nodes if node.ends_flight] == [autopilot]
    port = link.parameters["connection"].removeprefix("udpin:127.0.0.1:")
    assert {f"--connection=udpout:127.0.0.1:{port}", "--duration=5"} <= set(autopilot.command)


def test_sitl_starts_the_firmware_in_the_emulators_place():
    link, _, autopilot = describe_launch({"sitl": sys.executable, "seed": "3"})
    assert link.parameters["simulated"]
    assert autopilot.ends_flight
    assert {f"--sitl={sys.executable}", "--seed=3"} <= set(autopilot.command)


def test_only_a_real_flight_is_bounded_unless_the_file_says_so(tmp_path):
    bounded = config(tmp_path, "mavlink_node", "max_distance: 80")
    graphs = (PORT, {"emulate": "true"}, {"emulate": "true"} | bounded)
    distances = [describe_launch(given)[0].parameters["max_distance"] for given in graphs]
    assert distances == [500, 0, 80]


def test_both_names_of_the_launch_file_do_the_same():
    folder = Path(__file__).parents[2] / "launch"
    hardware, hil = ((folder / f"{name}.launch.py").read_text() for name in ("hardware", "hil"))
    assert hardware.rpartition('"""')[2] == hil.rpartition('"""')[2]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "connection: has no default"),
        (PORT | {"emulate": "true"}, "not both"),
        ({"emulate": "maybe"}, "emulate: expected true or false"),
        (PORT | {"sitl": sys.executable}, "connection: give it or sitl, not both"),
        ({"sitl": sys.executable, "emulate": "false"}, "leave out emulate:=false"),
        ({"sitl": "/no/arduplane"}, "sitl: /no/arduplane does not exist"),
        (PORT | {"duration": "5"}, "duration: only an emulated flight"),
    ],
)
def test_bad_launch_arguments(given, words):
    with pytest.raises(InputError, match=words):
        describe_launch(given)


@pytest.mark.parametrize(
    ("node", "line"),
    [
        ("controller_node", "mode: engaged"),
        ("/**", "mode: engaged"),
        ("controller_node", "lockstep: true"),
        ("controller_node", "rate: 50"),
        ("mavlink_node", "command_timeout: 0.1"),
    ],
)
def test_unsafe_configs_are_refused(tmp_path, node, line):
    with pytest.raises(InputError, match=f"^{line.split()[0]}"):
        describe_launch(PORT | config(tmp_path, node, line))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("preflight", "connection: has no default"),
        ("preflight --connection {folder}/tty --wait nan", "wait: nan is not finite"),
        ("autopilot --connection {folder}/tty --set loss=2", "loss: must be at most 1"),
        ("autopilot --connection {folder}/tty --set RC_TIME=1", "'RC_TIME' is not one of"),
        ("autopilot --connection {folder}/tty --set loss", "not NAME=VALUE"),
        ("autopilot --connection {folder}/tty --truth {folder}", "exists"),
        ("autopilot --connection {folder}/tty --sitl /bin/sh --firmware px4", "runs ArduPlane"),
        ("sim --hil --scenario gusty", "scenario: --hil flies the nonlinear glider"),
        ("sim --hil --lockstep", "lockstep: "),
    ],
)
def test_bad_flags_are_one_line(capsys, tmp_path, command, words):
    assert main(command.format(folder=tmp_path).split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert not any(tmp_path.iterdir())
