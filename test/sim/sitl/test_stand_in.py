"""Starting, stepping and stopping the firmware, with a stand-in for it."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
import stand_in_firmware as stand_in

from flexwing_control import settings
from flexwing_control.aircraft.rotation import attitude_of
from flexwing_control.cli.main import main
from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink.wire import Codec, mavlink
from flexwing_control.launching import hardware_graph
from flexwing_control.launching.graph import FlightOptions
from flexwing_control.sim.sitl import autopilot as sitl
from flexwing_control.sim.sitl import keeper, physics, simulator
from flexwing_control.sim.sitl.conditions import StagedConditions

CONFIG = hardware_graph.hardware_config(FlightOptions())
WIRING = hardware_graph.link_settings(CONFIG, "/dev/unused")
PLANT = settings.resolve("plant_node", CONFIG["plant_node"])
PARAMETERS = hardware_graph.shipped_file(hardware_graph.FIRMWARE_PARAMETERS)


@pytest.fixture(autouse=True)
def short_launch(monkeypatch):
    """The stand-in has no estimator to wait for, and listens only on loopback."""
    monkeypatch.setenv(simulator.SHARE_NETWORK, "1")
    monkeypatch.setattr(sitl, "LEAST_REST", 1.1)
    monkeypatch.setattr(sitl, "LONGEST_REST", 3.0)
    monkeypatch.setattr(physics, "LAUNCH_TIME", 0.5)


@contextmanager
def launched(folder, go_on=lambda: True, **habits):
    binary = str(stand_in.install(folder, **habits))
    with closing(sitl.SitlAutopilot(binary, PARAMETERS, PLANT, WIRING, hold=True)) as autopilot:
        autopilot.launch(go_on)
        yield autopilot


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def is_gone(folder):
    given = stand_in.given(folder)
    try:
        is_dead = Path(f"/proc/{given['pid']}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except OSError:
        is_dead = True
    return is_dead and not Path(given["folder"]).exists()


def override(pitch, roll):
    message = mavlink.MAVLink_rc_channels_override_message(1, 1, roll, pitch, *[65535] * 6)
    return Codec(255, 191).encode(message)


@pytest.mark.parametrize("habits", [{}, {"channels": 32}, {"stutters": True}])
def test_an_override_moves_the_glider_and_the_firmware_sees_it(tmp_path, habits):
    with launched(tmp_path, **habits) as autopilot:
        assert autopilot.ground_station.version == "ArduPlane V9.9.9"
        start, heard, codec = autopilot.glider.state, [], Codec(255, 191)
        for _ in range(20):
            autopilot.step()
        assert autopilot.held
        assert autopilot.glider.state == start

        for _ in range(50):
            autopilot.receive(override(pitch=1600, roll=1450))
            heard += codec.decode(autopilot.step())
        assert autopilot.overridden
        assert autopilot.firmware.commands == len(heard) == 50
        assert autopilot.demand == pytest.approx([0.14, -0.07])
        assert autopilot.glider.bar == pytest.approx([0.14, -0.07], abs=0.01)
        last = heard[-1]
        assert last.time_boot_ms - heard[0].time_boot_ms == 490
        seen = attitude_of((last.q1, last.q2, last.q3, last.q4))
        assert seen == pytest.approx(autopilot.glider.attitude, abs=1e-5)
        assert last.pitchspeed == pytest.approx(autopilot.glider.state[2], abs=1e-5)

        autopilot.conditions.set(cut=True)
        for _ in range(35):
            autopilot.receive(override(pitch=1600, roll=1450))
            assert not autopilot.step()
        assert not autopilot.overridden
    assert is_gone(tmp_path)


def test_every_port_is_loopback_or_none(tmp_path):
    with launched(tmp_path):
        given = stand_in.given(tmp_path)
    devices = [given["options"][f"serial{number}"] for number in range(9)]
    assert {device.rpartition(":")[0] or device for device in devices} == {
        "tcpclient:127.0.0.1", "none", "GPS1",
    }  # fmt: skip
    assert given["options"]["model"] == "JSON:127.0.0.1"
    assert given["parameters"]["RC7_OPTION"] == 46


def test_it_has_a_network_of_its_own_or_does_not_start(tmp_path, monkeypatch):
    monkeypatch.delenv(simulator.SHARE_NETWORK)
    try:
        with launched(tmp_path):
            assert stand_in.given(tmp_path)["interfaces"] == ["lo"]
    except InputError as refusal:
        assert simulator.SHARE_NETWORK in str(refusal)
        assert stand_in.given(tmp_path) is None


def test_where_there_are_no_namespaces_it_starts_only_by_consent(tmp_path, monkeypatch):
    unable = tmp_path / "keeper.py"
    source = Path(keeper.__file__).read_text()
    unable.write_text(source.replace("= leave_the_network()", "= 'Operation not permitted'"))
    monkeypatch.setattr(keeper, "__file__", str(unable))
    with monkeypatch.context() as without:
        without.delenv(simulator.SHARE_NETWORK)
        refusal = pytest.raises(
            InputError, match=r"not permitted.*every interface.*SHARE_NETWORK=1"
        )
        with refusal, launched(tmp_path):
            pass
    assert stand_in.given(tmp_path) is None
    with launched(tmp_path):
        assert len(stand_in.given(tmp_path)["interfaces"]) == len(socket.if_nameindex())


@pytest.mark.parametrize(
    ("habits", "words"),
    [
        ({"dies": 0}, "status 1 at once, saying 'the stand-in gives up'; is it ArduPlane"),
        ({"dies": 40}, "exited with status 1$"),
        ({"reboots": 40}, "rebooted"),
        ({"name": "ArduCopter V4.6.0"}, "does not say that it is ArduPlane"),
        ({"refusal": "no GPS"}, "would not arm in 3 s: Arm: no GPS"),
    ],
)
def test_a_firmware_that_fails_is_named_and_cleared_up(tmp_path, habits, words):
    with pytest.raises(InputError, match=words), launched(tmp_path, **habits):
        pass
    assert is_gone(tmp_path)


@pytest.mark.real_time
def test_a_firmware_that_never_answers_is_given_up(tmp_path, monkeypatch):
    def once_it_runs():
        return wait_for(lambda: stand_in.given(tmp_path))

    monkeypatch.setattr(simulator, "PATIENCE", 0.3)
    refusal = pytest.raises(InputError, match="did not ask for physics")
    with refusal, launched(tmp_path, once_it_runs, hangs=0):
        pass
    assert is_gone(tmp_path)


def test_a_condition_that_cannot_be_staged_is_refused():
    conditions = StagedConditions()
    conditions.set(loss=0.1, stuck="none")
    with pytest.raises(InputError, match="stuck: only the emulator has it"):
        conditions.set(stuck="gyro")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_it_is_stopped_however_the_command_ends(tmp_path, number):
    binary = stand_in.install(tmp_path, hangs=8)
    command = ["autopilot", "--connection", tmp_path / "tty", "--sitl", binary]
    with subprocess.Popen(
        [sys.executable, "-m", "flexwing_control", *command], stderr=subprocess.PIPE
    ) as process:
        try:
            wait_for(lambda: stand_in.given(tmp_path))
        finally:
            process.send_signal(number)
        assert b"Traceback" not in process.stderr.read()
    wait_for(lambda: is_gone(tmp_path))


def test_it_dies_with_its_keeper(tmp_path):
    with launched(tmp_path) as autopilot:
        status = Path(f"/proc/{stand_in.given(tmp_path)['pid']}/stat").read_text()
        os.kill(int(status.rpartition(") ")[2].split()[1]), signal.SIGKILL)
        with pytest.raises(InputError, match="was stopped from outside"):
            while True:
                autopilot.step()
    wait_for(lambda: is_gone(tmp_path))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--sitl {folder}/text", "add --hil"),
        ("--hil --sitl {folder}/absent", "absent does not exist"),
        ("--hil --sitl {folder}", "is not a file"),
        ("--hil --sitl {folder}/text", "text is not executable"),
        ("--hil --sitl {folder}/for_a_board", "cannot be run: Exec format error"),
        ("--hil --sitl /bin/true", "exited with status 0 at once; is it ArduPlane"),
    ],
)
def test_a_bad_path_is_one_line(capfd, tmp_path, flags, words):
    (tmp_path / "text").write_text("words")
    (tmp_path / "for_a_board").write_bytes(b"\x7fELF" + bytes(60))
    (tmp_path / "for_a_board").chmod(0o755)
    assert main(["sim", *flags.format(folder=tmp_path).split()]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert line.startswith("flexwing sim: sitl: ")
    assert words in line
