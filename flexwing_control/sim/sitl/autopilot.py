"""Real ArduPlane in the emulated autopilot's shape: bytes in, one period of flight, bytes out."""

import math
import random
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from flexwing_control.aircraft.nonlinear import NonlinearGlider
from flexwing_control.errors import InputError
from flexwing_control.hardware.mavlink.calibration import Calibration
from flexwing_control.hardware.mavlink.wire import mavlink, read_key
from flexwing_control.settings.table import Parameter
from flexwing_control.sim.emulator.faults import Channel
from flexwing_control.sim.emulator.pilot import ScriptedPilot
from flexwing_control.sim.emulator.radio import POSITIONS, Radio
from flexwing_control.sim.sitl.binary import find_binary
from flexwing_control.sim.sitl.conditions import StagedConditions
from flexwing_control.sim.sitl.ground_station import GroundStation
from flexwing_control.sim.sitl.override_watch import OverrideWatch
from flexwing_control.sim.sitl.parameters import firmware_parameters, read_parameter_file
from flexwing_control.sim.sitl.physics import Physics
from flexwing_control.sim.sitl.simulator import Interrupted, Simulator

#: In s. The firmware finds its sensors' sample rates while it is disarmed, and tunes its filters.
LEAST_REST = 25.0
LONGEST_REST = 90.0  # s for the estimator to align
#: By ArduPlane's default modes, these select MANUAL and FBWA.
MODE_SWITCH = {"manual": POSITIONS["high"], "assisted": POSITIONS["middle"]}


class GliderEachPeriod(NonlinearGlider):
    """Shows the glider at the link's rate, which is the rate that a flight is scored at."""

    def follow(self, flown: NonlinearGlider, bars: Sequence[Sequence[float]]) -> None:
        """``bars`` acted in the frames of the last period."""
        self.state, self._motion = flown.state, flown._motion
        self.actuators.bar = [sum(angles) / len(bars) for angles in zip(*bars, strict=True)]
        self._ticks = round(flown.time / self.dt)


