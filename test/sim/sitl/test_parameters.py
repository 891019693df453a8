"""config/arduplane.param, and what the simulator makes of it, against preflight's rules."""

import re

import pytest

from flexwing_control import settings
from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink.autopilots import ArduPlane
from flexwing_control.hardware.mavlink.parameter_checks import rules
from flexwing_control.launching import hardware_graph
from flexwing_control.launching.graph import FlightOptions
from flexwing_control.sim.sitl.parameters import firmware_parameters, read_parameter_file

FILE = hardware_graph.shipped_file(hardware_graph.FIRMWARE_PARAMETERS)
SHIPPED = read_parameter_file(FILE)
WIRING = hardware_graph.link_settings(
    hardware_graph.hardware_config(FlightOptions()), "/dev/unused"
)
#: What preflight judges and the file leaves alone, at ArduPlane 4.7's defaults.
LEFT_ALONE = {
    "RC_OPTIONS": 32,
    "FS_SHORT_ACTN": 0,
    "PTCH_TRIM_DEG": 0,
    **{f"{side}{number}_REVERSED": 0 for side in ("RC", "SERVO") for number in (1, 2)},
}
REWIRED = {
    "servo.channel": [3, 8],
    "servo.output": [1, 6],
    "servo.direction": [-1, 1],
    "takeover_channel": 2,
    "system_id": 200,
    "rate": 50,
}


def objections(parameters, wiring):
    values = LEFT_ALONE | parameters
    findings = (rule.judge(values) for rule in rules(ArduPlane(wiring), wiring, values))
    return [finding.text for finding in findings if finding.level]


def test_the_shipped_file_passes_preflight():
    assert objections(SHIPPED, WIRING) == []


def test_ground_stations_can_read_it():
    """Mission Planner and MAVProxy both take a comment line, or a name and a value."""
    lines = [line for line in FILE.read_text("ascii").splitlines() if line and line[0] != "#"]
    assert all(re.fullmatch(r"[A-Z][A-Z0-9_]{0,15},-?[\d.]+", line) for line in lines)
    assert len(lines) == len(SHIPPED)


def test_mavproxys_own_loader_reads_the_same_values():
    from pymavlink.mavparm import MAVParmDict

    loaded = MAVParmDict()
    assert loaded.load(str(FILE))
    assert dict(loaded) == SHIPPED


def test_it_has_nothing_that_only_suits_the_simulator_or_undoes_a_reversal():
    assert not [name for name in SHIPPED if re.search("^SIM_|ARSPD_TYPE|ARMING|REVERSED", name)]


def test_the_simulator_flies_the_shipped_values():
    assert firmware_parameters(SHIPPED, WIRING).items() >= SHIPPED.items()


def test_the_simulator_follows_other_wiring():
    wiring = settings.resolve("mavlink_node", WIRING, REWIRED)
    parameters = firmware_parameters(SHIPPED, wiring)
    assert objections(parameters, wiring) == []
    assert [parameters[f"SERVO{number}_FUNCTION"] for number in (1, 2, 6)] == [19, 0, 4]
    uses = [parameters[f"RCMAP_{name}"] for name in ("PITCH", "ROLL", "THROTTLE", "YAW")]
    assert len({*uses, parameters["FLTMODE_CH"], wiring["takeover_channel"]}) == 6


def test_a_channel_that_the_simulated_receiver_lacks_is_refused():
    with pytest.raises(InputError, match="only 16 channels"):
        firmware_parameters(SHIPPED, WIRING | {"takeover_channel": 17})
