"""The delays that ArduPlane adds with its default filters, as settings of a plant."""

from flexwing_control.sim.emulator.estimator import ESTIMATE_LAG, FILTER_LAG
from flexwing_control.sim.emulator.firmware.arduplane import (
    GYRO_CORNER,
    RADIO_RATE,
    ArduPlaneFirmware,
)


def with_firmware(plant):
    """Return the plant whose true loop is the one flown behind the autopilot."""
    lags = dict.fromkeys(("velocity", "attitude", "heading"), ESTIMATE_LAG)
    lags["rate"] = ESTIMATE_LAG + FILTER_LAG / GYRO_CORNER
    late = {f"sensors.{it}_delay": plant[f"sensors.{it}_delay"] + lag for it, lag in lags.items()}
    command_rate = min(plant["servo.command_rate"] or RADIO_RATE, RADIO_RATE)
    late["servo.delay"] = plant["servo.delay"] + ArduPlaneFirmware.output_delay
    return {**plant, **late, "servo.command_rate": command_rate}
