# How to enter your own aircraft. This one is the glider with the paper's case 2 matrices.
#   flexwing sim --config config/own_aircraft.yaml
# The controller is told none of it. To give the Riccati node the same model, move A and B to /**.
plant_node:
  ros__parameters:
    model_period: 0.01
    longitudinal:                                # u, w, q, theta
      A: [ 0.9983,  0.0055, 0.0014, -0.0907,
          -0.0145,  0.9871, 0.1127,  0.0108,
           0.0019, -0.0034, 0.9864, -0.0001,
           0.0,     0.0,    0.0091,  1.0]
      B: [0.0, 0.0031, 0.0544, 0.0003]
      initial_state: [3.0, 0.0, 0.0, 0.2]
    lateral:                                     # v, p, r, phi, psi
      A: [ 0.9971, -0.0028, -0.0987,  0.1106, -0.0126,
          -0.0085,  0.8307,  0.0734, -0.0005,  0.0001,
           0.0013,  0.0338,  0.9860,  0.0001,  0.0,
           0.0,     0.0076,  0.0003,  1.0,     0.0,
           0.0,     0.0002,  0.0092,  0.0,     1.0]
      B: [-0.0002, 0.0427, 0.0030, 0.0002, 0.0]
      initial_state: [1.0, 0.0, 0.0, 0.3, 0.0]
