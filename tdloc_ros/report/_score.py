"""Hold a track and its echoes against the truth."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import predict
from tdloc_ros.model.settings import Settings
from tdloc_ros.report._run import Run, States

_SAME_TIME = 1e-3  # s
_LONGEST_STEP = 3.5  # usual intervals; nothing is interpolated across more


class Errors(NamedTuple):
    """One row for each estimate that has truth. What cannot be scored is NaN."""

    time: Floats  # s
    position: Floats  # m, in 3-D as evo measures it; horizontal if either side has no z
    velocity: Floats  # m/s
    heading: Floats  # rad
    normalized: Floats  # squared horizontal error over its covariance: chi-square with 2 degrees of freedom, if honest


def score(track: States, truth: States) -> Errors:
    """The errors of `track`, with the truth interpolated to its stamps."""
    true = interpolate(truth, track.time)
    miss = track.position - true.position
    (x, y, _), (xx, yy, xy) = miss.T, track.covariance.T
    determinant = xx * yy - xy * xy
    normalized = (yy * x * x - 2 * xy * x * y + xx * y * y) / np.where(determinant > 0, determinant, np.nan)
    heading = np.abs(np.angle(np.exp(1j * (track.heading - true.heading))))
    columns = track.time, magnitude(miss), magnitude(track.velocity - true.velocity), heading, normalized
    return Errors(*(column[np.isfinite(x)] for column in columns))


def interpolate(states: States, times: Floats) -> States:
    """The states at other times, linearly; NaN beyond their ends and inside their gaps."""
    if len(states.time) == 1:
        states = States(states.time + np.array([0, _SAME_TIME]), *(np.repeat(each, 2, axis=0) for each in states[1:]))
    known = states.time
    if not len(known):
        blank = np.full((len(times), 3), np.nan)
        return States(times, blank, blank, blank[:, 0], blank)
    after = np.clip(np.searchsorted(known, times), 1, len(known) - 1)
    since, until = times - known[after - 1], known[after] - times
    bridged = (since >= 0) & (until >= 0) & (since + until <= _LONGEST_STEP * np.median(np.diff(known)))
    usable = bridged | (np.minimum(np.abs(since), np.abs(until)) <= _SAME_TIME)
    share = np.where(usable, np.clip(since / (since + until), 0, 1), np.nan)

    def blend(values: Floats) -> Floats:
        return (values[after - 1].T * (1 - share) + values[after].T * share).T

    heading = np.arctan2(blend(np.sin(states.heading)), blend(np.cos(states.heading)))
    return States(times, blend(states.position), blend(states.velocity), heading, blend(states.covariance))


def transducer_positions(states: States, settings: Settings) -> Floats:
    """(N, 3). States with a heading are those of base_link; the rest are taken to be the transducer's own."""
    arm = np.nan_to_num(complex(settings.offset_x, settings.offset_y) * np.exp(1j * states.heading))
    positions = states.position + np.column_stack([arm.real, arm.imag, settings.offset_z * np.isfinite(states.heading)])
    if settings.dimensions == 2:
        positions[:, 2] = settings.height
    return positions


def true_residuals(run: Run, truth: States) -> Floats:
    """How many metres long each echo reads, against the true path at the configured speed; NaN without truth."""
    echoes = run.echoes
    sent, back = interpolate(truth, echoes.time), interpolate(truth, echoes.time + echoes.delay)
    start, end = transducer_positions(sent, run.settings), transducer_positions(back, run.settings)
    # Between sparse samples, the truth's own velocity follows a bend better than their chord does.
    bend = np.nan_to_num(sent.velocity - (back.position - sent.position) / echoes.delay[:, None])
    velocity = (end - start) / echoes.delay[:, None] + bend
    anchor, latency = run.beacons.positions[echoes.beacon], run.beacons.latencies[echoes.beacon]
    return (echoes.delay - predict(start, velocity, anchor, echoes.speed, latency).delay) * echoes.speed / 2


def magnitude(vectors: Floats) -> Floats:
    """The length of each of (N, 3) vectors; horizontal where z is not known."""
    return np.hypot(np.hypot(vectors[:, 0], vectors[:, 1]), np.nan_to_num(vectors[:, 2]))
