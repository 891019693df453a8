import json

import pytest

from flexwing_control import InputError
from flexwing_control.control.flight.faults import Fault, Faults
from flexwing_control.control.flight.link_status import LinkStatus, LinkWatch, read_link_status

CONFIGURED, CAPTURED = {"trim.bar": [0.0, 0.0]}, {"trim.bar": [0.1, 0.2]}
LATE = LinkStatus({Fault.LINK_DELAY: "100 ms"}, CAPTURED, True, True, None, (1.0, 2.0, 3.0))


def test_a_status_is_read_back_from_its_text_or_its_value():
    assert read_link_status(json.dumps(LATE.as_json())) == read_link_status(LATE.as_json()) == LATE
    assert read_link_status({"faults": {}}) == LinkStatus({}, {}, False)


@pytest.mark.parametrize("label", ["from_a_later_version", "bad_sample"])
def test_a_fault_that_is_no_links_is_a_link_error_with_a_bounded_reason(label):
    status = read_link_status({"faults": {label: "x" * 1000}})
    assert status.faults == {Fault.LINK_ERROR: "x" * 300}


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"faults": 1}', '{"faults": {}, "trim": 1}'])
def test_a_malformed_status_is_refused(text):
    with pytest.raises(InputError, match=r"^link: .*JSON"):
        read_link_status(text)


@pytest.mark.parametrize("velocity", ["[1, 2]", "[0, 0, NaN]", "[0, Infinity, 0]", "1", "null"])
def test_so_is_a_withheld_velocity_that_would_blind_the_envelopes(velocity):
    with pytest.raises(InputError, match=r"^link: "):
        read_link_status(f'{{"faults": {{}}, "withheld_velocity": {velocity}}}')


def test_only_a_change_of_reason_is_no_news():
    assert LATE.says_the_same_as(LATE._replace(faults={Fault.LINK_DELAY: "101 ms"}))
    assert not LATE.says_the_same_as(None)
    for change in ({"faults": {}}, {"trim": CONFIGURED}, {"trim_captured": False}):
        assert not LATE.says_the_same_as(LATE._replace(**change))


def test_a_link_raises_and_clears_its_own_faults_and_no_others():
    faults = Faults()
    faults.report(Fault.ENVELOPE, "banked")
    watch = LinkWatch(faults)
    watch.take(LATE)
    assert faults.reasons == {Fault.ENVELOPE: "banked", Fault.LINK_DELAY: "100 ms"}
    watch.take(LATE._replace(faults={}))
    assert faults.reasons == {Fault.ENVELOPE: "banked"}


@pytest.mark.parametrize("mended", [(CAPTURED, False), ({"trim.bar": [0.3, 0.3]}, True)])
def test_a_captured_trim_that_a_restart_lost_is_a_fault_until_it_is_given_or_captured(mended):
    faults = Faults()
    watch = LinkWatch(faults)
    watch.take(LinkStatus({}, CONFIGURED, False))
    watch.take(LinkStatus({}, CAPTURED, True))
    assert faults.changes == []
    watch.take(LinkStatus({}, CONFIGURED, False))
    assert "trim.bar: [0.1, 0.2]" in faults.reasons[Fault.TRIM_LOST]
    watch.take(LinkStatus({}, *mended))
    assert faults.reasons == {}
