"""Everything that delays a command's effect on the measured rates, part by part."""

import math
import statistics
from collections.abc import Mapping
from typing import Any, NamedTuple

from flexwing_control.hardware.mavlink.autopilots import PX4, PX4_BANKS, Autopilot
from flexwing_control.hardware.mavlink.preflight.session import Session

ANSWER_TIME = 0.003  # s from a state to its command, allowed for DDS and the controller
ESTIMATE_AGE = 0.01  # s, measured on ArduPlane's attitude, and assumed of PX4
OVERRIDE_RATE = 50.0  # Hz at which ArduPlane reads its RC input; no parameter changes it
PX4_WAIT = 0.004  # s that its newest estimate waits, on average, to be sent
#: Over the corner in Hz, this is the delay of a second-order Butterworth filter well below it.
BUTTERWORTH = math.sqrt(2) / math.tau
USUAL_PULSE_RATE, USUAL_LOOP_RATE, USUAL_CORNER = 50.0, 50.0, 20.0  # Hz, where one is not read
PX4_TIMERS = 4  # of a bank. Which drives an output depends on the board, so the slowest counts


class LoopDelay(NamedTuple):
    """In s."""

    transport: dict[str, float]  # pure delays of every state, by name
    gyro_filter: float  # a further delay of the rates
    servo_lag: float  # a time constant
    unread: list[str]  # parameters for which a usual value stands in

    @property
    def total(self) -> float:
        return sum(self.transport.values()) + self.gyro_filter + self.servo_lag

    def __str__(self) -> str:
        parts = self.transport | {"servo lag": self.servo_lag, "gyro filter": self.gyro_filter}
        listed = ", ".join(f"{name} {seconds * 1e3:.0f}" for name, seconds in parts.items())
        guess = f"; usual values stand in for {', '.join(self.unread)}" if self.unread else ""
        return f"the whole loop delay is {self.total * 1e3:.0f} ms: {listed}{guess}"


def delay_parameters(autopilot: Autopilot, settings: Mapping[str, Any]) -> list[str]:
    """The gyro filter's corner first, and then those that give the servos' pulse rate."""
    if isinstance(autopilot, PX4):
        bank = PX4_BANKS[settings["servo.bank"]]
        return ["IMU_GYRO_CUTOFF", *(f"{bank}_TIM{timer}" for timer in range(PX4_TIMERS))]
    return ["INS_GYRO_FILTER", "SERVO_RATE"]


def loop_delay(session: Session, autopilot: Autopilot) -> LoopDelay | None:
    """Return None if the round trip could not be timed. A hold counts as half its period."""
    settings, values = session.link.settings, session.parameters
    if not (round_trips := session.link.vehicle.echo.round_trips):
        return None
    gyro_filter, *timers = delay_parameters(autopilot, settings)
    corner = values.get(gyro_filter, USUAL_CORNER)
    pulse_rates = [values[name] for name in timers if values.get(name, 0) > 0]
    unread = [gyro_filter] * (gyro_filter not in values) + timers[:1] * (not pulse_rates)
    if isinstance(autopilot, PX4):
        firmware = {"estimate": ESTIMATE_AGE + PX4_WAIT}
    else:
        firmware = {
            "estimate": ESTIMATE_AGE,
            "override reading": 0.5 / OVERRIDE_RATE,
            "main loop": 1 / max(values.get("SCHED_LOOP_RATE", 0), USUAL_LOOP_RATE),
        }
    transport = {
        "round trip": statistics.median(round_trips),
        "controller": ANSWER_TIME,
        **firmware,
        "servo pulses": 0.5 / min(pulse_rates, default=USUAL_PULSE_RATE),
        "servo delay": settings["servo.delay"],
    }
    filtering = BUTTERWORTH / corner if corner > 0 else 0.0
    return LoopDelay(transport, filtering, settings["servo.lag"], unread)
