import math

import numpy as np
import pytest
from core_helpers import DT, UPSET, Bench
from hypothesis import given, settings
from hypothesis import strategies as st

from flexwing_control import InputError
from flexwing_control.control.flight.telemetry import health
from flexwing_control.control.learners import LEARNERS
from flexwing_control.signals import Sample


def largest_step(commands):
    return np.abs(np.diff([command.bar for command in commands], axis=0)).max()


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_a_non_finite_sample_is_dropped_and_the_next_one_flies(bad):
    bench = Bench(learner="paper")
    bench.ticks(5)
    gains = bench.gains
    assert bench.tick([*UPSET[:2], bad, *UPSET[3:]]) is None
    assert bench.tick(bar=[bad, 0.0]) is None
    assert bench.gains == gains
    assert "bar_pitch was not finite" in health(bench.core)[1]
    assert np.isfinite(bench.tick().bar).all()
    bench.ticks(110)
    assert bench.faults == []


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"state": []}, "lacked"),
        ({"stamp_step": 0.0}, "repeated"),
        ({"stamp_step": -0.03}, "out of order"),
        ({"stamp_step": -3.0}, "out of order"),
    ],
)
def test_a_doubtful_sample_is_dropped_with_its_reason(change, reason):
    bench = Bench()
    bench.ticks(3)
    assert bench.tick(**change) is None
    assert reason in health(bench.core)[1]
    assert bench.core.supervisor.dropped == 1


@pytest.mark.parametrize("jump", [-4.0, 1e6])
def test_flight_resumes_after_a_clock_jump_and_nothing_is_learned_across_it(jump):
    bench = Bench(learner="paper")
    bench.ticks(5)
    critic = bench.core.loops[0].learner.critic.copy()
    answers = [bench.tick(stamp_step=jump)]
    while not answers[-1]:
        answers.append(bench.tick())
    assert len(answers) <= 3
    assert "clock_jump" in bench.faults
    assert np.array_equal(bench.core.loops[0].learner.critic, critic)
    bench.tick()
    assert not np.array_equal(bench.core.loops[0].learner.critic, critic)


def test_one_stamp_from_the_far_future_does_not_lock_the_others_out():
    bench = Bench()
    bench.ticks(3)
    bench.tick(stamp_step=1e6)
    bench.tick(stamp_step=-1e6)
    assert all(bench.ticks(10)[1:])


def test_a_stalled_clock_counts_as_no_state():
    bench = Bench()
    bench.ticks(3)
    assert not any(bench.ticks(30, stamp_step=0.0))
    assert bench.core.watchdog(bench.now).failsafe


def test_unstamped_states_fly():
    core = Bench().core
    assert all(core.answer(Sample(0, UPSET), 1.0 + DT * tick) for tick in range(5))


@pytest.mark.parametrize("slew_rate", [0.0, 1.5])
def test_when_states_stop_the_bar_ramps_to_trim_and_is_then_released(slew_rate):
    bench = Bench(slew_rate=slew_rate)
    last = bench.ticks(100, [10 * x for x in UPSET])[-1]
    assert min(last.bar) == -math.pi / 3
    times, ramp = zip(*bench.silence(3.0), strict=True)
    assert 0.19 < times[0] < 0.23
    assert all(command.failsafe for command in ramp)
    assert largest_step([last, *ramp]) < 0.05
    assert next(t for t, command in zip(times, ramp, strict=True) if not any(command.bar)) <= 1.0
    assert ramp[-1].bar == ramp[-2].bar == [0.0, 0.0]
    assert times[-1] < 1.2
    assert health(bench.core)[0] == 2


def test_when_states_return_the_bar_does_not_jump():
    bench = Bench()
    wanted = bench.ticks(5)[-1].bar
    bench.silence(1.0)
    commands = bench.ticks(110)
    assert commands[0].bar == pytest.approx([0.0, 0.0])
    assert largest_step(commands) < 0.01
    assert commands[-1].bar == wanted
    assert bench.faults == []


