"""Reading numbers by their place gives what deserialising each message gives."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from log_kit import RosBag

from flexwing_control.recordings.bag.columns import FORM, LOGGED, Columns
from flexwing_control.recordings.bag.types import definitions_of

TYPE = "acme/msg/Mixed"
TEXT = "uint8 first\nstring label\nfloat64[] many\nint16 odd\nstring[] words\nuint64[2] last"
BAG = RosBag({TYPE: TEXT})
WANTED = ["first", "many[1]", "odd", "last[1]", "absent"]
WORDS = st.sampled_from(["", "a", "b", "é", "longer"])
MESSAGES = st.tuples(
    st.integers(0, 255),
    WORDS,
    st.sampled_from([0, 1, 2, 40]).map(lambda count: np.arange(count) / 3),
    st.integers(-(2**15), 2**15 - 1),
    st.lists(WORDS, max_size=2),
    st.integers(0, 2**53).map(lambda value: np.array([1, value], np.uint64)),
).map(lambda fields: BAG.make("acme/Mixed", *fields))


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.lists(st.tuples(MESSAGES, st.booleans()), min_size=1, max_size=8))
def test_a_batch_reads_as_its_messages_do(batch):
    columns = Columns(TYPE, definitions_of(TYPE, TEXT), WANTED)
    for time, (message, little_endian) in enumerate(batch):
        data = bytes(BAG.store.serialize_cdr(message, TYPE, little_endian=little_endian))
        columns.add(time, time, data)
    for damaged in (data[:-1], data + bytes(8), b"", data[:8] + b"\xff" * 4 + data[12:]):
        columns.add(0, 0, damaged)
    table = columns.table()
    assert (table[LOGGED].tolist(), columns.undecodable) == (list(range(len(batch))), 4)
    assert "absent" not in table
    for row, (it, _) in enumerate(batch):
        found = [table[name][row] if name in table else np.nan for name in WANTED[:4]]
        second = it.many[1] if len(it.many) > 1 else np.nan
        np.testing.assert_array_equal(found, [it.first, second, it.odd, it.last[1]])
        assert columns.texts[table[FORM][row]]["label"] == it.label


def test_a_definition_may_be_in_idl():
    idl = "module acme { module msg { struct Tiny { float value[2]; }; }; };"
    definitions = definitions_of("acme/msg/Tiny", f"{'=' * 80}\nIDL: acme/msg/Tiny\n{idl}")
    columns = Columns("acme/msg/Tiny", definitions, ["value[1]"])
    columns.add(0, 0, b"\0\1\0\0" + np.array([1, 2], "<f4").tobytes())
    assert columns.table()["value[1]"].tolist() == [2]


def test_a_definition_that_is_nonsense_or_endless_decodes_nothing():
    assert definitions_of("acme/msg/Broken", "\0 not { a type") is None
    columns = Columns("acme/msg/Loop", definitions_of("acme/msg/Loop", "Loop inner"), ["x"])
    columns.add(0, 0, b"\0\1\0\0\0")
    assert (len(columns.table()[LOGGED]), columns.undecodable) == (0, 1)
