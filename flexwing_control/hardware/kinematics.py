"""Checks that states obey the kinematics which any aircraft does, whatever its aerodynamics.

The rates are those at which the attitude changes. And air pushes a wing little along its span or
its chord, so there gravity accounts for most of the acceleration v̇ + ω × v. A wrong frame or unit
breaks one of the two. States are absolute, a row each, in the order of STATE_NAMES.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flexwing_control.hardware.trim import LEAST_SPEED
from flexwing_control.signals import STATE_NAMES, Flags, Matrix

VELOCITY, RATES, ATTITUDE = (
    [STATE_NAMES.index(name) for name in names]
    for names in (("u", "v", "w"), ("p", "q", "r"), ("phi", "theta", "psi"))
)
GRAVITY = 9.81  # m/s²
LEAST_TIME = 10.0  # s of data, so that no single gust or reset decides
LONGEST_PERIOD = 0.15  # s between samples that still trace the motion
#: In s. Differences of an estimate are mostly noise until they are averaged for so long.
RATE_SMOOTHING, VELOCITY_SMOOTHING = 0.4, 1.0
LEAST_RATE = 0.015  # rad/s RMS. Slower motion is lost in an estimator's own corrections.
LEAST_GRAVITY = 0.1  # m/s² RMS of change in gravity's pull, likewise
ALIKE, UNLIKE = 0.7, 0.4  # correlations. Between the two nothing is concluded.
SAME_SIZE = 1.6  # ratio. Filters stay within it, and no two units in use do but feet and yards.
#: In s between rates and attitude. An estimator's filters account for up to a third of it.
LONGEST_LAG = 0.15
STEEPEST = 1.0  # rad of roll or pitch, beyond which Euler's angles swing too fast to difference
AGREES = 0.7  # of the change in gravity's pull, that the acceleration may leave unexplained
WILDEST_PITCH = 0.5  # rad RMS
_NAMES = ("roll", "pitch", "yaw")

Conversion = Callable[[Matrix], Matrix]


class Mismatch(NamedTuple):
    text: str
    #: Returns the states as they should have been, if only one reading of them makes sense.
    convert: Conversion | None = None


class Verdict(NamedTuple):
    mismatch: Mismatch | None = None
    #: Whether there was enough motion, and it agreed. Neither this nor a mismatch: no evidence.
    agrees: bool = False


def to_body(attitude: Matrix, vectors: Matrix) -> Matrix:
    """Turn rows of north, east and down into body axes."""
    (cr, cp, ch), (sr, sp, sh), (north, east, down) = (
        np.cos(attitude.T),
        np.sin(attitude.T),
        vectors.T,
    )
    ahead, right = ch * north + sh * east, ch * east - sh * north
    below = sp * ahead + cp * down
    return np.column_stack(
        [cp * ahead - sp * down, cr * right + sr * below, cr * below - sr * right]
    )


def to_world(attitude: Matrix, vectors: Matrix) -> Matrix:
    axes = (to_body(attitude, np.broadcast_to(axis, vectors.shape)) for axis in np.eye(3))
    return np.column_stack([np.sum(axis * vectors, axis=1) for axis in axes])


def wrapped(angles: Matrix) -> Matrix:
    """Return the same directions within ±π."""
    return np.asarray(angles - math.tau * np.rint(angles / math.tau))


def is_checkable(time: Matrix, states: Matrix) -> bool:
    """Whether there are states enough for the checks to find anything."""
    return _Steps.of(time, states) is not None


def check_rates(time: Matrix, states: Matrix) -> Verdict:
    """Compare the rates with those at which the attitude changes."""
    verdict = _compare_rates(time, states, _body_rates)
    if verdict.mismatch and _compare_rates(time, states, _small_angle_rates).agrees:
        verdict = Verdict(agrees=True)  # as from a linear simulator
    in_radians = states.copy()
    in_radians[:, ATTITUDE] = np.radians(states[:, ATTITUDE])
    if not verdict.agrees and _compare_rates(time, in_radians, _body_rates).agrees:
        return Verdict(Mismatch("the attitude is in degrees, and must be in rad"))
    if _is_pitch_in_degrees(time, in_radians):
        return Verdict(Mismatch("the attitude and the rates are in degrees, and must be in rad"))
    return verdict


def _is_pitch_in_degrees(time: Matrix, in_radians: Matrix) -> bool:
    """No aircraft swings its nose through tens of degrees and keeps its speed."""
    if not (steps := _Steps.of(time, in_radians)):
        return False
    columns = np.degrees(steps.middle[:, ATTITUDE[1]]), steps.change[:, VELOCITY[0]]
    pitch, speeding = steps.smooth(np.column_stack(columns), VELOCITY_SMOOTHING).std(axis=0)
    return bool(pitch > WILDEST_PITCH and speeding < GRAVITY * pitch / math.sqrt(math.degrees(1)))


def _body_rates(attitude: Matrix, change: Matrix) -> Matrix:
    (roll, pitch, _), (rolling, pitching, turning) = attitude.T, change.T
    level = turning * np.cos(pitch)
    p = rolling - turning * np.sin(pitch)
    q = pitching * np.cos(roll) + level * np.sin(roll)
    return np.column_stack([p, q, level * np.cos(roll) - pitching * np.sin(roll)])


def _small_angle_rates(_: Matrix, change: Matrix) -> Matrix:
    return change


def _compare_rates(
    time: Matrix, states: Matrix, rates_of: Callable[[Matrix, Matrix], Matrix]
) -> Verdict:
    if not (steps := _Steps.of(time, states)):
        return Verdict()
    rates = rates_of(steps.middle[:, ATTITUDE], steps.change[:, ATTITUDE])
    implied = steps.smooth(rates, RATE_SMOOTHING)
    given = steps.smooth(steps.middle[:, RATES], RATE_SMOOTHING)
    apart = max(round(RATE_SMOOTHING / steps.period), 1)
    moves = _moves(implied, apart) | _moves(given, apart)
    likeness = _correlation(implied, given)
    moves |= np.abs(likeness) > ALIKE  # which noise in two sensors never is, however faint
    judged = np.flatnonzero(moves & (implied.std(axis=0) + given.std(axis=0) > 0))
    if not judged.size:
        return Verdict()
    ratios = given.std(axis=0) / (implied.std(axis=0) + 1e-12)

    lag = _lag(implied[:, judged], given[:, judged], steps.period)
    if abs(lag) > LONGEST_LAG:
        order = "after" if lag > 0 else "before"
        return Verdict(Mismatch(f"the rates come {abs(lag):.2f} s {order} the attitude's changes"))
    alike = judged[likeness[judged] > ALIKE]
    if alike.size and np.all(np.abs(np.log(ratios[alike] / math.degrees(1))) < math.log(SAME_SIZE)):
        return Verdict(Mismatch("the rates are in degrees a second", _with_rates_in_radians))
    if (turned := judged[likeness[judged] < -ALIKE]).size:
        names = " and ".join(_NAMES[axis] for axis in turned)
        cause = ": one of the two is in a frame with z down" if turned.min() > 0 else ""
        return Verdict(Mismatch(f"the rate of {names} is opposite to the attitude's change{cause}"))
    for axis in judged:
        name, ratio = _NAMES[axis], ratios[axis]
        # Noise in one of them lowers the likeness and moves the ratio, each by the same factor.
        size = abs(math.log(ratio + 1e-12)) + math.log(max(likeness[axis], UNLIKE))
        if likeness[axis] > ALIKE and size > math.log(SAME_SIZE):
            text = f"the {name} rate is {ratio:.3g} times the attitude's change: check their units"
            return Verdict(Mismatch(text))
        is_clear = _moves(implied, apart)[axis] if ratio < 1 else _moves(given, apart)[axis]
        if likeness[axis] < UNLIKE and is_clear:
            others = np.abs(_correlation(implied, given[:, [axis]]))
            cause = "one of the two is missing, stuck or in other axes"
            if others.max() > ALIKE:
                cause = f"it follows {_NAMES[others.argmax()]}, so the axes are swapped"
            return Verdict(Mismatch(f"the {name} rate does not follow the attitude: {cause}"))
    # Roll alone cannot show which way z points.
    return Verdict(agrees=bool(np.all(likeness[judged] > ALIKE) and judged.max() > 0))


def check_upright(_: Matrix, states: Matrix) -> Verdict:
    """The other checks pass over steep attitudes, so they say nothing of such a flight."""
    tilts = np.abs(states[:, ATTITUDE[:2]])
    tilts = tilts[np.isfinite(tilts).all(axis=1)]
    if not tilts.size:
        return Verdict()
    if (tilt := float(np.median(tilts.max(axis=1)))) < STEEPEST:
        return Verdict(agrees=True)
    if tilt > np.pi:
        return Verdict(Mismatch(f"the attitude is mostly near {tilt:.3g}, and must be in rad"))
    text = (
        f"the aircraft is tilted by {np.degrees(tilt):.0f}° for most of the flight: one frame has "
        "z down and the other z up, the sensor is mounted askew, or the quaternion is out of order"
    )
    return Verdict(Mismatch(text))


def check_velocity(time: Matrix, states: Matrix) -> Verdict:
    """Compare the acceleration with gravity, as the states stand and in other readings of them."""
    is_moving = np.linalg.norm(states[:, VELOCITY], axis=1) > LEAST_SPEED
    time, states = time[is_moving], states[is_moving]
    if not (as_given := _Balance.of(time, states)):
        return Verdict()
    if as_given.unexplained < AGREES:  # then any crab is the wind's
        return Verdict(agrees=True)

    found = [(_Balance.of(time, it.convert(states)), it) for it in _READINGS if it.convert]
    (best, reading), *others = sorted(
        [
            (balance.unexplained if balance and balance.is_forward else math.inf, it)
            for balance, it in found
        ],
        key=lambda it: it[0],
    )
    own = as_given.unexplained if as_given.is_forward else math.inf
    if best < min(1.0, own / 2):
        is_sure = best < min(own / 3, others[0][0] / 2) and reading in _SURE
        return Verdict(reading if is_sure else Mismatch(reading.text))
    if not as_given.is_forward:
        text = "the velocity does not point along the nose: it must be in body axes, x forward"
        return Verdict(Mismatch(text))
    scale = as_given.scale
    if as_given.likeness > ALIKE and max(scale, 1 / scale) * as_given.likeness > SAME_SIZE:
        scale *= as_given.likeness  # noise adds to its size
        text = f"the velocity changes {scale:.2g} times as fast as it should: it must be in m/s"
        return Verdict(Mismatch(text))
    if as_given.likeness < -ALIKE:
        return Verdict(Mismatch("the velocity changes against gravity: check the frames' axes"))
    return Verdict()


class _Steps(NamedTuple):
    """From each sample to the next, where both are ordinary and no gap lies between."""

    middle: Matrix
    change: Matrix  # in a second
    period: float

    @classmethod
    def of(cls, time: Matrix, states: Matrix) -> "_Steps | None":
        elapsed = np.diff(time)
        is_fit = np.isfinite(states).all(axis=1) & (np.abs(states) < 1e6).all(axis=1)
        is_fit &= np.abs(states[:, ATTITUDE[:2]]).max(axis=1) < STEEPEST
        rows = np.flatnonzero(
            is_fit[1:] & is_fit[:-1] & (elapsed >= 0) & (elapsed < 4 * LONGEST_PERIOD)
        )
        if elapsed[rows].sum() < LEAST_TIME or (period := elapsed[rows].mean()) > LONGEST_PERIOD:
            return None
        change = states[rows + 1] - states[rows]
        change[:, ATTITUDE] = wrapped(change[:, ATTITUDE])
        # By the mean period: jitter in the stamps then cancels as the steps are averaged.
        return cls(states[rows] + change / 2, change / period, float(period))

    def smooth(self, values: Matrix, seconds: float) -> Matrix:
        """Return a moving mean, less its own mean, and with the peaks of any resets cut off."""
        window = np.hanning(round(seconds / self.period) + 2)
        smooth = np.column_stack(
            [np.convolve(it, window / window.sum(), "valid") for it in values.T]
        )
        smooth = smooth.clip(*np.quantile(smooth, [0.03, 0.97], axis=0))
        return np.asarray(smooth - smooth.mean(axis=0))


class _Balance(NamedTuple):
    """Of the changes in acceleration and in gravity, along the nose and the wing."""

    unexplained: float  # their difference, over gravity's
    scale: float
    likeness: float
    is_forward: bool

    @classmethod
    def of(cls, time: Matrix, states: Matrix) -> "_Balance | None":
        if not (steps := _Steps.of(time, states)):
            return None
        velocity, (roll, pitch, _) = steps.middle[:, VELOCITY], steps.middle[:, ATTITUDE].T
        acceleration = steps.change[:, VELOCITY] + np.cross(steps.middle[:, RATES], velocity)
        gravity = GRAVITY * np.column_stack([-np.sin(pitch), np.sin(roll) * np.cos(pitch)])
        felt, pull = (
            steps.smooth(it[:, :2], VELOCITY_SMOOTHING).ravel() for it in (acceleration, gravity)
        )
        # A wind that is not known turns the track from the nose, but seldom by 60°.
        ahead = np.median(velocity[:, 0] / (np.linalg.norm(velocity, axis=1) + 1e-12))
        if pull.std() < LEAST_GRAVITY:
            return cls(math.inf, 1.0, 0.0, bool(ahead > 0.5))
        unexplained, scale = np.std(felt - pull) / pull.std(), felt.std() / pull.std()
        return cls(
            float(unexplained), float(scale), float(_correlation(felt, pull)), bool(ahead > 0.5)
        )


def _correlation(first: Matrix, second: Matrix) -> Matrix:
    """Of each column, for columns whose mean is zero."""
    sizes = np.sqrt(np.sum(first**2, axis=0) * np.sum(second**2, axis=0))
    return np.asarray(np.sum(first * second, axis=0) / (sizes + 1e-30))


def _moves(rates: Matrix, apart: int) -> Flags:
    """Say which columns hold real motion, which unlike noise outlasts the smoothing."""
    lasting = np.mean(rates[apart // 2 :] * rates[: len(rates) - apart // 2], axis=0)
    return np.asarray((lasting > LEAST_RATE**2) & (lasting > 0.5 * rates.var(axis=0)))


def _lag(implied: Matrix, given: Matrix, period: float) -> float:
    """Return how late the given rates are, if moving them in time makes them agree."""
    reach, stride = round(1.0 / period), max(round(0.04 / period), 1)
    lags = np.arange(-reach, reach + 1, stride)
    kept = slice(reach, len(given) - reach, stride)
    likeness = [
        _correlation(implied[kept], given[kept.start + lag : kept.stop + lag : stride]).mean()
        for lag in lags
    ]
    best = int(np.argmax(likeness))
    return float(lags[best] * period) if likeness[best] > (1 + ALIKE) / 2 else 0.0


def _with_rates_in_radians(states: Matrix) -> Matrix:
    converted = states.copy()
    converted[:, RATES] = np.radians(states[:, RATES])
    return converted


def _with_z_turned_over(states: Matrix) -> Matrix:
    """Undo the reading of north-east-down and forward-right-down as REP 103's frames."""
    converted = states.copy()
    converted[:, VELOCITY[1:] + RATES[1:] + ATTITUDE[1:]] *= -1
    converted[:, ATTITUDE[2]] = wrapped(converted[:, ATTITUDE[2]] + math.pi / 2)
    return converted


def _with_velocity(reading: Callable[[Matrix, Matrix], Matrix]) -> Conversion:
    def convert(states: Matrix) -> Matrix:
        converted = states.copy()
        converted[:, VELOCITY] = reading(states[:, ATTITUDE], states[:, VELOCITY])
        return converted

    return convert


#: A world vector that was taken for a forward-left-up one has its last two parts reversed.
_SURE = (
    Mismatch("the frames have z down, though their names do not say so", _with_z_turned_over),
    Mismatch(
        "the velocity is east, north and up, and not in body axes",
        _with_velocity(lambda attitude, it: to_body(attitude, it[:, [1, 0, 2]] * [-1, 1, 1])),
    ),
)
_READINGS = (
    *_SURE,
    Mismatch(
        "the velocity is north, east and down, and not in body axes",
        _with_velocity(lambda attitude, it: to_body(attitude, it * [1, -1, -1])),
    ),
    Mismatch("the velocity is in the world's axes, and not the body's", _with_velocity(to_body)),
    Mismatch(
        "the velocity's y and z are reversed: its frame has z down",
        _with_velocity(lambda _, it: it * [1, -1, -1]),
    ),
)
