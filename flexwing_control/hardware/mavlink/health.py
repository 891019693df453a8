"""What is wrong with a link and how to mend it, for flight and for the preflight check."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from flexwing_control.control.flight.faults import STANDS, Fault
from flexwing_control.hardware.mavlink.autopilots import ArduPlane
from flexwing_control.hardware.mavlink.interlock import FOLLOW_TIME, SLOWEST_RATE, SWITCH_UNSEEN
from flexwing_control.hardware.mavlink.streams import SETTLING, STATE_STREAMS, WINDOW

if TYPE_CHECKING:
    from flexwing_control.hardware.mavlink.link import MavlinkLink

OK, WARN, ERROR = range(3)  # as in diagnostic_msgs
RECENT = 1.5  # s for which a passing fault is shown
PINGS_TO_JUDGE = 3


class Finding(NamedTuple):
    subject: str
    level: int
    text: str
    #: Its row of the fault table. In flight, every error has one.
    fault: Fault | None = None
    #: The advice with which ``text`` ends, where that is a guess that preflight can test.
    remedy: str = ""

    def advising(self, remedy: str) -> Finding:
        """Return it with this remedy in place of any other."""
        return self._replace(text=self.text.removesuffix(self.remedy) + remedy, remedy=remedy)


def diagnose(link: MavlinkLink, now: float) -> list[Finding]:
    """Return the findings on each subject, or only the link's if the vehicle is not heard."""
    contact = _contact(link, now)
    if now - link.vehicle.heard_at > RECENT:
        return [contact]
    streams = reversed(STATE_STREAMS) if _has_settled(link, now) else ()
    measured = [_stream(link, now, name) for name in streams]
    if link.vehicle.autopilot:
        measured.append(_latency(link, now))
    always = (_states(link, now), _wind(link), _servos(link, now))
    return [contact, *_hazards(link, now), *measured, *_estimator(link, now), *always]


