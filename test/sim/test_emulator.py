"""The emulator does what the firmware was seen or read to do. A bare client stands for the link."""

import math

import numpy as np
import pytest
from firmware_delays import with_firmware
from hil_bench import NOISELESS, Bench

from flexwing_control import InputError
from flexwing_control.hardware.mavlink.wire import Codec, mavlink
from flexwing_control.sim.flight import make_plant
from flexwing_control.sim.true_loop import true_loop

both = pytest.mark.parametrize("kind", ["arduplane", "px4"])
CALM = NOISELESS | {"wind.turbulence": 0}


class Client:
    def __init__(self, kind="arduplane", link=None, pilot="steady", **parameters):
        self.kind = kind
        self.autopilot = Bench(kind, CALM, link, pilot=pilot).autopilot
        self.firmware, self.inject = self.autopilot.firmware, self.autopilot.conditions.set
        for name, value in parameters.items():
            self.autopilot.set_parameter(name, value)
        self._codec, self.heard = Codec(255, 191), []

    def send(self, message):
        self.autopilot.receive(self._codec.encode(message))

    def command(self, number, *values):
        self.send(mavlink.MAVLink_command_long_message(1, 1, number, 0, *[*values, *[0] * 7][:7]))
        return self.fly(0.01)

    def stream(self, name, rate):
        number = getattr(mavlink, f"MAVLINK_MSG_ID_{name}")
        return self.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, number, 1e6 / rate)

    def fly(self, seconds, pulses=None):
        """``pulses`` are for pitch and roll. ``heard`` is what came meanwhile."""
        self.heard = []
        for _ in range(round(seconds * 100)):
            if pulses and self.kind == "px4":
                pitch, roll = (2 * (pulse - 1500) for pulse in pulses)
                self.send(mavlink.MAVLink_manual_control_message(1, -pitch, roll, 0, 0, 0))
            elif pulses:
                channels = [*reversed(pulses), *[65535] * 16]
                self.send(mavlink.MAVLink_rc_channels_override_message(1, 1, *channels))
            self.heard += self._codec.decode(self.autopilot.step())
        return self

    def all(self, name):
        return [message for message in self.heard if message.get_type() == name]

    def last(self, name):
        return self.all(name)[-1]

    def time_until(self, condition, pulses=None):
        start = self.autopilot.time
        while not condition():
            assert self.fly(0.01, pulses).autopilot.time - start < 10
        return self.autopilot.time - start


HELD = (1510, 1490)


@pytest.mark.parametrize(
    ("kind", "receiver", "after_release"),
    [
        ("arduplane", "silent", 1.2),
        ("px4", "silent", 0.3),
        ("px4", "hold", 0.3),
        ("px4", "low", 0.3),
    ],
)
def test_commands_hide_a_lost_transmitter_until_they_stop(kind, receiver, after_release):
    client = Client(kind).fly(0.2, HELD)
    client.inject(transmitter=False, receiver=receiver)
    assert not client.fly(3, HELD).firmware.failsafe
    assert client.autopilot.overridden
    assert client.time_until(lambda: client.firmware.failsafe) == pytest.approx(
        after_release, abs=0.03
    )
    assert client.last("HEARTBEAT").system_status == mavlink.MAV_STATE_CRITICAL
    assert client.fly(5.1).firmware.mode == "RTL"


def test_a_low_throttle_starts_arduplanes_failsafe_whatever_is_commanded_and_it_ends_again():
    client = Client().fly(0.2, HELD)
    client.inject(transmitter=False)
    assert client.time_until(lambda: client.firmware.failsafe, HELD) == pytest.approx(0.2, abs=0.03)
    assert client.firmware.mode == "CIRCLE"
    client.inject(transmitter=True)
    assert (client.fly(0.1).firmware.mode, client.firmware.failsafe) == ("MANUAL", False)


def test_arduplane_never_misses_a_receiver_that_repeats_the_last_channels():
    client = Client()
    client.inject(receiver="hold", moving_channel=6)
    assert len({it.chan6_raw for it in client.fly(1).all("RC_CHANNELS")}) > 1
    client.inject(transmitter=False)
    assert len({it.chan6_raw for it in client.fly(3).all("RC_CHANNELS")}) == 1
    assert not client.firmware.failsafe


