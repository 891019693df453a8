"""What the autopilot says of itself besides its parameters: its version and its safety switch."""

from collections.abc import Iterator

from flexwing_control.hardware.mavlink.autopilots import PX4, Autopilot
from flexwing_control.hardware.mavlink.health import ERROR, OK, WARN, Finding
from flexwing_control.hardware.mavlink.preflight.session import VERSION, Session
from flexwing_control.hardware.mavlink.wire import mavlink

PX4_PRIORITIES = (1, 17)  # the first release that can prefer MAVLink to the transmitter
PX4_SIGNING = (1, 18)  # the first that signs to the specification
EXPERIMENTAL = (
    "PX4 is experimental: the link has never been run against it. While the link flies, PX4 "
    "ignores its kill, mode, arm and return switches, and forgets a change made then. Only the "
    "takeover switch works, and only while this computer does"
)


def firmware_findings(session: Session, autopilot: Autopilot) -> Iterator[Finding]:
    yield _version(session, autopilot)
    if isinstance(autopilot, PX4):
        yield Finding("experimental", WARN, EXPERIMENTAL)
    elif status := session.latest.get("SYS_STATUS"):
        idle = status.onboard_control_sensors_present & ~status.onboard_control_sensors_enabled
        if idle & mavlink.MAV_SYS_STATUS_SENSOR_MOTOR_OUTPUTS:
            yield Finding("safety switch", ERROR, "the safety switch stops the pulses: press it")


def _version(session: Session, autopilot: Autopilot) -> Finding:
    is_px4 = isinstance(autopilot, PX4)
    if VERSION not in session.latest:
        need = "; check by hand that it is {}.{} or later".format(*PX4_PRIORITIES) if is_px4 else ""
        return Finding("version", WARN, f"{autopilot.name} did not give its version{need}")
    major, minor, patch, _ = session.latest[VERSION].flight_sw_version.to_bytes(4, "big")
    text = f"the firmware is {autopilot.name} {major}.{minor}.{patch}"
    is_signed = session.link.settings["signing_key_file"]
    least, feature = (PX4_SIGNING, "signing") if is_signed else (PX4_PRIORITIES, "the link")
    if is_px4 and (major, minor) < least:
        return Finding("version", ERROR, f"{text}: {feature} needs {least[0]}.{least[1]} or later")
    return Finding("version", OK, text)
