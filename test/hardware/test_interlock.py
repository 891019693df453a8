"""The servo interlock, on hand-made messages. Steps of 1/32 s keep the times exact."""

import math

import pytest

from flexwing_control import settings
from flexwing_control.control.flight.faults import Fault
from flexwing_control.hardware.mavlink import health
from flexwing_control.hardware.mavlink.autopilots import PX4_MANUAL
from flexwing_control.hardware.mavlink.interlock import ServoInterlock
from flexwing_control.hardware.mavlink.link import MavlinkLink
from flexwing_control.hardware.mavlink.vehicle import Vehicle
from flexwing_control.hardware.mavlink.wire import mavlink
from flexwing_control.signals import Command

STEP, TIMEOUT = 1 / 32, 0.25
SETTINGS = settings.resolve(
    "mavlink_node",
    {"connection": "/dev/unused", "rate": 32, "command_timeout": TIMEOUT},
    {"servo.travel": [0.5, 0.5], "trim.bar": [0.1, 0.0]},  # 1000 µs for each rad
)
BAR, HELD, TRIM = [0.1, -0.2], [1700, 1300], [1600, 1500]
RELEASE = [0, 0]  # of an override, on ArduPlane
ARDUPLANE, PX4 = mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, mavlink.MAV_AUTOPILOT_PX4


