"""Too little memory is said in one line, and is never taken for damage."""

import subprocess
import sys

import pytest
from log_kit import TIMES, mavros_bag

from flexwing_control.cli.main import main
from flexwing_control.process import memory
from flexwing_control.recordings.bag import mcap_file


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return mavros_bag(times=TIMES[:20]).write(tmp_path_factory.mktemp("memory") / "bag")


def under(mebibytes, *words):
    command = ["sh", "-c", f'ulimit -v {mebibytes * 1024}; exec "$@"', "sh", sys.executable]
    command += ["-m", "flexwing_control", *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


@pytest.mark.parametrize("mebibytes", [100, 300])
def test_under_a_limit_analyze_ends_with_one_line(bag, tmp_path, mebibytes):
    ended = under(mebibytes, "analyze", bag, "--out", tmp_path)
    assert (ended.returncode, ended.stderr.count("\n")) == (2, 1)
    assert f"out of memory under this process's limit of {mebibytes} MiB" in ended.stderr


def test_no_thread_outlives_a_reader(bag):
    """Ending such a thread takes memory, and the process aborts if there is none."""
    script = f"""
import atexit, threading
atexit.register(lambda: print([it.name for it in threading.enumerate()]))
from flexwing_control.cli.main import main
from flexwing_control.recordings import spool
assert main(["topics", {str(bag)!r}]) == 0
spool.blank((spool.LARGEST_IN_MEMORY,))
"""
    said = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120)
    assert said.splitlines()[-1] == "['MainThread']"


def test_a_limit_that_leaves_room_changes_nothing(bag):
    ended = under(1000, "topics", bag)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert "100 messages read" in ended.stdout


def test_a_chunk_without_room_is_not_skipped_as_damaged(bag, monkeypatch, capsys):
    def fail(_):
        raise MemoryError

    monkeypatch.setattr(mcap_file, "breakup_chunk", fail)
    monkeypatch.setattr(memory, "LEAST_ROOM", 2**62)
    assert main(["topics", str(bag)]) == 2
    assert capsys.readouterr().err.startswith("flexwing topics: out of memory;")
