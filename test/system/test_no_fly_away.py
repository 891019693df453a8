"""Whatever ends an engaged flight, someone has the aircraft afterwards. On simulated time."""

import pytest
from hil_bench import Flown

from flexwing_control.hardware.mavlink.wire import mavlink

pytestmark = pytest.mark.parametrize("kind", ["arduplane", "px4"])
SLOW = {"rate": 50}  # nothing here depends on the rate, and a lower one is quicker
RTL = SLOW | {"fallback_mode": "rtl"}


def raised(rig):
    return {it["fault"] for it in rig.core.events if it["kind"] == "fault" and it["active"]}


def mode_commands(rig, monkeypatch, lost=0):
    """List the commands to change mode, of which the first ``lost`` never arrive."""
    commands, send = [], rig.link.send

    def note(message):
        if getattr(message, "command", None) == mavlink.MAV_CMD_DO_SET_MODE:
            commands.append(message)
            if len(commands) <= lost:
                return
        send(message)

    monkeypatch.setattr(rig.link, "send", note)
    return commands


def lose_messages(rig, monkeypatch, name):
    send = rig.autopilot._send
    monkeypatch.setattr(rig.autopilot, "_send", lambda it: it.get_type() == name or send(it))


@pytest.mark.parametrize(
    ("receiver", "rssi", "moving_channel", "fault"),
    [
        ("low", False, 0, "receiver_failsafe"),
        ("silent", True, 0, "weak_signal"),
        ("silent", False, 9, "frozen_channel"),
    ],
)
def test_a_lost_transmitter_ends_in_the_autopilots_failsafe_within_two_seconds(
    kind, receiver, rssi, moving_channel, fault
):
    conditions = {"receiver": receiver, "rssi": rssi, "moving_channel": moving_channel}
    rig = Flown(kind, None, conditions, link=SLOW | {"transmitter.moving_channel": moving_channel})
    rig.inject(transmitter=False)
    assert rig.fly(1.96).autopilot.firmware.failsafe
    assert rig.core.mode != "engaged"
    # PX4 stops reporting the channels of a silent receiver.
    assert ("switch_unseen" if (kind, receiver) == ("px4", "silent") else fault) in raised(rig)
    assert rig.fly(0.5).link.transmitter_loss(rig.now)
    assert rig.refusal()
    rig.inject(transmitter=True)
    rig.fly(1).inject(manual=True)
    assert not rig.fly(1).autopilot.overridden
    assert rig.engage().fly(0.1).autopilot.overridden


@pytest.mark.parametrize(("moving_channel", "fault"), [(0, "weak_signal"), (9, "frozen_channel")])
def test_a_receiver_that_holds_its_channels_ends_in_the_fallback(kind, moving_channel, fault):
    conditions = {"receiver": "hold", "rssi": not moving_channel, "moving_channel": moving_channel}
    rig = Flown(kind, None, conditions, link=RTL | {"transmitter.moving_channel": moving_channel})
    rig.inject(transmitter=False)
    assert rig.fly(1).autopilot.firmware.mode == "RTL"
    assert fault in raised(rig)


@pytest.mark.parametrize("moving_channel", [0, 9])
def test_a_failsafe_that_lowers_only_the_switch_ends_in_the_fallback(kind, moving_channel):
    conditions = {"receiver": "switch", "rssi": not moving_channel}
    rig = Flown(kind, None, conditions, link=RTL | {"transmitter.moving_channel": moving_channel})
    rig.inject(transmitter=False)
    assert rig.fly(1.5).autopilot.firmware.mode == "RTL"


@pytest.mark.parametrize("is_steering", [False, True])
def test_a_pilot_who_takes_over_is_not_taken_for_such_a_failsafe(kind, is_steering):
    """Still sticks prove nothing, and sticks that move outweigh a sign of loss."""
    rig = Flown(kind, link=RTL | {"transmitter.moving_channel": 9})
    rig.inject(takeover=True, stick="centred", moving_channel=0 if is_steering else 9)
    for stick in ("left", "right") * 3:
        rig.fly(0.4).inject(stick=stick if is_steering else "centred")
    assert bool(rig.link.transmitter_loss(rig.now)) == is_steering
    assert rig.autopilot.firmware.mode == "MANUAL"


def test_a_brief_fade_and_a_lossy_link_are_no_lost_transmitter(kind):
    conditions = {"receiver": "hold", "rssi": True, "moving_channel": 9}
    rig = Flown(kind, None, conditions, link=SLOW | {"transmitter.moving_channel": 9})
    rig.inject(transmitter=False)
    rig.fly(0.2).inject(transmitter=True, loss=0.2)
    assert rig.fly(3).core.mode == "engaged"


def test_the_flight_ends_at_its_bound_which_a_brief_outage_does_not_move(kind):
    rig = Flown(kind, link=RTL | {"max_distance": 60})
    rig.inject(nan=1)
    rig.fly(0.7).inject(nan=0)
    assert rig.fly(0.3).autopilot.firmware.mode == "MANUAL"
    rig.time_to_hand_back()
    assert 60 / 11 < rig.now - 1 < 60 / 8  # the ground speed is about 9.5 m/s
    assert "too_far" in raised(rig)
    assert rig.fly(2).autopilot.firmware.mode == "RTL"
    assert "FW 48 m out, hands back at 60 m" in rig.texts()
    assert "FW standby: over 60 m from where it was engaged" in rig.texts()
    rig.inject(manual=True)
    assert rig.fly(0.5).engage().fly(2).core.mode == "engaged"


