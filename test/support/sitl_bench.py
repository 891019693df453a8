"""The one-process bench, with real ArduPlane in lock-step in place of the emulator."""

import os

import pytest
from hil_bench import Bench

from flexwing_control.launching.hardware_graph import FIRMWARE_PARAMETERS, shipped_file
from flexwing_control.sim.sitl.autopilot import SitlAutopilot


def real_binary():
    """Return the path of ArduPlane's simulator, or skip the test."""
    if not (path := os.environ.get("FLEXWING_SITL")):
        pytest.skip("ArduPlane's simulator is absent; set FLEXWING_SITL to its path")
    return path


class SitlBench(Bench):
    """It is launched at once, and must be closed."""

    def __init__(self, binary, parameters=None, **bench):
        self._binary, self._parameters = str(binary), parameters or {}
        super().__init__(**bench)

    def make_autopilot(self, glider, wiring, kind, **emulator):
        file = shipped_file(FIRMWARE_PARAMETERS)
        autopilot = SitlAutopilot(self._binary, file, glider, wiring, **emulator)
        for name, value in self._parameters.items():
            autopilot.set_parameter(name, value)
        autopilot.launch()
        return autopilot

    def close(self):
        self.autopilot.close()
