"""Each autopilot's own rules: whom it obeys, what it makes of a stick, and when it gives up.

They are written from the autopilots' side and share nothing with the link's encoders or the
preflight rules, so that a slip in one shows against the other.
"""

from flexwing_control.sim.emulator.firmware.arduplane import ArduPlaneFirmware
from flexwing_control.sim.emulator.firmware.base import Firmware
from flexwing_control.sim.emulator.firmware.px4 import PX4Firmware

__all__ = ["FIRMWARES", "ArduPlaneFirmware", "Firmware", "PX4Firmware"]

FIRMWARES: dict[str, type[Firmware]] = {"arduplane": ArduPlaneFirmware, "px4": PX4Firmware}
