"""Every hand-set value of the default learner, with the reason for it.

Times are in seconds and frequencies in hertz, as ``judged_period`` counts them.
"""

# The record

#: Samples are stored, screened and probed for this long at a time: about one period of the
#: quickest motion that a gain acts on, and enough samples to spread numpy's call overhead.
BLOCK_TIME = 0.5
#: Samples in a record, after which what it taught is kept and it is dropped. At 100 Hz a review
#: of so many takes about a second.
LONGEST_RECORD = 30_000
#: Stamps that are within this share of a period of an even step are jitter. Resampling them would
#: only blur the noise.
JITTER = 0.2
#: Weights fall to zero over this time at each gap. It outlasts the input's memory of the gap.
TAPER_TIME = 0.4
#: A step this many times the largest of its neighbours is a glitch or a jump. White noise does
#: that less than once in a million years.
GLITCH = 4.0
#: A state is noisy if each bend has this correlation with the next, or less. White noise has -2/3,
#: filtered noise about -1/2, and smooth motion 0 or more.
JAGGED = -0.25

# The fit

#: Where an aircraft's rigid-body motion lies. Below it a sensor drifts, and above it is noise.
MOTION_BAND = (0.1, 2.0)
#: The edges of the likelihood's bands grow by this ratio, within which noise is nearly flat.
BAND_RATIO = 1.35
#: The noise model counts as this many frequencies of evidence in a band, so it is believed to
#: about 10 %.
TRUST = 100.0
#: Above this frequency, filters and holds shape the noise in ways that the model lacks...
TRUSTED_BAND = 4.0
#: ...so there, and in the search for the right optimum, it only keeps the estimate regular.
LEAST_TRUST = 8.0
#: From there up, a state's spectrum is made to fall by no more than this factor, by a floor of
#: white noise. Sensor noise alone stays within it, even behind a 5 Hz filter.
STEEPEST_FALL = 25.0
#: A loop that is later than this cannot be flown at an aircraft's frequencies.
LONGEST_LATENCY = 0.4
#: The usual correlation time of gusts: a 20 m eddy at 10 m/s.
GUST_TIME = 2.0
#: An aircraft follows the wind, so the wind on a state is seldom more than this many times that
#: state's own motion. Without it, a huge wind on a zero column of A explains anything.
WIND_OVER_MOTION = 1.6
#: A state whose change follows one other state to this share is an angle, on which no wind blows.
#: Its column of A is poorly known, and would be bent to stand for any other disturbance.
INTEGRAL = 0.9
#: A state that follows the air does so at about this frequency, as a light wing's roll rate does.
#: It is only a start: the fit finds any from a third to three times as quick.
QUICK_MODE = 3.0
#: The log-likelihood that each further parameter must gain. Chance gives it a half.
PRICE = 2.5
#: Steps of the search. Most fits need ten, and the next review carries on from an unsettled one.
MOST_STEPS = 20
#: The search stops when it would gain less log-likelihood than this: under one standard error.
SETTLED = 0.3
#: Residuals below this share of the signal's power are rounding.
ROUNDING = 1e-12
#: Damage changes each coefficient by about this share. It steadies the first fits after a change.
CHANGE = 0.5
#: Standard errors are widened by this. In rough air the likelihood is far from quadratic, and the
#: errors of simulated flights exceed Fisher's bound by about so much.
CAUTION = 1.5
#: Rough air that needs a push is more than the noise model holds, and biases what the gusts reveal.
#: In Dryden turbulence a roll gain's cost is up to three errors off, so the gate doubles them.
STRANGE_AIR = 2.0
#: A record much shorter than this holds too few gusts to tell them from the aircraft's slow modes,
#: so the gate widens its errors in proportion, and in rough air waits for twice as long.
SHORT_RECORD = 15.0

# The evidence

#: A model predicts unseen data if its residual has under this many times the expected power.
PREDICTS = 3.0
#: Blocks whose residual has this many times the usual power are a gust or an upset, and left out.
#: Steady noise reaches it in fewer than one block in a million.
SURPRISE = 8.0
#: So are blocks with this many times the usual motion, if the excitation does not account for it.
#: They would outweigh all the rest, and no other data could check what they teach.
EXCURSION = 30.0
#: A surprise that lasts longer than any discrete gust means new air, or a changed aircraft.
LASTING = 20.0
#: A residual under this share of the motion is too small to matter, however it compares with noise.
IMMATERIAL = 0.01
#: Standard errors beyond which a difference is real. Chance passes it in about one flight in 100.
SIGNIFICANT = 3.5
#: A misfit matters if it moves the loop by this share of its distance from instability.
MATERIAL = 0.1
#: Where a pilot, a sail or a linkage can resonate.
MODE_BAND = (0.4, 5.0)
#: The ratio between probing frequencies in that band, and outside it. The first puts two of them
#: on the peak of a mode with 5 % damping.
FINE_SPACING, COARSE_SPACING = 1.05, 1.2
#: The noise at a probing frequency is judged over this many of them, which in a short record is
#: the fewest that give a steady figure.
NEIGHBOURS = 7
#: The lowest of them: below a phugoid, and one period in a short record.
SLOWEST_PROBE = 0.04
#: Where nothing was measured, a hidden mode is taken to add up to this many times the response:
#: what 30 % of the bar's effect does through 5 % damping.
HIDDEN_MODE = 3.0
#: Its peak shows in full after so many periods: five of its time constants.
RINGING = 16.0
#: Such a peak, between two probing frequencies, is up to this many times what they show of it.
PEAK = 1.6
#: A step that rests on the measured response alone uses at most this share of the small-gain bound.
SMALL_GAIN = 0.6