def test_a_long_silence_disengages_even_if_the_process_was_frozen_through_it():
    bench = Bench(disengage_after=2.0)
    bench.ticks(5)
    assert bench.tick(step=3.0) is None
    assert bench.core.mode == "standby"


@pytest.mark.parametrize("mode", ["standby", "shadow"])
def test_only_engaged_commands(mode):
    bench = Bench(mode=mode, learner="paper")
    gains = bench.gains
    assert not any(bench.ticks(20, bar=[0.1, 0.1]))
    assert bench.silence(1.0) == []
    assert bench.core.release() is None
    assert (bench.gains == gains) == (mode == "standby")


def test_shadow_without_a_measured_bar_says_why_it_cannot_learn():
    bench = Bench(mode="shadow", learner="paper")
    gains = bench.gains
    bench.ticks(10)
    assert bench.faults == ["no_bar"]
    assert bench.gains == gains


def test_engaging_starts_from_the_pilots_bar():
    bench = Bench(mode="shadow")
    bench.ticks(10, bar=[0.3, 0.2])
    bench.request("mode", "engaged")
    commands = bench.ticks(110, bar=[0.3, 0.2])
    assert commands[0].bar == pytest.approx([0.3, 0.2])
    assert largest_step(commands) < 0.01
    assert commands[-1].bar == Bench().tick().bar


@pytest.mark.parametrize(
    ("prepare", "reason"),
    [
        (lambda bench: None, "no state has arrived"),
        (lambda bench: bench.ticks(2), "not yet arriving steadily"),
        (lambda bench: (bench.ticks(10), bench.silence(0.3)), "no good state"),
        (lambda bench: bench.ticks(30, step=0.1), "too slowly"),
        (lambda bench: bench.ticks(10, [9.0] * 9), "beyond"),
        (lambda bench: (bench.ticks(10), bench.request("pilot_override", True)), "pilot"),
    ],
)
def test_engaging_is_refused_without_healthy_data(prepare, reason):
    bench = Bench(mode="standby", longitudinal__envelope=[5, 5, 1, 1])
    prepare(bench)
    with pytest.raises(InputError, match=reason):
        bench.request("mode", "engaged")
    assert bench.core.mode == "standby"
    assert bench.core.events[-1]["accepted"] is False


def test_the_pilot_takes_over_and_the_controller_does_not_take_back():
    bench = Bench()
    bench.ticks(10, bar=[0.0, 0.0])
    bench.request("pilot_override", True)
    bench.request("pilot_override", False)
    assert bench.tick(bar=[0.0, 0.0]) is None
    assert bench.core.mode == "shadow"


def test_outside_the_envelope_it_flies_the_proven_gain_without_probing():
    bench = Bench(learner="least_squares", lateral__envelope=[0, 0, 0, 0.5, 0])
    level = [0.0] * 9
    assert any(command.bar != [0.0, 0.0] for command in bench.ticks(100, level))
    banked = [0.0] * 7 + [0.55, 0.0]
    commands = bench.ticks(50, banked)
    assert bench.faults == ["envelope"]
    assert commands[-1].bar == Bench().tick(banked).bar
    bench.ticks(110, level)
    assert bench.faults == []


def test_a_stuck_sensor_is_named_and_not_flown_on():
    bench = Bench(stuck_time=0.5)
    rng = np.random.default_rng(0)

    def noisy(stuck):
        state = rng.normal(0, 0.01, 9).tolist()
        state[5] = 0.3 if stuck else state[5]
        return state

    assert all(bench.tick(noisy(stuck=False)) for _ in range(100))
    assert [bench.tick(noisy(stuck=True)) for _ in range(60)][-1] is None
    assert "p has not changed" in health(bench.core)[1]
    assert bench.tick(noisy(stuck=False))
    assert "stuck_sensor" not in bench.faults


def test_states_at_another_rate_are_flown_but_named():
    bench = Bench()
    assert all(bench.ticks(150, step=0.02))
    assert bench.faults == ["wrong_rate"]
    assert "about 50 Hz" in health(bench.core)[1]


@pytest.mark.parametrize("rate", [25, 400])
def test_other_rates_raise_no_fault(rate):
    bench = Bench(rate=rate)
    assert all(bench.ticks(3 * rate, step=1 / rate))
    assert bench.faults == []
    assert bench.core.supervisor.rate == pytest.approx(rate)


