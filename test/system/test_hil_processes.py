"""The hardware commands and the MAVLink node, as a user runs them."""

import json
import sys

from hil_rig import Rig
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger

from flexwing_control.nodes.messages import latched


def test_sim_hil_engages_flies_and_reports_like_any_flight(ros):
    run = ros.flexwing("sim", "--hil", "--duration", 2, "--json")
    assert run.returncode == 0, run.stderr
    result = json.loads(run.stdout)
    assert result["ticks"] == 200
    assert "mode engaged" in run.stderr
    assert result["missed"] < 200
    for axis in result["axes"].values():
        assert {"gain", "cost_ratio", "flight_cost", "settling_s"} <= set(axis)
        assert 0 < axis["max_command"] <= 0.601


def test_preflight_names_a_wrong_parameter_over_a_serial_port(ros):
    port = ros.folder / "tty"
    emulator = ros.spawn(
        sys.executable, "-m", "flexwing_control", "autopilot", "--connection", port,
        "--set", "RC_OVERRIDE_TIME=3",
    )  # fmt: skip
    ros.wait_for(port.exists)

    def checks():
        run = ros.flexwing("preflight", "--connection", port, "--wait", 60, "--json")
        assert run.returncode == 1, run.stderr
        found = {check["name"]: check for check in json.loads(run.stdout)["checks"]}
        return found if "is 3" in found.get("RC_OVERRIDE_TIME", {}).get("text", "") else None

    assert ros.wait_for(checks)["RC_OVERRIDE_TIME"]["verdict"] == "fail"
    emulator.terminate()
    assert emulator.wait() == 0
    assert not port.is_symlink()


def test_px4_flies_over_a_signed_serial_link_and_yields_to_the_switch(ros):
    key = "5a" * 32
    (ros.folder / "key").write_text(key)
    config = {"mavlink_node": {"signing_key_file": str(ros.folder / "key"), "rate": 50}}
    rig = Rig(ros, "--firmware", "px4", config=config, serial=True)
    events = ros.listen(String, "events", latched(100))
    reply = ros.call(Trigger, "mavlink_node/capture_trim")
    assert reply.message.startswith("trim captured" if reply.success else "trim not captured")
    ros.wait_for(lambda: any(json.loads(it.data)["reason"] == reply.message for it in events))
    rig.fly()
    rig.until_released(rig.inject(takeover=True))
    rig.until_said("controller_node", "the pilot has taken over")

    refused = rig.count("mavlink_node", "commands_refused")
    stranger = ros.publisher(JointState, "command")
    ros.wait_for(
        lambda: rig.count("mavlink_node", "commands_refused") > refused + 20,
        lambda: stranger.publish(JointState(name=["elevator"], position=[1.0])),
    )
    assert not any(row["overridden"] for row in rig.idle(5))
    assert not any(key in ros.output(process) for process in rig.processes.values())


def test_the_node_names_a_missing_connection(ros):
    node = ros.start("mavlink_node")
    assert node.wait() == 2
    assert "connection: has no default" in ros.output(node)