def measurements(link: MavlinkLink, now: float) -> dict[str, Any]:
    vehicle, interlock = link.vehicle, link.interlock
    return {
        "autopilot": vehicle.autopilot.name if vehicle.autopilot else "unknown",
        "holding_servos": interlock.bar is not None,
        "pilot_override": interlock.pilot_override,
        **{f"{name.lower()}_hz": vehicle.streams.rate(now, name) for name in STATE_STREAMS},
        "wind_source": vehicle.wind.source,
        "distance_m": round(link.oversight.bound.distance),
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
            if link.settings["connection"].startswith("udpout:"):
                mend += "; PX4 answers only its first UDP client until it is rebooted"
        return Finding("link", ERROR, f"nothing heard from {name}: {mend}", Fault.LINK_UNCHECKED)
    if now - vehicle.heard_at > RECENT:
        return Finding(
            "link", ERROR, f"the link to {name} is lost; check the cable", Fault.LINK_LOST
        )
    if vehicle.heartbeat is None:
        return Finding("link", ERROR, f"no heartbeat from {name} yet", Fault.LINK_UNCHECKED)
    if vehicle.autopilot is None:
        text = f"{name} is not a fixed-wing ArduPlane or PX4; use one"
        return Finding("link", ERROR, text, Fault.LINK_ERROR)
    return Finding("link", OK, f"{name} is {vehicle.autopilot.name}")


def _hazards(link: MavlinkLink, now: float) -> Iterator[Finding]:
    vehicle, autopilot = link.vehicle, link.vehicle.autopilot
    for fault, sign in vehicle.transmitter.signs_of_loss(now).items():
        yield Finding("transmitter", ERROR, f"the transmitter is lost: {sign}", fault)
    if link.oversight.bound.is_exceeded:
        text = f"over {link.oversight.bound.furthest:g} m from where it was engaged"
        yield Finding("distance", ERROR, text, Fault.TOO_FAR)
    if autopilot is None:
        return
    if unfitness := autopilot.unfitness(vehicle.heartbeat):
        yield Finding("autopilot", ERROR, f"the autopilot {unfitness}", Fault.AUTOPILOT_UNFIT)
    if reversal := autopilot.wrong_reversal(vehicle.parameters.values):
        yield Finding("reversal", ERROR, reversal, Fault.SERVO_REVERSAL)
    if vehicle.heard_at - max(vehicle.outputs_heard_at, vehicle.met_at + SETTLING) > FOLLOW_TIME:
        text, remedy = "the servo outputs are not reported; ", "check servo.output and servo.bank"
        yield Finding("outputs", ERROR, text, Fault.OUTPUTS_UNSEEN).advising(remedy)


def _estimator(link: MavlinkLink, now: float) -> Iterator[Finding]:
    if now - link.vehicle.fixless_at < STANDS:  # the estimate jumps about as a fix returns
        yield Finding("gps", WARN, "the GPS has lost its fix", Fault.GPS_LOST)
    if step := link.continuity.step or link.trimmer.step:
        yield Finding("estimator", WARN, step, Fault.ESTIMATE_STEP)


def _stream(link: MavlinkLink, now: float, name: str) -> Finding:
    streams, autopilot = link.vehicle.streams, link.vehicle.autopilot
    rate, wanted = streams.rate(now, name), streams.wanted[name]
    text = f"{name} arrives at {rate:g} Hz"
    if streams.on_rate(now, name):
        return Finding(name, OK, text)
    asked = f"{wanted:g} Hz was {'refused' if name in streams.refused else 'asked for'}: "
    guess = ""
    if rate > wanted:
        asked += "choose a rate whose period is whole milliseconds"
    elif isinstance(autopilot, ArduPlane) and name not in streams.refused:
        asked += (
            "while a ground station fetches parameters, a mission or a file, ArduPlane quarters "
            "its streams; if none does, use 921600 baud and check the computer's load"
        )
    else:
        guess = autopilot.rate_mend if autopilot else "raise the autopilot's stream rate"
    if rate < min(SLOWEST_RATE, wanted / 2) and name != "SERVO_OUTPUT_RAW":
        text = f"{text}, too slow to fly on; {asked}"
        return Finding(name, ERROR, text, Fault.SLOW_STREAM).advising(guess)
    return Finding(name, WARN, f"{text}; {asked}").advising(guess)


def _has_settled(link: MavlinkLink, now: float) -> bool:
    """Whether the autopilot has had the time to answer all that the link first asks."""
    return now - link.vehicle.met_at > SETTLING + WINDOW


def _latency(link: MavlinkLink, now: float) -> Finding:
    echo, longest = link.vehicle.echo, link.settings["longest_round_trip"]
    if now - echo.answered_at > RECENT and _has_settled(link, now):
        mend = "check the wire to the autopilot, and signing_key_file"
        text = f"the autopilot does not answer TIMESYNC: {mend}"
        return Finding("latency", ERROR, text, Fault.LINK_DELAY)
    if len(echo.round_trips) < PINGS_TO_JUDGE:
        return Finding("latency", OK, "the round trip is still being timed", Fault.LINK_UNCHECKED)
    median, worst = statistics.median(echo.round_trips), max(echo.round_trips)
    text = f"a round trip takes {median * 1e3:.0f} ms, and at worst {worst * 1e3:.0f} ms"
    if median < longest / 2:
        return Finding("latency", OK, text)
    text += ", so the bar may oscillate; use a faster link"
    if median < longest:
        return Finding("latency", WARN, text)
    return Finding("latency", ERROR, text, Fault.LINK_DELAY)


def _states(link: MavlinkLink, now: float) -> Finding:
    defect, when = link.vehicle.defect
    if link.clock.delay > link.settings["command_timeout"]:
        text = f"states are dropped, {link.clock.delay:.1f} s late; use a faster link"
    elif now - when < RECENT and when > link.vehicle.met_at + SETTLING:
        text = f"states are dropped: {defect}"
    else:
        return Finding("states", OK, "no state is being dropped")
    if now - link.published_at < RECENT:  # the controller judges whether enough are left
        return Finding("states", WARN, text)
    return Finding("states", ERROR, text, Fault.LINK_ERROR)


def _wind(link: MavlinkLink) -> Finding:
    wind = link.vehicle.wind
    if wind.doubt:
        return Finding("wind", WARN, wind.doubt)
    return Finding("wind", OK, f"velocity is relative to the air, from the {wind.source}")


def _servos(link: MavlinkLink, now: float) -> Finding:
    interlock, autopilot = link.interlock, link.vehicle.autopilot
    refusal, when = interlock.refusal
    obstacle = interlock.obstacle(now)
    if autopilot and interlock.is_ignored:
        text = f"{interlock.released_because}: {autopilot.route_mend}; run flexwing preflight"
        if now - interlock.released_at < STANDS:
            return Finding("servos", ERROR, text, Fault.SERVOS_IGNORED)
        return Finding("servos", WARN, text)  # only trying again can show that it is mended
    if obstacle == SWITCH_UNSEEN and _has_settled(link, now):
        return Finding("servos", ERROR, f"servos released: {obstacle}", Fault.SWITCH_UNSEEN)
    if rate := interlock.slow_command_rate(now):
        text = f"commands arrive at {rate:.3g} Hz, too slowly to fly on; check the computer's load"
        return Finding("servos", ERROR, text, Fault.SLOW_COMMANDS)
    if obstacle:
        fault = Fault.LINK_UNCHECKED if obstacle == SWITCH_UNSEEN else None
        return Finding("servos", WARN, f"servos released: {obstacle}", fault)
    if now - when < RECENT:
        return Finding("servos", WARN, f"commands are refused: {refusal}")
    if interlock.bar is None:
        return Finding("servos", OK, f"servos released: {interlock.released_because}")
    return Finding("servos", OK, "holding the servos")
