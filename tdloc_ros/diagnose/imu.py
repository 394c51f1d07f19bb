"""How late pings are stamped against an IMU.

The echoes' path, differenced twice, is the acceleration under a triangular window. The IMU's specific force is turned
by its own gyro into one frame and put under the same window. What is left to fit is one rotation, both biases, the
lever arm and the lag, so neither the IMU's mount nor the tracker comes into it.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from tdloc_ros.diagnose.finding import Finding
from tdloc_ros.diagnose.path import LEAST_LAG, Path, covered, integral, lag_finding, readings
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import GRAVITY, Imu
from tdloc_ros.model.settings import Settings

_STEP = 0.03  # s, to which readings are averaged
_SPAN = 30.0  # s, over which the gyro's drift is as good as linear
_REACH = 1.0  # s, the largest lag looked for
_PRIORS = np.repeat([0.03, 0.3, 0.5, 0.3, 1.0], [3, 3, 3, 3, 1])  # gyro and force biases, lever arm, turn, lag
_NOISE = 0.02  # m/s², about what the window is made long enough to bring the echoes' noise down to
_SURE = 4.5  # standard errors
_NOISY, _UNEXPLAINED = 3.0, 0.3  # times the noise, and share of the acceleration; if a lag leaves more, it is no lag


def judge_imu_lag(path: Path, imu: Sequence[Imu], settings: Settings, held: Finding | None) -> Finding | None:
    """While the motion is too steady to show a lag, the `held` finding stands."""
    own = [each for each in imu if each.frame == imu[-1].frame]
    values = np.array([(*each.acceleration, *each.angular_velocity) for each in own], dtype=float)
    time, values = readings([each.stamp_ns for each in own], values, path.origin_ns)
    if len(time) < 50 or len(path.time) < 40:
        return held
    half_window = np.clip(math.sqrt(path.jitter / _NOISE), 0.4, 1.6)
    stride = max(round(half_window / np.median(np.diff(path.time))), 1)
    trios = np.arange(len(path.time) - 2 * stride) + stride * np.arange(3)[:, None]
    when = path.time[trios]
    usable = covered(when, time, _REACH).all(axis=0) & (when[0] > path.time[-1] - _SPAN) & (when[2] - when[0] < 5)
    if usable.sum() < 8 * stride:
        return held
    when = when[:, usable]
    force = _difference(when, path.position[trios[:, usable]]) + np.array([0, 0, GRAVITY])
    clock = np.arange(max(when.min() - _REACH, time[0]), min(when.max() + _REACH, time[-1]), _STEP)
    means = np.diff(_at(clock, time, integral(time, values)), axis=0) / _STEP
    fit = partial(_fit, clock[1:] - _STEP / 2, means, when, force, stride)
    lag, sigma, after = fit(_PRIORS)
    if not max(_SURE * sigma, LEAST_LAG) < abs(lag) < 0.9 * _REACH:
        return held if sigma > LEAST_LAG / 2 else None
    before = fit(np.append(_PRIORS[:-1], 1e-9))[2]
    noise = math.sqrt(6) * path.jitter / float(np.median(np.diff(when, axis=0))) ** 2  # of a second difference
    if after > min(0.9 * before, _NOISY * noise + _UNEXPLAINED * math.sqrt(force.var(axis=0).sum())):
        return held
    evidence = f"their accelerations differ by {before:.2g} m/s², and by {after:.2g} m/s² with that put right"
    return lag_finding(lag, "IMU", evidence, settings)


def _fit(
    clock: Floats, imu: Floats, when: Floats, force: Floats, stride: int, priors: Floats
) -> tuple[float, float, float]:
    """The lag, its standard error, and the RMS misfit."""
    numbers, weight = np.zeros(len(priors)), np.ones(len(force))
    for step in range(5):
        attitude = _attitudes(imu[:, 3:] - numbers[:3])
        turned = np.einsum("nij,nj->ni", attitude, imu[:, :3] - numbers[3:6])
        by_gyro = np.cross(turned[:, :, None], integral(clock, attitude), axis=1)
        places = integral(clock, integral(clock, np.dstack([turned, by_gyro, -attitude])))
        places = np.dstack([places[..., :1] + attitude @ numbers[6:9, None], places[..., 1:], attitude])
        model, later = (_difference(when, _at(when - numbers[-1] + by, clock, places)) for by in (0, _STEP))
        left, _, right = np.linalg.svd((force.T * weight) @ model[..., 0])
        turn = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
        miss = force @ turn - model[..., 0]
        by_turn = np.cross(np.eye(3)[None], model[..., :1], axis=1)
        jacobian = np.dstack([model[..., 1:], by_turn, (model - later)[..., :1] / _STEP]) * priors
        size = math.sqrt(np.average((miss**2).sum(axis=1), weights=weight)) + 1e-3
        weighted = jacobian * weight[:, None, None] / (size**2 * stride / 2)  # windows overlap, and errors last
        covariance = np.linalg.inv(np.einsum("nia,nib->ab", weighted, jacobian) + np.eye(len(priors)))
        numbers += priors * (covariance @ (np.einsum("nia,ni->a", weighted, miss) - numbers / priors))
        numbers[9:12] = 0  # the rotation is found anew each time
        weight = 1 / (1 + ((miss**2).sum(axis=1) / (2 * size) ** 2) ** 2)
        numbers[-1] = np.clip(numbers[-1], -0.9 * _REACH, 0.9 * _REACH)
        if step and abs(numbers[-1]) < LEAST_LAG / 2 < priors[-1]:
            break
    return float(numbers[-1]), math.sqrt(covariance[-1, -1]) * priors[-1], size


def _attitudes(rates: Floats) -> Floats:
    """(N, 3, 3), the running product of the gyro's turns, by doubling."""
    turns = np.vstack([np.zeros(3), (rates[1:] + rates[:-1]) * _STEP / 2])
    angle, skew = np.linalg.norm(turns, axis=1)[:, None, None] / np.pi, np.cross(np.eye(3), turns[:, None])
    product = np.eye(3) + np.sinc(angle) * skew + np.sinc(angle / 2) ** 2 / 2 * skew @ skew  # Rodrigues' formula
    for power in range(len(rates).bit_length()):
        product[1 << power :] = product[: -(1 << power)] @ product[1 << power :]
    return product


def _at(time: Floats, clock: Floats, values: Floats) -> Floats:
    """`values` (N, ...) interpolated to times of any shape."""
    place = np.interp(time, clock, np.arange(len(clock))).clip(max=len(clock) - 1.000001)
    row, share = place.astype(np.intp), (place % 1).reshape(*place.shape, *[1] * (values.ndim - 1))
    return values[row] * (1 - share) + values[row + 1] * share


def _difference(when: Floats, values: Floats) -> Floats:
    """The second derivative from values (3, N, ...) at three times (3, N)."""
    when = when.reshape(*when.shape, *[1] * (values.ndim - 2))
    slopes = np.diff(values, axis=0) / np.diff(when, axis=0)
    return 2 * (slopes[1] - slopes[0]) / (when[2] - when[0])
