# What hil.launch.py and `flexwing sim --hil` start from. A file given as `config` is laid over
# this one, so it needs only what differs. Pairs are pitch, then roll.

controller_node:
  ros__parameters:
    mode: standby
    hardware: true
    state_timeout: 0.2
    disengage_after: 1.0  # after a longer outage, an operator must engage again
    stuck_time: 0.5
    slew_rate: 5.0
    probe: 0.1  # real air hides a gentler signal
    guidance:
      hold_heading: true
    # The gains are for the Hiway Demon: they keep 6 dB and 45 degrees with 100 ms in the loop on
    # top of the servo below. Another aircraft needs its own: see docs/autopilot_setup.md.
    longitudinal:
      gain: [-0.023, -0.027, -0.287, -0.501]
      limit: 0.6
      envelope: [5.0, 4.0, 1.5, 0.6]  # u w q theta
    lateral:
      gain: [-0.004, -0.605, -0.861, -0.761, -0.917]
      limit: 0.6
      envelope: [5.0, 1.5, 1.5, 0.8, 0.0]  # v p r phi psi

mavlink_node:
  ros__parameters:
    rate: 100.0
    command_timeout: 0.3
    stuck_time: 0.5
    takeover_channel: 7
    servo:
      # Measure these on your aircraft.
      channel: [2, 1]
      output: [2, 1]
      centre: [1500, 1500]
      span: [500, 500]
      travel: [0.7, 0.7]
      direction: [1, 1]
      delay: 0.01
      lag: 0.03
      rate_limit: 5.0
      backlash: 0.005

# The emulated glider. A real connection does not use this section.
plant_node:
  ros__parameters:
    model: nonlinear
    longitudinal:
      initial_state: [0.0, 0.0, 0.0, 0.1]
    lateral:
      initial_state: [0.0, 0.0, 0.0, 0.2, 0.0]
    wind:
      velocity: [-2.0, 3.0, 0.0]
      turbulence: 0.77
    sensors:
      velocity_noise: 0.1
      rate_noise: 0.005
      attitude_noise: 0.003
      heading_noise: 0.005
    servo:
      delay: 0.01
      lag: 0.03
      rate_limit: 5.0
      backlash: 0.005
