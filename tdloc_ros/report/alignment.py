"""The part of a track's error that is only a difference between two frames, or a constant height."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.numerics.rigid import Rigid, align_points
from tdloc_ros.report.score import find_errors, median
from tdloc_ros.report.states import States, interpolate

_EXPLAINS = 0.75  # the median error that is left after a correction, over that before, for it to be believed
_EXPLAINS_MIRROR = 0.25  # likewise, against the best shift; a drive that is nearly straight fits either way
_WIDE = 0.05  # of the site's width: the drive's radius, under which a lasting error would pass for a shift
_BEYOND = 2.0  # times its claimed σ, under which a track's error needs no explaining
_FEWEST = 20  # estimates


class FrameShift(NamedTuple):
    """The horizontal motion that takes the truth's frame onto the beacon table's."""

    motion: Rigid
    distance: float  # m, by which it moves the middle of the drive

    @property
    def turn(self) -> float:
        """In radians; after y is reversed, if it is a mirror image."""
        return math.atan2(self.motion.turn[1, 0], self.motion.turn[0, 0])

    def apply(self, truth: States) -> States:
        """The truth in the table's frame."""
        attitude = truth.attitude * ([-1, -1, 1] if self.motion.mirrored else 1) + np.array([self.turn, 0, 0])
        velocity = self.motion._replace(shift=np.zeros(2)).apply(truth.velocity)
        return truth._replace(position=self.motion.apply(truth.position), velocity=velocity, attitude=attitude)


def find_shift(track: States, truth: States, site_width: float) -> FrameShift | None:
    """The shift between the two frames, if that is most of the horizontal error. A survey makes a frame of its own."""
    true = interpolate(truth, track.time).position[:, :2]
    scored = np.isfinite(true[:, 0])
    if scored.sum() < _FEWEST:
        return None
    ours, true = track.position[scored, :2], true[scored]
    miss = _distances(ours, true)
    usual = miss <= np.percentile(miss, 90)  # a few wild estimates must not steer it
    centre = true[usual].mean(axis=0, keepdims=True)
    is_within_its_claim = np.median(miss) < _BEYOND * median(track.sigma)
    if is_within_its_claim or _distances(true[usual], centre).mean() <= _WIDE * site_width:
        return None
    best, least = None, np.median(miss)
    for mirror, explains in (False, _EXPLAINS), (True, _EXPLAINS_MIRROR):
        motion = align_points(true[usual], ours[usual], mirror=mirror)
        left = np.median(_distances(ours, motion.apply(true)))
        if left < explains * least:
            best, least = FrameShift(motion, float(_distances(motion.apply(centre), centre)[0])), left
    return best


def find_height(track: States, truth: States) -> float:
    """How far the track lies above the truth throughout, if that is most of the error. Otherwise zero."""
    errors = find_errors(track, truth)
    height = median(errors.miss[:, 2])
    if len(errors.time) < _FEWEST or math.isnan(height):
        return 0.0
    left = errors._replace(miss=errors.miss - [0, 0, height])
    return height if median(left.position) < _EXPLAINS * median(errors.position) else 0.0


def _distances(points: Floats, others: Floats) -> Floats:
    return np.linalg.norm(points - others, axis=1)
