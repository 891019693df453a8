"""Neither an exception in a callback nor the fate of its output ends or blocks a node."""

import os
import subprocess
import time

import pytest
from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from std_msgs.msg import Bool, Int8, String
from std_srvs.srv import Trigger
from unruly_node import COMMAND, count, wait_for_more

from flexwing_control.nodes.containment import LOG_PERIOD
from flexwing_control.nodes.executor import ERROR_PAUSE, ERRORS_WITHOUT_PAUSE
from flexwing_control.nodes.messages import latched


def test_a_malformed_parameter_request_is_refused_and_the_controller_goes_on(ros):
    controller = ros.start("controller_node", {"mode": "engaged"})
    malformed = Parameter(name="mode", value=ParameterValue(type=99))
    standby = ParameterValue(type=ParameterType.PARAMETER_STRING, string_value="standby")
    changes = [malformed, Parameter(name="mode", value=standby)]

    service = "controller_node/set_parameters"
    whole = ros.call(SetParametersAtomically, f"{service}_atomically", parameters=changes).result
    assert not whole.successful and "99" in whole.reason
    assert ros.get_parameter("controller_node", "mode").string_value == "engaged"

    first, second = ros.call(SetParameters, service, parameters=changes).results
    assert not first.successful and "99" in first.reason
    assert second.successful
    assert ros.get_parameter("controller_node", "mode").string_value == "standby"
    controller.terminate()
    assert controller.wait() == 0


@pytest.mark.parametrize("executor", ["events", "humble"])
def test_every_kind_of_failure_is_reported_and_survived(ros, executor):
    started = time.monotonic()
    node = ros.spawn(*COMMAND, executor, "divide")
    good, bad = ros.publisher(Bool, "good"), ros.publisher(Bool, "bad")
    unreadable = ros.publisher(Int8, "unreadable")

    wait_for_more(ros, "divide", 20)
    wait_for_more(ros, "bad", 20, lambda: bad.publish(Bool()))
    wait_for_more(ros, "executor", 20, lambda: unreadable.publish(Int8()))
    reply = ros.call(Trigger, "broken")
    assert (reply.success, reply.message) == (False, "ZeroDivisionError: division by zero")
    ros.wait_for(lambda: count(ros, "broken"))
    wait_for_more(ros, "heard", 5, lambda: good.publish(Bool()))
    node.terminate()
    assert node.wait() == 0

    log = ros.output(node)
    for place in ("divide", "bad", "executor", "broken", "on_error"):
        assert log.count(f"{place} failed: ") == 1
        assert log.count(f"{place} has failed ") <= (time.monotonic() - started) / LOG_PERIOD
    assert "in divide\n" in log
    assert log.count("[ERROR]") == log.count("[flexwing.riccati_node]"), "rclpy logged too"


def test_an_executor_that_always_fails_pauses_between_tries(ros):
    ros.spawn(*COMMAND, "humble", "failing_timer")
    wait_for_more(ros, "executor", 10 * ERRORS_WITHOUT_PAUSE)
    errors, age_ms = count(ros, "executor"), count(ros, "age_ms")
    # A bound that load only makes easier to keep.
    assert errors <= ERRORS_WITHOUT_PAUSE + 2 * age_ms / 1000 / ERROR_PAUSE


def test_bad_input_in_a_job_still_ends_the_node_with_one_line(ros):
    node = ros.spawn(*COMMAND, "refuse")
    assert node.wait() == 2
    assert ros.wait_for(lambda: ros.output(node)) == "riccati_node: refused\n"


@pytest.mark.parametrize(
    ("vice", "status", "last_line"),
    [
        ("failing_stop", 1, "ZeroDivisionError: division by zero"),
        ("refusing_stop", 2, "riccati_node: refused"),
    ],
)
def test_a_node_that_fails_as_it_stops_still_delivers(ros, vice, status, last_line):
    last_words = ros.listen(String, "last_words", latched())
    node = ros.spawn(*COMMAND, vice)
    ros.wait_for(lambda: count(ros, "listeners"))
    node.terminate()
    assert node.wait() == status
    ros.wait_for(lambda: last_words)
    ros.wait_for(lambda: ros.output(node).endswith(f"{last_line}\n"))
    assert ros.output(node).startswith("delivered\n")


@pytest.mark.parametrize("fate", ["stalled pipe", "closed pipe", "hung-up terminal"])
def test_output_that_nobody_reads_neither_blocks_nor_ends_a_node(ros, fate):
    ours, theirs = os.openpty() if fate == "hung-up terminal" else os.pipe()
    with open(ours, "rb") as reader, open(theirs, "wb"):
        node = ros.spawn(*COMMAND, "chatter", stdout=theirs, stderr=theirs)
        if fate != "stalled pipe":
            assert reader.read(1)
            reader.close()
        wait_for_more(ros, "lines", 40)  # several times what the pipes hold
        assert not count(ros, "chatter"), "a write raised"
        assert os.get_blocking(theirs)
        node.terminate()
        assert node.wait() == 0


def test_a_node_runs_with_its_output_closed_from_the_start(ros):
    node = ros.spawn("sh", "-c", 'exec "$@" <&- >&- 2>&-', "sh", *COMMAND, "chatter")
    wait_for_more(ros, "lines", 5)
    assert not count(ros, "chatter"), "a write raised"
    node.terminate()
    assert node.wait() == 0


def test_the_last_words_of_a_crash_reach_standard_error(ros):
    node = ros.spawn(*COMMAND, "crash", stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert node.communicate() == (b"", b"the reason for the crash\n")
