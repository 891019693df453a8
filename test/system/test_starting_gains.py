"""config/hardware.yaml's starting gains, on the loop that benchmarks/starting_gains.py uses."""

import pytest
from late_glider import CONTROLLER, DELAY, FASTEST, SLOWEST, late_loop

from flexwing_control import settings
from flexwing_control.aircraft.glider import INITIAL_ACTORS
from flexwing_control.signals import AXES

each_axis = pytest.mark.parametrize("index", range(len(AXES)), ids=[axis.name for axis in AXES])


def shipped(index):
    return CONTROLLER[f"{AXES[index].name}.gain"]


@each_axis
@pytest.mark.parametrize("speed_change", [SLOWEST, 0.0, FASTEST])
@pytest.mark.parametrize("delay", [0.0, DELAY])
def test_they_keep_6_db_and_45_degrees_at_every_speed(index, speed_change, delay):
    loop = late_loop(index, speed_change, delay)
    assert loop.delay == pytest.approx(delay + 0.04, abs=0.001)  # the servo's is on top
    margins = loop.margins(shipped(index))
    assert margins.gain >= 6
    assert margins.phase >= 45


@each_axis
def test_they_recover_nearly_as_well_as_any_and_beat_the_papers_in_turbulence(index):
    assert late_loop(index).recovery_ratio(shipped(index)) < 1.07
    quick, paper = late_loop(index, delay=0.0), INITIAL_ACTORS[AXES[index].name]
    assert quick.air_cost(shipped(index)) < 0.85 * quick.air_cost(paper)


def test_the_papers_gains_stay_the_default_though_that_of_pitch_cannot_stand_the_delay():
    defaults = settings.resolve("controller_node")
    assert {axis.name: defaults[f"{axis.name}.gain"] for axis in AXES} == INITIAL_ACTORS
    assert not late_loop(0).is_stable(defaults["longitudinal.gain"])
