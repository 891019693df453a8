"""The link against the emulated autopilot, on simulated time."""

import math

import numpy as np
import pytest
from hil_bench import NOISELESS, UNUSED, Bench

from flexwing_control import settings
from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink.clock import AutopilotClock
from flexwing_control.hardware.mavlink.wire import Codec, mavlink
from flexwing_control.signals import Command

both = pytest.mark.parametrize("kind", ["arduplane", "px4"])
BAR = [0.03, -0.04]
CALM = NOISELESS | {
    "wind.turbulence": 0,
    "longitudinal.initial_state": [0] * 4,
    "lateral.initial_state": [0] * 5,
}


def holding(kind="arduplane", **options):
    bench = Bench(kind, **options)
    bench.run(0.5)
    bench.run(0.5, bar=BAR)
    assert bench.autopilot.overridden
    return bench


def steps(samples):
    return np.diff([sample.stamp_ns for sample in samples]) / 1e9


@both
def test_the_state_is_the_gliders_through_a_wind(kind):
    plant = NOISELESS | {"wind.velocity": [5, -6, 0.5], "lateral.initial_state": [1, 0, 0, 0.4, 3]}
    bench = Bench(kind, plant, pilot="lively")
    if kind == "px4":  # the link cannot see a servo wait for its next pulse
        bench.autopilot.set_parameter("PWM_MAIN_TIM0", 400)
    bench.inject(even_stamps=True)
    bench.autopilot.set_parameter(bench.autopilot.firmware.gyro_filter, 0)
    bench.run(2.49)
    estimated = bench.autopilot.glider.state  # the estimate is a period old
    (sample,) = bench.run(0.01)
    assert sample.state == pytest.approx(estimated, abs=1e-4)
    assert sample.bar == pytest.approx(bench.autopilot.glider.bar, abs=1e-4)
    assert not bench.complaints()


def test_airspeed_stands_in_for_a_missing_wind_estimate():
    def velocity_error(*deaf_to):
        bench = Bench(plant=CALM | {"wind.velocity": [-4, 3, 0]}, link={"stuck_time": 0})
        wind = bench.link.vehicle.wind
        hear = wind.hear
        wind.hear = lambda now, message: message.get_type() in deaf_to or hear(now, message)
        u, w, _, _, v, *_ = bench.run(3)[-1].state
        return math.hypot(u, v, w), bench.complaints()

    assert velocity_error("WIND") == (pytest.approx(0, abs=0.01), "")
    error, complaint = velocity_error("WIND", "VFR_HUD")
    assert error == pytest.approx(5, abs=0.01)
    assert "over the ground" in complaint


@pytest.mark.parametrize(
    ("kind", "rate"), [("arduplane", 25), ("arduplane", 250), ("px4", 25), ("px4", 400)]
)
def test_rates_give_evenly_spaced_stamps_that_the_controller_accepts(kind, rate):
    bench = Bench(kind, link={"rate": rate})
    controller = bench.controller(learner="fixed")
    bench.run(1, controller)
    controller.request("mode", "engaged", bench.now)
    assert np.abs(steps(bench.run(2.5, controller)) * rate - 1).max() <= 0.21
    assert bench.autopilot.overridden
    assert not controller.faults.reasons
    assert "arrives at" not in bench.complaints()


@pytest.mark.parametrize(
    ("kind", "name", "value", "words"),
    [
        ("arduplane", "SCHED_LOOP_RATE", 50, "too slow to fly on; 100 Hz was refused"),
        ("px4", "MAV_1_RATE", 5760, "raise this port's MAV_n_RATE"),
    ],
)
def test_a_capped_stream_is_diagnosed_and_asked_for_again(kind, name, value, words):
    bench = Bench(kind)
    good = bench.autopilot.firmware.parameters[name]
    bench.autopilot.set_parameter(name, value)
    bench.run(3)
    assert words in bench.complaints()
    bench.autopilot.set_parameter(name, good)
    bench.run(5)
    assert not bench.complaints()


@both
def test_calibration_and_trim(kind):
    wiring = {
        "servo.channel": [10, 3],
        "servo.output": [5, 12],
        "servo.centre": [1450, 1600],
        "servo.span": [400, 300],
        "servo.travel": [0.8, 0.5],
        "servo.direction": [-1, 1],
        "trim.bar": [0.1, 0],
    }
    bench = holding(kind, link=wiring)
    assert bench.autopilot.pulses == [1450 - 65, 1600 - 24]
    assert bench.run(0.3, bar=BAR)[-1].bar == pytest.approx(BAR, abs=0.004)
    bench.run(0.05, bar=[1e308, -7])
    assert bench.autopilot.pulses == [1050, 1300]


