"""Stamps a vehicle's MAVLink messages by its own clock, which a radio's delays do not disturb."""

from collections.abc import Mapping

import numpy as np

from flexwing_control.recordings.gathering import RESTART_NS
from flexwing_control.recordings.log_file import MICROSECOND, MILLISECOND, Table, stamps

#: Columns beside a message's fields: where it lies in the file, when it came, and its stamp.
PLACE, RECEIVED, TIME = "place", "received_ns", "stamp_ns"
#: SERVO_OUTPUT_RAW's clock starts again every 72 minutes.
SERVO_CLOCK_WRAP_NS = 2**32 * MICROSECOND


def stamp_tables(tables: Mapping[str, Table]) -> int:
    """Give each table TIME, which runs on through the autopilot's restarts. Return how many."""
    stamped = [table for table in tables.values() if "time_boot_ms" in table]
    if not stamped:
        return 0
    places, received, boot_ms = (
        np.concatenate([table[name] for table in stamped])
        for name in (PLACE, RECEIVED, "time_boot_ms")
    )
    order = np.argsort(places)
    places, received, boot = places[order], received[order], stamps(boot_ms[order], MILLISECOND)
    step = np.diff(boot, prepend=boot[0])
    restarted = step < -RESTART_NS
    silence = np.maximum(np.diff(received, prepend=received[0]), RESTART_NS)
    shift = np.cumsum(np.where(restarted, silence - step, 0))
    until_next = np.append(np.maximum(np.diff(boot + shift), 0), RESTART_NS)
    for name, table in tables.items():
        last = np.maximum(np.searchsorted(places, table[PLACE], "right") - 1, 0)
        # One without a stamp was sent between the stamped ones on either side of it.
        time = boot[last] + np.clip(table[RECEIVED] - received[last], 0, until_next[last])
        if "time_boot_ms" in table:
            time = boot[last]
        elif name == "SERVO_OUTPUT_RAW":
            own = stamps(table["time_usec"], MICROSECOND)
            own += (
                np.rint((time - own) / SERVO_CLOCK_WRAP_NS).astype(np.int64) * SERVO_CLOCK_WRAP_NS
            )
            time = np.where(abs(own - time) < RESTART_NS, own, time)
        table[TIME] = time + shift[last]
        if name != "PARAM_VALUE":  # messages that came by two radios have overtaken each other
            order = np.argsort(table[TIME], kind="stable")
            table |= {field: column[order] for field, column in table.items()}
    return int(restarted.sum())
