"""A lost terminal or a dead launcher stops a flight as SIGTERM does."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from hil_rig import Rig
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from unruly_node import COMMAND, count, wait_for_more

from flexwing_control.launching.hardware_graph import loopback_pair
from flexwing_control.nodes.messages import latched
from flexwing_control.process.launcher import LAUNCHER_VARIABLE
from flexwing_control.signals import BAR_JOINTS, FAILSAFE_FRAME

FLEXWING = (sys.executable, "-m", "flexwing_control")
NEVER_TIMES_OUT = ("--set", "RC_OVERRIDE_TIME=10000")  # so only a release frees the servos
LAUNCH_FOLDER = Path(__file__).parents[2] / "launch"

# Stands in for a launcher or a script. It names its child, and does nothing for it.
PARENT = """
import json, os, subprocess, time
from flexwing_control.process.launcher import launcher_environment
order = json.loads(input())
env = os.environ | (launcher_environment() if order["ours"] else {})
child = subprocess.Popen(order["command"], env=env, stdout=2, start_new_session=order["setsid"])
print(child.pid, flush=True)
time.sleep(600)
"""


@pytest.fixture(autouse=True)
def _as_if_without_nohup():
    previous = signal.signal(signal.SIGHUP, lambda *_: None)  # children then get the default
    yield
    signal.signal(signal.SIGHUP, previous)


def on_a_terminal(ros, *command):
    """Return the process, and the file whose closing hangs up on it as a dropped SSH does."""
    ours, theirs = os.openpty()
    process = ros.spawn("setsid", "--ctty", *command, stdin=theirs, stdout=theirs, stderr=theirs)
    os.close(theirs)
    return process, open(ours, "rb", buffering=0)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@contextmanager
def child_of(ros, parent_words, command, ours=False, setsid=False):
    name, *verb = parent_words.split()
    (ros.folder / name).write_text(PARENT)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    parent = ros.spawn(sys.executable, ros.folder / name, *verb, **pipes)
    with parent.stdin, parent.stdout:
        order = {"command": command, "ours": ours, "setsid": setsid}
        print(json.dumps(order), file=parent.stdin, flush=True)
        child = int(parent.stdout.readline())
    try:
        yield parent, child
    finally:
        if is_running(child):
            with suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)


def has_ramped(commands):
    return commands[-1].header.frame_id == FAILSAFE_FRAME and not any(commands[-1].position)


def test_on_sighup_the_controller_ramps_and_the_link_releases(ros):
    rig = Rig(ros, *NEVER_TIMES_OUT)
    rig.fly()
    rig.signal("controller_node", signal.SIGHUP)
    assert rig.processes["controller_node"].wait() == 0
    ros.wait_for(lambda: has_ramped(rig.commands))

    stick = ros.publisher(JointState, "command")

    def answer():
        header = rig.states[-1].header
        stick.publish(JointState(header=header, name=BAR_JOINTS, position=[0.0, 0.0]))

    rig.until_released(time.monotonic())
    ros.wait_for(lambda: rig.truth()[-1]["overridden"], answer, "the link to take the servos")
    rig.signal("mavlink_node", signal.SIGHUP)
    ros.wait_for(lambda: rig.processes["mavlink_node"].poll() is not None, answer)
    assert rig.processes["mavlink_node"].returncode == 0
    rig.until_released(time.monotonic())

    rig.signal("autopilot", signal.SIGHUP)
    assert rig.processes["autopilot"].wait() == 0


def test_under_nohup_sighup_is_ignored_and_sigquit_stops(ros):
    node = ros.spawn("nohup", *COMMAND)
    wait_for_more(ros, "pid")
    node.send_signal(signal.SIGHUP)
    wait_for_more(ros, "age_ms", 500)
    assert node.poll() is None
    node.send_signal(signal.SIGQUIT)
    assert node.wait() == 0


@pytest.mark.parametrize("flags", [[], ["--hil"]])
def test_a_simulation_ends_in_order_when_its_terminal_hangs_up(ros, flags):
    commands = ros.listen(JointState, "command")
    sim, terminal = on_a_terminal(ros, *FLEXWING, "sim", "--duration", "0", *flags)
    with terminal:
        shown = b""
        while b"cost ratio" not in shown:
            shown += terminal.read(4096)
        ros.wait_for(lambda: commands)
    assert sim.wait() == 141  # it got as far as its summary, which nobody can read
    ros.wait_for(lambda: not ros.node.count_publishers("/flexwing/command"))
    if not flags:  # on the rig the link stops first, and releases the servos
        ros.wait_for(lambda: has_ramped(commands))


def test_preflight_releases_the_servos_when_its_terminal_hangs_up(ros):
    ours, theirs = loopback_pair()
    truth = ros.folder / "truth.csv"
    ros.spawn(*FLEXWING, "autopilot", "--connection", theirs, "--truth", truth, *NEVER_TIMES_OUT)

    def is_overridden():
        lines = truth.read_text().splitlines() if truth.exists() else []
        rows = list(csv.DictReader(lines[:1] + lines[1:][-2:-1]))  # the last may be half written
        return bool(rows) and rows[0]["overridden"] == "1"

    preflight, terminal = on_a_terminal(
        ros, *FLEXWING, "preflight", "--connection", ours, "--wait", 60, "--move-servos"
    )
    with terminal:
        ros.wait_for(is_overridden)
    assert preflight.wait() == 130
    ros.wait_for(lambda: not is_overridden())


@pytest.mark.parametrize(
    ("parent_words", "ours"), [("launcher", True), ("ros2 run", False), ("ros2 launch", False)]
)
def test_a_node_stops_in_order_when_its_launcher_is_killed(ros, parent_words, ours):
    last_words = ros.listen(String, "last_words", latched())
    with child_of(ros, parent_words, COMMAND, ours) as (parent, node):
        ros.wait_for(lambda: count(ros, "listeners"))
        parent.kill()
        ros.wait_for(lambda: last_words and not is_running(node))


@pytest.mark.parametrize("program", ["node", "emulator"])
def test_a_process_whose_launcher_died_before_it_started_stops(ros, program):
    launcher = ros.spawn("true")
    launcher.wait()
    emulator = (*FLEXWING, "autopilot", "--connection", loopback_pair()[1])
    env = ros.env | {LAUNCHER_VARIABLE: str(launcher.pid)}
    process = ros.spawn(*(COMMAND if program == "node" else emulator), env=env)
    ros.wait_for(lambda: process.poll() is not None)
    assert process.returncode == 0


@pytest.mark.parametrize(("parent_words", "setsid"), [("script", False), ("ros2 run", True)])
def test_a_detached_node_outlives_its_parent(ros, parent_words, setsid):
    with child_of(ros, parent_words, COMMAND, setsid=setsid) as (parent, node):
        wait_for_more(ros, "pid")
        parent.kill()
        parent.wait()
        wait_for_more(ros, "age_ms", 500)
        assert is_running(node)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL, signal.SIGHUP])
def test_nothing_outlives_ros2_launch(ros, number):
    pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS installation")
    commands = ros.listen(JointState, "command")
    launcher = ros.spawn("ros2", "launch", LAUNCH_FOLDER / "hil.launch.py", "emulate:=true")
    ros.wait_for(lambda: commands, lambda: ros.set_parameter("controller_node", "mode", "engaged"))
    children = Path(f"/proc/{launcher.pid}/task/{launcher.pid}/children").read_text().split()
    assert len(children) == 3
    launcher.send_signal(number)
    ros.wait_for(lambda: not any(map(is_running, children)))
    ros.wait_for(lambda: has_ramped(commands))