class SitlAutopilot:
    """``plant``, ``wiring``, ``pilot`` and ``hold`` are as for EmulatedAutopilot.

    ``launch`` it before the first ``step``, and ``close`` it. Time counts from the launch's end.
    The firmware runs in lock-step, so it goes as fast as ``step`` is called, and repeats.
    """

    def __init__(
        self,
        binary: str,
        parameter_file: Path,
        plant: Mapping[str, Any],
        wiring: Mapping[str, Any],
        pilot: str = "steady",
        hold: bool = False,
    ) -> None:
        self._binary = find_binary(binary)
        self.parameters = firmware_parameters(read_parameter_file(parameter_file), wiring)
        self.glider = GliderEachPeriod(plant)
        self.conditions = StagedConditions()
        self.firmware = OverrideWatch(wiring["servo.channel"])
        self.held = hold
        self.ticks = 0
        self.demand = [0.0, 0.0]  # on the servos, in rad from trim

        self._physics = Physics(plant)
        self._vehicle, self._trim = wiring["vehicle_id"], wiring["trim.bar"]
        self._outputs = [int(output) - 1 for output in wiring["servo.output"]]
        self._key = read_key(wiring["signing_key_file"])
        self._calibration = Calibration(wiring)
        self.pulses = self._calibration.pulses(self._trim)
        self._pilot = ScriptedPilot(pilot, self.glider.dt, self.glider.state[-1], plant["seed"])
        self._radio = Radio(wiring, self.conditions)
        draws = random.Random(plant["seed"])
        self._uplink = Channel(self.conditions, draws)
        self._downlink = Channel(self.conditions, draws)
        self._unfinished = b""
        self._names_to_check: list[str] = []
        self._simulator: Simulator | None = None

    @property
    def time(self) -> float:
        return self.ticks * self.glider.dt

    @property
    def overridden(self) -> bool:
        return self.firmware.overridden

    def launch(self, go_on: Callable[[], bool] = lambda: True) -> None:
        """Boot, arm and tow, as fast as it computes. Raises Interrupted once ``go_on`` says no."""
        conditions, physics = dict(self.conditions), self._physics
        self.conditions.update(StagedConditions())  # no fault strikes before it flies
        self._simulator = Simulator(self._binary, self.parameters, physics.glider.dt, go_on)
        self.ground_station = GroundStation(self._simulator.ground_port, self._vehicle)
        self._read_servos(self._simulator)
        self._identify(self._simulator, go_on)
        self._arm(self._simulator, go_on)
        physics.begin_tow()
        while not physics.is_posed:
            self._wait(self._simulator, go_on, seconds=1.0)
        self.conditions.update(conditions)

    def close(self) -> None:
        if self._simulator:
            self._simulator.close()
            self._simulator = None

    def set_parameter(self, name: str, value: object) -> None:
        """Before the launch it is a default, whose name is checked at boot. After, a PARAM_SET."""
        if not re.fullmatch(r"[A-Z][A-Z0-9_]{0,15}", name):
            raise InputError(f"{name!r:.40} is not the name of an ArduPlane parameter")
        number = Parameter(name, 0.0, "", minimum=-1e9, maximum=1e9).coerce(value)
        if self._simulator:
            self.ground_station.set_parameter(name, number)
        else:
            self._names_to_check.append(name)
        self.parameters[name] = number

    def receive(self, data: bytes) -> None:
        self._uplink.put(self.time, data)

    def step(self) -> bytes:
        """Pass on what has arrived, fly one period, and return what was sent during it."""
        simulator, now = self._simulator, self.time
        assert simulator, "launch it first"
        arrived = self._uplink.take(now)
        self.firmware.hear_uplink(now, arrived)
        simulator.link_port.write(arrived)
        stick = self._pilot.fly(self.glider.state)
        sticks = self._calibration.pulses([a + b for a, b in zip(stick, self._trim, strict=True)])
        self._transmit(simulator, sticks)
        self._stage("SIM_GPS1_ENABLE", self.conditions["gps"], usually=True)
        if self.conditions.is_mode_ordered:
            self.conditions.is_mode_ordered = False
            self.ground_station.set_mode(is_manual=self.conditions["manual"])
        self._physics.is_released = not self.held
        self._fly_period(simulator)
        self.firmware.compare(now, sticks, self.pulses)
        self.held = self.held and not self.overridden
        self.ticks += 1
        self.ground_station.listen()
        packets, self._unfinished = _whole_packets(self._unfinished + simulator.link_port.read())
        for packet in packets:
            self._downlink.put(self.time, packet)
        return self._downlink.take(self.time)

    def _identify(self, simulator: Simulator, go_on: Callable[[], bool]) -> None:
        station = self.ground_station
        self._wait(simulator, go_on, LEAST_REST - 1.0)
        station.command(mavlink.MAV_CMD_DO_SEND_BANNER)
        self._wait(simulator, go_on, 1.0)
        if not station.version:
            raise InputError(f"sitl: {self._binary} runs, but does not say that it is ArduPlane")
        for name in self._names_to_check:
            station.ask_for_parameter(name)
            self._wait(simulator, go_on, 0.5)
            if name not in station.parameters:
                raise InputError(f"{name}: {station.version} has no such parameter")

    def _arm(self, simulator: Simulator, go_on: Callable[[], bool]) -> None:
        """Ask until the firmware's own checks let it arm, which is when its estimator is ready."""
        station = self.ground_station
        if self._key:
            station.give_key(self._key)
        for _ in range(math.ceil(LONGEST_REST - LEAST_REST)):
            station.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
            self._wait(simulator, go_on, 1.0)
            if station.is_armed:
                return
        refusals = [text for text in station.status_texts if text.startswith(("Arm", "PreArm"))]
        cause = refusals[-1] if refusals else "it gave no reason"
        raise InputError(f"sitl: {station.version} would not arm in {LONGEST_REST:g} s: {cause}")

    def _wait(self, simulator: Simulator, go_on: Callable[[], bool], seconds: float) -> None:
        """Let time pass in the launch, with the sticks at trim and nobody on the link's port."""
        for _ in range(round(seconds / self.glider.dt)):
            if not go_on():
                raise Interrupted
            self._transmit(simulator, self._calibration.pulses(self._trim))
            self._fly_period(simulator)
            self.ground_station.listen()
            simulator.link_port.read()

    def _transmit(self, simulator: Simulator, sticks: list[int]) -> None:
        frame = self._radio.frame(self.time, sticks)
        self._stage("SIM_RC_FAIL", frame is None, usually=False)
        if frame:
            channels = list(frame.channels)
            channels[int(self.parameters["FLTMODE_CH"]) - 1] = MODE_SWITCH[frame.mode_switch]
            simulator.set_channels(channels)

    def _stage(self, parameter: str, value: bool, usually: bool) -> None:
        if value != self.parameters.get(parameter, usually):
            self.set_parameter(parameter, float(value))

    def _fly_period(self, simulator: Simulator) -> None:
        """It ends with the firmware waiting for physics, so all that it has sent has arrived."""
        physics, bars = self._physics, []
        for _ in range(physics.frames):
            simulator.advance(physics.step(self.demand))
            bars.append(physics.glider.bar)
            self._read_servos(simulator)
        self.glider.follow(physics.glider, bars)

    def _read_servos(self, simulator: Simulator) -> None:
        outputs = simulator.servos()
        # A servo that gets no pulse stays where it is.
        pulses = [outputs[at] or last for at, last in zip(self._outputs, self.pulses, strict=True)]
        if pulses != self.pulses:
            self.pulses, angles = pulses, self._calibration.angles(pulses)
            self.demand = [angle - trim for angle, trim in zip(angles, self._trim, strict=True)]


def _whole_packets(data: bytes) -> tuple[list[bytes], bytes]:
    """Cut a MAVLink stream up, so that a fault strikes a packet at a time. Return the rest too."""
    packets = []
    while len(data) >= 3:
        if data[0] == mavlink.PROTOCOL_MARKER_V2:
            size = data[1] + 12 + 13 * (data[2] & mavlink.MAVLINK_IFLAG_SIGNED)
        else:
            size = data[1] + 8 if data[0] == mavlink.PROTOCOL_MARKER_V1 else 1
        if size > len(data):
            break
        packets.append(data[:size])
        data = data[size:]
    return packets, data
