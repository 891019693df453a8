"""The progress bar: on standard error, and only if that is a terminal."""

import shutil
from typing import Any

from tqdm import tqdm


class _Bar(tqdm):  # type: ignore[type-arg]
    # No thread to watch it: under a memory limit, one that is alive at exit aborts the process.
    monitor_interval = 0


def progress(doing: str, **options: Any) -> Any:
    # Asked for its size, a serial console says 0×0, and tqdm would then show nothing.
    columns, rows = shutil.get_terminal_size()
    size: dict[str, Any] = {"ncols": (columns or 80) - 1, "nrows": rows or 24}
    return _Bar(desc=doing, unit_scale=True, disable=None, leave=False, **(size | options))
