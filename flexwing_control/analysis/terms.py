"""What the report's words mean. Each section names those that it uses, and shows them."""

from flexwing_control.analysis.dynamics.responses import COHERENT
from flexwing_control.analysis.dynamics.validation import HORIZON

STATE_MEANINGS = {
    "u": "forward speed",
    "w": "downward speed",
    "q": "pitch rate",
    "theta": "pitch angle",
    "v": "sideways speed",
    "p": "roll rate",
    "r": "yaw rate",
    "phi": "bank angle",
    "psi": "heading",
}
AXIS_MEANINGS = {"longitudinal": "pitch and speed", "lateral": "roll and heading"}

TERMS = {
    "Trim": "steady, straight flight. States and the bar are given as changes from it.",
    "Bar": "the control bar's angle, in pitch and in roll.",
    "Gain": "the numbers that turn the states into the bar's command: bar = gain · states, "
    "in rad for each m/s, rad/s or rad.",
    "Starting gain": "the one in the controller's parameters: the log's, or --config's, or else "
    "the paper's.",
    "Cleared": "the gain is stable and keeps the required margins on the measured aircraft, with "
    "room for the measurement's errors. It still flies on probation, watched by the guard.",
    "Gain margin": "how much stronger or weaker the gain could be before the loop is unstable. "
    "6 dB is a factor of two.",
    "Phase margin": "how much more the loop could lag before it is unstable.",
    "Delay margin": "the same, as a time.",
    "Saving": "the share of the starting gain's cost that the proposed one is expected to save.",
    "±": "the truth should lie in this range at least 19 times in 20.",
    "Loop response": "what comes back to the bar through the aircraft and the gain. The phase "
    "margin is the distance from ±180° where the size crosses 0 dB, and the gain margin is the "
    "distance from 0 dB where the phase is ±180°.",
    "Mode": "a motion that the aircraft makes by itself, with the bar held still.",
    "Damping": "1 dies away without overshoot, 0 swings for ever, and below 0 the swing grows.",
    "Growth": "the real part of the mode's pole. The motion dies away if it is negative.",
    "Frequency": "the natural one, which is the pole's size. The period is of the damped swing.",
    "Short period": "the quick nodding of the nose.",
    "Phugoid": "the slow exchange of speed and height.",
    "Roll": "how quickly a roll rate settles.",
    "Dutch roll": "a swing of yaw and bank together.",
    "Spiral": "the slow return from a bank, or its tightening.",
    "Heading": "it stays wherever it is left, so its growth is 0.",
    "Loop delay": "how long after a command the states show it: link, servos, filters and "
    "estimator together.",
    "Frequency response": "how far a state moves when the bar swings at one frequency (in dB of "
    "m/s, rad/s or rad for each rad of bar), and by what phase it leads.",
    "Coherence": "the share of the motion at a frequency that goes with the bar. "
    f"Points under {COHERENT} are hollow: wind or noise hides them. Where the bar only answers "
    "the motion, the points show the pilot or the gain instead of the aircraft, and leave the "
    "model.",
    "Unseen data": "the model is fitted five times, each without a fifth of the flight, and then "
    f"flown through that fifth by the logged bar alone, in runs of {HORIZON:g} s. Each starts from "
    "the measured state, in the wind that was blowing just before. Gaps are the upsets "
    "that the fit left out, and each fifth's first second.",
    "Predicted": "100 % is exact, and 0 % is no better than expecting no change. New gusts and "
    "sensor noise cannot be predicted, so they lower it.",
    "Engaged, shadow, standby": "our controller flies; it learns while someone else flies; "
    "it does neither.",
    "Reference": "what the autopilot or our controller was asked to hold.",
    "Cost": "what a gain is chosen to keep small: ½ (statesᵀ Q states + R bar²), with the "
    "controller's weights. Rough air and a pilot's manoeuvres raise it, whatever the gain.",
    "Cost ratio": "a gain's cost of recovering from upsets over the best gain's, on a model. "
    "1 is the best.",
    "Decisions": "in flight the learner rejects or accepts each new gain. One that then flies well "
    "is proven, and one that does not is rolled back.",
    "Spectrum": "how a signal's motion is spread over frequency. A sharp peak is a resonance, "
    "a vibration, or a loop near instability.",
    "Probe": "a small signal that the learner adds to the command, to see the bar's effect.",
    "Riccati part": "the gain that riccati_node works out from a model, where that node runs.",
    "Actor": "the learned part of the gain.",
    "Critic": "the learner's estimate of all cost to come, as ½ [states; bar]ᵀ M [states; bar].",
    "Bellman error": "by how much the critic missed the cost of the latest step.",
    "Pole": "a motion of the aircraft under the gain. Left of zero it dies away; its height is "
    "its frequency.",
    "Latency": "the time from a state to the command that answers it.",
    "Unanswered": "a state that came while engaged, and has no command in the bag.",
}
