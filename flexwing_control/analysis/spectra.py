"""Amplitude spectra of logged signals, by Welch's method."""

import numpy as np

from flexwing_control.signals import Matrix

#: In s: long enough to resolve a phugoid. A short flight gets shorter segments.
SEGMENT = 20.0
LEAST_SEGMENTS, MOST_SEGMENTS = 4, 200
SHORTEST, LONGEST = 16, 8192  # samples in a segment
#: Above the first few lines, neighbours are averaged into about this many points.
POINTS = 160


def amplitude_spectrum(time: Matrix, values: Matrix) -> tuple[Matrix, Matrix] | None:
    """Return hertz, and the signal's unit per √Hz. Segments with a gap or a NaN are left out."""
    from scipy.signal import periodogram

    steps = np.diff(time[: 4 * LONGEST])
    if len(time) < SHORTEST or not (steps := steps[steps > 0]).size:
        return None
    period = float(steps[steps <= 3 * np.median(steps)].mean())
    length = int(np.clip(min(SEGMENT / period, len(time) / LEAST_SEGMENTS), SHORTEST, LONGEST))
    count = min(2 * len(time) // length - 1, MOST_SEGMENTS)
    segments = [
        values[first : first + length]
        for first in np.linspace(0, len(time) - length, count, dtype=int)
        if np.diff(time[first : first + length]).max() < 5 * period
    ]
    # Squares of larger numbers overflow. No sensor gives them.
    if not (segments := [it for it in segments if np.all(np.abs(it) < 1e100)]):
        return None
    hertz, power = periodogram(segments, 1 / period, "hann", detrend="linear")
    hertz, power = hertz[:-1], power[:, :-1]  # the last line may hold only half its power
    firsts = np.unique(np.geomspace(1, len(hertz) - 1, POINTS).astype(int))
    widths = np.diff(firsts, append=len(hertz))
    hertz, power = (np.add.reduceat(it, firsts) / widths for it in (hertz, power.mean(axis=0)))
    return (hertz, np.sqrt(power)) if power.any() else None
