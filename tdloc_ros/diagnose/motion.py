"""Why the wheels or the IMU contradict the echoes: the same comparison, of dead reckoning with their path."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.diagnose import tuning
from tdloc_ros.diagnose.comparison import APPLIED, LEFT_OUT
from tdloc_ros.diagnose.finding import Finding, length
from tdloc_ros.diagnose.reckoning import InertialReckoning, WheelReckoning
from tdloc_ros.diagnose.remedy import Errors
from tdloc_ros.intake.events import Reading
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import NANOSECONDS, Imu, Vector
from tdloc_ros.model.reckoning import Planar
from tdloc_ros.numerics.batch import Prior, Rows, fit_batch
from tdloc_ros.numerics.losses import CAUCHY

_PIECE_LENGTH = 80.0  # times the noise, so that a piece's shape shows
_FEWEST = 10  # rounds in a piece
_FREEDOM = 6.0  # independent numbers in a piece's shape, given that the path's errors last
_FIXED = Errors(*[0.0] * len(Errors()))
_SOUND = _FIXED._replace(forward=0.07, turning=0.03, bias=0.01)  # σ: what the tracker learns, and a radio's scale
_DEGREE = math.radians(1)

_Reckoning = WheelReckoning | InertialReckoning


class Path(NamedTuple):
    """The transducer's, by the echoes alone."""

    stamps_ns: list[int]  # (P,)
    points: Planar  # (P,) m
    noise: float  # m, of a range
    arm: Vector  # m, where it is stated to be on the body


class MotionVerdict(NamedTuple):
    """On one sensor."""

    finding: Finding | None = None
    remedy: Errors = Errors()
    doubt: float = 0.0  # m, by which base_link may still be off
    errors: Errors = Errors()  # as fitted, with those that any sensor has


class _Guess(NamedTuple):
    describe: Callable[[Errors], MotionVerdict]
    rarity: float
    start: Errors = Errors()
    spread: Errors = _SOUND


def compare_motion(path: Path, readings: Sequence[Reading], stamp_delay: float, held: MotionVerdict) -> MotionVerdict:
    """A verdict that is `held` stands until the drive refutes it. `readings` are in order, and span the path."""
    inertial = isinstance(readings[0].value, Imu)
    reckoning = (InertialReckoning if inertial else WheelReckoning)(readings, path.stamps_ns[0], path.arm)
    pieces = _Pieces(path, reckoning)
    if pieces.count < 2:  # the vehicle has hardly moved
        return held
    standing = [_Guess(lambda _: MotionVerdict(), 0.0)]
    if held.finding:
        standing.append(_Guess(lambda _: held, 0.0, held.errors))
    errors, misses, scores = pieces.fit(standing)
    kept = int(bool(held.finding) and scores[1] < scores[0] + tuning.DECISIVE)
    before, to_beat = float(misses[kept]), scores[kept] - tuning.DECISIVE
    if before < reckoning.usual_miss * path.noise:
        return standing[kept].describe(errors[kept])
    if isinstance(reckoning, WheelReckoning) and (finding := _name_unfilled(reckoning, before, path.noise)):
        return MotionVerdict(finding, Errors(forward=0.0))

    name = "IMU" if inertial else "wheel odometry"
    faults = _wheel_faults(reckoning) if isinstance(reckoning, WheelReckoning) else _inertial_faults(reckoning)
    guesses = [*_lags(name, stamp_delay), *faults]
    errors, misses, scores = pieces.fit(guesses)
    best = int(scores.argmin())
    verdict = guesses[best].describe(errors[best])
    exact = not inertial and guesses[best].spread == _SOUND  # a fitted number can mimic slip or a poor gyro
    better = tuning.PLAIN if pieces.count == 2 and errors[best].lag else tuning.BETTER  # it may suit two by chance
    good = exact or misses[best] < tuning.ALIKE * path.noise
    if not (verdict.finding and good and scores[best] < to_beat and better * misses[best] < before):
        return standing[kept].describe(errors[0])
    evidence = f"dead reckoning misses the echoes' path by {length(before)}"
    evidence += f", and by {length(misses[best])} with that put right"
    if verdict.remedy != Errors():
        evidence += LEFT_OUT if verdict.remedy.leaves_out else APPLIED
    return verdict._replace(finding=verdict.finding._replace(evidence=evidence), errors=errors[best])


