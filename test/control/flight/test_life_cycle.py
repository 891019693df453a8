"""The stack of gains, at one sample a second so that times can be read as counts."""

import numpy as np
import pytest
from scripted import alarm, gain

from flexwing_control import InputError
from flexwing_control.control.flight.gain_stages import Source, Stage
from flexwing_control.control.flight.life_cycle import GainLifeCycle

# No two of these would answer a motion alike.
START, FIRST, SECOND, THIRD = gain(2, 0), gain(0, 2), gain(-2, 0), gain(0, -2)
PART = gain(0, 4)  # from the Riccati node


def fly(gains, seconds, engaged=True, is_uneasy=False):
    for _ in range(seconds):
        gains.tick(engaged, is_uneasy)


def adopt(gains, matrix, blend_time=0.0):
    gains.adopt(matrix, Source.LEARNED, blend_time, "it is cheaper")
    return gains.current


def life(*proven, on_probation=None):
    gains = GainLifeCycle(START, period=1.0)
    for matrix in proven:
        adopt(gains, matrix)
        fly(gains, 10)
    if on_probation is not None:
        adopt(gains, on_probation)
        fly(gains, 1)
    return gains


def flies(gains, matrix):
    return np.allclose(gains.flying, matrix)


def decided(gains, action, cause, matrix):
    last = gains.decisions[-1]
    return last.action == action and cause in last.reason and np.allclose(last.gain, matrix)


def hold(gains):
    """Wait out the hold, and return its length."""
    seconds = 0
    while gains.is_holding and seconds < 1000:
        fly(gains, 1, engaged=False)
        seconds += 1
    return seconds


def test_it_begins_on_the_starting_gain_with_nothing_to_step_back_to():
    gains = life()
    assert not (gains.is_holding or gains.is_blending or gains.is_lowered or gains.is_exhausted)
    assert gains.current.source is Source.CONFIGURED
    assert not gains.set_aside("a fault")
    gains.withdraw("a takeover")
    with pytest.raises(InputError, match="no earlier gain"):
        gains.revert()
    assert flies(gains, START)
    assert gains.decisions == []


def test_a_proposal_is_not_flown_but_is_the_gain_to_beat():
    gains = life()
    gains.propose(FIRST, "it is cheaper")
    assert flies(gains, START)
    assert gains.proposal.stage.label == "proposed"
    assert decided(gains, "proposed", "cheaper", FIRST)
    assert gains.standing.gain is FIRST
    assert gains.standing.is_learned
    adopt(gains, FIRST)
    assert gains.proposal is None
    assert decided(gains, "accepted", "cheaper", FIRST)


def test_a_gain_is_proven_and_saved_only_after_ten_seconds_of_engaged_flight():
    gains = life()
    adopt(gains, FIRST)
    fly(gains, 20, engaged=False)
    assert not gains.is_on_probation
    fly(gains, 9)
    assert gains.is_on_probation
    assert gains.standing.fallback is START
    assert gains.saved.export() == {}
    fly(gains, 1)
    assert gains.current.stage is Stage.PROVEN
    assert gains.standing.fallback is None
    assert gains.saved.export() == {"gain": FIRST.tolist()}
    assert decided(gains, "proven", "probation", FIRST)


def test_disengaging_starts_the_probation_again():
    gains = life(on_probation=FIRST)
    fly(gains, 8)
    fly(gains, 1, engaged=False)
    fly(gains, 9)
    assert gains.is_on_probation


def test_probation_does_not_end_while_the_guard_is_uneasy():
    gains = life(on_probation=FIRST)
    fly(gains, 20, is_uneasy=True)
    assert gains.is_on_probation
    fly(gains, 1)
    assert gains.current.stage is Stage.PROVEN


def test_a_new_gain_is_blended_in_evenly_and_arrives_exactly():
    gains = life()
    adopt(gains, FIRST, blend_time=4.0)
    for share in (0, 0.25, 0.5, 0.75):
        assert gains.is_blending
        assert flies(gains, START + share * (FIRST - START))
        fly(gains, 1)
    assert gains.flying is FIRST
    assert not gains.is_blending


def test_a_blend_that_is_cut_short_starts_the_next_without_a_jump():
    gains = life()
    adopt(gains, FIRST, blend_time=4.0)
    fly(gains, 2)
    midway = gains.flying
    adopt(gains, SECOND, blend_time=2.0)
    fly(gains, 1)
    assert flies(gains, (midway + SECOND) / 2)


