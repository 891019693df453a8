"""What to set to have a signal sent faster over MAVLink."""

from collections.abc import Mapping

from flexwing_control.recordings.record import SignalName

#: The stream of each signal: ArduPilot's group, and the message.
STREAMS: dict[SignalName, tuple[str, str]] = {
    "attitude": ("EXTRA1", "ATTITUDE"),
    "rates": ("EXTRA1", "ATTITUDE"),
    "velocity": ("POSITION", "LOCAL_POSITION_NED"),
    "servos": ("RC_CHAN", "SERVO_OUTPUT_RAW"),
}
ADVISED_RATE = 50  # Hz, the most that ArduPilot's stream parameters allow


def mend(signal: SignalName, is_px4: bool | None, parameters: Mapping[str, float]) -> str:
    """``is_px4`` is None if the autopilot is not known."""
    group, message = STREAMS[signal]
    # PX4 has a stream for each bank of outputs.
    stream = f"{message}_0" if signal == "servos" else message
    command = f"run `mavlink stream -d DEVICE -s {stream} -r {ADVISED_RATE}`"
    old, new = f"SRn_{group}", f"MAVn_{group}"
    name = f"{new} ({old} before ArduPlane 4.7)"
    if f"SR0_{group}" in parameters or f"MAV1_{group}" in parameters:
        name = old if f"SR0_{group}" in parameters else new
    setting = f"set {name} to {ADVISED_RATE} for the link's port n"
    if is_px4 is None:
        return f"{setting}, or on PX4 {command}"
    if is_px4:
        return f"{command} on the autopilot, or use the .ulg from its card"
    return f"{setting}, or use the .BIN from the autopilot's card"
