"""Gains that fly badly, on the nonlinear glider. ``python -m benchmarks.guard`` flies many more."""

import json

import numpy as np
import pytest
from bag_kit import flexwing
from guard_flights import PAPER, GuardedFlight, optimal, slowly_diverging_gain, starting_gains

from flexwing_control.control.flight import saved_gains
from flexwing_control.control.flight.gain_store import LearningStore
from flexwing_control.control.learner import Candidate, Learner
from flexwing_control.control.learners import LEARNERS

PITCH = PAPER["longitudinal"]
GOOD = optimal("longitudinal")


def offering(*gains, every=11.0):
    """A learner that offers these pitch gains in turn, far enough apart for each to be proven."""

    class Scripted(Learner):
        tests_gains = True
        ticks = 0

        def observe(self, *_):
            turn, tick = divmod(self.ticks, round(every / self.problem.dt))
            self.ticks += 1
            if not tick and turn < len(gains) and self.gain.shape == (1, 4):
                self.candidate = Candidate(np.array([gains[turn]]), "scripted")

    return Scripted


class Stored:
    """A flight with a learning file, which starts with this pitch gain if one is given."""

    def __init__(self, folder, gain=None, **options):
        self._path = folder / "learning.json"
        self.flight = flight = GuardedFlight(learning_file=str(self._path), **options)
        if gain is not None:
            key = saved_gains.key_from_settings(flight.settings)
            saved_gains.save(self._path, key, {"longitudinal": {"gain": [gain.tolist()]}})
        self._store = LearningStore(flight.settings)
        self._store.restore(flight.controller, 0.0)

    def document(self):
        self._store.save(self._store.snapshot(self.flight.controller))
        return json.loads(self._path.read_text()) if self._path.exists() else {"axes": {}}

    def gain(self):
        return (self.document()["axes"].get("longitudinal") or {"gain": [None]})["gain"][0]


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("delay", [0.07, 0.15])
def test_a_starting_gain_that_oscillates_is_lowered_under_any_learner(learner, delay):
    flight = GuardedFlight({"servo.delay": delay}, learner=learner).fly(10)
    assert 0 < flight.longest_oscillation() <= 3
    assert flight.decisions("lowered")
    assert flight.controller.mode == "engaged"
    assert flight.largest_attitude() < 0.3


def test_the_last_swings_of_a_slow_oscillation_do_not_bring_its_gain_back():
    flight = GuardedFlight({"servo.delay": 0.35}, seed=1, learner="fixed", rate=50).fly(3.5)
    assert flight.decisions("lowered")
    assert not flight.decisions("raised")


def test_if_lowering_does_not_help_it_hands_back_until_it_is_reset():
    flight = GuardedFlight({"wind.turbulence": 0}, learner="fixed")
    measure = flight.flight.plant.measure

    def with_a_loose_gyro():
        u, w, q, *rest = measure()
        shake = 0.1 * 2 ** (1.7 * flight.time) * np.sin(6 * np.pi * flight.time)
        return [u, w, q + shake, *rest]

    flight.flight.plant.measure = with_a_loose_gyro
    flight.fly(5)
    assert flight.controller.mode == "standby"
    assert flight.longest_oscillation() <= 3
    assert "no gain is left" in flight.decisions("lost_control")[0]["reason"]
    assert flight.controller.loops[0].lost_control
    flight.request("reset")
    assert not flight.controller.loops[0].lost_control
    assert flight.gains[0] == pytest.approx(PITCH)


def test_a_learner_that_is_told_to_be_fierce_keeps_its_margins_and_never_oscillates():
    flight = GuardedFlight(seed=1, longitudinal__R=0.01)
    flight.fly(200, until=lambda: flight.decisions("proven"))
    assert [it["axis"] for it in flight.decisions("proven")] == ["longitudinal"]
    assert flight.controller.loops[0].knowledge.phase_margin.value > 30
    assert not flight.alarms()
    assert flight.controller.mode == "engaged"


def test_proven_gains_that_would_oscillate_too_are_passed_over_at_once():
    chain = offering(PITCH, 1.1 * PITCH, 1.2 * PITCH)
    flight = GuardedFlight(learner_factory=chain, **starting_gains(1.0)).fly(34)
    assert len(flight.decisions("proven")) == 3
    flight.set_delay(0.08).fly(15)
    assert len(flight.alarms()) == 1
    assert flight.longest_oscillation() <= 3
    assert flight.gains[0] == pytest.approx(optimal("longitudinal", 1.0))


def test_the_way_back_stops_at_a_proven_gain_that_is_different():
    flight = GuardedFlight(learner_factory=offering(GOOD, PITCH)).fly(23).set_delay(0.08).fly(15)
    assert len(flight.alarms()) == 1
    assert flight.gains[0] == pytest.approx(GOOD)


def test_the_way_back_survives_whatever_the_learner_forgets():
    flight = GuardedFlight({"wind.turbulence": 0}, **starting_gains(1.0))
    learner = flight.controller.loops[0].learner
    flight.fly(3).restore(longitudinal=PITCH).fly(2)
    learner.reset()  # it forgets the aircraft, as after a change
    flight.request("freeze", True).set_delay(0.08).fly(20, until=flight.alarms)
    assert flight.gains[0] == pytest.approx(optimal("longitudinal", 1.0))


@pytest.mark.parametrize(("turbulence", "largest"), [(0.0, 0.3), (0.77, 1.2)])
def test_a_slow_divergence_is_caught_long_after_probation(turbulence, largest):
    flight = GuardedFlight({"wind.turbulence": turbulence}, rate=50)
    flight.restore(lateral=slowly_diverging_gain(flight)).request("freeze", True)
    flight.fly(200, until=flight.alarms)
    assert flight.decisions("proven")
    assert flight.gains[1] == pytest.approx(PAPER["lateral"])
    assert abs(flight.states[-1][-1]) < largest


