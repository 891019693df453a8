"""What ArduPilot's parameters say of the servos, in either of its logs."""

from collections.abc import Mapping

from flexwing_control.recordings.servos import Output, Wiring

ELEVATOR, AILERON = 19, 4  # values of SERVOn_FUNCTION
OUTPUTS = range(1, 33)


def wiring(parameters: Mapping[str, float]) -> Wiring:
    """A telemetry log may hold only some of the parameters. Before 3.8 they were named RCn."""
    functions = [parameters.get(f"SERVO{output}_FUNCTION") for output in OUTPUTS]
    outputs = None
    if ELEVATOR in functions and AILERON in functions:
        outputs = [functions.index(function) + 1 for function in (ELEVATOR, AILERON)]
    elif None not in functions[:2]:  # those that would be assumed are known to be something else
        outputs = []

    def describe(output: int) -> Output:
        if f"RC{output}_REV" in parameters:
            name, is_reversed = f"RC{output}", parameters[f"RC{output}_REV"] < 0
            return Output(parameters.get(f"{name}_MIN"), parameters.get(f"{name}_MAX"), is_reversed)
        shortest, longest, reversal = (
            parameters.get(f"SERVO{output}_{end}") for end in ("MIN", "MAX", "REVERSED")
        )
        return Output(shortest, longest, None if reversal is None else bool(reversal))

    return Wiring(outputs, describe)
