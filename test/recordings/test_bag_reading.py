"""Bags as users have them, through ``flexwing topics``."""

import os
import shutil
import sqlite3
from contextlib import closing

import pytest
import zstandard
from bag_kit import Message, flexwing, message, read, snapshot, write
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.writer import CompressionType, Writer

from flexwing_control.errors import InputError
from flexwing_control.recordings import messages
from flexwing_control.recordings.bag import limits

PUBLIC_COUNTS = {
    "v4_sqlite_talker": 20,
    "v4_mcap_talker": 20,
    "v5_sqlite": 150,
    "v4_sqlite_split": 6074,
    "v4_sqlite_empty": 0,
    "v7_mcap": 7,
    "v8_mcap_services": 10,
    "nometa_mcap_split": 3177,
    "v4_sqlite_split_zstd_file": 775,
    "v4_sqlite_split_zstd_message": 1127,
    "bagel_mcap_zstd": 6,
    "novatel_bestpos.db3": 55,
}
CHATTER = [message("/chatter", 10**9 + n * 10**7, messages.text(f"{n:100}")) for n in range(600)]


def storage_file(bag):
    return next(file for file in bag.iterdir() if file.name != "metadata.yaml")


def write_mcap(path, payloads, **options):
    writer = Writer(str(path), **options)
    writer.start()
    schema = writer.register_schema("std_msgs/msg/String", "ros2msg", b"string data")
    channel = writer.register_channel("/chatter", "cdr", schema)
    for time, data in enumerate(payloads):
        writer.add_message(channel, time, data, time)
    writer.finish()
    return path


@pytest.mark.parametrize(("name", "count"), PUBLIC_COUNTS.items())
def test_public_bags_give_their_counts(shared, name, count):
    outcome = flexwing("topics", shared / "data/bags" / name, "--json")
    assert (outcome.status, outcome.err) == (0, "")
    assert sum(outcome.json["topics"].values()) == count


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("compression", [None, "file", "message"])
def test_every_form_reads_alike_and_is_left_untouched(tmp_path, storage, compression):
    bag = write(tmp_path / "bag", CHATTER, storage, compression).rename(tmp_path / "née #1 50%?")
    before = snapshot(bag)
    assert read(bag) == read(storage_file(bag)) == read(bag / "metadata.yaml") == CHATTER
    assert snapshot(bag) == before
    (bag / "metadata.yaml").unlink()
    assert read(bag) == CHATTER


def test_the_table_has_types_rates_and_counts(tmp_path):
    mystery = Message("/odd\x1b[2J", "acme/msg/Mystery", 10**9, b"\0\1\0\0\7")
    outcome = flexwing("topics", write(tmp_path / "bag", [mystery, *CHATTER]))
    assert outcome.out.splitlines()[1].split() == ["/chatter", CHATTER[0].type, "600", "100.0"]
    assert "acme/msg/Mystery" in outcome.out
    assert "\x1b" not in outcome.out


def test_parts_are_read_in_numeric_order(tmp_path):
    for part in range(12):
        write_mcap(tmp_path / f"bag_{part}.mcap", [bytes([0, part])])
    assert [item.data[1] for item in read(tmp_path)] == list(range(12))


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_cut_short_gives_its_start_and_says_so(tmp_path, storage):
    bag = write(tmp_path / "bag", CHATTER, storage)
    os.truncate(storage_file(bag), int(storage_file(bag).stat().st_size * 0.7))
    kept = read(bag)
    assert 200 < len(kept) < 600
    assert kept == CHATTER[: len(kept)]
    assert f"only {len(kept)} of the 600 messages" in flexwing("topics", bag).err


