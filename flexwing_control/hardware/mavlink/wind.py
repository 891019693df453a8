"""The wind to take from the velocity over the ground, and whether it can be believed."""

import math
from collections.abc import Sequence

from flexwing_control.hardware.mavlink.wire import Message, mavlink
from flexwing_control.hardware.trim import LEAST_SPEED
from flexwing_control.hardware.wind_limits import (
    AIRSPEED_SMOOTHING,
    GREATEST_AIRSPEED,
    LARGEST_DISAGREEMENT,
    LARGEST_VARIANCE,
    LEAST_TURN,
    STRONGEST_WIND,
)
from flexwing_control.signals import wrap_angle

FRESH = 3.0  # s for which a report of wind or airspeed is used
LEAST_AIRSPEED = 1.0  # m/s; ArduPlane reports 0 when it has none
REPORT_SMOOTHING = 1.0  # s, so that a new report is no step in the state
LEAST_STEP = 0.5  # m/s between two reports: a settled estimate moves far less
_PITOT = mavlink.MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE


class WindEstimate:
    """Follows the autopilot's estimate. Without one, airspeed and heading give a slow one."""

    def __init__(self) -> None:
        self.source = "none"  # or "autopilot", "airspeed", or "held" once those have stopped
        #: How far the wind in use jumped for the last velocity, in m/s.
        self.step = 0.0
        self._wind = [0.0, 0.0, 0.0]
        self._updated = 0.0
        self._report = [0.0, 0.0, 0.0]
        self._report_time = -math.inf
        self._has_report_stepped = False
        self._variance: float | None = None  # which only PX4 gives
        self._airspeed = 0.0
        self._airspeed_time = -math.inf
        self._lacks_pitot = self._fuses_pitot = False
        self._disagreement = 0.0
        self._heading: float | None = None  # unwrapped
        self._leftmost, self._rightmost = math.inf, -math.inf

    @property
    def doubt(self) -> str:
        """Why the wind is not known, if it is not. ArduPlane sends one whether it knows or not."""
        if self.source == "none":
            return "no wind or airspeed is known, so velocity is over the ground; fit a pitot tube"
        if self.source == "held":
            return "wind and airspeed have stopped; the last wind is in use"
        if self.source == "airspeed":
            return ""
        if self._variance is not None:
            is_seen = self._variance <= LARGEST_VARIANCE
        else:
            has_turned = self._rightmost - self._leftmost >= LEAST_TURN
            is_seen = self._fuses_pitot or has_turned
        if not is_seen:
            return "the autopilot does not know the wind yet; fly a circle, or use a pitot tube"
        if abs(self._disagreement) > LARGEST_DISAGREEMENT:
            return "the autopilot's wind disagrees with the pitot tube; fly a circle"
        return ""

    def hear(self, now: float, message: Message) -> None:
        """Take a WIND, WIND_COV, VFR_HUD or SYS_STATUS message."""
        kind = message.get_type()
        if kind == "SYS_STATUS":
            works = message.onboard_control_sensors_present & message.onboard_control_sensors_health
            self._lacks_pitot = not works & _PITOT
            self._fuses_pitot = bool(works & message.onboard_control_sensors_enabled & _PITOT)
            if self._lacks_pitot:  # VFR_HUD then holds a guess, made from the wind itself
                self._airspeed_time, self._disagreement = -math.inf, 0.0
        elif kind == "VFR_HUD":
            if LEAST_AIRSPEED < message.airspeed < GREATEST_AIRSPEED and not self._lacks_pitot:
                self._airspeed, self._airspeed_time = message.airspeed, now
        elif kind == "WIND_COV":
            down = message.wind_z if math.isfinite(message.wind_z) else 0.0
            self._take_report(now, [message.wind_x, message.wind_y, down])
            self._variance = message.var_horiz if math.isfinite(message.var_horiz) else None
        elif math.isfinite(message.direction) and message.speed:  # exactly 0 until it is estimated
            # ArduPilot gives the bearing that the wind comes from, and its speed in three axes.
            level = _level_part(message.speed, message.speed_z)
            bearing = math.radians(message.direction)
            north, east = -level * math.cos(bearing), -level * math.sin(bearing)
            self._take_report(now, [north, east, message.speed_z])

    def through_air(self, now: float, ground: Sequence[float], heading: float) -> list[float]:
        """Return the velocity through the air, north-east-down like the one over the ground."""
        self.step = 0.0
        has_airspeed = now - self._airspeed_time < FRESH
        if now - self._report_time < FRESH:
            self._approach(now, self._report, REPORT_SMOOTHING, "autopilot")
        elif has_airspeed:
            level = _level_part(self._airspeed, ground[2])
            north, east = level * math.cos(heading), level * math.sin(heading)
            wind = [ground[0] - north, ground[1] - east, 0.0]
            if math.hypot(*wind) < STRONGEST_WIND:
                self._approach(now, wind, AIRSPEED_SMOOTHING, "airspeed")
        elif self.source != "none":
            self.source = "held"
        air = [speed - wind for speed, wind in zip(ground, self._wind, strict=True)]
        if has_airspeed and self._airspeed > LEAST_SPEED:
            gap = min(math.hypot(*air) / self._airspeed - 1, 1.0) - self._disagreement
            self._disagreement += gap * min(1.0, (now - self._updated) / FRESH)
        if math.hypot(*ground) > LEAST_SPEED:  # being carried about shows an estimator no wind
            self._note_heading(heading)
        self._updated = now
        return air

    def _take_report(self, now: float, report: list[float]) -> None:
        if math.hypot(*report) < STRONGEST_WIND:
            self._has_report_stepped |= math.dist(report, self._report) > LEAST_STEP
            self._report, self._report_time = report, now

    def _approach(self, now: float, wind: list[float], smoothing: float, source: str) -> None:
        """Follow a drift smoothly. Take a step whole, so that it can be faded like any other."""
        is_news = source == "autopilot" and (self._has_report_stepped or self.source != source)
        gap = math.dist(wind, self._wind)
        share = min(1.0, (now - self._updated) / smoothing)
        if self.source == "none" or (is_news and gap > LEAST_STEP):
            share, self.step = 1.0, gap
        self._wind = [old + share * (new - old) for old, new in zip(self._wind, wind, strict=True)]
        self.source, self._has_report_stepped = source, False

    def _note_heading(self, heading: float) -> None:
        if self._heading is not None:
            heading = self._heading + wrap_angle(heading - self._heading)
        self._heading = heading
        self._leftmost, self._rightmost = (
            min(self._leftmost, heading),
            max(self._rightmost, heading),
        )


def _level_part(speed: float, vertical: float) -> float:
    return math.sqrt(max(speed * speed - vertical * vertical, 0.0))
