"""The guard on made-up signals. test/system/test_guarded_flight.py closes the loop."""

import math

import numpy as np
import pytest

from flexwing_control.control.flight.guard.guard import Guard

GAIN = np.array([[-1.0, 0.0]])


def watch(signal, seconds, rate=100, guard=None, extra=lambda t: 0.0):
    """Fly the error (signal, 0), with ``extra`` added to the command. Returns (time, alarm)s."""
    guard, alarms = guard or Guard(np.array([1.0]), [1.0, 1.0]), []
    for tick in range(round(seconds * rate)):
        t = tick / rate
        error = signal(t)
        command = min(max(-error + extra(t), -1.0), 1.0)
        if alarm := guard.watch([error, 0.0], [command], GAIN, 1 / rate):
            alarms.append((t, alarm))
    return alarms


def sine(amplitude, hertz, growth=0.0, offset=0.0):
    return lambda t: offset + amplitude * math.exp(growth * t) * math.sin(math.tau * hertz * t)


@pytest.mark.parametrize("rate", [25, 100, 400])
@pytest.mark.parametrize("hertz", [1.0, 2.3, 6.0])
@pytest.mark.parametrize(("amplitude", "offset"), [(0.3, 0.0), (0.3, 0.5), (0.7, 0.7), (5.0, 0.0)])
def test_an_oscillation_is_named_within_three_seconds(rate, hertz, amplitude, offset):
    alarms = watch(sine(amplitude, hertz, offset=offset), 2.8, rate)
    alarm = next(it for _, it in alarms if it.oscillates)
    assert not alarm.has_returned
    assert float(alarm.reason.split()[3]) == pytest.approx(hertz, rel=0.1)


def test_an_oscillation_from_one_sample_to_the_next_is_caught():
    assert watch(lambda t: 0.4 * (-1) ** round(100 * t), 1)[0][1].oscillates


@pytest.mark.parametrize(("hertz", "seconds"), [(0.6, 3.0), (0.4, 4.5), (0.22, 8.2)])
@pytest.mark.parametrize("phase", np.arange(4) / 4)
def test_a_slow_pure_wave_of_a_quarter_is_named_within_two_periods(hertz, seconds, phase):
    wave = sine(0.26, hertz)
    assert watch(lambda t: wave(t + phase / hertz), seconds + 0.25 / hertz)[0][1].oscillates
    assert not watch(lambda t: wave(t + phase / hertz), 1.4 / hertz)


@pytest.mark.parametrize("hertz", [0.15, 0.22, 0.3, 0.4, 0.5, 0.7])
def test_a_slow_wave_that_builds_up_is_named_within_three_seconds_of_a_quarter(hertz):
    wave = sine(0.03, hertz, growth=hertz * math.log(1.5))
    reached = next(t for t in np.arange(0, 60, 0.01) if abs(wave(t)) >= 0.25)
    assert any(alarm.oscillates for _, alarm in watch(wave, reached + 3, rate=50))


def rough(t):
    return sine(0.4, 0.2)(t) + sine(0.1, 1.0)(t)


@pytest.mark.parametrize(
    ("signal", "hertz", "seconds"),
    [(sine(0.12, 3.0), 3.0, 2), (sine(0.2, 0.2), 0.2, 30), (rough, 0.2, 22)],
    ids=["small", "small and slow", "slow and rough"],
)
def test_any_other_oscillation_takes_more_swings(signal, hertz, seconds):
    assert not watch(signal, 2.5 / hertz)
    assert watch(signal, seconds)[0][1].oscillates


@pytest.mark.parametrize(
    ("growth", "jump", "is_worse"), [(0, 1.4, False), (0, 1.7, True), (1, 1.7, False)]
)
def test_a_remedy_does_harm_if_the_motion_outgrows_its_course(growth, jump, is_worse):
    guard, wave, tick = Guard(np.array([1.0]), [1.0, 1.0]), sine(0.4, 1.0, growth / 2), 0
    while not guard.watch([wave(tick / 100), 0.0], [-wave(tick / 100)], GAIN, 0.01):
        tick += 1
    peak = max(abs(wave(past / 100)) for past in range(tick))
    guard.remember([jump * peak, 0.0], 1.0)
    assert guard.finds_no_cure() == is_worse


def test_a_remedy_that_fails_is_seen_after_one_period():
    (first, _), (second, alarm), *_ = watch(sine(0.4, 2.0), 3)
    assert alarm.has_returned
    assert second - first < 0.8


@pytest.mark.parametrize(
    "signal",
    [
        sine(1.0, 1.5, growth=-1.0),
        sine(0.08, 2.0),
        lambda t: 0.7,
        lambda t: 0.6 * (1 - math.exp(-t / 4)),
        lambda t: 0.35 * (1 - math.cos(math.tau * min(t / 10, 1))),
    ],
    ids=["dying away", "slight", "steady", "a turn", "a gust"],
)
def test_motion_that_is_no_trouble_raises_no_alarm(signal):
    assert not watch(signal, 70)


def test_a_bar_that_probing_swings_is_no_oscillation():
    assert not watch(sine(0.05, 2.0), 10, extra=sine(0.5, 2.0))


@pytest.mark.parametrize("size", [0.1, 0.5])
def test_noise_is_no_oscillation_however_hard_it_shakes_the_bar(size):
    noise = np.random.default_rng(0).normal(0, size, 6000)
    assert not watch(lambda t: noise[round(100 * t)], 60)