@pytest.mark.parametrize(("learner", "R"), [("least_squares", 1.0), ("fixed", 100.0)])
def test_turbulence_gusts_turns_and_probing_raise_no_alarm(learner, R):
    flight = GuardedFlight(learner=learner, rate=50, **starting_gains(R)).add_gusts()
    assert not flight.manoeuvre(240).alarms()
    assert flight.time > 238


def test_a_starting_gain_that_diverges_hands_back_even_with_no_envelope():
    flight = GuardedFlight(
        learner="fixed",
        hardware=False,
        lateral__gain=[0, 0, -1, -0.7, 0.3],
        lateral__envelope=[0] * 5,
    ).fly(120)
    assert flight.controller.mode == "standby"
    assert "diverges" in flight.decisions("lost_control")[0]["reason"]


@pytest.mark.parametrize("turbulence", [0.0, 0.77])
def test_a_gain_that_lets_the_phugoid_grow_is_not_saved_over_a_good_one(tmp_path, turbulence):
    weak = offering([0.0, 0.0, -0.02, -0.02])
    stored = Stored(tmp_path, GOOD, learner_factory=weak, plant={"wind.turbulence": turbulence})
    flight = stored.flight.fly(60)
    assert flight.decisions("rolled_back")
    assert flight.gains[0] == pytest.approx(PITCH)
    assert stored.gain() == GOOD.tolist()


def test_a_saved_gain_is_not_blamed_for_a_delay_that_the_starting_gain_bears_worse(tmp_path):
    stored = Stored(tmp_path, GOOD)
    stored.flight.request("freeze", True).fly(11).set_delay(0.22).fly(30, stored.flight.alarms)
    assert stored.flight.decisions("lowered")
    assert stored.gain() == GOOD.tolist()


BAD_RICCATI = [[5.0] * 9, [0, 0, 5, 6, 0, 1.2, 4.4, 3.7, 3.8], [0, 0, -9, -9, 0, 0, 0, 0, 0]]


@pytest.mark.parametrize("frozen", [True, False])
@pytest.mark.parametrize("gain", BAD_RICCATI, ids=["wild", "reversed", "too high"])
def test_one_bad_riccati_gain_does_no_harm(gain, frozen):
    flight = GuardedFlight(probe=0).fly(3).request("freeze", frozen).request("riccati", gain).fly(8)
    assert flight.decisions("held" if frozen else "refused", "rolled_back")
    assert flight.gains[0] == pytest.approx(PITCH)
    assert flight.gains[1] == pytest.approx(PAPER["lateral"])
    assert flight.largest_attitude() < 0.25
    assert flight.longest_oscillation() <= (0 if frozen else 3)


@pytest.mark.parametrize("flown_for", [2, 12], ids=["on probation", "proven"])
def test_a_gain_that_the_pilot_takes_over_from_is_neither_kept_nor_saved(tmp_path, flown_for):
    stored = Stored(tmp_path, learner_factory=offering(PITCH), **starting_gains(1.0))
    flight = stored.flight.fly(flown_for)
    assert stored.gain() == (PITCH.tolist() if flown_for > 10 else None)
    flight.set_delay(0.08).fly(20, until=lambda: flight.controller.loops[0]._guard.is_swinging)
    flight.request("pilot_override", True)
    assert not flight.alarms()
    assert flight.gains[0] == pytest.approx(optimal("longitudinal", 1.0))
    assert stored.gain() is None


def test_one_sample_outside_the_envelope_does_not_cost_the_saved_gain(tmp_path):
    stored = Stored(tmp_path, GOOD, learner_factory=offering(*[0.9 * PITCH] * 2, every=8.0))
    before, flight = stored.document(), stored.flight.request("freeze", True).fly(2)
    flight.flight.sample = flight.flight.sample._replace(state=[0, 4.5, 0, 0, 0, 0, 0, 0, 0])
    flight.fly(2).request("freeze", False)
    assert flight.gains[0] == pytest.approx(PITCH)
    assert stored.document() == before
    assert flight.fly(16).decisions("proven")  # a gain that has only beaten the starting one
    assert stored.gain() == GOOD.tolist()


def test_a_saved_gain_that_oscillates_is_withdrawn_with_the_reason(tmp_path):
    stored = Stored(tmp_path, 3 * PITCH)
    stored.flight.fly(4)
    withdrawn = stored.document()["withdrawn"]["longitudinal"]
    assert stored.gain() is None
    assert withdrawn["gain"] == [(3 * PITCH).tolist()]
    assert "oscillates" in withdrawn["reason"]


def test_the_saved_gain_returns_when_its_successor_fails(tmp_path):
    stored = Stored(tmp_path, GOOD, learner_factory=offering(PITCH))
    assert stored.flight.fly(12) and stored.gain() == PITCH.tolist()
    stored.flight.set_delay(0.08).fly(20, until=stored.flight.alarms)
    assert stored.gain() == GOOD.tolist()


def test_the_papers_first_case_flies_as_published():
    axes = flexwing("sim", "--fast", "--learner", "paper", "--duration", 60, "--json").json["axes"]
    assert axes["longitudinal"]["gain"] == pytest.approx(
        [0.1697, -0.8816, -2.4384, -2.9243], abs=1e-3
    )
    assert axes["longitudinal"]["settling_s"] == pytest.approx(14.65, abs=0.02)
