"""The glider as the firmware's sensors feel it: at rest, carried through its launch, then free."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from flexwing_control.aircraft.aerodynamics import GRAVITY
from flexwing_control.aircraft.nonlinear import NonlinearGlider
from flexwing_control.aircraft.rotation import quaternion_of, rotate_back
from flexwing_control.sim.sitl.launch_path import LAUNCH_TIME, Pose, pose_at
from flexwing_control.sim.sitl.protocol import Motion

#: In Hz. The firmware reads its inertial sensors once a frame, and runs a loop in two or more.
LEAST_FRAME_RATE = 400.0


def frames_per_period(rate: float) -> int:
    """Even, since the firmware's loop runs twice a period."""
    return 2 * math.ceil(LEAST_FRAME_RATE / (2 * rate))


class Physics:
    """``glider`` is stepped once a frame, and keeps its initial state until it is released."""

    def __init__(self, plant: Mapping[str, Any]) -> None:
        self.frames = frames_per_period(plant["rate"])
        self.glider = NonlinearGlider({**plant, "rate": plant["rate"] * self.frames})
        self.is_released = False
        self._towed_for: float | None = None
        self._pose = self._carried(0.0)
        self._position = [0.0, 0.0, 0.0]

    @property
    def is_posed(self) -> bool:
        """Whether it has been carried all the way to its initial state."""
        return (self._towed_for or 0.0) >= LAUNCH_TIME

    def begin_tow(self) -> None:
        self._towed_for = 0.0

    def step(self, demand: Sequence[float]) -> Motion:
        """Move on one frame. ``demand`` is on the servos, in rad from trim."""
        glider, before, dt = self.glider, self._pose, self.glider.dt
        if self.is_released:
            glider.step(demand)
            pose = Pose(quaternion_of(glider.attitude), glider.velocity, glider.airspeed)
            rates = glider.rates
        else:
            if self._towed_for is not None:
                self._towed_for += dt
            pose = self._carried(self._towed_for or 0.0)
            rates = _rates_between(before.quaternion, pose.quaternion, dt)
        # Taken from the velocities themselves, so that the accelerometer and the GPS agree.
        pairs = list(zip(before.velocity, pose.velocity, strict=True))
        north, east, down = ((new - old) / dt for old, new in pairs)
        force = rotate_back(pose.quaternion, (north, east, down - GRAVITY))
        self._position = [
            x + (old + new) * dt / 2 for x, (old, new) in zip(self._position, pairs, strict=True)
        ]
        self._pose = pose
        return Motion(rates, force, self._position, *pose)

    def _carried(self, time: float) -> Pose:
        return pose_at(time, self.glider.state, self.glider.steady_wind)


def _rates_between(first: Sequence[float], second: Sequence[float], dt: float) -> list[float]:
    """Return the body rates that turn one quaternion into a nearby one."""
    (a, b, c, d), (w, x, y, z) = first, second
    half_turn = (
        a * x - b * w - c * z + d * y,
        a * y + b * z - c * w - d * x,
        a * z - b * y + c * x - d * w,
    )
    return [2 * part / dt for part in half_turn]
