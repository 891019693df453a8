"""The preflight check against the emulated autopilot, on simulated time."""

import pytest
from hil_bench import Bench

from flexwing_control.hardware.mavlink.health import ERROR, OK, WARN
from flexwing_control.hardware.mavlink.preflight import Preflight


def preflight(bench):
    def pump():
        bench.step()
        return bench.now

    return Preflight(bench.link, pump)


def problems(findings):
    return {finding.subject: finding.level for finding in findings if finding.level != OK}


@pytest.mark.parametrize("kind", ["arduplane", "px4"])
def test_a_good_autopilot_passes_and_the_servos_move_only_when_asked(kind):
    bench = Bench(kind)
    check, said = preflight(bench), []
    assert not problems(check.check(patience=3))
    assert bench.autopilot.firmware.commands == 0
    moves = check.move_servos(said.append)
    assert [finding.level for finding in moves] == [OK] * 4
    assert len(said) == 4
    bench.run(0.35)
    assert not bench.autopilot.overridden


@pytest.mark.parametrize(
    ("kind", "wrong"),
    [
        ("arduplane", {"SCHED_LOOP_RATE": 125, "MAV_GCS_SYSID": 1, "RC_OVERRIDE_TIME": 3}),
        ("arduplane", {"RC_OVERRIDE_TIME": -1, "RC7_OPTION": 0, "FLTMODE_CH": 2}),
        ("arduplane", {"RC_OVERRIDE_TIME": 0, "RC_OPTIONS": 34}),
        ("px4", {"COM_RC_IN_MODE": 3, "COM_RC_LOSS_T": 5}),
    ],
)
def test_each_wrong_parameter_fails_with_its_value_and_a_mend(kind, wrong):
    bench = Bench(kind)
    for name, value in wrong.items():
        bench.autopilot.set_parameter(name, value)
    findings = preflight(bench).check(patience=3)
    assert problems(findings) == dict.fromkeys(wrong, ERROR)
    for finding in findings:
        if finding.level:
            assert finding.text.startswith(f"{finding.subject} is {wrong[finding.subject]}: ")


def test_the_older_name_of_the_ground_stations_id_is_read():
    bench = Bench()
    parameters = bench.autopilot.firmware.parameters
    parameters["SYSID_MYGCS"] = parameters.pop("MAV_GCS_SYSID")
    del parameters["FLTMODE_CH"]
    assert problems(preflight(bench).check(patience=3)) == {"FLTMODE_CH": ERROR}


@pytest.mark.parametrize(("delay", "level"), [(0.04, WARN), (0.12, ERROR)])
def test_latency(delay, level):
    bench = Bench()
    bench.inject(delay=delay)
    assert problems(preflight(bench).check(patience=3)) == {"latency": level}


def test_silence_fails():
    bench = Bench()
    bench.inject(cut=True)
    assert problems(preflight(bench).check(patience=1)) == {"link": ERROR}


def test_servos_on_other_outputs_fail_and_the_pilots_switch_forbids_moving():
    bench = Bench(link_only={"servo.output": [1, 2]})
    check = preflight(bench)
    check.check(patience=3)
    assert [finding.level for finding in check.move_servos(print)] == [ERROR] * 4
    bench.inject(takeover=True)
    bench.run(0.1)
    (finding,) = check.move_servos(print)
    assert "not moved: the takeover switch" in finding.text
