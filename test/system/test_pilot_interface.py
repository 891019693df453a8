"""The mode switch and the ground station's texts, on simulated time."""

import json

import numpy as np
import pytest
from hil_bench import Bench, Flown

from flexwing_control import settings
from flexwing_control.control.flight.flight_controller import FlightController
from flexwing_control.control.flight.journal import Journal
from flexwing_control.hardware.mavlink.status_text import StatusTexts
from flexwing_control.signals import Sample

both = pytest.mark.parametrize("kind", ["arduplane", "px4"])


class Switched(Bench):
    """A rig in standby, whose switch is found in a position."""

    def __init__(self, kind="arduplane", position="low"):
        super().__init__(kind, link={"rate": 50, "mode_channel": 6})
        self.core = self.controller(learner="fixed")
        self.move(1.0, switch_channel=6, switch=position)

    def move(self, seconds=0.8, **conditions):
        self.inject(**conditions)
        self.run(seconds, self.core)
        return self.core.mode


@both
def test_each_movement_asks_for_its_mode_and_the_pilot_is_told(kind):
    rig = Switched(kind)
    assert rig.move(switch="middle") == "shadow"
    assert rig.move(switch="high") == "engaged"
    assert rig.autopilot.overridden
    rig.move(0.3, switch="middle")  # passing through
    assert rig.move(1.2, switch="low") == "standby"
    assert not rig.autopilot.overridden
    texts = rig.autopilot.status_texts
    assert [it.text for it in texts] == ["FW standby", "FW shadow", "FW engaged", "FW standby"]
    assert {it.get_srcSystem() for it in texts} == {1}


@both
def test_a_position_found_at_start_up_and_a_bounce_ask_for_nothing(kind):
    rig = Switched(kind, "high")
    rig.move(0.3, switch="low")
    assert rig.move(1.5, switch="high") == "standby"


@both
@pytest.mark.parametrize(
    "outage",
    [{"cut": True}, *({"transmitter": False, "receiver": it} for it in ("low", "silent", "hold"))],
)
def test_a_position_found_after_an_outage_asks_for_nothing(kind, outage):
    rig = Switched(kind)
    rig.move(0.1, rssi=True)  # the only sign that a silent or holding receiver gives here
    rig.move(0.7, switch="middle", **outage)
    assert rig.move(1.5, cut=False, transmitter=True) == "standby"


def test_a_receiver_that_moves_both_switches_asks_for_nothing():
    rig = Switched()
    rig.move(takeover=True)
    assert rig.move(1.5, takeover=False, switch="high") == "standby"


@both
def test_a_refused_movement_is_explained_and_does_not_engage_later(kind):
    rig = Switched(kind)
    rig.move(takeover=True)
    assert rig.move(switch="high") == "standby"
    assert rig.autopilot.status_texts[-1].text == "FW refused: pilot has taken over"
    assert rig.move(1.5, takeover=False) == "standby"


@pytest.mark.parametrize("states_first", [False, True])
def test_a_restarted_controller_does_not_act_on_the_last_movement(states_first):
    rig = Switched()
    assert rig.move(0.7, switch="high") == "engaged"
    core, status = rig.controller(learner="fixed"), rig.link.status.as_json()
    for sample in rig.run(0.2) * states_first:
        core.answer(sample, rig.now)
        core.learn()
    core.request("link", status, rig.now)
    rig.run(0.5, core)
    assert core.mode == "standby"


def test_a_movement_that_reaches_the_controller_late_does_not_engage():
    rig = Switched()
    status = rig.link.status.as_json()
    status["switch"] = {"mode": "engaged", "stamp_ns": rig.core.stamp_ns}
    rig.move(1.1)
    rig.core.request("link", status, rig.now)
    assert rig.core.mode == "standby"


def test_the_journal_replays_a_flight_that_the_switch_engaged():
    rig = Switched()
    values = settings.resolve("controller_node", rig.config["controller_node"], rig.rate)
    journal = Journal("flight", values)
    rig.core, rig._status = FlightController(values, journal), None
    rig.move(0.3)
    assert rig.move(1.0, switch="high") == "engaged"
    replayed = FlightController(values)
    for kind, now, *rest in json.loads(journal.take_batch())["entries"][1:]:
        if kind == "state":
            replayed.answer(Sample(*rest), now)
            replayed.learn()
        else:
            replayed.request(*rest, now)
    assert replayed.events == rig.core.events
    assert replayed.output.bar == rig.core.output.bar


@both
def test_a_hand_back_is_told_with_its_reason(kind):
    rig = Flown(kind, link={"rate": 50})
    rig.inject(delay=0.1)
    assert rig.fly(2.5).texts()[-1].startswith("FW standby: a round trip takes")


@pytest.mark.parametrize(
    ("receiver", "beginnings"),
    [
        ("low", ["FW transmitter is lost: receiver sends", "FW shadow"]),
        ("silent", ["FW transmitter is lost: RSSI is 0", "FW standby"]),
    ],
)
def test_a_lost_transmitter_is_told_once_however_many_signs_follow(receiver, beginnings):
    rig = Flown(link={"rate": 50}, conditions={"rssi": True})
    told = len(rig.texts())
    rig.inject(transmitter=False, receiver=receiver)
    for text, beginning in zip(rig.fly(3).texts()[told:], beginnings, strict=True):
        assert text.startswith(beginning)


def test_commands_that_are_dropped_are_not_passed_off_as_a_takeover():
    rig = Flown(link={"rate": 50})
    rig.autopilot.set_parameter("MAV_GCS_SYSID", 200)
    assert rig.fly(2.5).texts()[-1].startswith("FW released: servo outputs do not follow")


def test_a_flood_of_decisions_is_thinned_and_never_holds_up_a_hand_back():
    texts, sent = StatusTexts(), {}
    for tick in range(1000):
        for axis in ("longitudinal", "lateral"):
            action = "rolled_back" if 300 < tick < 600 else "accepted"
            reason = f"number {tick}, at 45° ± 2 and with many more words than there is room for"
            texts.hear_event({"kind": "decision", "axis": axis, "action": action, "reason": reason})
        if tick == 410:
            texts.hear_event({"kind": "mode", "mode": "engaged", "reason": "requested"})
            texts.hear_event({"kind": "mode", "mode": "standby", "reason": "the link is lost; do"})
        if message := texts.next_message(tick / 100):
            sent[tick] = message.text
    ticks = list(sent)
    assert min(np.diff(ticks)) >= 50
    assert sent[min(tick for tick in ticks if tick >= 410)] == "FW standby: link is lost"
    assert "FW engaged" not in sent.values()
    assert sent[300].startswith("FW roll accepted: number 300")
    assert len([tick for tick in ticks if tick < 300]) == 1
    assert all(len(text) <= 50 and text.isascii() for text in sent.values())