class Rig:
    """Each step the autopilot reports what the attributes say. None is not reported."""

    def __init__(self, firmware=ARDUPLANE):
        self.vehicle, self.pulses = Vehicle(SETTINGS), []
        self.interlock = ServoInterlock(SETTINGS, self.vehicle, self._receive)
        self.now, self.stamp_ns = 64.0, 0
        self.firmware, self.mode = firmware, PX4_MANUAL if firmware == PX4 else 0
        self.switch, self.outputs = 2000, None
        self.sticks, self._commanded = None, RELEASE  # without sticks, it echoes the command

    def hear(self, message):
        message._header = mavlink.MAVLink_header(message.id, srcSystem=1, srcComponent=1)
        return self.vehicle.hear(self.now, message)

    def fly(self, seconds=STEP, bar=BAR, failsafe=False):
        """Offer a state each step, and answer it unless ``bar`` is None."""
        for _ in range(round(seconds / STEP)):
            self.now += STEP
            self.stamp_ns += 1
            self._report()
            self.interlock.offer(self.now, self.stamp_ns)
            if bar is not None:
                self.command(self.stamp_ns, bar, failsafe)
            self.interlock.watch(self.now)

    def command(self, stamp_ns, bar=BAR, failsafe=False):
        """Return whether it reached the servos."""
        before = len(self.pulses)
        self.interlock.command(self.now, Command(stamp_ns, bar, failsafe))
        return len(self.pulses) > before

    @property
    def holds(self):
        return self.interlock.bar is not None

    def _report(self):
        if self.mode is not None:
            plane = mavlink.MAV_TYPE_FIXED_WING
            self.hear(mavlink.MAVLink_heartbeat_message(plane, self.firmware, 0, self.mode, 0, 3))
        if self.switch is not None:
            pitch, roll = self.sticks or self._commanded
            channels = [roll, pitch] + [1500] * 4 + [self.switch] + [1500] * 11
            self.hear(mavlink.MAVLink_rc_channels_message(0, 18, *channels, 0))
        if self.outputs is not None:
            pitch, roll = self.outputs
            self.hear(mavlink.MAVLink_servo_output_raw_message(0, 0, roll, pitch, *[0] * 6))

    def _receive(self, message):
        if self.firmware == PX4:
            self.pulses.append([1500 - message.x // 2, 1500 + message.y // 2])
        else:
            self.pulses.append([message.chan2_raw, message.chan1_raw])
            self._commanded = self.pulses[-1]


def holding(firmware=ARDUPLANE):
    rig = Rig(firmware)
    rig.fly(0.5)
    assert rig.pulses[-1] == HELD
    rig.pulses.clear()
    return rig


def test_nothing_is_sent_before_the_first_command():
    rig = Rig()
    rig.fly(bar=None)
    interlock = rig.interlock
    assert not (interlock.is_commanded(rig.now) or interlock.is_ignored or interlock.pilot_override)
    assert interlock.slow_command_rate(rig.now) == 0
    assert "no command" in interlock.released_because
    assert interlock.refusal == ("", -math.inf)
    assert interlock.released_at == -math.inf
    interlock.close(rig.now)
    assert rig.pulses == []


def test_each_command_is_sent_once_and_counted():
    rig = Rig()
    rig.fly(3 * STEP)
    rig.fly(2 * STEP, [9.0, 0.0])
    rig.fly(2 * STEP, [math.nan, 0.0])
    assert len(rig.pulses) == 5
    assert (rig.interlock.sent, rig.interlock.clipped, rig.interlock.refused) == (5, 2, 2)


@pytest.mark.parametrize(("outputs", "start"), [([1400, 1600], [1400, 1600]), (None, TRIM)])
def test_the_servos_are_faded_in_from_where_they_stand_or_else_from_trim(outputs, start):
    rig = Rig()
    rig.outputs = outputs
    rig.fly(0.5)
    for count, pulses in enumerate(rig.pulses):
        share = min(count * STEP / 0.3, 1)
        expected = [old + share * (new - old) for old, new in zip(start, HELD, strict=True)]
        assert pulses == pytest.approx(expected, abs=0.51)


def test_the_fade_in_is_clipped_to_the_travel_at_both_of_its_ends():
    rig = Rig()
    rig.outputs = [2200, 1500]  # the pilot's stick reaches further than the controller may
    rig.fly(0.5, [0.0, -9.0])
    assert all(1000 <= pulse <= 2000 for pulses in rig.pulses for pulse in pulses)
    assert rig.pulses[3][1] == pytest.approx(1500 - 500 * 3 * STEP / 0.3, abs=1)


def test_a_new_trim_is_faded_in_from_the_bar_as_it_is_held():
    rig = holding()
    rig.interlock.retrim(rig.now, [-0.2, 0.0])
    rig.fly(0.5)
    assert rig.pulses[0] == [1669, 1300]
    assert rig.pulses[-1] == [1400, 1300]


@pytest.mark.parametrize("bar", [[0.0], [0.0] * 3, [0.0, math.inf], [math.nan, 0.0]])
def test_a_command_needs_two_finite_angles(bar):
    rig = holding()
    rig.fly(bar=bar)
    assert rig.pulses == []
    assert "finite" in rig.interlock.refusal[0]
    assert rig.interlock.refusal[1] == rig.now


def test_only_the_answer_to_a_recent_unanswered_state_moves_the_servos():
    rig = Rig()
    rig.fly(1.0, bar=None)
    oldest = rig.stamp_ns - 8
    assert not rig.command(rig.stamp_ns + 1)
    assert not rig.command(oldest - 1)
    assert rig.command(oldest)
    assert not rig.command(oldest)
    assert rig.command(oldest + 2)
    assert not rig.command(oldest + 1)
    rig.now += 4 * STEP
    assert not rig.command(oldest + 3)
    assert "stamp" in rig.interlock.refusal[0]


@pytest.mark.parametrize("bar", [None, [math.nan, 0.0]])
def test_without_good_commands_the_servos_are_released_after_the_timeout_five_times(bar):
    rig = holding()
    rig.fly(TIMEOUT, bar)
    assert rig.holds
    rig.fly(bar=bar)
    assert (rig.pulses, rig.interlock.released_at) == ([RELEASE], rig.now)
    assert "no good command" in rig.interlock.released_because
    rig.fly(0.5, bar)
    assert rig.pulses == [RELEASE] * 5
    assert not (rig.interlock.pilot_override or rig.interlock.is_ignored)


def test_closing_sends_every_release_at_once():
    rig = holding()
    rig.interlock.close(rig.now)
    assert rig.pulses == [RELEASE] * 5
    assert "closed" in rig.interlock.released_because


@pytest.mark.parametrize(("silence", "sent"), [(3 * STEP, [TRIM]), (TIMEOUT / 2, [])])
def test_px4_is_left_at_trim_unless_that_would_snatch_the_servos_back(silence, sent):
    rig = holding(PX4)
    rig.fly(silence, bar=None)
    rig.interlock.close(rig.now)
    assert rig.pulses == sent


@pytest.mark.parametrize("switch", [0, 1000, 1500, 1800, 2200, 65535])
def test_a_takeover_switch_in_the_middle_low_or_invalid_is_not_high(switch):
    rig = holding()
    rig.switch = switch
    rig.fly()
    assert rig.pulses == [RELEASE]
    assert "takeover switch" in rig.interlock.released_because


@pytest.mark.parametrize(
    ("change", "cause"), [({"switch": 1000}, "switch"), ({"mode": 5}, "MANUAL")]
)
def test_a_brief_takeover_stands_until_commands_stop(change, cause):
    rig = holding()
    vars(rig).update(change)
    rig.fly()
    assert cause in rig.interlock.released_because
    rig.switch, rig.mode = 1801, 0
    rig.fly(0.5)
    assert "took over" in rig.interlock.refusal[0]
    rig.fly(TIMEOUT, bar=None)
    assert rig.interlock.pilot_override
    rig.fly(bar=None)
    assert not rig.interlock.pilot_override
    rig.fly()
    assert rig.holds


@pytest.mark.parametrize(
    ("unheard", "cause"),
    [({"mode": None}, "heartbeat"), ({"switch": None}, "RC_CHANNELS"), ({"firmware": 0}, "PX4")],
)
def test_the_servos_are_not_taken_without_a_known_autopilot_and_its_switch(unheard, cause):
    rig = Rig()
    vars(rig).update(unheard)
    rig.fly()
    assert rig.pulses == []
    assert cause in rig.interlock.refusal[0]
    assert not rig.interlock.pilot_override


@pytest.mark.parametrize(
    ("mode", "patience", "cause", "is_takeover"),
    [(None, TIMEOUT, "silent", False), (0, 1.0, "RC_CHANNELS", True)],
)
def test_a_silent_link_or_an_unseen_switch_releases_the_servos(mode, patience, cause, is_takeover):
    rig = holding()
    rig.mode, rig.switch = mode, None
    rig.fly(patience)
    assert rig.holds
    rig.fly()
    assert cause in rig.interlock.released_because
    assert rig.interlock.released_at == rig.now
    assert rig.interlock.pilot_override == is_takeover


def test_a_fault_of_the_link_releases_the_servos_and_keeps_them_released():
    rig = holding()
    rig.interlock.barred = "too slow"
    rig.fly(0.5)
    assert rig.pulses == [RELEASE] * 5
    assert rig.interlock.released_because == "too slow"


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(("off", "follows"), [(30, True), (-30, True), (31, False), (-31, False)])
def test_outputs_that_do_not_follow_for_a_second_count_as_a_takeover(axis, off, follows):
    rig = holding()
    rig.fly(0.5)
    rig.outputs = [pulse + off * (index == axis) for index, pulse in enumerate(HELD)]
    rig.fly(1.0)
    assert rig.holds
    rig.fly()
    assert rig.holds == follows
    assert rig.interlock.is_ignored == rig.interlock.pilot_override == (not follows)


@pytest.mark.parametrize(("firmware", "holds"), [(ARDUPLANE, False), (PX4, True)])
def test_arduplane_must_echo_a_command_exactly_however_near_the_sticks_are(firmware, holds):
    rig = holding(firmware)
    rig.fly(0.5)
    rig.sticks = rig.outputs = [HELD[0] + 1, HELD[1]]
    rig.fly(1.0 + STEP)
    assert (rig.holds, rig.interlock.is_ignored) == (holds, not holds)


def test_outputs_may_lag_the_commands_by_half_a_second():
    rig = holding()
    rig.outputs = HELD
    rig.fly(1.5, [0.3, 0.3])
    assert rig.holds
    rig.fly(bar=[0.3, 0.3])
    assert rig.interlock.is_ignored
    assert rig.interlock.released_at == rig.now


def test_a_ramp_is_followed_to_trim_and_the_servos_are_then_released():
    rig = holding()
    assert rig.command(rig.stamp_ns, [0.0, -0.1], failsafe=True)
    assert rig.command(rig.stamp_ns, [0.0, 0.0], failsafe=True)
    assert rig.pulses == [[1600, 1400], TRIM, RELEASE]
    assert "let go" in rig.interlock.released_because
    assert rig.interlock.released_at == rig.now
    assert not rig.command(rig.stamp_ns, failsafe=True)
    assert rig.interlock.refused == 0


def test_a_command_that_happens_to_be_trim_keeps_the_servos():
    rig = holding()
    rig.fly(bar=[0.0, 0.0])
    assert rig.pulses == [TRIM]


def test_a_ramp_for_another_link_is_refused():
    rig = holding()
    rig.fly(4.0)
    assert not rig.command(1, failsafe=True)  # ours, but from long ago
    assert not rig.command(-1, failsafe=True)
    assert "another link" in rig.interlock.refusal[0]


def test_a_ramp_that_never_ends_loses_the_servos():
    rig = holding()
    last_good = rig.stamp_ns
    for _ in range(round((TIMEOUT + 1.5) / STEP)):
        rig.fly(bar=None)
        assert rig.command(last_good, failsafe=True)
    rig.fly(TIMEOUT + STEP, failsafe=True)
    assert not rig.holds
    assert "did not end" in rig.interlock.refusal[0]


@pytest.mark.parametrize(("answers_one_in", "slow_rate"), [(1, 0), (2, 0), (3, 32 / 3), (4, 8)])
def test_commands_are_slow_if_they_miss_most_states(answers_one_in, slow_rate):
    rig = Rig()
    for _ in range(70 // answers_one_in):
        rig.fly((answers_one_in - 1) * STEP, bar=None)
        rig.fly()
    assert rig.interlock.slow_command_rate(rig.now + TIMEOUT) == pytest.approx(slow_rate)
    assert rig.interlock.slow_command_rate(rig.now + TIMEOUT + STEP) == 0


def test_slow_commands_are_not_held_against_the_next_engagement():
    rig = Rig()
    for _ in range(12):
        rig.fly(3 * STEP, bar=None)
        rig.fly()
    assert rig.interlock.slow_command_rate(rig.now)
    rig.fly(3.0, bar=None)
    for _ in range(40):
        rig.fly()
        assert rig.interlock.slow_command_rate(rig.now) == 0


@pytest.mark.parametrize(("age_ms", "states"), [(0, 1), (150, 1), (151, 0), (60_000, 0)])
def test_a_velocity_of_too_great_an_age_makes_no_state(age_ms, states):
    rig = Rig()
    rig.hear(mavlink.MAVLink_local_position_ned_message(1000, 0, 0, 0, 10, 0, 1))
    assert len(rig.hear(mavlink.MAVLink_attitude_message(1000 + age_ms, *[0.0] * 6))) == states


@pytest.fixture
def findings(monkeypatch):
    """What the link is to find wrong with itself, first things first."""
    found = {}

    def diagnose(link, now):
        assert isinstance(link, MavlinkLink) and now >= 0
        return [health.Finding("", health.ERROR, text, fault) for text, fault in found.items()]

    monkeypatch.setattr(health, "diagnose", diagnose)
    return found


def check(link, now, is_commanded):
    if is_commanded:
        link.interlock.command(now, Command(0, BAR))
    link.receive(now, b"")
    return link.status.faults, link.interlock.barred


def test_a_brief_fault_that_hands_back_stands_until_commands_stop(findings):
    link = MavlinkLink(SETTINGS, lambda _: None)
    findings.update({"late": Fault.LINK_DELAY, "later": Fault.LINK_DELAY, "a warning": None})
    assert check(link, 1.0, is_commanded=True) == ({Fault.LINK_DELAY: "late"}, "late")
    findings.clear()
    assert check(link, 2.0, is_commanded=True) == ({Fault.LINK_DELAY: "late"}, "late")
    assert check(link, 3.0, is_commanded=False) == ({}, "")


def test_an_unchecked_link_bars_the_servos_only_until_it_is_checked(findings):
    findings["still timing"] = Fault.LINK_UNCHECKED
    link = MavlinkLink(SETTINGS, lambda _: None)
    assert link.interlock.barred == "still timing"
    findings.clear()
    assert check(link, 1.0, is_commanded=True) == ({}, "")


@pytest.mark.parametrize(("obeys_faults", "barred"), [(True, "two controllers"), (False, "")])
def test_an_error_of_the_node_is_a_fault_of_the_link(findings, obeys_faults, barred):
    link = MavlinkLink(SETTINGS, lambda _: None)
    link.node_error, link.obeys_faults = "two controllers", obeys_faults
    assert check(link, 1.0, is_commanded=False) == ({Fault.LINK_ERROR: "two controllers"}, barred)
