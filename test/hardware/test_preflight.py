"""The preflight check against the emulated autopilot, on simulated time."""

import re

import pytest
from hil_bench import Bench

from flexwing_control.hardware.mavlink.health import ERROR, OK, WARN
from flexwing_control.hardware.mavlink.parameter_checks import rules
from flexwing_control.hardware.mavlink.preflight import bench_tests
from flexwing_control.hardware.mavlink.preflight.bench_tests import BenchTests
from flexwing_control.hardware.mavlink.preflight.checks import Preflight

both = pytest.mark.parametrize("kind", ["arduplane", "px4"])
REVERSED_ROLL = {"servo.direction": [1, -1]}


class Checked(Bench):
    """A bench after the preflight check. It is also the operator, who does as they are told.

    Names in capitals are set as parameters, and the others as conditions.
    """

    def __init__(self, kind="arduplane", link=None, link_only=None, **set_up):
        super().__init__(kind, link={"rate": 50} | (link or {}), link_only=link_only)
        self.inject(even_stamps=True)
        self.change(**set_up)
        self.said = []
        self.switches_off = self.answers = True
        self.preflight = Preflight(self.link, lambda: (self.step(), self.now)[1])
        self.findings = self.preflight.check(patience=1)
        self.tests = BenchTests(self.preflight, self)

    def change(self, **set_up):
        for name, value in set_up.items():
            if name.isupper():
                self.autopilot.set_parameter(name, value)
            else:
                self.inject(**{name: value})

    def tell(self, line):
        self.said.append(line)
        if held := re.match(r"Hold the stick (\w+)", line):
            self.inject(stick=held[1])
        elif line.startswith("Let go"):
            self.inject(stick="centred")
        elif "transmitter off" in line:
            assert self.autopilot.overridden
            self.inject(transmitter=not self.switches_off)

    def answer(self):
        """They look at the true bar."""
        if self.answers is True and self.said[-1].startswith("Does the bar"):
            return self.autopilot.demand["turn" in self.said[-1]] > 0
        return self.answers

    @property
    def problems(self):
        unexpected = (it for it in self.findings if it.subject != "experimental")
        return {finding.subject: finding.level for finding in unexpected if finding.level != OK}

    def text(self, subject):
        return next(finding.text for finding in self.findings if finding.subject == subject)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(bench_tests, "PATIENCE", 2.0)


def levels(findings):
    return [finding.level for finding in findings]


@both
@pytest.mark.parametrize("link", [{}, REVERSED_ROLL], ids=["plain", "reversed"])
def test_a_good_autopilot_passes_everything_and_the_servos_move_only_when_asked(kind, link):
    bench = Checked(kind, link)
    assert not bench.problems
    assert bench.autopilot.firmware.commands == 0
    assert levels(bench.tests.move_servos()) == [OK] * 4
    assert len(bench.said) == 4
    bench.run(0.35)
    assert not bench.autopilot.overridden
    assert levels(bench.tests.sticks()) == [OK] * 2
    assert levels(bench.tests.transmitter_off()) == [OK]
    assert bench.autopilot.firmware.failsafe


@pytest.mark.parametrize(
    ("kind", "wrong"),
    [
        ("arduplane", {"SCHED_LOOP_RATE": 125, "MAV_GCS_SYSID": 1, "RC_OVERRIDE_TIME": 3}),
        ("arduplane", {"RC_OVERRIDE_TIME": -1, "RC7_OPTION": 0, "FLTMODE_CH": 2}),
        ("arduplane", {"RC_OVERRIDE_TIME": 0, "RC_OPTIONS": 34, "RCMAP_ROLL": 4}),
        ("arduplane", {"MAN_EXPO_ROLL": 30, "MAN_EXPO_PITCH": 5, "SERVO_AUTO_TRIM": 1}),
        ("arduplane", {"SERVO1_FUNCTION": 1, "SERVO2_FUNCTION": 77, "RC2_REVERSED": 1}),
        ("arduplane", {"THR_FAILSAFE": 2, "FS_SHORT_ACTN": 3, "SERVO1_REVERSED": 1}),
        ("arduplane", {"RC1_MIN": 982, "SERVO2_TRIM": 1520, "RC2_MAX": 1900, "SERVO2_MAX": 1900}),
        ("arduplane", {"THR_FS_VALUE": 900}),
        ("px4", {"COM_RC_IN_MODE": 3, "COM_RC_LOSS_T": 5, "NAV_RCL_ACT": 0}),
        ("px4", {"FW_MAN_P_SC": 0.8, "FW_MAN_R_SC": 2, "TRIM_PITCH": -0.1, "TRIM_ROLL": 0.1}),
        ("px4", {"PWM_MAIN_MIN1": 1100, "PWM_MAIN_MAX2": 1900}),
    ],
)
def test_each_wrong_parameter_fails_with_its_value_and_a_mend(kind, wrong):
    bench = Checked(kind, **wrong)
    assert bench.problems == dict.fromkeys(wrong, ERROR)
    for name, value in wrong.items():
        assert bench.text(name).startswith(f"{name} is {value}: ")


