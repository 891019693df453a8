"""The protections that need the nodes themselves: what they tell each other, and what they log."""

import json
import math
import sys
import time

from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, String
from std_srvs.srv import Trigger

from flexwing_control.aircraft.trim_point import TRIM_STATE
from flexwing_control.hardware.frames import fill_odometry
from flexwing_control.nodes import messages

#: A loaded test machine must not look like a failing sensor.
PATIENT = {"state_timeout": 60.0, "min_rate": 0.0, "learner": "fixed"}


class OdometryRoute:
    """The documented route, with a controller that was not told of any hardware."""

    def __init__(self, ros):
        self.ros, self.bank = ros, 0.1
        self.commands = ros.listen(JointState, "command")
        self._odometry = ros.publisher(Odometry, "odometry")
        self.controller = ros.start("controller_node", PATIENT)
        self.start_link()

    def start_link(self):
        self.link = self.ros.start("odometry_node", {"input_timeout": 60.0})

    def send(self):
        message, state = Odometry(), list(TRIM_STATE)
        state[7] = self.bank
        fill_odometry(message, state, (0.0, 0.0, 0.0))
        messages.set_stamp(message.header.stamp, time.monotonic_ns())
        self._odometry.publish(message)

    def until(self, condition):
        return self.ros.wait_for(condition, self.send)

    def set_mode(self, mode):
        return self.ros.set_parameter("controller_node", "mode", mode, self.send)

    def engage(self):
        self.until(lambda: self.set_mode("engaged").successful)

    def until_fault(self, label):
        return self.until(lambda: self.ros.diagnostics("controller_node").get(f"fault/{label}"))

    def capture(self):
        return self.ros.call(Trigger, "odometry_node/capture_trim", self.send)


def test_the_odometry_route_hands_back_an_inverted_glider_and_logs_an_error(ros):
    route = OdometryRoute(ros)
    route.engage()
    route.until(lambda: route.commands)
    route.bank = math.pi
    assert "bank" in route.until_fault("hard_envelope")
    route.until(lambda: not any(route.commands[-1].position))
    assert route.commands[-1].header.frame_id == "failsafe"
    assert "hard_envelope.bank" in route.set_mode("engaged").reason
    lines = route.until(
        lambda: "standby: the bank" in (log := ros.output(route.controller)) and log
    )
    levels = {
        line.split("]: ")[1][:19]: line.split()[0] for line in lines.splitlines() if "]: " in line
    }
    assert levels["fault hard_envelope"] == "[ERROR]"
    assert levels["mode standby: the b"] == "[WARN]"
    assert levels["mode engaged: reque"] == "[INFO]"


def test_a_trim_is_not_captured_under_an_airspeed_reference_nor_lost_in_silence(ros):
    route = OdometryRoute(ros)
    route.until(lambda: route.capture().success)
    route.engage()
    airspeed = ros.publisher(Float64, "reference/airspeed")

    def is_refused():
        airspeed.publish(Float64(data=1.0))
        return "airspeed reference" in route.capture().message

    route.until(is_refused)
    route.link.terminate()
    route.link.wait()
    route.start_link()
    assert "trim.attitude: [0.1, -0.134]" in route.until_fault("trim_lost")
    assert not route.set_mode("engaged").successful


def test_any_link_can_report_a_fault_and_nonsense_counts_as_one(ros):
    link = ros.publisher(String, "link", messages.latched())
    ros.start("controller_node", PATIENT)

    def reported(text):
        link.publish(String(data=text))
        return lambda: ros.diagnostics("controller_node").get("fault/link_error", "")

    fault = reported(json.dumps({"faults": {"on_fire": "smoke in the bay"}}))
    ros.wait_for(lambda: "smoke in the bay" in fault())
    reported('{"faults": {}}')
    ros.wait_for(lambda: not fault())
    reported("[[")
    ros.wait_for(lambda: "expected JSON" in fault())


def test_the_emulated_rigs_launcher_cannot_engage_a_real_controller(ros):
    route = OdometryRoute(ros)
    route.until(lambda: int(ros.diagnostics("controller_node").get("states", 0)) > 10)
    launcher = ros.spawn(sys.executable, "-m", "flexwing_control", "sim", "--hil", "--duration", 0)
    route.until(lambda: launcher.poll() is not None)
    assert launcher.returncode == 2
    assert route.commands == []
