"""Finds the stretches of a record that would outweigh all the rest, with no model to go by.

A lone gust in calm air is one. A fit can explain it by a wrong aircraft, and nothing else in the
record is large enough to contradict that.
"""

import numpy as np

from flexwing_control.control.learners.least_squares.constants import EXCURSION, MOTION_BAND
from flexwing_control.control.learners.least_squares.identify.record import Record
from flexwing_control.signals import Flags, Matrix


def excursions(record: Record, period: float, began_upset: bool) -> Flags:
    """Say which blocks hold far more motion than usual, and than the excitation accounts for."""
    from scipy.ndimage import binary_dilation, label, uniform_filter1d
    from scipy.signal import lfilter

    slowest, quickest = MOTION_BAND
    steps = np.maximum(record.by_block(record.is_usable), 1)
    span = round(1 / (np.pi * slowest * period * steps.max()))  # blocks

    def power(signals: Matrix) -> Matrix:
        return np.asarray(abs(uniform_filter1d(record.by_block(signals**2) / steps, span)))

    poles = np.exp(-2 * np.pi * period * np.array([slowest, quickest, quickest]))
    motion = power(lfilter([1.0], np.poly(poles), np.diff(record.states) * record.is_usable))
    excitation = power(record.excitation[:, 1:]).sum(axis=0)
    faint = excitation.max() / EXCURSION
    if not faint:
        return np.zeros(record.blocks, dtype=bool)

    def is_far(values: Matrix) -> Flags:
        usual = np.quantile(values[:, excitation > faint], 0.3, axis=1, keepdims=True)
        return np.asarray(values > EXCURSION * usual)

    is_excursion = (is_far(motion) & is_far(motion / (excitation + faint))).any(axis=0)
    stretches, _ = label(binary_dilation(is_excursion))
    keeps_first = stretches[0] and (began_upset or _dies_away(record, np.sum(stretches == 1), span))
    return np.asarray(stretches > keeps_first)


def _dies_away(record: Record, blocks: int, span: int) -> bool:
    """Whether the motion in the first blocks is largest at their start, as a gust's is not."""
    offsets = np.abs(record.states - np.median(record.states, axis=1, keepdims=True))
    sizes = (offsets / np.median(offsets, axis=1, keepdims=True)).max(axis=0)
    peak = sizes[: record.block_starts[blocks] + 1].argmax()
    return bool(peak < record.block_starts[min(span // 2, record.blocks)])
