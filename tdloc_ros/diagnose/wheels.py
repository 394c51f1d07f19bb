"""Why wheel odometry contradicts the echoes: the fault that, put right, brings the two together."""

import math
from collections.abc import Sequence

import numpy as np

from tdloc_ros.diagnose.finding import Finding, length
from tdloc_ros.diagnose.path import LEAST_LAG, Path, lag_finding, readings
from tdloc_ros.diagnose.reckoning import AHEAD, LAG, NOMINAL, PIECES, SIDEWAYS, SPEED, TURN, Drive
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import WheelOdometry
from tdloc_ros.model.settings import Settings

_LEAST_SCALE = 0.2  # the tracker learns less than this, and radio ranges are themselves up to 7% off


def judge_wheels(
    path: Path, wheels: Sequence[WheelOdometry], lever: complex, settings: Settings, held: Finding | None
) -> Finding | None:
    """`lever` is the transducer's place on the body. While the vehicle stands, the `held` finding does too."""
    stamps_ns, *columns = zip(*(each[:4] for each in wheels), strict=True)
    time, values = readings(stamps_ns, np.array(columns, dtype=float).T, path.origin_ns)
    if len(time) < 10 or len(path.time) < 20:
        return held
    drive = Drive(path, time, values, lever)
    if drive.pieces < PIECES:
        return held
    sound = drive.fit(NOMINAL, [])
    if np.percentile(sound.miss, 80) < 2 * drive.jitter:  # white noise alone makes it 1.5
        return None

    trials = [(drive.fit(start, free), free) for start, free in drive.faults()]
    best, free = min(trials, key=lambda trial: drive.cost(trial[0].miss).mean() + 0.01 * len(trial[1]))
    before, after = float(np.median(sound.miss)), float(np.median(best.miss))
    evidence = f"dead reckoning misses the echoes' path by {length(before)}, and by {length(after)} with that put right"
    sideways = drive.sideways()
    if sideways is not None and sideways < min(after / 3, max(after / 10, 2 * drive.jitter)):
        evidence = f"the echoes' path leaves dead reckoning by {length(before)}, but by {length(sideways)} lengthwise"
        advice = "publish the speed to the left in twist.linear.y"
        return Finding("wheels", "the wheel odometry lacks the vehicle's sideways speed", evidence, advice)
    if not values[:, 2].any() and after > 3 * drive.jitter:
        evidence = "the echoes' path turns, and it reads 0 throughout"
        return Finding("wheels", "the wheel odometry has no yaw rate", evidence, "publish it in twist.angular.z")
    return _describe(best.numbers, free, evidence, drive, after, settings) if drive.gains(sound, best) else None


def _describe(
    numbers: Floats, free: list[int], evidence: str, drive: Drive, left: float, settings: Settings
) -> Finding | None:
    """None for a fault that is too small to matter, or to be sure of."""
    lag, speed, turn, _, ahead, aside, sideways = numbers.tolist()
    if free == [LAG]:
        matters = abs(lag) > max(LEAST_LAG, drive.period, 2 * left / drive.speed)
        return lag_finding(lag, "wheel odometry", evidence, settings) if matters else None
    if AHEAD in free:
        place = drive.lever + complex(ahead, aside)
        text = f"the transducer is at x = {place.real:.2f}, y = {place.imag:.2f} m on the body, not where it is stated"
        matters = math.hypot(ahead, aside) > max(0.1, 6 * left)
        return Finding("mount", text, evidence, "set offset_x and offset_y, or its mount") if matters else None
    if free == [SIDEWAYS]:
        text, advice = "sideways speed has the wrong sign", "count it positive to the left"
        return Finding("wheels", f"the wheel odometry's {text}", evidence, advice) if sideways < 0 else None
    if SPEED in free and speed < 0:
        text, advice = "speed has the wrong sign", "count it positive forward"
    elif TURN in free and turn < 0:
        text, advice = "yaw rate has the wrong sign", "count it positive to the left; the gyro may be upside down"
    elif SPEED in free and abs(math.log(speed)) > _LEAST_SCALE:
        text, advice = f"speed reads {1 / speed:.3g} times the true one", "check the wheel radius, and send m/s"
    elif TURN in free and abs(math.log(turn)) > _LEAST_SCALE:
        degrees = abs(math.log(math.degrees(turn))) < _LEAST_SCALE
        text = "yaw rate is in degrees a second" if degrees else f"yaw rate reads {1 / turn:.3g} times the true one"
        advice = "send rad/s" if degrees else "check the distance between the wheels, and send rad/s"
    else:
        return None
    return Finding("wheels", f"the wheel odometry's {text}", evidence, advice)
