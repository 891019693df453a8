"""The paper's case studies, and the command that compares them with what it prints."""

import json
import re

import numpy as np
import pytest

from flexwing_control.aircraft import glider
from flexwing_control.cli.main import main
from flexwing_control.cli.reproduce import _sections
from flexwing_control.launching.graph import FlightOptions, describe
from flexwing_control.signals import AXES
from flexwing_control.sim.offline import OfflineFlight
from flexwing_control.studies.paper import cases, printed
from flexwing_control.studies.paper.comparison import compare, pole_difference

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def short_flights(monkeypatch):
    monkeypatch.setattr(cases, "DURATION", 2.0)


def test_every_printed_pole_is_matched_and_every_figure_drawn(short_flights, tmp_path, capsys):
    assert main(["reproduce", "--out", str(tmp_path / "new"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert len(result["poles"]) == 14
    for row in result["poles"]:
        np.testing.assert_allclose(row["ours"], row["printed"], rtol=0, atol=0.002)
    assert len(result["flights"]) == 8
    assert len(set(result["figures"])) == 12
    assert all((tmp_path / "new" / name).stat().st_size > 10_000 for name in result["figures"])
    tables = (tmp_path / "new" / "tables.md").read_text(encoding="utf-8")
    assert tables.count("## Poles") == 3
    assert re.search(r"combined +\| 0.9781\(±0.0178\) +\| 0.9781\(±0.0178\)", tables)
    assert "1.0009(±0.0116) unstable" in tables
    assert "1.0000 unstable" not in tables
    assert re.search(r"printed +\|  0.5229 -0.9582 -2.6512 -2.5554 +\| 1.661", tables)
    assert re.search(r"case 1 +\| longitudinal \| 15 s +\| never", tables)


@pytest.mark.parametrize(("axis", "settling"), [(AXES[0], 14.65), (AXES[1], 14.46)])
def test_case_1_settles_as_the_reference_does(axis, settling):
    assert cases.fly_study(1, False, axis, 0).settling_s == pytest.approx(settling, abs=0.02)


def test_a_critic_that_ran_away_and_a_loop_left_unstable_are_called_so():
    sound, wild = cases.fly_study(1, False, AXES[0], 0), cases.fly_study(2, True, AXES[0], 0)
    assert np.abs(wild.critics[-1]).max() > 1e60
    assert (sound.status, wild.status) == ("converged", "critic diverged")
    text = "\n".join(_sections({"seed": 0, **compare([sound, wild])}))
    assert re.search(r"e\+\d\d +\| critic diverged", text)
    assert "With our actor, the combined longitudinal loop of case 2 is unstable" in text


@pytest.mark.parametrize("riccati", [False, True])
def test_case_1_is_the_nominal_scenario(short_flights, riccati):
    flown = OfflineFlight(describe(FlightOptions("nominal", "paper", riccati, 2.0))).fly()
    for axis in AXES:
        cost = cases.fly_study(1, riccati, axis, 0).flight_cost
        assert cost == pytest.approx(flown["axes"][axis.name]["flight_cost"], rel=1e-4)


def test_case_2_shakes_a_minus_i_and_b_within_the_bound_and_repeats(short_flights):
    study = cases.fly_study(2, True, AXES[0], seed=3)
    A, B = glider.MODELS["longitudinal"]
    for drawn, nominal in ((study.models.A - np.eye(4), A - np.eye(4)), (study.models.B, B)):
        assert (np.abs(drawn - nominal) <= 0.5 * np.abs(nominal) + 1e-15).all()
        factors = drawn[:, nominal != 0] / nominal[nominal != 0]
        assert factors.std() == pytest.approx(0.5 / 3, rel=0.1)
    assert (cases.fly_study(2, False, AXES[0], seed=3).models.A == study.models.A).all()
    assert (cases.fly_study(2, True, AXES[0], seed=3).states == study.states).all()
    assert (cases.fly_study(2, True, AXES[0], seed=4).states != study.states).any()


def test_case_2_lets_the_learner_act_through_the_disturbance_of_b_alone(short_flights, monkeypatch):
    monkeypatch.setitem(cases.PAPER_CASES, 2, "nominal")  # no disturbance, so no authority
    study = cases.fly_study(2, True, AXES[1], seed=0)
    (A, B), z = glider.MODELS["lateral"], study.states[:-1]
    u = (z @ cases.riccati_gain("lateral").T).clip(-glider.BAR_LIMIT, glider.BAR_LIMIT)
    np.testing.assert_allclose(study.states[1:], z @ A.T + u @ B.T, atol=1e-12)


def test_a_pair_of_poles_can_be_compared_with_two_real_ones():
    assert pole_difference([(0.9, 0.001)], [(0.9, 0.0), (0.9, 0.0)]) == pytest.approx(9e-4)


def test_the_poles_are_those_of_the_paper(shared):
    tables = re.findall(r"\\begin{tabular\*}(.*?)\\end", (shared / "paper.tex").read_text(), re.S)
    theirs = [
        float(number) for number in re.findall(r"\b[01]\.\d{4}|(?<= )1(?=\$)", "".join(tables))
    ]
    rows = [row for table in printed.POLES.values() for row in table.values()]
    assert [number for row in rows for pole in row for number in pole if number] == theirs


def test_bad_input_is_one_line(tmp_path, capsys):
    (tmp_path / "file").write_text("mine")
    assert main(["reproduce", "--out", str(tmp_path / "file")]) == 2
    assert main(["reproduce", "--out", str(tmp_path), "--seed", "-1"]) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert "file" in first and "seed" in second
    assert (tmp_path / "file").read_text() == "mine"
