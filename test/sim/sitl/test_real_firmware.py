"""Flights behind ArduPlane itself. They need its simulator's path in FLEXWING_SITL."""

import json
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from sitl_bench import SitlBench, real_binary


def fly_engaged(bench, seconds):
    controller = bench.controller()
    bench.run(4, controller)
    controller.request("mode", "engaged", bench.now)
    samples = bench.run(seconds, controller)
    assert controller.mode == "engaged"
    assert bench.autopilot.overridden
    return controller, samples


def test_the_launch_leaves_an_estimate_that_is_true_and_relative_to_the_air():
    with closing(SitlBench(real_binary(), hold=True)) as bench:
        samples = bench.run(6)
        assert bench.complaints() == ""
        errors = np.abs(np.subtract(samples[-1].state, bench.autopilot.glider.state))
    u, w, q, theta, v, p, r, phi, psi = errors
    assert max(u, v, w) < 0.7
    assert max(q, theta, p, r, phi, psi) < 0.05


def test_a_flight_repeats_exactly():
    def final_state():
        with closing(SitlBench(real_binary(), hold=True)) as bench:
            fly_engaged(bench, 5)
            return bench.autopilot.glider.state

    assert final_state() == final_state()


def test_a_lost_transmitter_ends_in_the_firmwares_failsafe_within_two_seconds():
    with closing(SitlBench(real_binary(), hold=True)) as bench:
        controller, _ = fly_engaged(bench, 3)
        bench.inject(transmitter=False, receiver="low")
        bench.run(2, controller)
        assert bench.autopilot.ground_station.failsafe
        assert controller.mode != "engaged"
        assert not bench.autopilot.overridden


def test_it_flies_with_other_wiring_and_a_signing_key(tmp_path):
    (tmp_path / "key").write_text("ab" * 32)
    link = {
        "signing_key_file": str(tmp_path / "key"),
        "servo.channel": [4, 2],
        "servo.output": [5, 3],
        "servo.direction": [-1, 1],
        "takeover_channel": 6,
        "vehicle_id": 7,
        "rate": 50,
    }
    with closing(SitlBench(real_binary(), link=link, hold=True)) as bench:
        fly_engaged(bench, 5)
        assert np.abs(bench.autopilot.glider.attitude[:2]).max() < 0.4


def test_the_command_flies_and_records(ros, tmp_path):
    flags = ["--duration", "3", "--seed", "1", "--record", tmp_path / "bag", "--json"]
    command = [sys.executable, "-m", "flexwing_control", "sim", "--hil", "--sitl", real_binary()]
    process = ros.spawn(*command, *flags, stdout=subprocess.PIPE)
    result = json.loads(process.stdout.read())
    assert process.wait() == 0
    assert (result["finished"], result["time_s"]) == (True, 3)
    assert result["firmware"].startswith("ArduPlane V")
    assert any((tmp_path / "bag").glob("*.mcap"))


def test_a_firmware_that_dies_in_flight_ends_it_with_the_score_so_far(ros):
    psutil = pytest.importorskip("psutil")
    command = [sys.executable, "-m", "flexwing_control", "sim", "--hil", "--sitl", real_binary()]
    process = ros.spawn(*command, "--duration", "0", "--json", stdout=subprocess.PIPE)
    ros.wait_for(lambda: "cost ratio" in ros.output(process), what="the flight")
    children = psutil.Process(process.pid).children(recursive=True)
    (firmware,) = [child for child in children if "--model=JSON:127.0.0.1" in child.cmdline()]
    firmware.kill()
    result = json.loads(process.stdout.read())
    assert process.wait() == 1
    assert result["ticks"] > 0
    assert result["failure"].endswith("was killed by signal 9")
    assert "Traceback" not in ros.output(process)
    ros.wait_for(lambda: not any(child.is_running() for child in children))