def test_positive_bar_is_nose_up_and_a_right_turn_as_preflight_says():
    bench = Bench(plant=CALM, link={"stuck_time": 0})
    bench.run(3, bar=[0.05, 0.05])
    _, _, _, pitch, *_, heading = bench.autopilot.glider.state
    assert pitch > 0.01
    assert heading > 0.01


@both
def test_taking_the_servos_causes_no_jump(kind):
    bench = Bench(kind, pilot="lively")
    bench.run(1)
    demands = [bench.autopilot.demand]
    for _ in range(40):
        bench.run(0.01, bar=[0.3, -0.3])
        demands.append(bench.autopilot.demand)
    assert np.abs(np.diff(demands, axis=0)).max() < 0.02
    assert demands[-1] == pytest.approx([0.3, -0.3], abs=0.001)


@both
@pytest.mark.parametrize("bar", [None, [math.nan, 0], [0, math.inf], [0.1]])
def test_the_servos_are_released_when_good_commands_stop(kind, bar):
    bench = holding(kind)
    sent = bench.interlock.sent
    bench.run(0.33, bar=bar)
    assert bench.autopilot.firmware.commands == sent
    assert not bench.autopilot.overridden


def test_px4_is_left_at_trim_while_its_timeout_runs():
    bench = holding("px4")
    bench.inject(takeover=True)
    bench.run(0.1, bar=BAR)
    assert bench.autopilot.overridden
    assert bench.autopilot.pulses == [1500, 1500]


@pytest.mark.parametrize("channels", [[2, 1], [9, 16]])
def test_closing_releases_without_waiting_for_the_autopilots_timeout(channels):
    bench = holding(link={"servo.channel": channels})
    bench.autopilot.set_parameter("RC_OVERRIDE_TIME", -1)
    bench.interlock.close(bench.now)
    bench.autopilot.step()
    assert not bench.autopilot.overridden


def test_stale_repeated_reordered_and_foreign_commands_are_refused():
    bench = Bench()
    samples = bench.run(1)
    for stamp_ns in (samples[-40].stamp_ns, 0, samples[-1].stamp_ns + 1):
        bench.interlock.command(bench.now, Command(stamp_ns, BAR))
    bench.interlock.command(bench.now, Command(samples[-1].stamp_ns, BAR, failsafe=True))
    assert bench.interlock.sent == 0
    for index in (-2, -2, -3, -1):
        bench.interlock.command(bench.now, Command(samples[index].stamp_ns, BAR))
    assert bench.interlock.sent == 2


def test_a_ramp_to_trim_is_followed_but_cannot_hold_the_servos_for_ever():
    bench = holding()
    stamp_ns, held = bench.run(0.01, bar=BAR)[-1].stamp_ns, []
    for _ in range(25):
        bench.interlock.command(bench.now, Command(stamp_ns, [0.014, 0.0], failsafe=True))
        bench.run(0.1)
        held.append(bench.autopilot.overridden and bench.autopilot.pulses == [1510, 1500])
    assert all(held[:17])
    assert not any(held[21:])


def test_a_new_trim_is_faded_in():
    bench = holding()
    before = bench.autopilot.demand
    bench.interlock.retrim(bench.now, [0.2, 0.2])
    bench.run(0.02, bar=BAR)
    assert bench.autopilot.demand == pytest.approx(before, abs=0.01)


@both
@pytest.mark.parametrize("name", ["takeover", "manual"])
def test_a_takeover_stands_until_commands_stop(kind, name):
    bench = holding(kind)
    bench.inject(**{name: name == "takeover"})
    bench.run(1.4, bar=BAR)
    assert bench.interlock.pilot_override
    assert not bench.autopilot.overridden
    bench.inject(**{name: name != "takeover"})
    bench.run(1.2, bar=BAR)
    assert not bench.autopilot.overridden
    bench.run(0.4)
    assert not bench.interlock.pilot_override
    bench.run(0.1, bar=BAR)
    assert bench.autopilot.overridden


@both
def test_a_lost_link_lapses_at_both_ends_and_comes_back(kind):
    bench = holding(kind)
    bench.inject(cut=True)
    bench.run(0.32, bar=BAR)
    assert not bench.autopilot.overridden
    assert bench.interlock.bar is None
    bench.run(2)
    assert "is lost" in bench.complaints()
    bench.inject(cut=False)
    assert len(bench.run(1)) == 100
    bench.run(0.1, bar=BAR)
    assert bench.autopilot.overridden


