# The paper's case 1 with its own gradient law. Every value but `learner` is the default.
#   flexwing sim --config config/paper.yaml
controller_node:
  ros__parameters:
    learner: paper
    paper:
      actor_rate: 0.001
      critic_rate: 0.001
      critic_scale: 10.0
    longitudinal:                                # u, w, q, theta
      Q: [0.0006, 0.04, 1.0, 1.0]
      R: 0.9803
      gain: [0.0317, 0.0014, -2.4171, -3.074]
    lateral:                                     # v, p, r, phi, psi
      Q: [0.0006, 0.25, 0.25, 1.0, 1.0]
      R: 0.9803
      gain: [0.0404, -0.6407, -2.2064, -1.8473, -1.8872]
