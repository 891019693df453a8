"""The parameter tables against those of each release. Stored campaign runs omit defaults."""

import json
from pathlib import Path

import pytest

from flexwing_control import __version__, settings
from flexwing_control.settings.releases import ARRIVALS, arrived_after, release_order

KEPT = sorted((Path(__file__).parents[1] / "stored").glob("*/defaults.json"))
ROWS = {
    f"{node}.{name}": row for node in settings.NODES for name, row in settings.table(node).items()
}
each_release = pytest.mark.parametrize("kept", KEPT, ids=lambda path: path.parent.name)


@each_release
def test_no_released_parameter_is_gone_or_has_another_default(kept):
    released = json.loads(kept.read_text())
    assert {name: ROWS[name].default for name in released.keys() & ROWS.keys()} == released


@each_release
def test_the_arrivals_are_the_parameters_that_a_release_lacked(kept):
    lacked = ROWS.keys() - json.loads(kept.read_text()).keys()
    assert set(arrived_after(kept.parent.name)) == lacked, "mend ARRIVALS in settings/releases.py"


def test_each_arrival_has_happened_and_its_former_value_is_one_that_it_takes():
    assert arrived_after(__version__) == {}
    for name, arrival in ARRIVALS.items():
        assert arrival.formerly is None or ROWS[name].coerce(arrival.formerly) == arrival.formerly


def test_releases_are_ordered_by_number():
    assert release_order("0.9.1") < release_order("0.10.0") < release_order("1.0.0")