@pytest.mark.parametrize(("reversed_too", "is_safe"), [(1, True), (0, False)])
def test_the_failsafe_rolls_the_wrong_way_unless_a_reversed_servo_is_declared(
    reversed_too, is_safe
):
    client = Client(
        link={"servo.direction": [1, -1]}, RC1_REVERSED=reversed_too, SERVO1_REVERSED=reversed_too
    )
    assert client.fly(0.1, (1500, 1400)).autopilot.pulses == [1500, 1400]  # in either case
    client.inject(transmitter=False)
    banks = [client.fly(0.5).autopilot.glider.state[7] for _ in range(32)]
    assert (banks[7] > 0) == is_safe  # it means to circle to the right
    assert max(map(abs, banks)) < 0.4 if is_safe else max(map(abs, banks)) > 0.6


@pytest.mark.parametrize(
    ("kind", "parameters", "outputs"),
    [
        ("arduplane", {"RC1_DZ": 100}, [1750, 1550]),
        ("arduplane", {"MAN_EXPO_PITCH": 50}, [1656, 1550]),
        ("arduplane", {"RC1_REVERSED": 1}, [1750, 1450]),
        ("arduplane", {"SERVO2_MAX": 1900, "SERVO1_TRIM": 1400}, [1700, 1460]),
        ("arduplane", {"SERVO2_FUNCTION": 77, "SERVO1_FUNCTION": 78}, [1600, 1650]),
        ("px4", {"FW_MAN_P_SC": 0.5, "TRIM_ROLL": -0.2}, [1625, 1450]),
        ("px4", {"PWM_MAIN_REV": 2}, [1250, 1550]),
    ],
)
def test_parameters_change_the_pulses(kind, parameters, outputs):
    assert Client(kind, **parameters).fly(0.05, (1750, 1550)).autopilot.pulses == outputs


@pytest.mark.parametrize(
    ("kind", "condition", "outputs"),
    [
        ("arduplane", {"safety": True}, [0, 0]),
        ("arduplane", {"armed": False}, list(HELD)),
        ("px4", {"armed": False}, [1500, 1500]),
        ("px4", {"terminated": True}, [1500, 1500]),
    ],
)
def test_the_safety_switch_disarming_and_termination(kind, condition, outputs):
    client = Client(kind)
    client.inject(**condition)
    assert client.fly(0.05, HELD).autopilot.pulses == outputs


@pytest.mark.parametrize(("kind", "name"), [("arduplane", "RC1_TRIM"), ("px4", "PWM_AUX_MAX2")])
def test_a_pulse_that_no_servo_takes_is_refused(kind, name):
    with pytest.raises(InputError, match=f"{name}: must be at least 800"):
        Client(kind, **{name: -1})


def test_auto_trim_in_another_mode_shifts_the_pulses_in_manual():
    client = Client(SERVO_AUTO_TRIM=1)
    client.inject(manual=False)
    client.fly(2).inject(manual=True)
    assert client.fly(0.05, (1500, 1500)).autopilot.pulses[1] < 1500


def test_option_46_is_debounced_and_its_middle_keeps_the_last_state():
    client = Client().fly(0.5, HELD)
    client.inject(takeover_middle=True)
    assert client.fly(1, HELD).autopilot.overridden
    client.inject(takeover=True)
    assert 0.2 <= client.time_until(lambda: not client.autopilot.overridden, HELD) <= 0.33
    client.inject(takeover=False)
    assert not client.fly(1, HELD).autopilot.overridden
    client.inject(takeover_middle=False)
    assert client.fly(0.4, HELD).autopilot.overridden


@pytest.mark.parametrize("switch", [{"mode_switch": "assisted"}, {"kill_switch": True}])
def test_px4s_switches_are_dead_while_the_link_flies_and_a_change_is_lost(switch):
    def state(client):
        return client.firmware.mode, client.firmware.system_status

    flown, free = Client("px4").fly(0.1, HELD), Client("px4").fly(0.1)
    before = state(flown)
    flown.inject(**switch)
    free.inject(**switch)
    assert state(flown.fly(0.5, HELD).fly(1)) == before != state(free.fly(0.1))


@pytest.mark.parametrize(("kind", "rtl"), [("arduplane", (11,)), ("px4", (4, 5))])
def test_a_mode_is_set_by_command_and_an_unknown_one_is_refused(kind, rtl):
    client = Client(kind)
    assert client.command(mavlink.MAV_CMD_DO_SET_MODE, 1, 99).last("COMMAND_ACK").result
    assert not client.command(mavlink.MAV_CMD_DO_SET_MODE, 1, *rtl).last("COMMAND_ACK").result
    assert client.last("HEARTBEAT").custom_mode == client.firmware.modes["RTL"]


