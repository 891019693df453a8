"""When a wind can be believed: the same for the live link and for a log."""

import math

#: In m/s. A wind or an airspeed beyond these is corrupt, and would linger in the slow filters.
STRONGEST_WIND, GREATEST_AIRSPEED = 50.0, 150.0
AIRSPEED_SMOOTHING = 10.0  # s, slow enough for a sideslip not to pass for wind
LARGEST_VARIANCE = 1.0  # (m/s)² of PX4's estimate
LEAST_TURN = math.pi  # rad, over which an estimator sees the wind without a pitot tube
#: As a share of the pitot's airspeed. Gusts, and the thin air at 2000 m, each account for 0.1.
LARGEST_DISAGREEMENT = 0.2