@pytest.mark.parametrize(
    ("kind", "name", "value"), [("arduplane", "MAV_GCS_SYSID", 200), ("px4", "COM_RC_IN_MODE", 3)]
)
def test_commands_that_are_dropped_in_silence_are_noticed(kind, name, value):
    bench = Bench(kind)
    bench.autopilot.set_parameter(name, value)
    bench.run(2.5, bar=[0.2, 0.2])
    assert not bench.autopilot.overridden
    assert "do not follow" in bench.complaints()
    assert name in bench.complaints()


def test_other_vehicles_and_components_are_not_heard():
    alone, crowded = Bench(), Bench()
    crowded.inject(second_vehicle=True)
    assert crowded.run(1) == alone.run(1)
    gimbal = Codec(1, mavlink.MAV_COMP_ID_GIMBAL)
    crowded.link.receive(1.0, gimbal.encode(mavlink.MAVLink_attitude_message(601_005, *[1.0] * 6)))
    assert crowded.run(0.1) == alone.run(0.1)

    lost = Bench(link_only={"vehicle_id": 7})
    assert not lost.run(1)
    assert "systems [1] are on the link; set vehicle_id" in lost.complaints()


@pytest.mark.parametrize(
    ("fault", "words"), [({"nan": 1}, "not finite"), ({"stuck": "velocity"}, "is stuck")]
)
def test_bad_sensors_make_no_states(fault, words):
    bench = holding()
    bench.inject(**fault)
    bench.run(0.6)
    assert not bench.run(0.2)
    assert words in bench.complaints()


@pytest.mark.parametrize("jump", [3600, -500, -0.5])
def test_a_clock_jump_is_one_short_gap_in_rising_stamps(jump):
    bench = holding()
    samples = bench.run(0.1, bar=BAR)
    bench.inject(clock=jump)
    samples += bench.run(0.5, bar=BAR)
    assert sorted(set(steps(samples).round(6))) == [0.01, 0.02 if jump > 0 else 0.03]
    assert bench.link.clock.jumps == 1
    assert bench.interlock.refused == 0


def test_a_backlog_is_not_passed_off_as_fresh():
    bench = holding()
    backlog = b"".join(bench.autopilot.step() for _ in range(300))
    assert len(bench.link.receive(bench.now, backlog)) <= 35
    assert len(bench.run(0.5)) == 50
    assert bench.link.clock.jumps == 0


def test_the_clock_follows_a_reboot_that_outlasted_the_old_uptime():
    clock = AutopilotClock(period=0.01, longest_delay=0.3)
    first = clock.stamp(0.0, 4000)
    assert clock.stamp(0.001, 4000) is None
    stamps = [clock.stamp(10 + tick / 100, 6000 + 10 * tick) for tick in range(120)]
    assert stamps[-1] - stamps[-2] == 10_000_000
    assert stamps[-1] > first


def test_a_captured_trim_includes_the_bar_and_is_added_to_commands():
    bench = Bench(plant=CALM | {"servo.trim_error": 0.03}, link={"stuck_time": 0})
    with pytest.raises(InputError, match="trim not captured"):
        bench.link.capture_trim(bench.now)
    bench.run(25)
    held = bench.autopilot.pulses
    assert "trim.bar" in bench.link.capture_trim(bench.now)
    sample = bench.run(0.5, bar=[0.0, 0.0])[-1]
    assert held != [1500, 1500]
    assert bench.autopilot.pulses == pytest.approx(held, abs=2)
    assert sample.state[:8] == pytest.approx([0] * 8, abs=0.05)


@pytest.mark.parametrize(
    "bad",
    [
        {"connection": ""},
        {"rate": 1000},
        {"system_id": 1},
        {"command_timeout": 0.01},
        {"servo.channel": [2, 2]},
        {"servo.output": [1.5, 2]},
        {"takeover_channel": 2},
        {"mode_channel": 7},
        {"transmitter.moving_channel": 6, "mode_channel": 6},
        {"servo.direction": [0, 1]},
        {"servo.centre": [1600, 1500]},
        {"trim.bar": [0.6, 0], "servo.travel": [0.5, 0.5]},
    ],
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}"):
        settings.resolve("mavlink_node", UNUSED, bad)


