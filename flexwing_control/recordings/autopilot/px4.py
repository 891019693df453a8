"""What PX4's parameters say of the servos, in any of its logs."""

from collections.abc import Mapping

from flexwing_control.recordings.servos import Output, Wiring

BANKS = ("PWM_MAIN", "PWM_AUX")
FIRST_SERVO = 201  # the output function of the first control surface
SURFACES, OUTPUTS = range(8), range(1, 17)


def surface_of(parameters: Mapping[str, float], bank: int, output: int) -> int | None:
    """Return which control surface an output drives, from 0, if it is known to drive one."""
    surface = parameters.get(f"{BANKS[bank]}_FUNC{output}", 0) - FIRST_SERVO
    return int(surface) if surface in SURFACES else None


def wiring(parameters: Mapping[str, float], bank: int) -> Wiring:
    """Before release 1.14 a mixer file did the wiring, and no log holds that."""
    prefix = BANKS[bank]

    def moving_only(axis: str, other: str) -> int | None:
        for output in OUTPUTS:
            torque = f"CA_SV_CS{surface_of(parameters, bank, output)}_TRQ_"
            if parameters.get(torque + axis, 0) > 0 and not parameters.get(torque + other):
                return output
        return None

    def describe(output: int) -> Output:
        # Older releases give -1 for an output that keeps the limit of its bank.
        shortest, longest = (
            max(parameters.get(f"{prefix}_{end}{output}", 0), 0)
            or parameters.get(f"{prefix}_{end}")
            for end in ("MIN", "MAX")
        )
        reversal = parameters.get(f"{prefix}_REV{output}")
        if f"{prefix}_REV" in parameters:
            reversal = int(parameters[f"{prefix}_REV"]) >> (output - 1) & 1
        return Output(shortest, longest, None if reversal is None else bool(reversal))

    pitch, roll = moving_only("P", "R"), moving_only("R", "P")
    if pitch and roll:
        return Wiring([pitch, roll], describe)
    is_wired = any(parameters.get(f"{prefix}_FUNC{output}") for output in OUTPUTS)
    is_known = is_wired and "CA_SV_CS_COUNT" in parameters
    return Wiring([] if is_known else None, describe)
