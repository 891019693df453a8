"""What a rig asks of its autopilot, be that the emulator or real firmware in its simulator."""

from typing import Protocol

from flexwing_control.aircraft.nonlinear import NonlinearGlider
from flexwing_control.sim.emulator.faults import Conditions


class CommandCount(Protocol):
    commands: int
    commanded_at: float


class SimulatedAutopilot(Protocol):
    held: bool
    demand: list[float]

    @property
    def glider(self) -> NonlinearGlider: ...

    @property
    def firmware(self) -> CommandCount: ...

    @property
    def conditions(self) -> Conditions: ...

    @property
    def overridden(self) -> bool: ...

    @property
    def time(self) -> float: ...

    def set_parameter(self, name: str, value: object) -> None: ...

    def receive(self, data: bytes) -> None: ...

    def step(self) -> bytes: ...