@pytest.mark.parametrize(("growth", "largest"), [(0.04, 0.15), (0.3, 1.1), (4.0, 1.7)])
def test_a_divergence_is_named_and_then_named_again_if_it_goes_on(growth, largest):
    def error(t):
        return 0.005 * math.exp(growth * t)

    (first, alarm), (second, again), *_ = watch(error, 10.5 / growth if growth > 1 else 7 / growth)
    assert not alarm.oscillates
    assert (alarm.has_returned, again.has_returned) == (False, True)
    assert error(first) < largest
    assert error(second) >= 1.9 * error(first)


def test_small_growth_is_passed_over_if_it_is_slower_than_wind_drifts_or_spans_a_turn():
    def alarms(rate, turns):
        guard = Guard(np.array([1.0]), [1.0, 1.0])
        return watch(
            lambda t: 0.02 * math.exp(rate * t),
            3 / rate,
            guard=guard,
            extra=lambda t: (turns and guard.note_turn()) or 0.0,
        )

    assert alarms(0.08, turns=False)
    assert not alarms(0.08, turns=True)
    assert not alarms(0.03, turns=False)


def test_an_error_that_creeps_on_far_from_trim_is_a_divergence():
    assert not watch(lambda t: 1.5 - t / 200, 40)
    assert not watch(lambda t: 1.1 + t / 200, 40)[0][1].oscillates


def test_a_divergence_that_has_been_stopped_is_forgotten():
    guard = Guard(np.array([1.0]), [1.0, 1.0])
    assert len(watch(lambda t: 0.01 * math.exp(t), 4.7, guard=guard)) == 1
    assert guard.is_alarmed
    assert not watch(lambda t: math.exp(-t), 10, guard=guard)
    assert not guard.is_alarmed


def after(signal, seconds):
    guard = Guard(np.array([1.0]), [1.0, 1.0])
    watch(signal, seconds, guard=guard)
    return guard


@pytest.mark.parametrize("calm", [0.0, 6.0])
@pytest.mark.parametrize("seconds", [0.8, 1.5, 3.0, 5.0])
def test_an_upset_that_is_dying_away_is_neither_building_up_nor_growing(calm, seconds):
    guard = after(lambda t: 0.01 if t < calm else 0.9 * math.exp((calm - t) / 2), calm + seconds)
    assert not (guard.is_building_up or guard.sees_growth or guard.has_diverged)


def test_growth_is_seen_before_the_alarm_even_after_a_larger_upset():
    guard = after(lambda t: 0.9 * math.exp(-t) + 0.55 * math.exp(t - 10), 10)
    assert (guard.is_building_up, guard.sees_growth, guard.has_diverged) == (True, True, False)
    assert after(lambda t: 0.01 * math.exp(t), 4.7).has_diverged


@pytest.mark.parametrize("hertz", [0.12, 0.3, 1.0])
@pytest.mark.parametrize("phase", np.arange(8) / 8)
def test_a_growing_oscillation_is_building_up_between_its_crests_too(hertz, phase):
    assert after(sine(0.1, hertz, growth=0.1), 21 + phase / hertz / 2).is_building_up


def test_a_large_error_that_stays_is_building_up_but_not_growing():
    guard = after(lambda t: 0.6, 5)
    assert (guard.is_building_up, guard.sees_growth) == (True, False)


def test_an_error_with_no_weight_cannot_diverge():
    assert not watch(lambda t: 0.01 * math.exp(t), 8, guard=Guard(np.array([1.0]), [0.0, 1.0]))


def test_it_is_uneasy_before_it_is_sure():
    guard = Guard(np.array([1.0]), [1.0, 1.0])
    assert not watch(sine(0.4, 2.0), 0.8, guard=guard)
    assert guard.is_swinging
    assert guard.is_uneasy
    watch(lambda t: 0.0, 1, guard=guard)
    assert not guard.is_uneasy


def test_an_alarm_tells_the_gains_that_would_do_the_same_and_how_far_to_lower_one():
    _, mild = watch(sine(0.3, 2.0), 2)[0]
    _, violent = watch(sine(3.0, 2.0), 2)[0]
    repeats = [mild.is_repeated_by(times * GAIN) for times in (2.0, 0.9, 0.5, -1.0, 0.0)]
    assert repeats == [True, True, False, False, False]
    assert mild.cut_for(GAIN) == 0.5
    assert violent.cut_for(GAIN) == pytest.approx(0.15, rel=0.05)


def test_an_untested_gain_is_rehearsed_on_the_last_flight():
    guard = Guard(np.array([1.0]), [1.0, 1.0])
    assert guard.objection_to(-GAIN, GAIN) is None  # there is nothing to go by yet
    watch(sine(0.05, 0.5), 3, guard=guard)
    assert guard.objection_to(3 * GAIN, GAIN) is None
    assert "other way" in guard.objection_to(-GAIN, GAIN)
    assert "its stop" in guard.objection_to(30 * GAIN, GAIN)
    assert "its stop" in guard.objection_to(1e308 * GAIN, GAIN)


@pytest.mark.parametrize(("jump", "rings_on"), [(0.9, True), (1.1, False)])
def test_motion_within_an_oscillations_course_is_put_down_to_it(jump, rings_on):
    guard, wave, tick = Guard(np.array([1.0]), [1.0, 1.0]), sine(0.55, 1.0), 0
    assert not guard.is_ringing_on
    while not guard.watch([wave(tick / 100), 0.0], [-wave(tick / 100)], GAIN, 0.01):
        tick += 1
    guard.remember([jump * 0.55, 0.0], 0.01)
    assert guard.is_ringing_on == rings_on
