"""Finds the user's ArduPlane simulator, without loading what it takes to run it."""

import os
from pathlib import Path

from flexwing_control.errors import InputError


def find_binary(path: str) -> Path:
    binary = Path(path).expanduser().absolute()
    if not binary.exists():
        raise InputError(f"sitl: {path} does not exist")
    if not binary.is_file():
        raise InputError(f"sitl: {path} is not a file; name the arduplane binary itself")
    if not os.access(binary, os.X_OK):
        raise InputError(f"sitl: {path} is not executable")
    return binary
