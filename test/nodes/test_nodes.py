"""The nodes as separate processes, over DDS."""

import json
import math
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, String
from std_srvs.srv import SetBool, Trigger

from flexwing_control import settings
from flexwing_control.aircraft.glider import INITIAL_ACTORS
from flexwing_control.nodes.messages import latched, set_stamp, stamp_of
from flexwing_control.settings.files import write_parameters

#: A loaded test machine must not look like a failing sensor.
PATIENT = {"state_timeout": 60.0, "min_rate": 0.0}
ENGAGED = PATIENT | {"mode": "engaged", "learner": "fixed"}
ANSWER = [INITIAL_ACTORS["longitudinal"][3] * 0.1, INITIAL_ACTORS["lateral"][3] * 0.2]


class Sensor:
    """A best-effort publisher of states, with the entries in an order of its own."""

    def __init__(self, ros):
        self.publisher = ros.publisher(JointState, "state")
        self.stamp_ns = 10**9

    def __call__(self, pitch=0.1):
        self.stamp_ns += 10**7
        message = JointState(
            name=["yaw", "pitch", "roll", "heave", "sway", "surge"],
            position=[0.0, pitch, 0.2, 0.0, 0.0, 0.0],
            velocity=[0.0] * 6,
        )
        set_stamp(message.header.stamp, self.stamp_ns)
        self.publisher.publish(message)
        return self.stamp_ns


def named(message):
    return dict(zip(message.name, message.position, strict=True))


def test_the_controller_answers_states_and_passes_over_a_nan(ros):
    commands, sensor = ros.listen(JointState, "command"), Sensor(ros)
    ros.start("controller_node", ENGAGED)
    ros.wait_for(lambda: commands, sensor)
    bad = sensor(pitch=math.nan)
    ros.wait_for(lambda: stamp_of(commands[-1]) > bad, sensor)
    assert bad not in map(stamp_of, commands)
    for command in commands:
        assert command.name == ["bar_pitch", "bar_roll"]
        assert list(command.position) == pytest.approx(ANSWER)
    ros.wait_for(lambda: ros.diagnostics("controller_node").get("dropped") == "1", sensor)


def test_modes_switch_in_flight_and_services_answer(ros):
    commands, sensor = ros.listen(JointState, "command"), Sensor(ros)
    events = ros.listen(String, "events", latched(100))
    ros.start("controller_node", PATIENT)
    refusal = ros.set_parameter("controller_node", "mode", "engaged")
    assert not refusal.successful
    assert "no state" in refusal.reason
    assert not ros.set_parameter("controller_node", "mode", "cruise").successful
    assert not ros.set_parameter("controller_node", "probe", 0.1).successful
    ros.wait_for(lambda: int(ros.diagnostics("controller_node").get("states", 0)) > 10, sensor)
    assert commands == []

    assert ros.set_parameter("controller_node", "mode", "engaged", sensor).successful
    ros.wait_for(lambda: commands, sensor)
    assert ros.call(SetBool, "controller_node/freeze", data=True).success
    assert ros.call(Trigger, "controller_node/reset").success
    assert not ros.call(Trigger, "controller_node/accept").success
    heading = ros.publisher(Float64, "reference/heading")

    def requests():
        return {event.get("name") for event in (json.loads(message.data) for message in events)}

    ros.wait_for(lambda: "heading" in requests(), lambda: heading.publish(Float64(data=1.0)))
    assert {"mode", "freeze", "reset", "accept"} < requests()


def test_the_watchdog_fires_under_a_stalled_sim_clock(ros):
    commands = ros.listen(JointState, "command")
    ros.start("controller_node", {"mode": "engaged", "learner": "fixed", "use_sim_time": True})
    ros.wait_for(lambda: commands and any(commands[-1].position), Sensor(ros))
    ros.wait_for(
        lambda: commands[-1].header.frame_id == "failsafe" and not any(commands[-1].position)
    )
    ros.wait_for(lambda: "no good state" in ros.diagnostics("controller_node").get("message", ""))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_controller_cleanly_with_the_bar_at_trim(ros, number):
    commands = ros.listen(JointState, "command")
    controller = ros.start("controller_node", ENGAGED)
    ros.wait_for(lambda: commands, Sensor(ros))
    controller.send_signal(number)
    assert controller.wait(60) == 0
    ros.wait_for(lambda: not any(commands[-1].position))
    assert "Traceback" not in ros.output(controller)


def test_the_riccati_part_toggles_and_survives_its_node(ros):
    learning, sensor = ros.listen(JointState, "learning"), Sensor(ros)
    ros.start("controller_node", ENGAGED | {"riccati": True})
    riccati = ros.start("riccati_node")

    def riccati_part_is(value):
        part = named(learning[-1])["longitudinal/command/riccati"] if learning else math.nan
        return part == pytest.approx(value, abs=1e-5)

    for enabled in (False, True):
        assert ros.call(SetBool, "riccati_node/enable", sensor, data=enabled).success
        ros.wait_for(lambda enabled=enabled: riccati_part_is(-0.12414 * enabled), sensor)
    riccati.kill()
    ros.wait_for(lambda: "fault/riccati_lost" in ros.diagnostics("controller_node"), sensor)
    commands = ros.listen(JointState, "command")
    ros.wait_for(lambda: commands, sensor)
    assert commands[-1].position[0] == pytest.approx(ANSWER[0] - 0.12414, abs=1e-5)


