"""The progress bar: on standard error, and only if that is a terminal."""

import shutil
from typing import Any

from tqdm import tqdm


def progress(doing: str, **options: Any) -> Any:
    # Asked for its size, a serial console says 0×0, and tqdm would then show nothing.
    columns, rows = shutil.get_terminal_size()
    size: dict[str, Any] = {"ncols": (columns or 80) - 1, "nrows": rows or 24}
    return tqdm(desc=doing, unit_scale=True, disable=None, leave=False, **(size | options))
