"""A node that fails in the ways named on its command line, and counts that in its diagnostics."""

import ctypes
import os
import sys
import time
from collections import Counter

from std_msgs.msg import Bool, Int8, String
from std_srvs.srv import Trigger

from flexwing_control.errors import InputError
from flexwing_control.nodes import messages
from flexwing_control.nodes.base import OK, Diagnosis, FlexwingNode
from flexwing_control.nodes.main_loop import run_node

COMMAND = (sys.executable, __file__)
NAME = "riccati_node"  # any node's parameter table will do


class UnrulyNode(FlexwingNode):
    EXECUTABLE = NAME
    vices = ()

    def __init__(self, arguments):
        super().__init__(arguments)
        self.counts = Counter(pid=os.getpid())
        self.born = time.monotonic()
        self.last_words = self.create_publisher(String, "last_words", messages.latched())
        self.create_subscription(Bool, "good", self.hear, messages.SUBSCRIBE)
        self.create_subscription(Bool, "bad", self.refuse, messages.SUBSCRIBE)
        self.create_subscription(Int8, "unreadable", self.hear, messages.SUBSCRIBE)
        self.serve(Trigger, "broken", self.divide)
        self.every(0.1, lambda _: self.publish_diagnostics())
        for job in (self.divide, self.refuse, self.chatter, self.crash):
            if job.__name__ in self.vices:
                self.every(0.01, job)
        if "failing_timer" in self.vices:
            self.create_timer(1e-6, lambda: self.divide(None))

    def diagnose(self):
        self.counts["age_ms"] = round(1000 * (time.monotonic() - self.born))
        self.counts["listeners"] = self.last_words.get_subscription_count()
        return Diagnosis(OK, "alive", self.counts)

    def on_error(self, where, error):
        self.counts[where] += 1
        raise InputError("the hook fails too")

    def on_stop(self):
        self.last_words.publish(String(data="stopped in order"))
        if "failing_stop" in self.vices:
            self.divide(None)
        if "refusing_stop" in self.vices:
            self.refuse(None)

    def deliver(self):
        super().deliver()
        if {"failing_stop", "refusing_stop"} & set(self.vices):
            print("delivered")

    def hear(self, _):
        self.counts["heard"] += 1

    def divide(self, _):
        return 1 / 0

    def refuse(self, _):
        raise InputError("refused")

    def chatter(self, _):
        line = "words " * 500
        self.get_logger().warning(line)
        print(line, flush=True)
        print(line, file=sys.stderr)
        ctypes.CDLL(None).puts(line.encode())
        self.counts["lines"] += 1

    def crash(self, _):
        os.write(2, b"the reason for the crash\n")
        os._exit(70)


def main():
    UnrulyNode.vices = sys.argv[1:]
    sys.argv[1:] = ["--ros-args", "-r", "__ns:=/flexwing", "--disable-external-lib-logs"]
    if "humble" in UnrulyNode.vices:
        sys.modules["rclpy.experimental"] = None
    # Taking a message fills in its fields, so no Int8 can be taken.
    Int8.data = property(lambda _: 0, lambda *_: 1 / 0)
    return run_node(UnrulyNode)


def count(ros, key):
    return int(ros.diagnostics(NAME).get(key, 0))


def wait_for_more(ros, key, more=1, meanwhile=None):
    target = count(ros, key) + more
    ros.wait_for(lambda: count(ros, key) >= target, meanwhile, what=key)


if __name__ == "__main__":
    sys.exit(main())
