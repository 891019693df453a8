"""Long recordings are kept on disk, and read back as they were."""

import tempfile

import numpy as np
import pytest
from log_kit import mavros_bag

from flexwing_control.errors import InputError
from flexwing_control.recordings import spool
from flexwing_control.recordings.flight_log import read_flight

ROWS = np.arange(3000.0).reshape(-1, 3)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(spool, "LARGEST_IN_MEMORY", 1000)
    monkeypatch.setattr(spool, "_BLOCK", 700)


def test_rows_and_changes_to_them_outlast_their_pages(little_memory):
    rows = spool.Spool(3)
    for block in np.array_split(ROWS, 37):
        rows.add(block)
    found = rows.finish()
    assert found.flags.f_contiguous
    found[:, 1] -= 5
    spool._drop_pages()
    np.testing.assert_array_equal(found, ROWS - [0, 5, 0])


def test_a_flight_reads_alike_from_disk(tmp_path, request):
    bag = mavros_bag().write(tmp_path / "bag")
    in_memory = read_flight(bag)
    request.getfixturevalue("little_memory")
    on_disk = read_flight(bag)
    assert not on_disk.states.values.flags.owndata
    np.testing.assert_equal(vars(on_disk.states), vars(in_memory.states))


def test_no_room_for_it_names_the_folder(little_memory, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    for keep in (spool.set_aside, spool.Spool(3).add):
        with pytest.raises(InputError, match=r"needs room in .*absent.*set TMPDIR"):
            keep(ROWS)
