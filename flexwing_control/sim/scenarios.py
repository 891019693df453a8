"""The catalogue of scenarios, for the launch file, ``flexwing sim`` and campaigns alike."""

from dataclasses import dataclass, field

from flexwing_control.aircraft import glider
from flexwing_control.errors import InputError
from flexwing_control.settings.table import Values


@dataclass(frozen=True)
class Scenario:
    description: str
    duration: float  # s
    plant: Values
    controller: Values = field(default_factory=dict)
    #: When the gain is scored, if before the end.
    scored_at: float | None = None
    #: The median and worst cost ratio to reach, where the scenario is scored by them.
    targets: tuple[float, float] | None = None
    #: The median flight cost to stay within, over that of the optimal fixed gain.
    flight_cost_target: float | None = None
    #: The time by which each axis is to settle.
    settling_targets: tuple[float, float] | None = None
    #: The cost ratio is never to rise above the starting gain's.
    never_worse: bool = False


def _start(scale: float) -> Values:
    states = glider.INITIAL_STATES.items()
    return {f"{axis}.initial_state": [scale * x for x in state] for axis, state in states}


_NOISY = _start(0.1) | {
    "sensors.velocity_noise": 0.1,
    "sensors.rate_noise": 0.005,
    "sensors.attitude_noise": 0.003,
    "sensors.heading_noise": 0.005,
}
_NO_GAIN = {f"{axis}.gain": [0.0] * len(gain) for axis, gain in glider.INITIAL_ACTORS.items()}

SCENARIOS = {
    "nominal": Scenario(
        "the paper's case 1: a large upset, no noise",
        30,
        {},
        scored_at=10,
        targets=(1.001, 1.001),
        flight_cost_target=1.05,
        settling_targets=(10, 13),
    ),
    "disturbed": Scenario(
        "the paper's case 2: model and state shaken on every tick",
        30,
        {"disturbance.model": 0.5, "disturbance.state": 0.2},
        flight_cost_target=1.1,
    ),
    "blank": Scenario(
        "no starting gain, no noise", 15, _start(0.1), _NO_GAIN, targets=(1.001, 1.001)
    ),
    "noisy": Scenario("white sensor noise", 60, _NOISY, targets=(1.002, 1.01)),
    "unknown": Scenario(
        "each entry of A − I and B off by up to half",
        60,
        _NOISY | {"variation.spread": 0.5},
        targets=(1.005, 1.05),
    ),
    "biased": Scenario(
        "sensors offset by 3σ, bar trim by 0.03 rad",
        60,
        _NOISY | {"sensors.offset": 3.0, "servo.trim_error": 0.03},
        targets=(1.005, 1.02),
    ),
    "servo": Scenario(
        "a 30 ms delay and a 50 ms lag before the bar",
        60,
        _NOISY | {"servo.delay": 0.03, "servo.lag": 0.05},
        targets=(1.005, 1.02),
    ),
    "changed": Scenario(
        "becomes an unknown aircraft at 60 s, with an upset",
        120,
        _NOISY | {"variation.spread": 0.5, "variation.time": 60.0, "variation.upset": True},
        targets=(1.02, 1.10),
    ),
    "gusty": Scenario(
        "unmeasured wind of 0.5 m/s RMS",
        120,
        _NOISY | {"gusts.rms": 0.5},
        {"probe": 0.1},
        targets=(1.05, 1.15),
    ),
    "quiet": Scenario(
        "half an hour at trim with no probing",
        1800,
        _NOISY | _start(0.0),
        {"probe": 0.0},
        never_worse=True,
    ),
}
#: The scenario that holds each of the paper's case studies.
PAPER_CASES = {1: "nominal", 2: "disturbed"}


def find_scenario(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise InputError(f"scenario: {name!r} is not one of {', '.join(SCENARIOS)}")
    return SCENARIOS[name]
