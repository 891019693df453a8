"""The probing signal: a bounded sum of sines that fades in and out."""

import numpy as np

from flexwing_control.control.learners.least_squares.timing import Timing
from flexwing_control.signals import Matrix

#: From below an aircraft's slowest oscillation to the fastest that a servo follows.
SLOWEST, FASTEST = 0.04, 2.0  # Hz
QUICK = 0.3  # Hz
SINES = 16  # for each input
CREST = 2.5  # peaks are rounded off toward this many times the RMS
RISE_TIME, FALL_TIME = 3.0, 0.5  # s
MARGIN = 0.98  # of the allowed RMS
WEAKEST = 0.2
#: The power of steady noise varies by up to this factor from block to block.
FLUCTUATION = 3.0


def strength_for(noise_range: float) -> float:
    """Where the noise grows with the motion, harder probing costs more and tells no more."""
    return max(WEAKEST, FLUCTUATION / max(noise_range, FLUCTUATION))


class Probe:
    """Makes the signal a block at a time. Its RMS since the start never exceeds ``rms``."""

    def __init__(self, rms: Matrix, timing: Timing, rng: np.random.Generator) -> None:
        inputs = len(rms)
        # The inputs take turns along the band, so their effects can be told apart.
        hertz = np.geomspace(SLOWEST, FASTEST, SINES * inputs).reshape(SINES, inputs)
        speeds = 2 * np.pi * timing.period * hertz
        ticks = np.arange(timing.block)[:, None, None]
        self._phases = rng.uniform(0, 2 * np.pi, hertz.shape) + ticks * speeds
        self._advance = timing.block * speeds
        self._even = _mix(np.ones_like(hertz))
        self._quick = _mix(hertz / np.hypot(hertz, QUICK))
        self._mix = self._even
        self._ramp = np.arange(1, timing.block + 1)[:, None] / timing.block
        self._rise, self._fall = 1 / timing.blocks(RISE_TIME), 1 / timing.blocks(FALL_TIME)
        self._rms = MARGIN * rms
        self._level = 0.0
        self._credit = [0.0] * inputs  # energy allowed so far and not spent, in RMS² blocks
        self.silence: list[list[float]] = [[0.0] * inputs] * timing.block

    @property
    def is_sounding(self) -> bool:
        return self._level > 0

    def cut(self) -> None:
        """Start the next block from silence."""
        self._level = 0.0

    def next_block(self, level: float, quick: bool = False) -> list[list[float]]:
        """Return one value for each tick and input, fading toward ``level`` of full strength.

        ``quick`` moves the power out of the slowest sines, which tight feedback cancels.
        """
        start = self._level
        if not level and not start:
            return self.silence
        wave = self._next_wave(self._quick if quick else self._even)
        end = min(max(level, start - self._fall), start + self._rise)
        if not level:  # later it is a change that calls for probing, and that is urgent
            self._rise = self._fall
        if min(self._credit) < 2 * CREST**2:
            end = min(end, self._affordable(start * (1 - self._ramp) * wave, self._ramp * wave))
        block = wave * (start if end == start else start + (end - start) * self._ramp)
        energies = (block * block).sum(axis=0).tolist()
        self._credit = [
            min(credit + 1 - energy / len(block), 8 * CREST**2)
            for credit, energy in zip(self._credit, energies, strict=True)
        ]
        self._level = end
        values: list[list[float]] = (block * self._rms).tolist()
        return values

    def _next_wave(self, mix: Matrix) -> Matrix:
        sines = np.sin(self._phases)
        self._phases += self._advance
        wave = (sines * mix).sum(axis=1)
        if mix is not self._mix:
            wave += (1 - self._ramp) * (sines * (self._mix - mix)).sum(axis=1)
            self._mix = mix
        return np.asarray(CREST * np.tanh(wave))

    def _affordable(self, fading: Matrix, rising: Matrix) -> float:
        """The highest end level that leaves enough credit to fade out of the loudest next block."""
        a, b, c = np.array([rising * rising, fading * rising, fading * fading]).sum(axis=1) / len(
            rising
        )
        a += CREST**2 / 3
        spare = np.maximum(1 - c + self._credit, 0.0)
        return float(((np.sqrt(b * b + a * spare) - b) / a).min())


def _mix(sizes: Matrix) -> Matrix:
    """Scale the sines' sizes for an RMS of 1. Rounding the peaks takes off about an eighth."""
    return np.asarray(1.15 / CREST * sizes / np.sqrt((sizes**2).sum(axis=0) / 2))