@pytest.mark.parametrize(("channel", "threshold"), [(0, 0), (7, 1100)])
def test_a_px4_that_watches_no_throttle_is_warned_of(channel, threshold):
    bench = Checked("px4", RC_MAP_FAILSAFE=channel, RC_FAILS_THR=threshold)
    assert bench.problems == {"RC_MAP_FAILSAFE": WARN, "RC_FAILS_THR": WARN}


@pytest.mark.parametrize(
    ("set_up", "subject", "words"),
    [
        ({"RCMAP_THROTTLE": 7}, "RCMAP_THROTTLE", "a channel that the link does not use"),
        ({"RCMAP_THROTTLE": 1}, "RCMAP_THROTTLE", "a channel that the link does not use"),
        ({"RCMAP_THROTTLE": 99}, "RCMAP_THROTTLE", "a channel that the link does not use"),
        ({"RC3_MIN": 940}, "THR_FS_VALUE", "from 925 to below RC3_MIN"),
        ({"RC3_REVERSED": 1}, "THR_FS_VALUE", "above RC3_MAX"),
        ({"RC4_MIN": 900, "link": {"servo.channel": [2, 3]}}, "THR_FS_VALUE", "below RC4_MIN"),
    ],
)
def test_a_throttle_that_cannot_start_the_failsafe_or_does_so_by_the_stick_fails(
    set_up, subject, words
):
    bench = Checked(**set_up)
    assert bench.problems[subject] == ERROR
    assert words in bench.text(subject)


def test_a_reversed_throttle_passes_with_a_threshold_above_its_travel():
    assert not Checked(RC3_REVERSED=1, THR_FS_VALUE=2050).problems


def test_what_does_no_harm_is_left_alone():
    calibrated = {"RC1_MIN": 982, "SERVO1_MIN": 982, "RC2_TRIM": 1510, "SERVO2_TRIM": 1510}
    bench = Checked(RC1_DZ=50, PTCH_TRIM_DEG=-3, RC_OPTIONS=36, **calibrated)
    assert not bench.problems
    assert levels(bench.tests.move_servos()) == [OK] * 4


def test_a_reversed_servo_must_be_reversed_in_the_autopilot_too():
    bench = Checked(link=REVERSED_ROLL, RC1_REVERSED=0, SERVO1_REVERSED=0)
    assert bench.problems == {"RC1_REVERSED": ERROR, "SERVO1_REVERSED": ERROR}
    assert "failsafe" in bench.text("SERVO1_REVERSED")
    (finding,) = bench.tests.sticks()
    assert finding.text.endswith("first mend what failed: RC1_REVERSED, SERVO1_REVERSED")
    assert Checked("px4", REVERSED_ROLL, PWM_MAIN_REV=0).problems["reversal"] == ERROR


def test_older_names_are_read_and_a_missing_parameter_fails():
    bench = Checked(cut=True)
    missing = ("MAV_GCS_SYSID", "PTCH_TRIM_DEG", "FLTMODE_CH", "INS_GYRO_FILTER")
    send = bench.autopilot._send
    bench.autopilot._send = lambda it: getattr(it, "param_id", "") in missing or send(it)
    bench.inject(cut=False)
    bench.autopilot.firmware.parameters |= {"SYSID_MYGCS": 255, "TRIM_PITCH_CD": 200}
    bench.findings = bench.preflight.check(patience=2)
    assert bench.problems == {"FLTMODE_CH": ERROR, "TRIM_PITCH_CD": ERROR, "delay": WARN}
    assert "usual values stand in for INS_GYRO_FILTER" in bench.text("delay")