@pytest.mark.parametrize("learner", LEARNERS)
def test_toggling_the_riccati_gain_makes_no_jump(learner):
    bench = Bench(learner=learner, probe=0, paper__actor_rate=1e-12)
    commands = bench.ticks(5)
    for gain in ([-1.0] * 9, [0.0] * 9):
        bench.request("riccati", [0.2 * entry for entry in gain])
        commands += bench.ticks(120)
    assert commands[124].bar == pytest.approx(np.array(commands[0].bar) - [0.22, 0.04])
    assert commands[-1].bar == pytest.approx(commands[0].bar)
    assert largest_step(commands) < 0.003


def test_a_non_finite_riccati_gain_is_refused():
    with pytest.raises(InputError, match="riccati/gain"):
        Bench().request("riccati", [math.nan] * 9)


def test_resetting_the_learner_makes_no_jump():
    bench = Bench(learner="paper", paper__actor_rate=0.1)
    before = bench.ticks(100)[-1]
    bench.request("reset")
    assert bench.gains == Bench().gains
    assert bench.tick().bar == pytest.approx(before.bar)


@pytest.mark.parametrize("learner", LEARNERS)
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    samples=st.lists(
        st.tuples(
            st.lists(st.floats(), min_size=9, max_size=9),
            st.none() | st.lists(st.floats(), min_size=2, max_size=2),
            st.sampled_from([DT, DT, DT, 0.0, -1.0, 0.5]),
        ),
        max_size=30,
    )
)
def test_no_input_makes_a_command_non_finite_or_over_limit(learner, samples):
    bench = Bench(learner=learner, longitudinal__limit=0.4, lateral__limit=0.4)
    bench.request("heading", 3.0)
    bench.request("airspeed", 1.0)
    commands = [bench.tick(state, bar, stamp_step=step) for state, bar, step in samples]
    commands += bench.ticks(10) + [command for _, command in bench.silence(1.0)]
    assert any(commands)
    assert all(abs(angle) <= 0.4 for command in commands if command for angle in command.bar)
    assert all(np.isfinite(gain).all() for gain in bench.gains)


def test_a_clock_reset_to_zero_is_a_jump_too():
    bench = Bench()
    bench.ticks(5)
    bench.stamp_ns = -10_000_000
    assert [bool(command) for command in bench.ticks(3)] == [False, False, True]
    assert not bench.core.supervisor.follows_previous


@pytest.mark.parametrize("rate", [150, 400])
def test_states_that_come_too_fast_are_named_and_keep_the_slew_limit(rate):
    bench = Bench(slew_rate=2.0)
    commands = bench.ticks(2 * rate, [10 * x for x in UPSET], step=1 / rate)
    assert largest_step(commands) * rate == pytest.approx(2.0)
    assert bench.faults == ["wrong_rate"]


@pytest.mark.parametrize("step", [DT, 2 * DT])
def test_leaving_the_envelope_rolls_back_an_unproven_gain_at_any_rate(step):
    bench = Bench(learner="least_squares", longitudinal__envelope=[0, 0, 0, 0.6])
    proven = bench.gains
    bench.request("restore", {"longitudinal": {"gain": [[0, 0, 5.0, 5.0]]}})
    bench.ticks(120, [0.0] * 9, step=step)
    assert bench.gains != proven
    bench.tick([0, 0, 0, 0.9, 0, 0, 0, 0, 0], step=step)
    assert bench.gains == proven


def test_engaging_after_a_takeover_holds_the_new_heading_not_the_old_target():
    bench = Bench(guidance__hold_heading=True)
    level = {"state": [0.0] * 9, "bar": [0.0, 0.0]}
    bench.request("heading", 2.0)
    assert bench.ticks(10, **level)[-1].bar[1] > 0
    bench.request("mode", "shadow")
    bench.ticks(10, **level)
    bench.request("mode", "engaged")
    assert bench.ticks(150, **level)[-1].bar == [0.0, 0.0]
