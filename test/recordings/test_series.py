"""Reading JointStates in batches gives what deserialising each one gives."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from flexwing_control.recordings import messages, series
from flexwing_control.recordings.bag.types import JOINT_STATE, typestore
from flexwing_control.recordings.joint_state_layout import Layout
from flexwing_control.signals import BODY_JOINTS, STATE_JOINTS, Sample

NAMES = [STATE_JOINTS, STATE_JOINTS[::-1], BODY_JOINTS, ["bar_roll", "bar_pitch"], ["elbow"], []]
FORMS = st.tuples(
    st.sampled_from(NAMES), st.sampled_from(["", "failsafe", "base_lnk"]), st.booleans()
)


@st.composite
def joint_states(draw):
    """A few forms, each met several times, as on a real topic."""
    forms, batch = draw(st.lists(FORMS, min_size=1, max_size=3)), []
    for _ in range(draw(st.integers(1, 8))):
        names, frame, little_endian = draw(st.sampled_from(forms))
        numbers = st.lists(st.floats(), min_size=len(names), max_size=len(names))
        stamp_ns = draw(st.integers(-(10**18), 2 * 10**18))
        message = messages.joints(stamp_ns, names, draw(numbers), draw(numbers), frame)
        data = typestore().serialize_cdr(message, JOINT_STATE, little_endian=little_endian)
        batch.append(bytes(data) + draw(st.sampled_from([b"", b"", b"\0\0"])))
    return batch


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(batch=joint_states(), decoder=st.sampled_from([series.STATES, series.COMMANDS]))
def test_a_batch_reads_as_its_messages_do(batch, decoder):
    builder = series.SeriesBuilder(decoder)
    for data in [*batch, batch[0][:13]]:
        builder.add(1, 2, data)
    builder.flush()
    found = builder.finish()
    assert (len(found), builder.undecodable) == (len(batch), 1)
    for data, stamp_ns, values in zip(batch, found.stamp_ns, found.values, strict=True):
        message = typestore().deserialize_cdr(data, JOINT_STATE)
        assert divmod(stamp_ns, 10**9) == (message.header.stamp.sec, message.header.stamp.nanosec)
        np.testing.assert_array_equal(values, decoder.row(message) or np.nan)


def test_the_packages_own_states_take_the_quick_way():
    batch = [messages.serialise(messages.state(Sample(n, [n] * 9, [n, -n]))) for n in range(3)]
    first = typestore().deserialize_cdr(batch[0], JOINT_STATE)
    alike, stamps, rows = Layout(batch[0], first, series.STATES.row).read(batch)
    assert alike.tolist() == stamps.tolist() == [0, 1, 2]
    assert rows[2].tolist() == [2] * 10 + [-2, 1]