def test_a_halted_blend_proves_the_gain_that_flew_not_the_one_it_was_heading_for():
    gains = life()
    adopt(gains, FIRST, blend_time=4.0)
    fly(gains, 2)
    gains.halt_blend()
    assert not gains.is_blending
    fly(gains, 10)
    assert flies(gains, gain(1, 1))
    assert gains.saved.export() == {"gain": [[1, 1]]}


def test_rollback_on_a_fault_leads_at_once_to_the_last_proven_gain():
    gains = life(FIRST)
    unproven = adopt(gains, SECOND, blend_time=4.0)
    fly(gains, 1)
    gains.propose(THIRD, "it is cheaper")
    assert gains.set_aside("a gust")
    assert decided(gains, "rolled_back", "gust", FIRST)
    assert unproven.stage is Stage.SET_ASIDE
    assert not gains.is_blending
    assert gains.proposal is None
    fly(gains, 1)
    assert flies(gains, FIRST)


def test_rollback_on_a_fault_never_gives_up_a_proven_gain():
    gains = life(FIRST)
    assert not gains.set_aside("a gust")
    assert flies(gains, FIRST)
    assert not gains.is_holding


def test_rollback_never_leads_to_a_gain_that_was_replaced_before_it_was_proven():
    gains = life(FIRST, on_probation=SECOND)
    adopt(gains, THIRD)
    assert gains.standing.fallback is FIRST
    gains.set_aside("a gust")
    assert flies(gains, FIRST)


@pytest.mark.parametrize("oscillates", [True, False])
def test_rollback_on_alarms_leads_through_the_proven_gains_to_the_starting_gain(oscillates):
    gains = life(FIRST, SECOND, on_probation=THIRD)
    for expected in (SECOND, FIRST, START):
        raised = alarm(gains.flying, oscillates)
        assert gains.answer(raised)
        assert decided(gains, "rolled_back", raised.reason, expected)
    assert not gains.is_lowered
    assert gains.saved.export() == {"withdrawn": {"gain": FIRST.tolist(), "reason": raised.reason}}


def test_rollback_skips_proven_gains_that_would_oscillate_too():
    gains = life(FIRST, 0.9 * SECOND, SECOND)
    assert gains.answer(alarm(SECOND))
    assert flies(gains, FIRST)
    assert "oscillates" in gains.saved.export()["withdrawn"]["reason"]


@pytest.mark.parametrize("oscillates", [True, False])
def test_trouble_that_returns_goes_straight_to_the_starting_gain(oscillates):
    gains = life(FIRST, SECOND, THIRD)
    assert gains.answer(alarm(THIRD, oscillates, has_returned=True))
    assert flies(gains, START)


def test_rollback_holds_off_new_gains_for_twice_as_long_each_time_up_to_a_limit():
    gains, holds = life(), []
    for _ in range(9):
        adopt(gains, FIRST)
        gains.set_aside("a gust")
        assert gains.standing.is_holding
        holds.append(hold(gains))
    assert holds == [5, 10, 20, 40, 80, 160, 320, 640, 640]


def test_each_proven_gain_forgives_one_setback():
    gains = life()
    for _ in range(2):
        adopt(gains, FIRST)
        gains.set_aside("a gust")
    for left in (1, 0, 0):
        adopt(gains, FIRST)
        fly(gains, 10)
        assert gains.standing.setbacks == left


def test_a_withdrawn_gain_is_blamed_even_if_it_was_proven():
    gains = life(FIRST, SECOND)
    gains.withdraw("a takeover")
    assert decided(gains, "rolled_back", "takeover", FIRST)
    withdrawn = {"gain": SECOND.tolist(), "reason": "a takeover"}
    assert gains.saved.export() == {"gain": FIRST.tolist(), "withdrawn": withdrawn}


def test_a_starting_gain_that_oscillates_is_halved_twice_and_then_given_up():
    gains = life()
    for share in (0.5, 0.25):
        assert gains.answer(alarm(gains.flying))
        assert decided(gains, "lowered", f" {share:.0%}", share * START)
        assert gains.is_lowered
    assert not gains.answer(alarm(gains.flying))
    assert gains.is_exhausted


def test_the_starting_gain_is_lowered_on_arrival_if_it_would_oscillate_too():
    gains = life(1.1 * START)
    assert gains.answer(alarm(gains.flying))
    assert flies(gains, START / 2)


