"""config/arduplane.param, and what the simulator makes of it, against preflight's rules."""

import re

import pytest

from flexwing_control import settings
from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink.autopilots import ArduPlane
from flexwing_control.hardware.mavlink.parameter_checks import rules
from flexwing_control.launching import hardware_graph
from flexwing_control.launching.graph import FlightOptions
from flexwing_control.sim.sitl.parameters import firmware_parameters, read_parameter_file

FILE = hardware_graph.shipped_file(hardware_graph.FIRMWARE_PARAMETERS)
SHIPPED = read_parameter_file(FILE)
WIRING = hardware_graph.link_settings(hardware_graph.hardware_config(FlightOptions()), "/dev/unused")