def test_a_dead_controller_ends_in_the_fallback_and_the_pilot_is_told(kind):
    rig = Flown(kind, link=SLOW | {"fallback_mode": "fbwa"})
    rig.run(2.5)
    assert rig.autopilot.firmware.mode == {"arduplane": "FBWA", "px4": "STABILIZED"}[kind]
    assert rig.texts()[-2:] == ["FW released: no good command for 0.3 s", "FW fallback FBWA is on"]


def test_a_link_that_is_stopped_leaves_the_fallback_on(kind):
    rig = Flown(kind, link=RTL)
    rig.link.close(rig.now)
    rig.run(0.3)
    assert not rig.link.oversight.fallback.is_pending
    assert rig.autopilot.firmware.mode == "RTL"


@pytest.mark.parametrize(("lost", "mode", "word"), [(2, "RTL", "is on"), (9, "MANUAL", "failed")])
def test_the_fallback_is_tried_three_times(kind, lost, mode, word, monkeypatch):
    rig = Flown(kind, link=RTL)
    commands = mode_commands(rig, monkeypatch, lost)
    rig.run(4)
    assert [command.confirmation for command in commands] == [0, 1, 2]
    assert rig.autopilot.firmware.mode == mode
    assert rig.texts()[-1] == f"FW fallback RTL {word}"


@pytest.mark.parametrize("claim", [{"takeover": True}, {"manual": False}, {"transmitter": False}])
def test_the_fallback_yields_for_good_to_the_pilot_and_to_a_failsafe(kind, claim, monkeypatch):
    rig = Flown(kind, link=RTL)
    commands, calm = mode_commands(rig, monkeypatch, lost=1), dict(rig.autopilot.conditions)
    while not commands:
        assert rig.run(0.1) and rig.now < 6
    rig.inject(**claim)
    rig.run(0.2)
    rig.inject(**calm)
    rig.run(1.5)
    assert len(commands) == 1


@pytest.mark.parametrize("end", ["request", "takeover", "not configured"])
def test_no_mode_is_commanded_when_the_end_was_asked_for(kind, end, monkeypatch):
    rig = Flown(kind, link=SLOW if end == "not configured" else RTL)
    commands = mode_commands(rig, monkeypatch)
    if end == "request":
        rig.core.request("mode", "shadow", rig.now)
    elif end == "takeover":
        rig.inject(takeover=True)
        rig.fly(0.1).inject(takeover=False)
    else:
        rig.inject(delay=0.1)
    assert not rig.fly(2.5).autopilot.overridden
    assert not commands


def test_nor_when_word_of_the_request_comes_after_the_release(kind, monkeypatch):
    rig, late = Flown(kind, link=RTL), []
    hear = rig.link.oversight.hear_event
    monkeypatch.setattr(rig.link.oversight, "hear_event", late.append)
    rig.core.request("mode", "shadow", rig.now)
    assert rig.fly(0.5).interlock.bar is None
    for event in late:
        hear(event)
    assert rig.fly(1.2).autopilot.firmware.mode == "MANUAL"


def test_an_arduplane_failsafe_that_only_warns_does_not_stop_the_fallback(kind, monkeypatch):
    rig = Flown(kind, link=RTL)
    monkeypatch.setattr(type(rig.autopilot.firmware), "system_status", mavlink.MAV_STATE_CRITICAL)
    assert rig.fly(1).autopilot.firmware.mode == {"arduplane": "RTL", "px4": "MANUAL"}[kind]
    assert "autopilot_unfit" in raised(rig)


def test_no_mode_is_commanded_long_after_a_lost_link(kind):
    rig = Flown(kind, link=RTL)
    rig.inject(cut=True)
    rig.fly(5).inject(cut=False)
    assert rig.fly(1).autopilot.firmware.mode == "MANUAL"


def test_nor_by_a_link_that_was_frozen_meanwhile(kind):
    rig = Flown(kind, link=RTL)
    for _ in range(4 * SLOW["rate"]):
        rig.autopilot.step()
    assert rig.fly(1.5).autopilot.firmware.mode == "MANUAL"


def test_outputs_that_are_no_longer_reported_end_the_flight(kind, monkeypatch):
    rig = Flown(kind, link=SLOW)
    lose_messages(rig, monkeypatch, "SERVO_OUTPUT_RAW")
    assert rig.time_to_hand_back() < 1.6
    assert "servo.bank" in rig.refusal()


def test_a_cut_uplink_ends_the_flight_though_the_sticks_are_near_the_commands(kind, monkeypatch):
    rig = Flown(kind, link=SLOW | {"servo.span": [50, 50]})  # so every stick is near
    monkeypatch.setattr(rig.link, "_write", lambda data: None)
    assert rig.time_to_hand_back() < 1.7
    assert rig.interlock.bar is None
