"""From logged pulses to the bar. The mixes are written here as each autopilot's source has them."""

import numpy as np
import pytest
from log_kit import TIMES, TRAVEL, assert_true, dataflash, link_config, tlog, truth, ulog

from flexwing_control.errors import InputError
from flexwing_control.recordings.flight_log import read_flight

FEW = TIMES[:20]
RUDDER = 0.2


def ardupilot(*functions):
    """A negative function is that of a reversed output."""
    return {
        f"SERVO{output}_{name}": value
        for output, function in enumerate(functions, 1)
        for name, value in zip(
            ("FUNCTION", "MIN", "MAX", "REVERSED"),
            (abs(function), 1000, 2000, int(function < 0)),
            strict=True,
        )
    }


def px4(*torques, bank="PWM_MAIN", reversals=0):
    """Each surface has a torque in roll, pitch and yaw, and is on the output of its number."""
    parameters = {"CA_SV_CS_COUNT": len(torques), f"{bank}_REV": reversals}
    for surface, torque in enumerate(torques):
        parameters |= {
            f"CA_SV_CS{surface}_TRQ_{axis}": it for axis, it in zip("RPY", torque, strict=True)
        }
        for name, value in (("FUNC", 201 + surface), ("MIN", 1000), ("MAX", 2000)):
            parameters[f"{bank}_{name}{surface + 1}"] = value
    return parameters


def elevons(pitch, roll):
    return [pitch - roll, pitch + roll]


def v_tail(pitch, roll):
    return [roll, pitch + RUDDER, pitch - RUDDER]


@pytest.fixture
def read(tmp_path):
    def read(data, **servo):
        (path := tmp_path / "flight").write_bytes(data)
        return read_flight(path, config=link_config(tmp_path, **servo) if servo else None)

    return read


@pytest.mark.parametrize("write", [dataflash, tlog])
@pytest.mark.parametrize(
    ("functions", "outputs"),
    [
        ((70, -19, 21, 4), lambda pitch, roll: [-1, -pitch, RUDDER, roll]),
        ((77, 78), elevons),
        ((-78, 77), lambda pitch, roll: [-(pitch + roll), pitch - roll]),
        ((4, 79, 80), v_tail),
        ((24, 19, 25), lambda pitch, roll: [roll + 0.3, pitch, roll - 0.3]),
    ],
    ids=["moved and reversed", "elevons", "reversed elevon", "v-tail", "flaperons"],
)
def test_ardupilots_parameters_give_the_bar(read, write, functions, outputs):
    log = read(write(ardupilot(*functions), times=FEW, outputs=outputs))
    assert_true(log, ["servos"])
    assert not log.warnings


PX4_AIRFRAMES = {
    "elevons": ([(-0.5, 0.5, 0), (0.5, 0.5, 0)], elevons),
    "v-tail": ([(1, 0, 0), (0, 0.5, 0.5), (0, 0.5, -0.5)], v_tail),
    "two ailerons": (
        [(-0.5, 0, 0), (0.5, 0, 0), (0, 1, 0)],
        lambda pitch, roll: [-roll, roll, pitch],
    ),
}


@pytest.mark.parametrize("airframe", PX4_AIRFRAMES)
def test_px4s_parameters_give_the_bar_on_either_bank_or_none(read, airframe):
    torques, outputs = PX4_AIRFRAMES[airframe]
    for bank in ("PWM_MAIN", "PWM_AUX", "SIM_GZ_SV"):
        # Reversal comes after actuator_servos, and is undone again.
        parameters = px4(*torques, bank=bank, reversals=0b110)
        log = read(ulog(parameters, ["actuator_controls_0"], FEW, outputs))
        assert log.signals["servos"].source == "actuator_servos"
        assert_true(log, ["servos"])
    assert_true(read(ulog(px4(*torques), ["actuator_servos"], FEW, outputs)), ["servos"])
    assert_true(read(tlog(px4(*torques), times=FEW, px4=True, outputs=outputs)), ["servos"])


def test_behind_a_mixer_file_the_bar_is_what_went_into_it(read):
    log = read(ulog({"PWM_MAIN_REV2": 1}, ["actuator_servos"], FEW, elevons))
    assert_true(log, ["servos"])
    assert "the entries of actuator_controls_0" in log.assumptions[-1]
    log = read(ulog({"PWM_MAIN_REV2": 1}, ["actuator_servos"], FEW), output=[2, 1])
    assert log.signals["servos"].source == "actuator_outputs"
    assert_true(log, ["servos"])


def test_a_mix_is_undone_even_if_the_user_names_its_outputs(read):
    data = dataflash(ardupilot(77, 78), times=FEW, outputs=elevons)
    log = read(data, output=[2, 1], travel=[TRAVEL / 2, TRAVEL])
    expected = truth(FEW[::2])["servos"] * [0.5, 1]
    np.testing.assert_allclose(log.signals["servos"].values, expected, atol=0.002)
    assert "its roll -0.5 × servo 1 +0.5 × servo 2" in log.assumptions[-1]


def test_the_ends_of_an_output_give_its_centre_and_span(read):
    parameters = ardupilot(4, 19) | {"SERVO2_MIN": 1200, "SERVO2_MAX": 2000}
    log = read(
        dataflash(parameters, times=FEW, outputs=lambda pitch, roll: [roll, 0.2 + 0.8 * pitch])
    )
    assert_true(log, ["servos"])
    assert "[1600, 1500], servo.span [400, 500]" in log.assumptions[0]


def test_the_user_outranks_the_log_and_is_told_where_they_differ(read):
    log = read(dataflash(ardupilot(-19, 4), times=FEW), output=[2, 1], direction=[1, 1])
    assert_true(log, ["servos"])
    assert [warning.partition(" by ")[0] for warning in log.warnings] == [
        "servo.output is [2, 1] in --config, but [1, 2]",
        "servo.direction is [1, 1] in --config, but [1, -1]",
    ]


@pytest.mark.parametrize(
    "parameters",
    [ardupilot(51, 52), {"SERVO1_FUNCTION": 77}, {"SERVO5_FUNCTION": 19}, {"ELEVON_OUTPUT": 4}],
)
def test_outputs_are_not_assumed_against_the_logs_parameters(read, parameters):
    data = tlog(parameters, times=FEW)
    log = read(data)
    assert "servos" not in log.signals
    assert "name the outputs as mavlink_node's servo.output" in log.warnings[0]
    assert_true(read(data, output=[2, 1]), ["servos"])


def test_a_change_of_wiring_during_the_log_is_told(read):
    data = dataflash(ardupilot(4, -19), times=[]) + dataflash(ardupilot(4, 19), times=FEW)
    log = read(data)
    assert_true(log, ["servos"])
    assert "were changed during the log" in log.warnings[0]


def test_motors_are_no_bar(read):
    for data in (ulog({"MAV_TYPE": 2}, times=FEW), tlog(times=FEW, type=2)):
        log = read(data)
        assert "servos" not in log.signals
        assert "is a quadrotor" in log.warnings[0]


@pytest.mark.parametrize(
    "servo",
    [
        {"output": [2, 2]},
        {"direction": [0, 1]},
        {"centre": [1.5, 1.5]},
        {"travel": [0, 1]},
        {"travel": [40, 40]},
    ],
)
def test_a_calibration_that_cannot_be_is_refused_by_name(read, servo):
    with pytest.raises(InputError, match=f"servo.{next(iter(servo))}"):
        read(tlog(times=FEW), **servo)