@pytest.mark.parametrize(
    ("kind", "set_up", "subject", "level", "words"),
    [
        ("arduplane", {"safety": True}, "safety switch", ERROR, "press it"),
        ("arduplane", {"ARSPD_USE": 0}, "ARSPD_USE", WARN, "pitot"),
        ("px4", {"armed": False}, "autopilot", ERROR, "disarmed"),
        ("px4", {"terminated": True}, "autopilot", ERROR, "terminated"),
        ("px4", {"release": 16}, "version", ERROR, "PX4 1.16.0: the link needs 1.17"),
        ("px4", {}, "experimental", WARN, "kill, mode, arm and return switches"),
    ],
)
def test_the_autopilots_state_is_named(kind, set_up, subject, level, words):
    (finding,) = (it for it in Checked(kind, **set_up).findings if it.subject == subject)
    assert finding.level == level
    assert words in finding.text


@pytest.mark.parametrize(
    ("kind", "set_up", "cause"),
    [
        ("arduplane", {"MAN_EXPO_PITCH": 50}, "first mend what failed: MAN_EXPO_PITCH"),
        ("arduplane", {"SERVO1_FUNCTION": 78}, "first mend what failed: SERVO1_FUNCTION"),
        ("arduplane", {"safety": True}, "first mend what failed: safety switch"),
        ("arduplane", {"mavftp": True}, "while a ground station fetches"),
        ("arduplane", {"attitude_rate": 10}, "reboot the autopilot"),
        ("arduplane", {"SCHED_LOOP_RATE": 50}, "first mend what failed: SCHED_LOOP_RATE"),
        ("arduplane", {"link_only": {"servo.channel": [2, 4]}}, "failed: RCMAP_ROLL"),
        ("px4", {"TRIM_ROLL": 0.2}, "first mend what failed: TRIM_ROLL"),
        ("px4", {"release": 16}, "first mend what failed: version"),
        ("px4", {"link_only": {"servo.output": [1, 2]}}, "check servo.output"),
    ],
)
def test_a_parameter_that_was_read_as_right_is_never_blamed(kind, set_up, cause):
    bench = Checked(kind, **set_up)
    findings = [*bench.findings, *bench.tests.move_servos()]
    complaints = "\n".join(finding.text for finding in findings if finding.level)
    assert cause in complaints
    values = bench.autopilot.firmware.parameters
    for rule in rules(bench.link.vehicle.autopilot, bench.link.settings, values):
        if rule.judge(values).level == OK:
            assert not any(name in complaints for name in rule.names)


@pytest.mark.parametrize(("delay", "level"), [(0.04, WARN), (0.12, ERROR)])
def test_latency(delay, level):
    assert Checked(link={"rate": 100}, delay=delay).problems == {"latency": level}


def test_the_whole_delay_follows_the_link_the_firmware_and_the_servo():
    usual = Checked(link={"rate": 100}).preflight.delay
    # Round trip, controller, estimate, overrides, main loop, pulses, servo, and the gyro's filter.
    assert usual.total * 1e3 == pytest.approx(10 + 3 + 10 + 10 + 5 + 10 + 40 + 11.25, abs=0.01)
    slow = Checked(
        link={"rate": 100, "servo.lag": 0.05}, delay=0.04, INS_GYRO_FILTER=5, SERVO_RATE=25
    ).preflight.delay
    assert (slow.total - usual.total) * 1e3 == pytest.approx(30 + 20 + 33.76 + 10, abs=0.01)
    px4 = Checked("px4", PWM_MAIN_TIM0=400, IMU_GYRO_CUTOFF=0).preflight.delay
    assert (px4.transport["servo pulses"], px4.gyro_filter) == (0.00125, 0)


def test_silence_fails_and_nothing_is_tried():
    bench = Checked(cut=True)
    assert bench.problems == {"link": ERROR}
    for test in (bench.tests.move_servos, bench.tests.sticks, bench.tests.transmitter_off):
        assert levels(test()) == [ERROR]
    assert not bench.said


def test_servos_on_other_outputs_fail_and_the_pilots_switch_forbids_moving():
    bench = Checked(link_only={"servo.output": [1, 2]})
    assert levels(bench.tests.move_servos()) == [ERROR] * 4
    bench.inject(takeover=True)
    bench.run(0.1)
    (finding,) = bench.tests.move_servos()
    assert "not moved: the takeover switch" in finding.text


