"""Prints text that may have come from a bag."""

import sys
from collections.abc import Iterable

from flexwing_control.recordings.bag.storage import printable


def numbers(values: Iterable[float]) -> str:
    return f"[{', '.join(f'{value:.4g}' for value in values)}]"


def say(line: str) -> None:
    print(printable(line))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(printable(f"warning: {warning}"), file=sys.stderr)
