"""The packets of ArduPilot's JSON physics back end, and of its simulated RC receiver.

The firmware sends its servo pulses and waits. The answer moves its clock on by one frame.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

RC_CHANNELS = 16
#: By the number that each starts with: then the frame rate, the frame count and the pulses in µs.
_SERVO_PACKETS = {18458: struct.Struct("<HHI16H"), 29569: struct.Struct("<HHI32H")}
#: In s a frame. The firmware truncates each step to whole µs, so none may round a hair short.
_HAIR = 1e-10
# The firmware's parser is not a full one: it allows no space before a value.
_MOTION = (
    '\n{"timestamp":%.10f,"imu":{"gyro":[%.7f,%.7f,%.7f],"accel_body":[%.6f,%.6f,%.6f]},'
    '"position":[%.4f,%.4f,%.4f],"quaternion":[%.8f,%.8f,%.8f,%.8f],'
    '"velocity":[%.6f,%.6f,%.6f],"airspeed":%.4f,"no_time_sync":1}\n'
)


class Servos(NamedTuple):
    frame: int  # repeated if the firmware tired of waiting for the answer
    pulses: Sequence[int]


class Motion(NamedTuple):
    """In SI units. Body axes are forward-right-down, and world axes north-east-down."""

    rates: Sequence[float]
    specific_force: Sequence[float]  # what an accelerometer reads, in body axes
    position: Sequence[float]
    quaternion: Sequence[float]
    velocity: Sequence[float]  # over the ground
    airspeed: float


def decode_servos(packet: bytes) -> Servos | None:
    """Return None for what is not a servo packet."""
    layout = _SERVO_PACKETS.get(int.from_bytes(packet[:2], "little"))
    if layout is None or len(packet) != layout.size:
        return None
    _, _, frame, *pulses = layout.unpack(packet)
    return Servos(frame, pulses)


def encode_motion(frame: int, frame_time: float, motion: Motion) -> bytes:
    """Return the answer that ends the ``frame``-th frame. We set the pace, not the firmware."""
    timestamp = round(frame * frame_time, 6) + frame * _HAIR
    *vectors, airspeed = motion
    return (_MOTION % (timestamp, *(x for vector in vectors for x in vector), airspeed)).encode()


def encode_channels(pulses: Sequence[int]) -> bytes:
    return struct.pack(f"<{RC_CHANNELS}H", *pulses)