class _Pieces:
    """The stretches of the path in which the vehicle moves, each of a few seconds."""

    def __init__(self, path: Path, reckoning: _Reckoning) -> None:
        self._reckoning, self._noise = reckoning, path.noise
        times = np.array([stamp_ns - path.stamps_ns[0] for stamp_ns in path.stamps_ns], dtype=float) / NANOSECONDS
        interval, gap = float(np.median(np.diff(times))), len(times) // 8
        speed = float(np.quantile(np.abs(path.points[gap:] - path.points[:-gap]), 0.75)) / (gap * interval)
        seconds = np.clip(_PIECE_LENGTH * path.noise / (speed + 1e-9), *reckoning.seconds)
        size = max(_FEWEST, min(round(seconds / interval), len(times) // 2))
        rows = np.arange(len(times) % size, len(times)).reshape(-1, size)
        extents = np.abs(path.points[rows] - path.points[rows].mean(axis=1, keepdims=True)).mean(axis=1)
        rows = rows[extents > tuning.PLAIN * path.noise]
        self.count, self._times = len(rows), times[rows]
        if self.count:
            powers = (self._times - self._times[:, :1])[..., None] ** np.arange(reckoning.degree + 1)
            self._detrend = np.eye(size) - powers @ np.linalg.pinv(powers)
            self._shapes = self._detrend @ path.points[rows][..., None]

    def fit(self, guesses: list[_Guess]) -> tuple[list[Errors], Floats, Floats]:
        """For each guess, the errors that fit best, the miss in m that they leave, and a score as for ranges."""
        start, spread = np.array([each.start for each in guesses]), np.array([each.spread for each in guesses])
        spread = spread * self._reckoning.adjustable
        free = np.flatnonzero(spread.any(axis=0))
        nudges = np.concatenate([np.zeros((1, len(Errors()))), 1e-5 * np.eye(len(Errors()))[free]])
        errors, freedom = start, _FREEDOM * self.count
        for _ in range(2):
            sigma = self._measure(errors)[:, None] * math.sqrt(2 * self._times.size / freedom)

            def linearize(own: Floats, _shared: Floats, sigma: Floats = sigma) -> Rows:
                nudged = (own + nudges[:, None]).reshape(-1, own.shape[1])
                misses = self._miss(nudged).reshape(len(nudges), len(own), -1)
                jacobian = np.zeros((*misses.shape[1:], own.shape[1]))
                jacobian[..., free] = np.moveaxis(misses[0] - misses[1:], 0, -1) / 1e-5
                return Rows(misses[0] / sigma, jacobian / sigma[..., None])

            loss = CAUCHY._replace(width=CAUCHY.width * math.sqrt(freedom / (2 * self._times.size)))
            errors = fit_batch(linearize, errors, loss=loss, own_prior=Prior(start, spread), steps=3, tolerance=0.2).own
        misses = self._measure(errors)
        strain = (((errors - start) / np.where(spread > 0, spread, 1.0)) ** 2).sum(axis=1)
        scores = 2 * freedom * np.log(misses) + strain + [each.rarity for each in guesses]
        return [Errors(*each) for each in errors.tolist()], misses, np.nan_to_num(scores, nan=np.inf)

    def _miss(self, errors: Floats) -> Floats:
        """(M, 2 P) m, along x and y, with each piece turned to fit."""
        reckoned = self._reckoning.reckon(Errors(*errors.T), self._times.ravel())
        shapes = self._detrend @ reckoned.reshape(*self._times.shape, -1)
        turns = (self._shapes * shapes.conj()).sum(axis=1, keepdims=True) + 1e-30
        misses = (self._shapes - shapes * turns / np.abs(turns)).reshape(-1, len(errors))
        return np.concatenate([misses.real, misses.imag]).T

    def _measure(self, errors: Floats) -> Floats:
        """(M,) m, a σ that a tenth of wild points does not move: 85% of a Gaussian lies within 1.44 σ."""
        return np.maximum(np.quantile(np.abs(self._miss(errors)), 0.85, axis=1) / 1.44, self._noise / 3)


def _lags(name: str, stamp_delay: float) -> Iterator[_Guess]:
    def describe(errors: Errors) -> MotionVerdict:
        if abs(errors.lag) < tuning.LEAST_LAG:
            return MotionVerdict()
        text = f"pings are stamped {abs(errors.lag):.3f} s {'late' if errors.lag > 0 else 'early'} against the {name}"
        advice = f"set stamp_delay to {stamp_delay + errors.lag:.3f}, or stamp the transmit time"
        return MotionVerdict(Finding("lag", text, "", advice), Errors(lag=errors.lag))

    for lag in (0.0, 0.7, -0.7):  # s, starts from which the fit reaches any lag within a second
        yield _Guess(describe, tuning.UNUSUAL, Errors(lag=lag), _SOUND._replace(lag=1.0))


def _blame(cause: str, text: str, advice: str, remedy: Errors, rarity: float = tuning.UNUSUAL) -> _Guess:
    """A fault of a known size."""
    return _Guess(lambda _: MotionVerdict(Finding(cause, text, "", advice), remedy), rarity, start=remedy)


def _inertial_faults(reckoning: InertialReckoning) -> Iterator[_Guess]:
    if reckoning.rates.std() > 0.1:  # rad/s; in degrees, a gyro's noise alone is more
        yield _blame("imu", "the IMU reads rates in degrees a second", "send rad/s", Errors(turning=_DEGREE))
    text, advice = "the IMU's axes are swapped, or the beacon table is mirrored", "in both, y is to the left of x"
    yield _blame("mirrored", text, advice, Errors(mirror=-1.0))


def _wheel_faults(reckoning: WheelReckoning) -> Iterator[_Guess]:
    """Each is offered only where this drive could tell it from the others."""
    arm, (ahead, aside, turning) = reckoning.arm, np.sqrt((reckoning.twists**2).mean(axis=0))
    loose_arm = _SOUND._replace(ahead=0.5, aside=0.5)  # m, the size of a small vehicle

    def blame(fault: str, advice: str, remedy: Errors, rarity: float = tuning.UNUSUAL) -> _Guess:
        return _blame("wheels", f"the wheel odometry's {fault}", advice, remedy, rarity)

    def wrong_speed(errors: Errors) -> MotionVerdict:
        fault = f"speed reads {1 / errors.forward:.3g} times the true one"
        return blame(fault, "check the wheel radius, and send m/s", Errors(forward=errors.forward)).describe(errors)

    def wrong_turn(errors: Errors) -> MotionVerdict:
        fault = f"yaw rate reads {1 / errors.turning:.3g} times the true one"
        return blame(fault, "check the distance between the wheels", Errors(turning=errors.turning)).describe(errors)

    def wrong_arm(errors: Errors) -> MotionVerdict:
        shift = complex(errors.ahead, errors.aside)
        place = f"x = {(arm + shift).real:.2f}, y = {(arm + shift).imag:.2f} m"
        text = f"the transducer is at {place} on the body, not where it is stated"
        return MotionVerdict(Finding("mount", text, "", "set offset_x and offset_y, or its mount"), doubt=abs(shift))

    text = "the wheel odometry's yaw rate has the wrong sign, or the beacon table is mirrored"
    advice = "count it positive to the left, with the gyro upright, and see that the table's y is to the left of its x"
    yield _blame("mirrored", text, advice, Errors(turning=-1.0))
    if arm.imag or aside > tuning.LARGE * ahead:
        yield _blame("mirrored", text, advice, Errors(mirror=-1.0), tuning.UNUSUAL + 1)
    yield _Guess(wrong_speed, tuning.RARE, spread=_SOUND._replace(forward=1.0))
    yield _Guess(wrong_turn, tuning.RARE, spread=_SOUND._replace(turning=0.5))
    yield _Guess(wrong_arm, tuning.RARE + tuning.COMMON, spread=loose_arm)
    if arm:
        yield blame("speed has the wrong sign", "count it positive forward", Errors(forward=-1.0))
    if turning > 1:  # rad/s
        guess = blame("yaw rate is in degrees a second", "send rad/s", Errors(turning=_DEGREE))
        yield guess._replace(spread=_SOUND._replace(turning=_SOUND.turning * _DEGREE))
    if aside > tuning.MODERATE * ahead:
        advice = "count it positive to the left"
        yield blame("sideways speed has the wrong sign", advice, Errors(sideways=-1.0), tuning.RARE)
        advice = "give the twist in the frame of the body, as child_frame_id names it"
        guess = blame("velocity is in the world's frame", advice, Errors(follows=0.0))
        yield guess._replace(spread=loose_arm) if arm else guess


def _name_unfilled(reckoning: WheelReckoning, miss: float, noise: float) -> Finding | None:
    """A field that reads exactly 0 throughout a drive that contradicts it."""
    forward, sideways, turning = np.abs(reckoning.twists).max(axis=0).tolist()
    if not (forward or sideways):
        evidence = "it reads 0 while the vehicle moves, so it is left out"
        return Finding("wheels", "the wheel odometry's twist is never filled", evidence, "publish the velocity in it")
    if not (turning or sideways) and miss > 2 * tuning.BETTER * noise:
        evidence = "it reads 0 while the echoes' path turns, so it is left out"
        return Finding("wheels", "the wheel odometry has no yaw rate", evidence, "publish it in twist.angular.z")
    return None