def test_a_servo_that_is_mounted_the_other_way_than_all_the_settings_say_is_found_by_eye():
    as_configured = {"link_only": {"servo.direction": [1, 1]}, "link": REVERSED_ROLL}
    bench = Checked(RC1_REVERSED=0, SERVO1_REVERSED=0, **as_configured)
    assert not bench.problems
    pitch, roll = bench.tests.sticks()
    assert (pitch.level, roll.level) == (OK, ERROR)
    assert "failsafe would move bar_roll the wrong way: change its servo.direction" in roll.text


@pytest.mark.parametrize(
    ("wrong_stick", "answers", "words"),
    [
        ("forward", True, "reverse that channel in the transmitter"),
        ("left", True, "moves the other servo"),
        ("centred", True, "did not move the outputs"),
        ("back", None, "nobody said"),
    ],
)
def test_a_stick_that_is_not_shown_to_be_right_fails(wrong_stick, answers, words):
    bench = Checked()
    tell, bench.answers = bench.tell, answers
    bench.tell = lambda line: tell(line.replace("stick back,", f"stick {wrong_stick},"))
    pitch, _ = bench.tests.sticks()
    assert pitch.level == ERROR
    assert words in pitch.text


MOVING = {"link": {"transmitter.moving_channel": 6}}


@pytest.mark.parametrize(
    ("kind", "set_up", "level", "words"),
    [
        ("arduplane", {"rssi": False}, OK, "failsafe values"),
        ("arduplane", {"receiver": "silent", "rssi": True}, OK, "RSSI"),
        ("arduplane", {"receiver": "silent", "rssi": False} | MOVING, OK, "stopped moving"),
        ("arduplane", {"receiver": "silent"}, ERROR, "would fly away"),
        ("arduplane", {"receiver": "hold", "rssi": True}, ERROR, "no failsafe took over"),
        ("arduplane", {"receiver": "switch"}, ERROR, "send below 950 µs on channel 3"),
        ("arduplane", {"RCMAP_THROTTLE": 4}, ERROR, "send below 950 µs on channel 4"),
        ("arduplane", {"receiver": "hold", "rssi": False}, ERROR, "no loss of the transmitter"),
        ("arduplane", {"THR_FAILSAFE": 0}, ERROR, "first mend what failed: THR_FAILSAFE"),
        ("arduplane", {"FS_SHORT_ACTN": 3, "FS_LONG_TIMEOUT": 3}, WARN, "slow"),
        ("arduplane", {"MAV_GCS_SYSID": 7}, ERROR, "not run"),
        ("px4", {"receiver": "silent", "rssi": False}, OK, "no RC_CHANNELS"),
        ("px4", {"receiver": "hold", "rssi": True}, OK, "RSSI is no longer reported"),
        ("px4", {"receiver": "hold", "rssi": False}, ERROR, "would fly away"),
    ],
)
def test_the_transmitter_off_test_passes_only_if_the_loss_ends_in_the_failsafe(
    kind, set_up, level, words
):
    bench = Checked(kind, **set_up)
    (finding,) = bench.tests.transmitter_off()
    assert finding.level == level
    assert words in finding.text
    assert bench.interlock.bar is None


@pytest.mark.parametrize("answers", [False, None])
def test_the_transmitter_off_test_needs_the_operators_word_that_it_is_safe(answers):
    bench = Checked()
    bench.answers = answers
    assert levels(bench.tests.transmitter_off()) == [ERROR]
    assert bench.autopilot.firmware.commands == 0


@pytest.mark.parametrize("stalls", [False, True])
def test_a_failsafe_that_follows_a_broken_hold_does_not_pass(stalls):
    bench = Checked(receiver="silent", rssi=False)
    tell = bench.tell

    def break_the_hold(line):
        tell(line)
        if "transmitter off" in line and stalls:
            for _ in range(100):
                bench.autopilot.step()
        elif "transmitter off" in line:
            bench.link._write = lambda data: None

    bench.tell = break_the_hold
    (finding,) = bench.tests.transmitter_off()
    assert finding.level == ERROR
    assert "interrupted" in finding.text


def test_a_transmitter_that_is_left_on_does_not_pass():
    bench = Checked()
    bench.switches_off = False
    assert levels(bench.tests.transmitter_off()) == [ERROR]
