"""A pilot flying one axis of the paper's linear glider, as an autopilot would log it."""

from dataclasses import replace

import numpy as np
from learner_rig import NOISE, RATE, Rig
from scipy.signal import lfilter

from flexwing_control.aircraft import glider
from flexwing_control.analysis.dynamics.stretches import Stretch
from flexwing_control.signals import AXES

#: Gentle gains that stand for a pilot who holds the attitude.
PILOT = {"longitudinal": [0, 0, -0.1, -0.4], "lateral": [0, -0.2, -0.4, -0.5, -0.4]}
SERVO_DELAY = 4  # periods


def names(axis):
    return (*next(it for it in AXES if it.name == axis).state_names, "bar")


def problem(axis, **changes):
    return replace(Rig(axis).problem, **changes)


def hand_flight(axis, seconds, every=1, seed=0, nudge=0.08, noise=0.3):
    """Logs every so many samples. The servo is late by SERVO_DELAY."""
    (A, B), rng, ticks = glider.MODELS[axis], np.random.default_rng(seed), seconds * RATE
    held = np.repeat(rng.standard_normal(ticks // 30 + 1), 30)[:ticks]
    nudges = nudge * lfilter([0.3], [1, -0.7], held)
    states, bars = np.zeros((ticks + 1, len(A))), np.zeros(ticks + SERVO_DELAY + 1)
    for tick in range(ticks):
        bars[tick + SERVO_DELAY + 1] = PILOT[axis] @ states[tick] + nudges[tick]
        states[tick + 1] = A @ states[tick] + B[:, 0] * bars[tick + 1]
    states += noise * np.array(NOISE[axis]) * rng.standard_normal(states.shape)
    bar = lfilter(np.ones(every) / every, [1], bars[SERVO_DELAY:])
    return Stretch(np.arange(ticks + 1)[::every] / RATE, states[::every], bar[::every])
