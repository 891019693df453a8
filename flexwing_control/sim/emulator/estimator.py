"""What the emulated autopilot believes of its flight: late, and at times wrong."""

import math
from collections import deque

from flexwing_control.aircraft.estimator_clock import EstimatorClock
from flexwing_control.aircraft.nonlinear import NonlinearGlider
from flexwing_control.aircraft.sensors import KINDS
from flexwing_control.aircraft.trim_point import TRIM_STATE
from flexwing_control.hardware.frames import body_to_ned, state_parts
from flexwing_control.signals import NANOSECONDS, wrap_angle
from flexwing_control.sim.emulator.faults import Conditions
from flexwing_control.sim.emulator.firmware import Firmware

#: Both were measured on ArduPlane, whose rates are 20 ms late behind a 20 Hz filter.
ESTIMATE_LAG = 0.01  # s
FILTER_LAG = 0.2  # s·Hz. Far below its corner, the gyro's filter is a delay of this over the corner
MEMORY = 0.25  # s: enough for a corner of 1 Hz
DRIFT, DRIFT_TIME = 2.0, 5.0  # m/s sideways that dead reckoning comes to be off by, and in s
TURN_FOR_WIND = math.pi  # rad of headings that it must have flown to learn the wind


class Estimator:
    """Vectors are north-east-down, and values are absolute."""

    def __init__(self, glider: NonlinearGlider, firmware: Firmware, conditions: Conditions) -> None:
        self.time = 0.0  # of the estimate, as it is stamped
        self.angles = self.rates = self.velocity = (0.0, 0.0, 0.0)
        self.without_gps = 0.0  # s
        self._glider = glider
        self._firmware = firmware
        self._conditions = conditions
        self._past = deque([glider.state], maxlen=math.ceil(MEMORY / glider.dt) + 2)  # newest first
        self._position_error = [0.0, 0.0, 0.0]
        self._headings = (glider.state[-1],) * 2  # the extremes since the wind was last known
        # A board that streams faster than these periods allow must have a faster estimator.
        estimate, loop = firmware.stamp_grids if sum(firmware.stamp_grids) < glider.dt else (0, 0)
        self._clock = EstimatorClock(
            {"rate": 1 / glider.dt, "stamps.estimate_period": estimate, "stamps.loop_period": loop}
        )

    @property
    def position(self) -> list[float]:
        return [a + b for a, b in zip(self._glider.position, self._position_error, strict=True)]

    @property
    def wind(self) -> list[float] | None:
        """None until it is known, which takes a turn if no airspeed sensor is in use."""
        has_turned = self._headings[1] - self._headings[0] > TURN_FOR_WIND
        if not (has_turned or self._is_wind_given):
            return None
        north, east, down = self._glider.steady_wind
        return [north + self._conditions["wind_step"], east, down]

    @property
    def airspeed(self) -> float:
        if self._conditions["pitot"]:
            return self._glider.airspeed
        return math.dist(self.velocity, self.wind or (0.0, 0.0, 0.0))

    def update(self, tick: int) -> None:
        conditions, glider = self._conditions, self._glider
        age = 0.0 if conditions["even_stamps"] else self._clock.age_ns(tick) / NANOSECONDS
        self.time = tick * glider.dt - age
        self._remember()
        measured = glider.sensors.read(self._late_state(age))
        state = [x + trim for x, trim in zip(measured, TRIM_STATE, strict=True)]
        body_velocity, rates, (roll, pitch, heading) = state_parts(state)
        self.angles = (roll, pitch, wrap_angle(heading + conditions["heading_step"]))
        if conditions["stuck"] != "gyro":
            self.rates = rates
        north, east, down = body_to_ned((roll, pitch, heading), body_velocity)
        wind, drift = glider.steady_wind, self._dead_reckon(heading)
        if conditions["stuck"] != "velocity":
            self.velocity = (north + wind[0] + drift[0], east + wind[1] + drift[1], down + wind[2])

    @property
    def _is_wind_given(self) -> bool:
        return bool(self._conditions["wind_known"] and self._firmware.uses_airspeed)

    def _remember(self) -> None:
        """The heading is kept unwrapped, so that it can be interpolated."""
        *state, heading = self._glider.state
        heading = self._past[0][-1] + wrap_angle(heading - self._past[0][-1])
        self._past.appendleft([*state, heading])
        least, most = (heading, heading) if self._is_wind_given else self._headings
        self._headings = (min(least, heading), max(most, heading))

    def _late_state(self, age: float) -> list[float]:
        corner = self._firmware.parameters[self._firmware.gyro_filter]
        estimate = self._state_before(age + ESTIMATE_LAG)
        gyro = self._state_before(age + ESTIMATE_LAG + (FILTER_LAG / corner if corner > 0 else 0))
        return [
            a if kind == "rate" else b for kind, a, b in zip(KINDS, gyro, estimate, strict=True)
        ]

    def _state_before(self, seconds: float) -> list[float]:
        whole, part = divmod(round(seconds / self._glider.dt, 9), 1.0)
        newer, older = (self._past[min(int(whole) + i, len(self._past) - 1)] for i in (0, 1))
        return [new + part * (old - new) for new, old in zip(newer, older, strict=True)]

    def _dead_reckon(self, heading: float) -> tuple[float, float]:
        """Return the velocity's error, north and east."""
        if self._conditions["gps"]:
            self.without_gps, self._position_error = 0.0, [0.0, 0.0, 0.0]
            return 0.0, 0.0
        self.without_gps += self._glider.dt
        size = -DRIFT * math.expm1(-self.without_gps / DRIFT_TIME)
        drift = (-size * math.sin(heading), size * math.cos(heading))
        for axis, speed in enumerate(drift):
            self._position_error[axis] += speed * self._glider.dt
        return drift
