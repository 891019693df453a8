"""The state and the command, and how they map onto a JointState's named entries."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Matrix = NDArray[np.floating[Any]]
    Flags = NDArray[np.bool_]
else:
    Matrix = Flags = Any  # so that --help and the launch files need not import numpy

STATE_NAMES = ("u", "w", "q", "theta", "v", "p", "r", "phi", "psi")
STATE_UNITS = ("m/s", "m/s", "rad/s", "rad", "m/s", "rad/s", "rad/s", "rad", "rad")
BODY_JOINTS = ["surge", "sway", "heave", "roll", "pitch", "yaw"]
BAR_JOINTS = ["bar_pitch", "bar_roll"]
STATE_JOINTS = BODY_JOINTS + BAR_JOINTS
FAILSAFE_FRAME = "failsafe"
SIMULATED_FRAME = "simulated"
NANOSECONDS = 1_000_000_000


class Axis(NamedTuple):
    name: str
    states: slice  # of a sample's state
    state_names: tuple[str, ...]


#: In the order of the bar's two angles.
AXES = (
    Axis("longitudinal", slice(0, 4), STATE_NAMES[:4]),
    Axis("lateral", slice(4, 9), STATE_NAMES[4:]),
)


class Sample(NamedTuple):
    """One measurement, as deviations from trim."""

    stamp_ns: int
    state: list[float]  # in the order of STATE_NAMES; empty if the message lacked an entry
    bar: list[float] | None = None  # what acted over the last period, if it is known


class Command(NamedTuple):
    stamp_ns: int  # of the state that it answers
    bar: list[float]
    failsafe: bool = False  # part of the ramp to trim: it answers no new state


def wrap_angle(angle: float) -> float:
    """Return the same direction within ±π."""
    return math.remainder(angle, math.tau)


def encode_state(sample: Sample) -> tuple[list[str], list[float], list[float]]:
    """Return a state message's names, positions and velocities."""
    u, w, q, theta, v, p, r, phi, psi = sample.state
    position = [0.0, 0.0, 0.0, phi, theta, psi]
    velocity = [u, v, w, p, q, r]
    if sample.bar is None:
        return BODY_JOINTS, position, velocity
    return STATE_JOINTS, position + sample.bar, [*velocity, 0.0, 0.0]


def decode_state(
    stamp_ns: int, names: list[str], position: Sequence[float], velocity: Sequence[float]
) -> Sample:
    """Read a state message, finding its entries by name."""
    try:
        if names == STATE_JOINTS:
            x, y, z, roll, pitch, yaw = 0, 1, 2, 3, 4, 5
            bar = [position[6], position[7]] if len(position) > 7 else None
        else:
            x, y, z, roll, pitch, yaw = map(names.index, BODY_JOINTS)
            bar = decode_bar(names, position)
        state = [
            velocity[x], velocity[z], velocity[pitch], position[pitch],
            velocity[y], velocity[roll], velocity[yaw], position[roll], position[yaw],
        ]  # fmt: skip
    except (ValueError, IndexError):
        return Sample(stamp_ns, [])
    return Sample(stamp_ns, state, bar)


def decode_bar(names: list[str], position: Sequence[float]) -> list[float] | None:
    """Return the two bar angles of a state or command message, or None if one is missing."""
    try:
        return [position[names.index(joint)] for joint in BAR_JOINTS]
    except (ValueError, IndexError):
        return None
