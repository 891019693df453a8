"""The results printed in doi 10.1049/iet-cta.2018.6163, to set beside our own."""

from collections.abc import Sequence

import numpy as np

from flexwing_control.aircraft.plant import Model
from flexwing_control.signals import Matrix

#: Modulus and angle. One that is not real stands for its conjugate too.
Pole = tuple[float, float]

#: By case study.
FINAL_ACTORS = {
    1: {
        "longitudinal": [0.5229, -0.9582, -2.6512, -2.5554],
        "lateral": [0.0120, -0.9219, -2.4250, -0.9458, -1.1173],
    },
    2: {
        "longitudinal": [0.1961, -0.0554, -2.4252, -3.0799],
        "lateral": [-0.0038, -0.6563, -2.3076, -1.9291, -2.0037],
    },
}

#: In seconds, by case study and whether the Riccati part flew. The paper gives no threshold.
SETTLING = {
    (1, False): {"longitudinal": 15.0, "lateral": 20.0},
    (2, True): {"longitudinal": 3.0, "lateral": 6.0},
    (2, False): {"longitudinal": 10.0, "lateral": 15.0},
}

#: The aircraft on the last step of case study 2.
DISTURBED_MODELS = {
    "longitudinal": Model(
        A=np.array([
            [0.9983, 0.0055, 0.0014, -0.0907],
            [-0.0145, 0.9871, 0.1127, 0.0108],
            [0.0019, -0.0034, 0.9864, -0.0001],
            [0.0, 0.0, 0.0091, 1.0],
        ]),
        B=np.array([[0.0], [0.0031], [0.0544], [0.0003]]),
    ),
    "lateral": Model(
        A=np.array([
            [0.9971, -0.0028, -0.0987, 0.1106, -0.0126],
            [-0.0085, 0.8307, 0.0734, -0.0005, 0.0001],
            [0.0013, 0.0338, 0.9860, 0.0001, 0.0],
            [0.0, 0.0076, 0.0003, 1.0, 0.0],
            [0.0, 0.0002, 0.0092, 0.0, 1.0],
        ]),
        B=np.array([[-0.0002], [0.0427], [0.0030], [0.0002], [0.0]]),
    ),
}  # fmt: skip

#: By case study, axis and loop.
POLES = {
    (1, "longitudinal"): {
        "open loop": [(0.9801, 0.0219), (1.0009, 0.0116)],
        "model-free": [(0.8771, 0.0), (0.8884, 0.0), (0.9975, 0.0123)],
    },
    (1, "lateral"): {
        "open loop": [(0.7978, 0.0), (0.9949, 0.0), (0.9973, 0.0088), (1.0, 0.0)],
        "model-free": [(0.7825, 0.0), (0.9727, 0.0), (0.9960, 0.0), (0.9969, 0.0082)],
    },
    (2, "longitudinal"): {
        "open loop": [(0.9859, 0.0200), (1.0002, 0.0102)],
        "nominal Riccati": [(0.9634, 0.0090), (0.9964, 0.0089)],
        "disturbed Riccati": [(0.9623, 0.0130), (0.9967, 0.0093)],
        "combined": [(0.9781, 0.0178), (0.9964, 0.0065)],
        "model-free": [(0.8713, 0.0), (0.9751, 0.0), (0.9963, 0.0100)],
    },
    (2, "lateral"): {
        "open loop": [(0.8167, 0.0), (0.9947, 0.0), (1.0, 0.0), (1.0012, 0.0037)],
        "nominal Riccati": [(0.8165, 0.0), (0.9948, 0.0046), (0.9976, 0.0085)],
        "disturbed Riccati": [(0.8156, 0.0), (0.9914, 0.0057), (0.9976, 0.0055)],
        "combined": [(0.8152, 0.0), (0.9947, 0.0047), (0.9974, 0.0082)],
        "model-free": [(0.8105, 0.0), (0.9824, 0.0), (0.9923, 0.0), (0.9967, 0.0070)],
    },
}


def unfold(poles: Sequence[Pole]) -> Matrix:
    """Return the poles as complex numbers, conjugates included."""
    upper = [modulus * np.exp(1j * angle) for modulus, angle in poles]
    lower = [modulus * np.exp(-1j * angle) for modulus, angle in poles if 0 < angle < np.pi]
    return np.array(upper + lower)