def test_the_plant_waits_for_a_controller_and_trims_when_it_dies(ros):
    states, odometry = ros.listen(JointState, "state"), ros.listen(Odometry, "odometry")
    ros.start("plant_node")
    ros.wait_for(lambda: "waiting for the controller" in ros.diagnostics("plant_node").values())
    assert states == []
    controller = ros.start("controller_node", ENGAGED)
    ros.wait_for(lambda: odometry and states and named(states[-1])["bar_pitch"])
    controller.kill()
    ros.wait_for(lambda: "bar is at trim" in ros.diagnostics("plant_node")["message"])
    ros.wait_for(lambda: named(states[-1])["bar_pitch"] == 0.0)

    before = len(states)
    assert ros.call(Trigger, "plant_node/reset").success
    ros.wait_for(lambda: any(state.velocity[0] == 28.0 for state in states[before:]))
    assert (np.diff([stamp_of(state) for state in states]) > 0).all()


def test_a_lockstep_plant_moves_only_when_answered(ros):
    states, clock = ros.listen(JointState, "state"), ros.listen(Clock, "/clock")
    commands = ros.publisher(JointState, "command")
    ros.start("plant_node", {"lockstep": True})
    ros.wait_for(lambda: len(states) >= 2)
    assert stamp_of(states[0]) == stamp_of(states[-1])
    answer = JointState(
        header=states[0].header, name=["bar_roll", "bar_pitch"], position=[9.0, 0.5]
    )
    ros.wait_for(lambda: states[-1].header != answer.header, lambda: commands.publish(answer))
    assert stamp_of(states[-1]) - stamp_of(states[0]) == 10**7
    assert list(states[-1].position[6:]) == [0.5, math.pi / 3]
    ros.wait_for(lambda: clock and clock[-1].clock == states[-1].header.stamp)


def run_controller(ros, *arguments):
    module = "flexwing_control.nodes.controller_node"
    return ros.spawn(
        sys.executable, "-m", module, "--ros-args", "-r", "__ns:=/flexwing", *arguments
    )


def test_a_node_takes_parameters_as_people_write_them(ros, tmp_path):
    file = tmp_path / "windows.yaml"
    text = "controller_node:\r\n  ros__parameters:\r\n    lateral.gain: [0, 0, -1, -1.5, 1e-5]\r\n"
    file.write_bytes(text.encode("utf-8-sig"))
    node = run_controller(
        ros, "--params-file", file, "-p", "probe:=1e-3", "-p", "rate:=50", "-p", "realtime.cpu:=999"
    )
    assert ros.get_parameter("controller_node", "probe").double_value == 0.001
    assert ros.get_parameter("controller_node", "rate").double_value == 50.0
    gain = ros.get_parameter("controller_node", "lateral.gain").double_array_value
    assert list(gain) == [0, 0, -1, -1.5, 1e-5]
    assert "realtime.cpu: not pinned" in ros.output(node)


def test_a_node_refuses_bad_input_in_one_line(ros, tmp_path):
    file = tmp_path / "other.yaml"
    file.write_text("pilot_node: {ros__parameters: {probe: 0}}")
    nodes = {
        "did you mean probe?": run_controller(ros, "-p", "prob:=0"),
        "lateral.R: must be above 0": run_controller(ros, "-p", "lateral.R:=-1"),
        "/pilot_node, but none for /flexwing/": run_controller(ros, "--params-file", file),
    }
    for cause, node in nodes.items():
        assert node.wait(90) == 2
        (line,) = ros.output(node).splitlines()
        assert cause in line


def test_our_files_load_in_ros_own_parser(ros, tmp_path):
    values = settings.resolve("controller_node", {"aircraft": "1e3", "probe": 1e-5})
    write_parameters(tmp_path / "saved.yaml", values)
    code = """
import json, rclpy
rclpy.init()
node = rclpy.create_node("controller_node", automatically_declare_parameters_from_overrides=True)
found = {name: parameter.value for name, parameter in node.get_parameters_by_prefix("").items()}
print(json.dumps(found, default=list))
"""
    files = [*Path(__file__).parents[2].glob("config/*.yaml"), tmp_path / "saved.yaml"]
    arguments = [word for file in files for word in ("--params-file", file)]
    node = ros.spawn(sys.executable, "-c", code, "--ros-args", *arguments)
    assert node.wait(90) == 0
    assert json.loads(ros.output(node).splitlines()[-1]).items() >= values.items()