def test_a_divergence_never_lowers_the_starting_gain_and_is_given_up_if_it_goes_on():
    gains = life()
    assert gains.answer(alarm(START, oscillates=False))
    assert not gains.answer(alarm(START, oscillates=False, has_returned=True))
    assert flies(gains, START)


def test_a_long_way_back_forgets_its_oldest_proven_gain_but_never_the_starting_gain():
    gains, way_back = life(*(gain(0, number) for number in range(1, 19))), []
    for _ in range(16):
        gains.withdraw("a takeover")
        way_back.append(gains.flying[0, 1])
    assert way_back == [*range(17, 2, -1), 0]
    assert flies(gains, START)


def test_revert_returns_once_to_the_gain_before_and_holds_it():
    gains = life(FIRST, SECOND)
    gains.revert()
    assert decided(gains, "reverted", "request", FIRST)
    assert "reverted" in gains.saved.export()["withdrawn"]["reason"]
    assert hold(gains) == 5
    with pytest.raises(InputError, match="no earlier gain"):
        gains.revert()


def test_reverting_to_an_unproven_gain_puts_it_on_probation_again():
    gains = life(on_probation=FIRST)
    adopt(gains, SECOND)
    gains.revert()
    fly(gains, 9)
    assert flies(gains, FIRST)
    assert gains.is_on_probation


def test_reset_forgets_what_was_learned_lowered_and_held():
    gains = life()
    gains.answer(alarm(START))
    gains.saved.note_unflown(THIRD.tolist())
    adopt(gains, FIRST)
    adopt(gains, SECOND)
    gains.reset()
    assert decided(gains, "reset", "request", START)
    assert gains.current.stage is Stage.STARTING
    assert not (gains.is_lowered or gains.is_holding or gains.standing.setbacks)
    assert "gain" not in gains.saved.export()
    assert "reset" in gains.saved.export()["withdrawn"]["reason"]


def test_a_riccati_part_is_blended_in_on_probation_and_replaces_the_last_one():
    gains = life()
    gains.adopt_riccati(PART, 0.0, on_trust=True)
    assert gains.current.stage is Stage.PROVEN
    assert gains.current.source is Source.RICCATI
    gains.adopt_riccati(3 * PART, 4.0, on_trust=False)
    fly(gains, 2)
    assert flies(gains, START + 2 * PART)
    assert np.allclose(gains.riccati, 2 * PART)
    assert gains.is_on_probation
    gains.halt_blend()
    assert np.allclose(gains.current.riccati, 2 * PART)
    gains.set_aside("a gust")
    assert flies(gains, START + PART)
    assert gains.riccati is PART


def test_reset_keeps_the_riccati_part():
    gains = life()
    gains.adopt_riccati(PART, 0.0, on_trust=True)
    adopt(gains, FIRST)
    gains.reset()
    assert flies(gains, START + PART)


def test_a_riccati_part_does_not_change_a_learned_gain():
    gains = life()
    adopt(gains, FIRST, blend_time=4.0)
    assert gains.adopt_riccati(PART, 0.0, on_trust=False) is None
    for share in (0.25, 0.5, 0.75, 1):
        fly(gains, 1)
        assert np.allclose(gains.riccati, PART)
        assert flies(gains, START + share * (FIRST - START))


def test_an_adapting_gain_is_never_proven_or_saved():
    gains = life()
    gains.adapt(FIRST)
    gains.adapt(SECOND)
    fly(gains, 20)
    assert flies(gains, SECOND)
    assert gains.standing.gain is SECOND
    assert gains.standing.fallback is START
    assert gains.saved.export() == {}
    assert gains.set_aside("a gust")
    assert flies(gains, START)


@pytest.mark.parametrize(
    "step_back",
    [
        lambda gains: gains.set_aside("a gust"),
        lambda gains: gains.withdraw("a takeover"),
        lambda gains: gains.answer(alarm(THIRD)),
    ],
)
@pytest.mark.parametrize(("seconds", "expected"), [(2, START), (10, START + PART)])
def test_a_riccati_part_under_an_adapting_gain_has_its_own_probation(step_back, seconds, expected):
    gains = life()
    gains.adapt(SECOND)
    gains.adopt_riccati(PART, 2.0, on_trust=False)
    fly(gains, seconds)
    assert flies(gains, SECOND + PART)
    step_back(gains)
    assert flies(gains, expected)
