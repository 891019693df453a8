"""The floor: a bare rclpy node that only echoes ``state`` as ``command``."""

import sys

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState

from flexwing_control.process.launcher import stop_with_launcher


def main(executor_name: str, namespace: str, depth: str) -> None:
    stop_with_launcher()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("echo", namespace=namespace)
    publisher = node.create_publisher(JointState, "command", 10)
    best_effort = QoSProfile(depth=int(depth), reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(JointState, "state", publisher.publish, best_effort)
    if executor_name == "EventsExecutor":
        from rclpy.experimental import EventsExecutor

        executor = EventsExecutor()
    else:
        executor = SingleThreadedExecutor()
    executor.add_node(node)
    while True:
        executor.spin_once(timeout_sec=1.0)


if __name__ == "__main__":
    main(*sys.argv[1:])
