"""Hold a track and its echoes against the truth."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import predict
from tdloc_ros.report.run import Run
from tdloc_ros.report.states import States, interpolate

_EXPLAINS = 0.75  # the error that is left after a shift of frame, over that before, for the shift to be believed
_EXPLAINS_MIRROR = 0.25  # likewise, against the best shift; a drive that is nearly straight fits either way
_WIDE = 0.05  # of the site's width: the drive's radius, under which a lasting error would pass for a shift
_FEWEST = 20  # estimates


class Errors(NamedTuple):
    """One row for each estimate that has truth. What cannot be scored is NaN."""

    time: Floats  # s
    position: Floats  # m, in 3-D as evo measures it; horizontal if either side has no z
    velocity: Floats  # m/s
    attitude: Floats  # (N, 3) rad
    normalized: Floats  # squared horizontal error over its covariance: chi-square with 2 degrees of freedom, if honest
    normalized_velocity: Floats


class FrameShift(NamedTuple):
    """The rigid motion that takes the truth's frame onto the beacon table's."""

    centre: Floats  # (3,) m, of the true drive
    shift: Floats  # (3,) m, there
    turn: float  # rad, about the vertical through it
    mirrored: bool = False  # y is reversed before that turn

    def apply(self, truth: States) -> States:
        """The truth in the table's frame."""
        position = self._turned(truth.position - self.centre) + self.centre + self.shift
        attitude = truth.attitude * ([-1, -1, 1] if self.mirrored else 1) + np.array([self.turn, 0, 0])
        return truth._replace(position=position, velocity=self._turned(truth.velocity), attitude=attitude)

    def _turned(self, vectors: Floats) -> Floats:
        flat = vectors[:, :2] @ [1, -1j if self.mirrored else 1j] * np.exp(1j * self.turn)
        return np.column_stack([flat.real, flat.imag, vectors[:, 2]])


def score(track: States, truth: States) -> Errors:
    """The errors of `track`, with the truth interpolated to its stamps."""
    true = interpolate(truth, track.time)
    miss, slip = track.position - true.position, track.velocity - true.velocity
    turned = np.abs(np.angle(np.exp(1j * (track.attitude - true.attitude))))
    normalized = _normalized(miss, track.covariance), _normalized(slip, track.velocity_covariance)
    columns = track.time, magnitude(miss), magnitude(slip), turned, *normalized
    return Errors(*(column[np.isfinite(miss[:, 0])] for column in columns))


def find_shift(track: States, truth: States, site_width: float) -> FrameShift | None:
    """The shift between the two frames, if that is most of the error. A survey or a calibration makes its own frame."""
    true = interpolate(truth, track.time).position
    known = np.isfinite(true[:, 0])
    if known.sum() < _FEWEST:
        return None
    miss, true = np.nan_to_num(track.position - true)[known], np.nan_to_num(true[known])
    usual = magnitude(miss) <= np.percentile(magnitude(miss), 90)  # a few wild estimates must not steer it
    centre, shift = true[usual].mean(axis=0), miss[usual].mean(axis=0)
    ours, theirs = ((points - centre)[usual, :2] @ [1, 1j] for points in (true + miss - shift, true))
    best, least = None, np.median(score(track, truth).position)
    for mirrored in (False, True):
        turn = float(np.angle(np.vdot(theirs.conj() if mirrored else theirs, ours)))
        frame = FrameShift(centre, shift, turn, mirrored)
        left = np.median(score(track, frame.apply(truth)).position)
        if left < (_EXPLAINS_MIRROR if mirrored else _EXPLAINS) * least:
            best, least = frame, left
    return best if np.abs(theirs).mean() > _WIDE * site_width else None


def true_residuals(run: Run, truth: States) -> Floats:
    """How many metres long each echo reads, against the true path at the configured speed; NaN without truth."""
    echoes = run.echoes
    sent, back = interpolate(truth, echoes.time), interpolate(truth, echoes.time + echoes.delay)
    start, end = _transducers(run, sent), _transducers(run, back)
    # Between sparse samples, the truth's own velocity follows a bend better than their chord does.
    bend = np.nan_to_num(sent.velocity - (back.position - sent.position) / echoes.delay[:, None])
    velocity = (end - start) / echoes.delay[:, None] + bend
    anchor, latency = run.beacons.positions[echoes.beacon], run.beacons.latencies[echoes.beacon]
    expected = predict(start, velocity, anchor, echoes.speed, latency, one_way=run.settings.one_way)
    return (echoes.delay - expected.delay) * echoes.speed / 2


def magnitude(vectors: Floats) -> Floats:
    """The length of each of (N, 3) vectors; horizontal where z is not known."""
    return np.hypot(np.hypot(vectors[:, 0], vectors[:, 1]), np.nan_to_num(vectors[:, 2]))


def _transducers(run: Run, states: States) -> Floats:
    """(E, 3), each echo's. States with a yaw are base_link's, and the rest those of a vehicle's only transducer."""
    arms, has_yaw = run.arms[run.echoes.transducer], np.isfinite(states.attitude[:, :1])
    turned = arms
    if len(arms) and arms.any():
        turned = Rotation.from_euler("ZYX", np.nan_to_num(states.attitude[:, [0, 2, 1]])).apply(arms)
    positions = states.position + np.where(has_yaw, turned, 0 if len(run.arms) == 1 else np.nan)
    if run.settings.dimensions == 2:
        positions[:, 2] = run.settings.height + arms[:, 2] - run.arms[0, 2]
    return positions


def _normalized(miss: Floats, covariance: Floats) -> Floats:
    (x, y, _), (xx, yy, xy) = miss.T, covariance.T
    determinant = xx * yy - xy * xy
    return (yy * x * x - 2 * xy * x * y + xx * y * y) / np.where(determinant > 0, determinant, np.nan)
