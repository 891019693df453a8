"""What is wrong with a link and how to mend it, for ``/diagnostics`` and the preflight check."""

import math
import statistics
from typing import Any, NamedTuple

from flexwing_control.hardware.mavlink.link import MavlinkLink
from flexwing_control.hardware.mavlink.streams import SETTLING, STATE_STREAMS, WINDOW

OK, WARN, ERROR = range(3)  # as in diagnostic_msgs
SLOWEST_RATE = 20.0  # Hz
#: Round trips in s. The paper's starting gains oscillate at the second.
SLOW_ROUND_TRIP, UNFLYABLE_ROUND_TRIP = 0.03, 0.06
RECENT = 1.5  # s for which a passing fault is shown


class Finding(NamedTuple):
    subject: str
    level: int
    text: str


def diagnose(link: MavlinkLink, now: float) -> list[Finding]:
    """Return one finding for each subject, or only the link's if the vehicle is not heard."""
    contact = _contact(link, now)
    if now - link.vehicle.heard_at > RECENT:
        return [contact]
    measured = []
    if now - link.vehicle.met_at > SETTLING + WINDOW:
        measured = [_stream(link, now, name) for name in reversed(STATE_STREAMS)]
        if link.vehicle.autopilot:
            measured.append(_latency(link, now))
    return [contact, *measured, _states(link, now), _wind(link), _servos(link, now)]


def measurements(link: MavlinkLink, now: float) -> dict[str, Any]:
    vehicle, interlock = link.vehicle, link.interlock
    return {
        "autopilot": vehicle.autopilot.name if vehicle.autopilot else "unknown",
        "holding_servos": interlock.bar is not None,
        "pilot_override": interlock.pilot_override,
        **{f"{name.lower()}_hz": vehicle.streams.rate(now, name) for name in STATE_STREAMS},
        "wind_source": vehicle.wind.source,
        "commands_sent": interlock.sent,
        "commands_clipped": interlock.clipped,
        "commands_refused": interlock.refused,
        "skipped_bytes": link.codec.skipped_bytes,
        "bad_signatures": link.codec.bad_signatures,
        "clock_jumps": link.clock.jumps,
        "other_systems": sorted(vehicle.others),
    }


def _contact(link: MavlinkLink, now: float) -> Finding:
    vehicle, name = link.vehicle, f"vehicle {link.settings['vehicle_id']}"
    if vehicle.heard_at == -math.inf:
        if link.codec.bad_signatures:
            mend = "messages are unsigned or signed with another key; check signing_key_file"
        elif vehicle.other_components:
            heard = sorted(vehicle.other_components)
            mend = f"only its components {heard} speak; the autopilot must be component 1"
        elif vehicle.others:
            mend = f"systems {sorted(vehicle.others)} are on the link; set vehicle_id"
        elif link.codec.skipped_bytes:
            mend = "what arrives is not MAVLink; check the baud rate and the port's protocol"
        else:
            mend = "check connection, the cable and the autopilot's power"
        return Finding("link", ERROR, f"nothing heard from {name}: {mend}")
    if now - vehicle.heard_at > RECENT:
        return Finding("link", ERROR, f"the link to {name} is lost; check the cable")
    if vehicle.heartbeat is None:
        return Finding("link", ERROR, f"no heartbeat from {name} yet")
    if vehicle.autopilot is None:
        return Finding("link", ERROR, f"{name} is not a fixed-wing ArduPlane or PX4; use one")
    return Finding("link", OK, f"{name} is {vehicle.autopilot.name}")


def _stream(link: MavlinkLink, now: float, name: str) -> Finding:
    streams, autopilot = link.vehicle.streams, link.vehicle.autopilot
    rate, wanted = streams.rate(now, name), streams.wanted[name]
    text = f"{name} arrives at {rate:g} Hz"
    if streams.on_rate(now, name):
        return Finding(name, OK, text)
    if rate > wanted:
        mend = "choose a rate whose period is whole milliseconds"
    else:
        mend = autopilot.rate_mend if autopilot else "raise the autopilot's stream rate"
    asked = f"{wanted:g} Hz was {'refused' if name in streams.refused else 'asked for'}: {mend}"
    if rate < min(SLOWEST_RATE, wanted / 2) and name != "SERVO_OUTPUT_RAW":
        return Finding(name, ERROR, f"{text}, too slow to fly on; {asked}")
    return Finding(name, WARN, f"{text}; {asked}")


def _latency(link: MavlinkLink, now: float) -> Finding:
    echo = link.vehicle.echo
    if now - echo.answered_at > RECENT:
        mend = "check the wire to the autopilot, and signing_key_file"
        return Finding("latency", ERROR, f"the autopilot does not answer TIMESYNC: {mend}")
    median, worst = statistics.median(echo.round_trips), max(echo.round_trips)
    text = f"a round trip takes {median * 1e3:.0f} ms, and at worst {worst * 1e3:.0f} ms"
    if median < SLOW_ROUND_TRIP:
        return Finding("latency", OK, text)
    level = WARN if median < UNFLYABLE_ROUND_TRIP else ERROR
    return Finding("latency", level, f"{text}, so the bar may oscillate; use a faster link")


def _states(link: MavlinkLink, now: float) -> Finding:
    defect, when = link.vehicle.defect
    if link.clock.delay > link.settings["command_timeout"]:
        late = f"states are dropped, {link.clock.delay:.1f} s late; use a faster link"
        return Finding("states", ERROR, late)
    if now - when < RECENT and when > link.vehicle.met_at + SETTLING:
        return Finding("states", ERROR, f"states are dropped: {defect}")
    return Finding("states", OK, "no state is being dropped")


def _wind(link: MavlinkLink) -> Finding:
    source = link.vehicle.wind.source
    if source == "none":
        text = "no wind or airspeed is known, so velocity is over the ground; fit a pitot tube"
        return Finding("wind", WARN, text)
    if source == "held":
        return Finding("wind", WARN, "wind and airspeed have stopped; the last wind is in use")
    return Finding("wind", OK, f"velocity is relative to the air, from the {source}")


def _servos(link: MavlinkLink, now: float) -> Finding:
    interlock, autopilot = link.interlock, link.vehicle.autopilot
    refusal, when = interlock.refusal
    if autopilot and interlock.is_ignored:
        mend = f"{autopilot.route_mend}; run flexwing preflight"
        return Finding("servos", ERROR, f"{interlock.released_because}: {mend}")
    if obstacle := interlock.obstacle(now):
        return Finding("servos", WARN, f"servos released: {obstacle}")
    if now - when < RECENT:
        return Finding("servos", WARN, f"commands are refused: {refusal}")
    if interlock.bar is None:
        return Finding("servos", OK, f"servos released: {interlock.released_because}")
    return Finding("servos", OK, "holding the servos")
