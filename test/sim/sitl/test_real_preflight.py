"""Preflight against real ArduPlane, where its simulator is at hand."""

from contextlib import closing
from types import SimpleNamespace

import pytest
from sitl_bench import SitlBench, real_binary

from flexwing_control.hardware.mavlink.health import ERROR, OK
from flexwing_control.hardware.mavlink.preflight import bench_tests
from flexwing_control.hardware.mavlink.preflight.checks import Preflight


def checked(bench):
    def tell(line):
        if "transmitter off" in line:
            bench.inject(transmitter=False)

    preflight = Preflight(bench.link, lambda: (bench.step(), bench.now)[1])
    problems = {finding.subject for finding in preflight.check(patience=3) if finding.level}
    operator = SimpleNamespace(tell=tell, answer=lambda: True)
    return problems, bench_tests.BenchTests(preflight, operator)


@pytest.mark.parametrize(("receiver", "level"), [("low", OK), ("silent", ERROR)])
def test_the_documented_set_up_passes_but_not_with_a_silent_receiver(receiver, level, monkeypatch):
    monkeypatch.setattr(bench_tests, "PATIENCE", 3.0)
    with closing(SitlBench(real_binary(), link={"servo.direction": [1, -1]})) as bench:
        bench.inject(receiver=receiver)
        problems, tests = checked(bench)
        assert not problems
        assert [finding.level for finding in tests.move_servos()] == [OK] * 4
        assert [finding.level for finding in tests.transmitter_off()] == [level]


def test_wrong_parameters_are_named_and_expo_bends_the_pulses_as_on_the_emulator():
    wrong = {"RC_OVERRIDE_TIME": 3, "RC7_OPTION": 0, "MAN_EXPO_ROLL": 50}
    with closing(SitlBench(real_binary(), parameters=wrong)) as bench:
        problems, tests = checked(bench)
        assert problems == set(wrong)
        assert "show [1500, 1552]" in tests.move_servos()[2].text
