"""One simulated flight, tick by tick: the plant node, less ROS."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

from flexwing_control.aircraft.linear import LinearAircraft
from flexwing_control.aircraft.plant import Plant
from flexwing_control.control.flight.output import saturate
from flexwing_control.control.flight.supervisor import LONGEST_BRIDGE, MOST_PERIODS_BRIDGED
from flexwing_control.settings.installation import NO_PILOT
from flexwing_control.signals import AXES, NANOSECONDS, Command, Sample
from flexwing_control.sim.metrics import Tally
from flexwing_control.sim.packet_loss import losses
from flexwing_control.sim.pilot import Pilot

SIMULATED_START_NS = NANOSECONDS  # ROS takes a zero stamp for a missing one
DIVERGED = 1e12  # a state this large ends the flight, well before anything overflows


def make_plant(settings: Mapping[str, Any]) -> Plant:
    if settings["model"] == "nonlinear":
        from flexwing_control.aircraft.nonlinear import NonlinearGlider

        return NonlinearGlider(settings)
    if settings["model"] == "jsbsim":
        from flexwing_control.aircraft.jsbsim.plant import JsbsimAircraft

        return JsbsimAircraft(settings)
    return LinearAircraft(settings)


class Flight:
    """Publish ``sample``, ``take`` whatever commands come, ``advance``, until ``finished``."""

    def __init__(self, settings: Mapping[str, Any], start_ns: int = SIMULATED_START_NS) -> None:
        self._settings = settings
        self._start_ns = start_ns
        self._period_ns = NANOSECONDS / settings["rate"]
        self._last_tick = round(settings["duration"] * settings["rate"])
        self._patience = max(1, round(settings["command_timeout"] * settings["rate"]))
        self._limits = [settings[f"{axis.name}.limit"] for axis in AXES]
        self._state_losses = losses(settings, "states")
        self._command_losses = losses(settings, "commands")
        self._is_command_lost = self.is_state_lost = False
        self._is_bar_measured: bool = settings["sensors.bar"]
        self.ticks = self.answered = self.refused = self.lost_states = 0
        self.finished = self.diverged = False
        self._take_off()
        self._tally = Tally(self.plant.state, self.plant.dt)
        self._answered_ns = start_ns - 1
        self._command = [0.0] * len(AXES)
        self._command_age = self._patience
        self._max_command = [0.0] * len(AXES)

    @property
    def missed(self) -> int:
        return max(0, self.ticks - self.answered - self.lost_states)

    @property
    def is_answered(self) -> bool:
        return self._answered_ns == self.sample.stamp_ns

    @property
    def is_commanded(self) -> bool:
        """False while the bar is at trim for want of commands."""
        return self._command_age < self._patience or self.pilot is not None

    def take(self, command: Command) -> None:
        """Hold a command for the coming periods. A non-finite one is counted and dropped."""
        stamp_ns, (pitch, roll), failsafe = command
        if not (isfinite(pitch) and isfinite(roll)):
            self.refused += 1
            return
        if self._answered_ns < stamp_ns <= self.sample.stamp_ns and not failsafe:
            self._answered_ns = stamp_ns
            self.answered += 1
        peak, limits = self._max_command, self._limits
        if abs(pitch) > peak[0] or abs(roll) > peak[1]:
            self._max_command = [max(peak[0], abs(pitch)), max(peak[1], abs(roll))]
        if self._is_command_lost:  # it still counts as an answer, so lock-step moves on
            return
        self._command = [saturate(pitch, limits[0]), saturate(roll, limits[1])]
        self._command_age = 0

    def advance(self) -> None:
        """Fly on to the next state that is not lost."""
        self.step()
        while self.is_state_lost and not self.finished:
            self.step()

    def step(self) -> None:
        """Fly one period. If its state is lost, ``sample`` stays as it was."""
        plant = self.plant
        state = plant.state
        plant.step(self._demand())
        self._command_age += 1
        self._tally.add(state, plant.bar)
        self.ticks += 1
        self.lost_states += self.is_state_lost
        self.diverged = plant.is_lost or not sum(map(abs, plant.state)) < DIVERGED
        self.finished = self.diverged or self.ticks == self._last_tick
        if not self.finished:
            self.is_state_lost = next(self._state_losses)
            self._is_command_lost = next(self._command_losses)
            sample = self._measure()
            if not self.is_state_lost:
                self.sample = sample

    def reset(self) -> None:
        """Start the aircraft afresh. Time runs on, past a gap that no learner would bridge."""
        self._command_age = self._patience
        longest_bridge = max(
            LONGEST_BRIDGE * NANOSECONDS, int(MOST_PERIODS_BRIDGED) * self._period_ns
        )
        self._start_ns += round(longest_bridge + self._period_ns)
        self._take_off()

    def summary(self) -> dict[str, Any]:
        """Return the flight so far as JSON values: the content of the ``flight`` topic."""
        sums = self._tally.summary(self.plant, self.answered + self.lost_states, self._max_command)
        return {"finished": self.finished, "diverged": self.diverged, **sums}

    def _take_off(self) -> None:
        self.plant = make_plant(self._settings)
        has_pilot = self._settings["pilot.manner"] != NO_PILOT
        #: A pilot has the bar throughout, whatever is commanded.
        self.pilot = Pilot(self._settings, self.plant.state[-1]) if has_pilot else None
        self.is_state_lost = False
        self.sample = self._measure()

    def _demand(self) -> list[float]:
        if self.pilot:
            bar = self.pilot.fly(self.plant.time, self.plant.state)
            return list(map(saturate, bar, self._limits))
        return self._command if self._command_age < self._patience else [0.0] * len(AXES)

    def _measure(self) -> Sample:
        plant = self.plant
        state = plant.measure()
        stamp_ns = self._start_ns + round(self.ticks * self._period_ns) - plant.sensors.age_ns
        return Sample(stamp_ns, state, plant.bar if self._is_bar_measured else None)
