import math

import numpy as np
import pytest

from flexwing_control import settings
from flexwing_control.aircraft import aerodynamics, glider
from flexwing_control.aircraft.nonlinear import NonlinearGlider
from flexwing_control.aircraft.rigid_body import RigidBody, motion_of
from flexwing_control.aircraft.trim_point import TRIM_PITCH
from flexwing_control.aircraft.turbulence import Dryden
from flexwing_control.errors import InputError

AT_TRIM = {"longitudinal.initial_state": [0] * 4, "lateral.initial_state": [0] * 5}
PRINTED_POLES = [  # modulus and angle
    [(0.9801, 0.0219), (1.0009, 0.0116)],
    [(0.7978, 0), (0.9949, 0), (0.9973, 0.0088), (1, 0)],
]


def make(overrides=None):
    values = settings.resolve("plant_node", {"model": "nonlinear"}, AT_TRIM, overrides or {})
    return NonlinearGlider(values)


def fly(plant, seconds, bar=(0.0, 0.0)):
    states = []
    for _ in range(round(seconds / plant.dt)):
        plant.step(bar)
        states.append(plant.state)
    return np.array(states)


@pytest.mark.parametrize("rate", [25, 100, 400])
def test_the_linearisation_has_the_printed_poles(rate):
    for model, printed in zip(make({"rate": rate}).models(), PRINTED_POLES, strict=True):
        poles = np.linalg.eigvals(model.A).astype(complex) ** (rate * glider.PERIOD)
        for modulus, angle in printed:
            assert np.abs(poles - modulus * np.exp(1j * angle)).min() < 3e-4


def test_the_linearisation_is_the_printed_model_in_euler_angles():
    to_euler = np.eye(5)
    to_euler[3:, 4] = math.tan(TRIM_PITCH), 1 / math.cos(TRIM_PITCH)
    changes = [np.eye(4), to_euler]
    for ours, printed, change in zip(make().models(), glider.MODELS.values(), changes, strict=True):
        assert np.abs(np.linalg.solve(change, ours.A @ change) - printed.A).max() < 1e-4
        assert np.abs(np.linalg.solve(change, ours.B) - printed.B).max() < 1e-4


def test_trim_is_a_steady_glide_that_drifts_with_the_wind():
    plant = make({"wind.velocity": [-3, 0, 0], "lateral.initial_state": [0, 0, 0, 0, math.pi / 2]})
    assert fly(plant, 5)[-1] == pytest.approx([0] * 8 + [math.pi / 2], abs=1e-9)
    velocity = np.array([-3, 10.8 * math.cos(TRIM_PITCH), -10.8 * math.sin(TRIM_PITCH)])
    assert plant.velocity == pytest.approx(velocity)
    assert plant.position == pytest.approx(5 * velocity)
    assert plant.attitude == pytest.approx([0, TRIM_PITCH, math.pi / 2])
    assert plant.airspeed == pytest.approx(10.8)


def test_without_air_a_tumbling_glider_falls_freely_and_keeps_its_spin(monkeypatch):
    monkeypatch.setattr(aerodynamics.Aerodynamics, "accelerations", lambda *_: (0.0,) * 6)
    body, inertias = RigidBody(0.01), np.array(aerodynamics.principal_inertias())
    start = motion = motion_of([0, 0, 2.0, -TRIM_PITCH, 0, 1.0, -0.5, 0, 0])
    for _ in range(300):
        motion = body.advance(motion, (0, 0))
    assert motion[10:] == pytest.approx([10.8 * 3, 0, 9.81 * 9 / 2], abs=1e-5)
    for weights in (inertias, inertias**2):  # energy, and angular momentum
        assert weights @ np.square(motion[3:6]) == pytest.approx(weights @ np.square(start[3:6]))


def test_the_bar_s_authority_scales_with_dynamic_pressure():
    air = aerodynamics.Aerodynamics()

    def authority(speed):
        moved, centred = (air.accelerations(speed, 0, 0, 0, 0, 0, [x, x]) for x in (0.1, 0))
        return np.subtract(moved, centred)

    assert authority(20) == pytest.approx(4 * authority(10))