def test_a_database_cut_before_the_pages_that_lead_to_its_rows_is_read(tmp_path):
    contents = [CHATTER[0]._replace(time=n, data=bytes([0, n % 256]) * 900) for n in range(1500)]
    file = storage_file(write(tmp_path / "bag", contents, "sqlite3"))
    os.truncate(file, file.stat().st_size // 3 + 7)
    before = snapshot(file.parent)
    kept = read(file)
    assert len(kept) > 480
    assert kept == contents[: len(kept)]
    assert snapshot(file.parent) == before


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    payloads = [item.data for item in CHATTER]
    files = [
        write_mcap(folder / "flat.mcap", payloads, use_chunking=False),
        *(
            write_mcap(folder / f"{kind.name}.mcap", payloads, chunk_size=9000, compression=kind)
            for kind in CompressionType
        ),
        storage_file(write(folder / "rows", CHATTER, "sqlite3")),
    ]
    contents = [file.read_bytes() for file in files]
    return folder / "broken", [*contents, zstandard.compress(contents[0])]


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(which=st.integers(0, 5), share=st.floats(0.01, 1))
def test_no_cut_yields_a_wrong_message(whole_files, which, share):
    path, contents = whole_files
    path.write_bytes(contents[which][: int(share * len(contents[which]))])
    try:
        kept = [item.data for item in read(path)]
    except InputError:
        assert which == 5  # nothing comes of zstd's first block until all of it is there
    else:
        assert kept == [item.data for item in CHATTER[: len(kept)]]


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(which=st.integers(0, 5), share=st.floats(0, 1), noise=st.binary(min_size=1, max_size=16))
def test_no_damage_ends_in_a_traceback(whole_files, which, share, noise):
    path, contents = whole_files
    start = int(share * len(contents[which]))
    path.write_bytes(contents[which][:start] + noise + contents[which][start + len(noise) :])
    outcome = flexwing("topics", path)
    assert outcome.status == 0 or outcome.is_refusal()


def test_a_damaged_first_chunk_costs_only_itself(tmp_path):
    payloads = [item.data for item in CHATTER]
    path = write_mcap(tmp_path / "a.mcap", payloads, chunk_size=9000)
    data = bytearray(path.read_bytes())
    data[300] ^= 0xFF
    path.write_bytes(data)
    kept = [item.data for item in read(path)]
    assert 500 < len(kept) < 600
    assert kept == payloads[-len(kept) :]
    assert f"only {len(kept)} of the 600" in flexwing("topics", path).err


def test_the_write_ahead_log_of_a_killed_recorder_is_read(tmp_path):
    live = storage_file(write(tmp_path / "live", CHATTER[:1], "sqlite3"))
    with closing(sqlite3.connect(live, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        insert = "INSERT INTO messages (topic_id, timestamp, data) VALUES (1, ?, ?)"
        database.execute(insert, CHATTER[1][2:])
        killed = shutil.copytree(live.parent, tmp_path / "killed")
    before = snapshot(killed)
    assert read(killed) == CHATTER[:2]
    assert snapshot(killed) == before


def test_a_missing_part_is_named(shared, tmp_path):
    ignore = shutil.ignore_patterns("wbag_2.db3")
    bag = shutil.copytree(shared / "data/bags/v4_sqlite_split", tmp_path / "bag", ignore=ignore)
    outcome = flexwing("topics", bag, "--json")
    assert "missing: wbag_2.db3" in outcome.err
    assert f"only {outcome.json['messages']} of the 6074" in outcome.err


@pytest.mark.parametrize("text", ["", "\0\0\0", "[", "rosbag2_bagfile_information: 3"])
def test_unreadable_metadata_is_named_and_ignored(tmp_path, text):
    bag = write(tmp_path / "bag", CHATTER)
    (bag / "metadata.yaml").write_text(text)
    outcome = flexwing("topics", bag, "--json")
    assert outcome.json["topics"] == {"/chatter": 600}
    assert "metadata.yaml" in outcome.err


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "is empty"), (b"time,u,w\n", "neither"), (b"#ROSBAG V2.0\n", "rosbags-convert")],
)
def test_what_is_no_bag_is_refused(tmp_path, content, cause):
    assert flexwing("topics", tmp_path).is_refusal("holds no .mcap")
    assert flexwing("topics", tmp_path / "absent").is_refusal("no such bag")
    (tmp_path / "file.mcap").write_bytes(content)
    assert flexwing("topics", tmp_path / "file.mcap").is_refusal(cause)


def test_sizes_past_the_limits_are_refused(tmp_path):
    def zeros(size):
        squeezer = zstandard.ZstdCompressor(level=1).compressobj()
        blocks = [squeezer.compress(bytes(limits.MEBIBYTE)) for _ in range(size // limits.MEBIBYTE)]
        return b"".join([*blocks, squeezer.flush()])

    huge = bytes(limits.MAX_MESSAGE + 1)
    rows = write(tmp_path / "rows", [CHATTER[0]._replace(data=huge)], "sqlite3")
    flat = write_mcap(tmp_path / "flat.mcap", [huge], use_chunking=False)
    squeezed = write_mcap(tmp_path / "squeezed.mcap", [zeros(2 * limits.MAX_MESSAGE)])
    for bag in (rows, flat, squeezed):
        assert flexwing("topics", bag).is_refusal("a message", "64 MiB")
    chunk = write_mcap(tmp_path / "chunk.mcap", [bytes(limits.MAX_CHUNK)])
    assert flexwing("topics", chunk).is_refusal("a chunk", "128 MiB")
    shutil.rmtree(rows)
    flat.unlink()


def test_a_file_that_expands_out_of_proportion_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION", limits.MEBIBYTE)
    bomb = tmp_path / "bomb.mcap.zstd"
    bomb.write_bytes(zstandard.compress(bytes(16 * limits.MEBIBYTE)))
    assert flexwing("topics", bomb).is_refusal("1000 times")
