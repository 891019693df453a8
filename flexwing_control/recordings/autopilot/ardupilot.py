"""What ArduPilot's parameters say of the servos, in either of its logs."""

from collections.abc import Mapping, Sequence

from flexwing_control.recordings.servos import Mix, Output, Wiring

# Values of SERVOn_FUNCTION.
AILERON, ELEVATOR = 4, 19
LEFT_FLAPERON, RIGHT_FLAPERON = 24, 25
LEFT_ELEVON, RIGHT_ELEVON, LEFT_V_TAIL, RIGHT_V_TAIL = 77, 78, 79, 80
#: The sets of functions that give each axis, best first. Each undoes one of ArduPlane's mixers.
_PITCH = (
    {ELEVATOR: 1.0},
    {LEFT_ELEVON: 0.5, RIGHT_ELEVON: 0.5},
    {LEFT_V_TAIL: 0.5, RIGHT_V_TAIL: 0.5},
)
_ROLL = (
    {AILERON: 1.0},
    {LEFT_ELEVON: -0.5, RIGHT_ELEVON: 0.5},
    {LEFT_FLAPERON: 0.5, RIGHT_FLAPERON: 0.5},
)
#: Before 3.8 these mixed the first outputs, in ways that are not undone here.
_OLD_MIXERS = ("ELEVON_MIXING", "ELEVON_OUTPUT", "VTAIL_OUTPUT")
OUTPUTS = range(1, 33)


def wiring(parameters: Mapping[str, float]) -> Wiring:
    """Before 3.8 an output's parameters were named RCn."""

    def describe(output: int) -> Output:
        if f"RC{output}_REV" in parameters:
            name, is_reversed = f"RC{output}", parameters[f"RC{output}_REV"] < 0
            return Output(parameters.get(f"{name}_MIN"), parameters.get(f"{name}_MAX"), is_reversed)
        shortest, longest, reversal = (
            parameters.get(f"SERVO{output}_{end}") for end in ("MIN", "MAX", "REVERSED")
        )
        return Output(shortest, longest, None if reversal is None else bool(reversal))

    return Wiring(_mix(parameters), describe)


def _mix(parameters: Mapping[str, float]) -> Mix | None:
    functions = [parameters.get(f"SERVO{output}_FUNCTION") for output in OUTPUTS]
    pitch, roll = _axis(functions, _PITCH), _axis(functions, _ROLL)
    if pitch and roll:
        return pitch, roll
    # A telemetry log may hold only some of the parameters. Do those allow the usual outputs?
    may_be_usual = functions[0] in (None, AILERON) and functions[1] in (None, ELEVATOR)
    may_be_usual &= set(pitch) <= {2} and set(roll) <= {1}
    return None if may_be_usual and not any(map(parameters.get, _OLD_MIXERS)) else (pitch, roll)


def _axis(functions: list[float | None], sets: Sequence[Mapping[int, float]]) -> dict[int, float]:
    for weights in sets:
        if all(function in functions for function in weights):
            return {functions.index(function) + 1: it for function, it in weights.items()}
    return {}
