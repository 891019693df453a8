import pytest
from core_helpers import LEVEL, state_with

from flexwing_control.control.flight.envelope import HardEnvelope, LearningEnvelope
from flexwing_control.signals import STATE_NAMES

both_sides = pytest.mark.parametrize("side", [1, -1])
HARD = {"pitch": 0.9, "bank": 1.1, "airspeed": [-4, 8], "angle_of_attack": 0.4, "trim_airspeed": 10}


def hard(**changes):
    return HardEnvelope({f"hard_envelope.{name}": it for name, it in (HARD | changes).items()})


def breach(envelope, **values):
    envelope.lasting_breach(state_with(**values), 0.0)
    return envelope.latest_breach


@both_sides
def test_the_learning_envelope_is_checked_on_both_sides(side):
    bounds = {"longitudinal.envelope": [1, 2, 3, 4], "lateral.envelope": [5, 6, 7, 8, 0]}
    envelope = LearningEnvelope(bounds)
    for bound, name in enumerate(STATE_NAMES[:8], start=1):
        assert envelope.breach(state_with(**{name: side * bound})) is None
        assert envelope.breach(state_with(**{name: side * (bound + 0.01)})).startswith(f"{name} ")
    assert envelope.breach(state_with(psi=side * 99)) is None


@both_sides
@pytest.mark.parametrize(
    ("name", "inside", "cause"),
    [("theta", 0.9, "pitch"), ("phi", 1.1, "bank"), ("w", 4.2, "stall")],
)
def test_the_hard_envelope_is_checked_on_both_sides(side, name, inside, cause):
    assert breach(hard(), **{name: side * inside}) is None
    assert cause in breach(hard(), **{name: side * inside * 1.01})


@pytest.mark.parametrize(("edge", "cause"), [(-4, "stall:"), (8, "overspeed:")])
def test_too_slow_is_a_stall_and_too_fast_an_overspeed(edge, cause):
    assert breach(hard(), u=edge) is None
    assert breach(hard(), u=edge * 1.01).startswith(cause)


def test_the_same_sink_is_a_stall_only_at_a_lower_speed():
    assert breach(hard(), w=3.0, u=3.0) is None
    assert "angle_of_attack" in breach(hard(), w=3.0, u=-3.0)


@both_sides
def test_a_hard_bound_of_zero_is_none(side):
    envelope = hard(pitch=0, bank=0, airspeed=[0, 0], angle_of_attack=0)
    assert breach(envelope, **dict.fromkeys(STATE_NAMES, side * 50.0)) is None


def test_a_breach_counts_only_once_it_has_lasted_a_fifth_of_a_second_unbroken():
    envelope, inverted = hard(), state_with(phi=3.0)
    assert envelope.latest_breach is None
    assert envelope.lasting_breach(inverted, -0.3) is None
    assert envelope.lasting_breach(LEVEL, -0.2) is None
    assert envelope.lasting_breach(inverted, 0.0) is None
    assert envelope.lasting_breach(inverted, 0.19) is None
    assert "bank" in envelope.lasting_breach(inverted, 0.2)


def time_to_breach(state, envelope=None, start=0.0):
    envelope = envelope or hard()
    times = (start + tick / 16 for tick in range(400))
    return next(now for now in times if envelope.lasting_breach(state, now)) - start


@pytest.mark.parametrize("gust", [{"u": -4.1}, {"w": -4.5}])
@both_sides
def test_what_riding_a_gust_can_show_counts_only_with_a_pitch_break_or_after_10_s(gust, side):
    assert breach(hard(), **gust)  # which forbids engaging
    assert time_to_breach(state_with(q=side * 0.34, **gust)) == 10
    assert time_to_breach(state_with(q=side * 0.35, **gust)) == 0.25


@pytest.mark.parametrize(
    ("name", "inside"),
    [("phi", 1.1), ("phi", -1.1), ("theta", 0.9), ("theta", -0.9), ("w", 2.49)],
)
def test_any_other_sign_beside_it_counts_at_once(name, inside):
    assert time_to_breach(state_with(u=-4.1, **{name: inside})) == 10
    assert time_to_breach(state_with(u=-4.1, **{name: 1.01 * inside})) == 0.25


def test_an_overspeed_is_never_put_down_to_a_gust():
    assert time_to_breach(state_with(u=8.0, w=-8.0)) == 10
    assert time_to_breach(state_with(u=8.1)) == 0.25


def test_both_waits_start_afresh():
    envelope, slow, stalled = hard(), state_with(u=-4.1), state_with(u=-4.1, q=-1.0)
    for now, state in enumerate([stalled, slow, stalled, LEVEL, slow, stalled, slow, LEVEL]):
        assert envelope.lasting_breach(state, now) is None
    assert time_to_breach(slow, envelope, start=8.0) == 10
