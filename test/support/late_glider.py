"""config/hardware.yaml's glider, linearised in a glide at any speed, with a delay in its loop."""

import numpy as np
from scipy.optimize import fsolve

from flexwing_control import settings
from flexwing_control.aircraft.nonlinear import NonlinearGlider
from flexwing_control.aircraft.plant import Model
from flexwing_control.aircraft.rigid_body import RigidBody, motion_of, state_of
from flexwing_control.aircraft.state_space import central_differences
from flexwing_control.launching.graph import FlightOptions
from flexwing_control.launching.hardware_graph import hardware_config
from flexwing_control.signals import AXES
from flexwing_control.sim.true_loop import true_loop

CONFIG = hardware_config(FlightOptions())
CONTROLLER = settings.resolve("controller_node", CONFIG["controller_node"])
SLOWEST, FASTEST = CONTROLLER["guidance.airspeed_range"]
DELAY = 0.1  # s, on top of the servo's delay and lag


class LateGlider(NonlinearGlider):
    def __init__(self, speed_change, delay):
        super().__init__(settings.resolve("plant_node", CONFIG["plant_node"]))
        self.latency = delay
        body = RigidBody(self.dt)

        def after(point):
            return np.array(state_of(body.advance(motion_of(point[:9]), point[9:])))

        def glide(w, theta, bar):
            return np.array([speed_change, w, 0, theta, 0, 0, 0, 0, 0, bar, 0])

        steady = glide(*fsolve(lambda x: (after(glide(*x)) - glide(*x)[:9])[:3], np.zeros(3)))
        slopes = central_differences(lambda change: after(steady + change), 11, nudge=1e-5)
        self._glide_models = [
            Model(slopes[axis.states, axis.states], slopes[axis.states, [9 + index]])
            for index, axis in enumerate(AXES)
        ]

    def models(self):
        return self._glide_models


def late_loop(axis_index, speed_change=0.0, delay=DELAY):
    return true_loop(LateGlider(speed_change, delay), axis_index)
