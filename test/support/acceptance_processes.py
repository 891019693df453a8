"""The acceptance flights' rig as users run it: separate processes, DDS and MAVLink over UDP."""

import time

import numpy as np
from acceptance_flights import COLUMNS
from hil_rig import Rig
from ros_harness import PATIENCE
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from flexwing_control.control.flight.telemetry import gain_names
from flexwing_control.signals import AXES


class Processes:
    """Offers what ``OneProcess`` does, in real time."""

    def __init__(self, ros, config, pilot=None):
        self._ros = ros
        self._learning = ros.listen(JointState, "learning")
        self._topics = {
            n: ros.publisher(Float64, f"reference/{n}") for n in ("heading", "airspeed")
        }
        self._references = {}
        self._rig = Rig(ros, *(("--pilot", pilot) if pilot else ("--hold",)), config=config)
        self.rate = self._rig.settings["mavlink_node"]["rate"]
        ros.wait_for(lambda: self._rig.states and self._learning, what="the nodes to start")
        self._next_row = len(self._rig.truth()) if pilot else None

    def request(self, name, argument):
        if name == "mode":
            self._ros.wait_for(lambda: self._rig.set_mode(argument).successful, what=argument)
        else:
            self._references[name] = argument

    def fly(self, seconds):
        rig = self._rig
        if self._next_row is None:
            rig.until_truth(0, lambda row: row["overridden"], "the link to take the servos")
            self._next_row = [row["overridden"] for row in rig.truth()].index(1)
        first, self._next_row = self._next_row, self._next_row + round(seconds * self.rate)
        self._ros.wait_for(
            lambda: len(rig.truth()) >= self._next_row,
            self._repeat_references,
            "the flight",
            patience=seconds + PATIENCE,
        )
        return np.array([[row[c] for c in COLUMNS] for row in rig.truth()[first : self._next_row]])

    def gains(self):
        values = self._telemetry()
        return [[values[name] for name in gain_names(axis, "gain")] for axis in AXES]

    def axes_converged(self):
        return int(sum(self._telemetry()[f"{axis.name}/converged"] for axis in AXES))

    def mode(self):
        return self._rig.mode()

    def _telemetry(self):
        latest = self._learning[-1]
        return dict(zip(latest.name, latest.position, strict=True))

    def _repeat_references(self):
        for name, value in self._references.items():
            self._topics[name].publish(Float64(data=value))
        time.sleep(0.1)