def test_lift_collapses_and_drag_rises_past_the_stall():
    air = aerodynamics.Aerodynamics()
    alphas = np.linspace(-math.pi, math.pi, 6001)
    lift, drag, _ = np.array([air.coefficients(alpha) for alpha in alphas]).T
    peak = lift.argmax()
    stalled = np.searchsorted(alphas, air.stall_alpha + 0.2)
    assert 1.4 < lift[peak] < 1.5
    assert lift[stalled] < 0.6 * lift[peak]
    assert drag[stalled] > 3 * drag[peak]
    assert drag.min() > 0
    assert np.abs(np.diff([lift, drag])).max() < 0.02


def test_holding_the_nose_up_stalls_and_the_nose_drops_regardless():
    u, w, _, theta = fly(make(), 3.5, bar=(0.4, 0))[:, :4].T
    alpha = np.arctan2(w, u + 10.8)
    assert alpha.max() > 0.5
    assert theta[: alpha.argmax()].max() > 0.5
    assert theta[alpha.argmax() :].min() < -0.5


def test_heading_wraps_in_a_turn_and_so_does_its_measurement():
    plant = make({"lateral.initial_state": [0, 0, 0, 0, 3.1], "sensors.heading_noise": 0.1})
    for _ in range(300):
        plant.step((0, 0.1))
        assert abs(plant.measure()[8]) <= math.pi
    assert -math.pi < plant.state[8] < -2


def test_a_seed_fixes_the_air():
    a, b, c = (make({"wind.turbulence": 0.77, "seed": seed}) for seed in (1, 1, 2))
    assert fly(a, 1).tolist() == fly(b, 1).tolist() != fly(c, 1).tolist()
    assert math.dist(a.velocity, a.wind) == pytest.approx(a.airspeed)


@pytest.mark.parametrize("rate", [1, 25, 400])
def test_the_worst_start_air_and_bar_stay_finite(rate):
    start = {"longitudinal.initial_state": [50, -50, 10, 2], "wind.turbulence": 5, "wind.height": 3}
    plant = make({**start, "lateral.initial_state": [50, 10, -10, 3, 0], "rate": rate})
    for bar in np.random.default_rng(0).choice([-1.047, 1.047], (6, 2)).tolist():
        assert np.abs(fly(plant, 1, bar)).max() < 120


def test_turbulence_has_dryden_s_strengths_and_lengths():
    dt, height, speed = 0.05, 30.48, 30.48  # 100 ft, crossed in a second
    air = Dryden(dt, 1.0, height, speed, 10.0, np.random.default_rng(0))
    u, v, w, p, _, _ = np.array([air.step() for _ in range(100_000)]).T
    level = (0.177 + 0.0823) ** -0.4
    # The roll gust's spectrum, integrated numerically.
    omega = np.arange(0.005, 2000, 0.01)
    density = 0.8 * (math.pi * height / 40) ** (1 / 3) / (speed * height)
    roll = math.sqrt(np.sum(density / (1 + (40 * omega / (math.pi * speed)) ** 2)) * 0.01)
    assert [x.std() for x in (u, v, w, p)] == pytest.approx([level, level, 1, roll], rel=0.06)
    one_length = round(height / speed / dt)
    correlation = np.corrcoef(w[one_length:], w[:-one_length])[0, 1]
    assert correlation == pytest.approx(0.5 / math.e, abs=0.03)


@pytest.mark.parametrize(
    "given",
    [
        {"gusts.rms": 0.5, "model": "nonlinear"},
        {"lateral.B": [0, 0.1, 0, 0, 0], "model": "nonlinear"},
        {"longitudinal.initial_state": [500, 0, 0, 0], "model": "nonlinear"},
        {"wind.turbulence": 0.77},
    ],
)
def test_a_value_that_the_model_cannot_honour_is_named(given):
    with pytest.raises(InputError, match=f"^{next(iter(given))}: the .*linear model"):
        settings.resolve("plant_node", given)
