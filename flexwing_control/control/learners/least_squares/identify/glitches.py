"""Finds the samples that no motion of an aircraft could have given."""

import numpy as np
from numpy.typing import NDArray

from flexwing_control.control.learners.least_squares.constants import GLITCH
from flexwing_control.signals import Flags, Matrix

#: A spike is judged against the steps within so many samples of it, and answered within as many.
_REACH = 25


def without_spikes(measured: Matrix, follows: Flags) -> Matrix:
    """Replace each wild reading of one or two samples by the median of those around it.

    The aircraft did not move so, and a gap in its place would cost a second of the record.
    """
    from scipy.ndimage import median_filter, minimum_filter1d

    mended = measured.copy()
    is_unbroken = minimum_filter1d(follows, 5, origin=-1, mode="constant")
    for readings, row in zip(measured, mended, strict=True):
        middles, steps = median_filter(readings, 5), np.abs(np.diff(readings))
        if not steps.any():
            continue
        offsets, resolution = np.abs(readings - middles), steps[steps > 0].min()
        returns = np.abs(np.roll(readings, 2) - np.roll(readings, -2)) < offsets  # unlike a jump
        is_wild = offsets > GLITCH * max(np.quantile(steps, 0.9), resolution)
        for at in np.flatnonzero(is_wild & returns & is_unbroken):
            if offsets[at] > GLITCH * np.quantile(steps[max(at - _REACH, 0) : at + _REACH], 0.9):
                row[at] = middles[at]
    return mended


def after_spikes(measured: Matrix, mended: Matrix) -> Flags:
    """Say where the state may step because the feedback answered a spike with a kick of the bar."""
    is_spike = (measured != mended).any(axis=0).astype(int)
    return np.convolve(is_spike, np.arange(_REACH) > 0)[: len(is_spike)] > 0


def find_breaks(
    changes: Matrix, firsts: NDArray[np.intp], is_excused: Flags
) -> tuple[Flags, list[int]]:
    """Find lone steps that dwarf those around them, and the blocks where they do not cancel."""
    from scipy.ndimage import median_filter

    sizes = np.abs(changes)
    largest = np.maximum.reduceat(sizes, firsts[:-1], axis=1)
    # A coarse sensor rests for whole blocks, and its steps are no glitches.
    resolution = np.where(sizes > 0, sizes, np.inf).min(axis=1, keepdims=True)
    usual = np.maximum(median_filter(largest, size=(1, 5), mode="mirror"), resolution)
    changes, sizes = changes * ~is_excused, sizes * ~is_excused
    is_glitch, jumps = np.zeros(sizes.shape[1], dtype=bool), []
    for block in np.flatnonzero((largest > GLITCH * usual).any(axis=0)):
        first, end = firsts[block : block + 2]
        # A sharp manoeuvre lasts for many steps. So does the largest of the others.
        lasting = np.quantile(sizes[:, first:end], 0.9, axis=1)
        bound = GLITCH * np.maximum(usual[:, block], lasting)[:, None]
        is_glitch[first:end] = (sizes[:, first:end] > bound).any(axis=0)
        around = changes[:, max(first - 1, 0) : end + 1]
        if (np.abs(np.sum(around * (np.abs(around) > bound / 2), axis=1)) > bound[:, 0]).any():
            jumps.append(int(block))
    return is_glitch, jumps