# The gain

#: In rough air, the weight of recovery from upsets beside the cost of the air. With none, the
#: search drifts to the edge of stability.
RECOVERY_WEIGHT = 0.3
#: Air is calm if it costs less than holding the bar at this share of its travel.
CALM = 0.012
#: Models drawn from the fit's uncertainty: for the design, and others for the test.
DESIGN_DRAWS, TEST_DRAWS = 12, 40
#: A gain must be better, and keep its margins, on this share of the draws.
CONFIDENCE = 0.9
#: Once the gain in use is itself a learned one, it is enough that so many draws are better.
REFINEMENT = 0.7
#: A claim is never surer than this share of its size, for what no linear model of one axis holds.
LEAST_ERROR = 0.03
#: A saving is of the state as sensed. One sensor filtered at 5 Hz puts that of the true state off
#: by about this share more.
SENSED_SAVING = 0.1
#: No draw may recover from upsets at more than this many times the starting gain's cost.
HARM = 1.05
#: The design pays this share of the cost for recovering that much worse on every draw.
PENALTY = 0.2
#: The design aims this many times higher than the margins asked for, so that it passes the test.
MARGIN_RESERVE = 1.1
#: A smaller share of the cost is not worth a change of gain.
NEGLIGIBLE = 2e-4
#: The gain is known once it surely costs no more than this share above the best.
KNOWN = 5e-3
#: A rescue cannot wait for certainty. The gain in use is unstable on nine draws in ten, so one that
#: is better on this share of them more than triples the chances.
RESCUE = 0.35
#: After a change, an error whose cost has risen by this factor is seen to grow. A divergence that
#: can outrun the bar in seconds does that within one block.
GROWN = 1.5
#: After a jump, every block is reviewed for this long. By then a divergence outruns the bar.
RESCUE_TIME = 5.0

# Probing and reviews

#: Probing must repay itself within this much flight.
HORIZON = 400.0
#: However little is known, knowing it all is taken to save no more than this share of the cost.
MOST_REGRET = 0.5
#: In calm air a gain pays only in upsets. They are taken to cost as much as holding the bar at
#: this share of its travel.
UPSETS = 0.25
#: In calm air, a standard error of this much in the delay counts as a negligible cost, since the
#: margins and the user want it known. It is 1° of phase at a crossover of 0.7 Hz.
DELAY_KNOWN = 0.004
#: Before anything is known, the probe's RMS is this share of the bar's travel, at most: about the
#: least that a servo's play lets through.
FIRST_PROBE = 0.03
#: It has this many times that power where no model can plan it, and time is short.
LOUD = 4.0
#: A loop that so much probing has not revealed is left alone, and tried again only this often:
#: by then the air may be another.
LONGEST_SEARCH, SEARCH_PERIOD = 100.0, 300.0
#: A band is probed for the gate's sake once its error is this share of what the gate allows, since
#: the error is itself known to about a fifth.
NEAR_SHORTFALL = 0.8
#: One that just falls short gets this many times the first probe's energy, to outweigh the earlier
#: record. A worse one gets more by the square, up to this shortfall, beyond which it is a guess.
EVIDENCE = 3.0
#: Each new record is probed at least this long, to check what is remembered. It is also the
#: shortest time over which a plan is spread.
CHECK_TIME = 10.0
#: Probing is halved when the error costs as much as this share of the bar's travel.
BACK_OFF = 0.35
#: Its peaks are rounded off toward this many times the ceiling's RMS.
CREST = 2.5
#: The first review waits for this many samples for each coefficient in a row of Θ.
SAMPLES_PER_COEFFICIENT = 15
#: The next is due once the record has grown by this share, which makes all of them together cost
#: a few times the last.
GROWTH = 0.35
#: New data are checked against the model at least this often.
LONGEST_WAIT = 15.0