@both
@pytest.mark.parametrize("lost", ["uplink", "switch"])
def test_servos_lost_while_states_still_flow_are_not_taken_back_unasked(kind, lost, monkeypatch):
    bench = Bench(kind, pilot="lively")
    controller = bench.controller(learner="fixed")
    bench.run(1, controller)
    controller.request("mode", "engaged", bench.now)
    bench.run(1, controller)
    if lost == "uplink":
        monkeypatch.setattr(bench.link, "_write", lambda data: None)
    else:
        send = bench.autopilot._send
        monkeypatch.setattr(
            bench.autopilot, "_send", lambda it: it.get_type() == "RC_CHANNELS" or send(it)
        )
    bench.run(4, controller)
    monkeypatch.undo()
    bench.run(1, controller)
    assert controller.mode != "engaged"
    assert not bench.autopilot.overridden


def test_one_stale_sample_is_no_clock_jump():
    clock = AutopilotClock(period=0.01, longest_delay=0.3)
    first = clock.stamp(0.0, 9000)
    assert clock.stamp(0.005, 4000) is None
    assert clock.stamp(0.01, 9010) == first + 10_000_000


def test_a_download_that_quarters_the_streams_is_named_and_the_loop_rate_is_not():
    bench = Bench()
    bench.inject(mavftp=True)
    bench.run(3)
    assert "ATTITUDE arrives at 25 Hz" in bench.complaints()
    assert "a ground station fetches" in bench.complaints()
    assert "SCHED_LOOP_RATE" not in bench.complaints()


def test_a_refused_rate_is_soon_left_alone_until_the_autopilot_may_have_rebooted():
    bench = Bench(link={"rate": 50})
    bench.autopilot.set_parameter("SCHED_LOOP_RATE", 50)
    bench.run(15)
    assert bench.autopilot.refused_requests == 3 * 3  # three streams
    bench.inject(cut=True)
    bench.run(1.1)
    bench.autopilot.set_parameter("SCHED_LOOP_RATE", 100)
    bench.inject(cut=False)
    bench.run(5)
    assert not bench.complaints()


def test_the_servos_are_not_taken_while_arduplane_still_debounces_the_switch():
    bench = Bench()
    bench.inject(takeover=True)
    bench.run(1)
    bench.inject(takeover=False)
    while bench.interlock.pilot_override:
        assert bench.run(0.01) and bench.now < 1.4
    bench.run(0.04, bar=BAR)
    assert bench.autopilot.overridden


@both
def test_the_switchs_middle_position_gives_the_pilot_the_servos(kind):
    bench = holding(kind)
    bench.inject(takeover_middle=True)
    bench.run(0.4, bar=BAR)
    assert bench.interlock.pilot_override
    assert not bench.autopilot.overridden


@pytest.mark.parametrize(("direction", "reversed_outputs"), [([-1, 1], 0), ([1, 1], 0b10)])
def test_px4_is_not_flown_unless_it_reverses_the_same_servos(direction, reversed_outputs):
    bench = Bench("px4", link={"servo.direction": direction})
    bench.autopilot.set_parameter("PWM_MAIN_REV", reversed_outputs)
    bench.run(1, bar=BAR)
    assert bench.interlock.sent == 0
    assert "for output 2, but PWM_MAIN_REV" in bench.complaints()


def test_px4s_outputs_are_read_from_their_own_bank():
    bench = holding("px4", link={"servo.bank": 1})
    assert bench.link.vehicle.pulses(bench.now) == bench.autopilot.pulses
    wrong = Bench("px4", link={"servo.bank": 1}, link_only={"servo.bank": 0})
    wrong.run(2)
    assert "check servo.output and servo.bank" in wrong.complaints()


@pytest.mark.parametrize(
    ("state", "words"), [({"armed": False}, "is disarmed"), ({"terminated": True}, "terminated")]
)
def test_a_px4_that_is_disarmed_or_terminated_is_not_flown(state, words):
    bench = holding("px4")
    bench.inject(**state)
    bench.run(0.25, bar=BAR)
    assert bench.interlock.bar is None
    assert words in bench.interlock.released_because


def test_px4s_uneven_stamps_lose_no_state_and_keep_the_bar_estimate():
    bench = Bench("px4", NOISELESS, pilot="lively")
    bench.inject(even_stamps=False)
    bench.run(1)
    errors, samples = [], []
    for _ in range(300):
        samples += bench.run(0.01)
        errors.append(np.subtract(samples[-1].bar, bench.autopilot.glider.bar))
    assert len(samples) == 300
    assert np.ptp(steps(samples)) > 0.003
    assert np.abs(errors).max() < 0.01
    assert not bench.complaints()