def test_arduplane_reads_overrides_at_50_hz():
    client = Client(SERVO_RATE=400)
    pulses = [client.fly(0.01, (1500 + tick, 1500)).autopilot.pulses[0] for tick in range(50)]
    assert len(set(pulses[10:])) == 20


def test_a_command_takes_arduplane_25_ms_on_average():
    def time_taken(start):
        client = Client().fly(start)
        return client.time_until(lambda: client.autopilot.pulses == list(HELD), HELD) - 0.01

    assert [time_taken(0.1), time_taken(0.11)] == pytest.approx([0.02, 0.03])


@pytest.mark.parametrize(("corner", "rate_lag"), [(20, 2), (5, 5)])
def test_rates_come_later_than_the_attitude(corner, rate_lag):
    client, truth = Client(INS_GYRO_FILTER=corner, pilot="lively").stream("ATTITUDE", 100), []
    for _ in range(30):
        truth.append(client.fly(0.01).autopilot.glider.state)
    attitude = client.last("ATTITUDE")
    assert attitude.roll == pytest.approx(truth[-2][7], abs=1e-7)
    assert attitude.pitchspeed == pytest.approx(truth[-1 - rate_lag][2], abs=1e-7)


def test_the_true_loop_behind_the_firmware_has_those_delays():
    plant = Client().autopilot.glider.settings
    bare, flown = (true_loop(make_plant(it), 0).delay for it in (plant, with_firmware(plant)))
    assert flown - bare == pytest.approx(0.02 + 0.025)  # as measured: rates, and commands


@pytest.mark.parametrize(("kind", "steps"), [("arduplane", {10}), ("px4", {5, 9, 10, 14, 15})])
def test_only_px4s_stamps_are_uneven(kind, steps):
    attitudes = Client(kind).stream("ATTITUDE", 100).fly(3).all("ATTITUDE")
    assert set(np.diff([message.time_boot_ms for message in attitudes])) == steps


def test_a_file_transfer_quarters_the_streams_and_a_refusal_is_three_messages():
    client = Client().stream("ATTITUDE", 100)
    client.inject(mavftp=True)
    assert len(client.fly(1).all("ATTITUDE")) == 25
    client.stream("ATTITUDE", 200)
    assert (len(client.all("STATUSTEXT")), len(client.all("COMMAND_ACK"))) == (2, 1)


def test_without_a_pitot_arduplane_sends_no_wind_as_a_calm_until_it_has_turned():
    client = Client(ARSPD_USE=0)
    client.inject(pitot=False)
    hud = client.fly(0.5).last("VFR_HUD")
    assert client.last("WIND").speed == 0
    assert hud.airspeed == pytest.approx(math.hypot(hud.groundspeed, hud.climb))
    client.command(mavlink.MAV_CMD_DO_SET_MODE, 1, mavlink.PLANE_MODE_CIRCLE)
    assert client.fly(30).last("WIND").speed == pytest.approx(math.hypot(2, 3))


@both
def test_dead_reckoning_drifts_and_the_estimator_admits_it_late(kind):
    client = Client(kind)
    client.inject(gps=False)
    status = client.firmware.estimator_stream
    assert client.fly(2).last("GPS_RAW_INT").fix_type == mavlink.GPS_FIX_TYPE_NO_FIX
    assert client.last(status).flags & mavlink.EKF_POS_HORIZ_ABS
    assert not client.fly(8).last(status).flags & mavlink.EKF_POS_HORIZ_ABS
    position = client.last("LOCAL_POSITION_NED")
    error = math.dist((position.vx, position.vy), client.autopilot.glider.velocity[:2])
    assert error == pytest.approx(1.7, abs=0.2)


def test_a_heading_reset_and_the_pitch_trim_show_only_in_the_attitude():
    plain, offset = Client(), Client(PTCH_TRIM_DEG=3)
    offset.inject(heading_step=0.5)
    before, after = (client.fly(0.3).last("ATTITUDE") for client in (plain, offset))
    assert after.yaw - before.yaw == pytest.approx(0.5)
    assert after.pitch - before.pitch == pytest.approx(math.radians(-3), abs=1e-6)
    assert plain.last("LOCAL_POSITION_NED").vy == offset.last("LOCAL_POSITION_NED").vy


def test_px4s_second_bank_comes_on_a_port_of_its_own():
    main, aux = Client("px4", {"servo.bank": 1}).fly(0.01, HELD).all("SERVO_OUTPUT_RAW")
    assert [(it.port, it.servo2_raw) for it in (main, aux)] == [(0, 0), (1, HELD[0])]
