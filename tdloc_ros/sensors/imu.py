"""An inertial measurement unit (IMU): its gyros turn the body, and its accelerometers move some of the models.

Those models differ in how much noise they add to what the readings show of their own. The echoes choose among them,
and between them and free motion, so an IMU that predicts nothing is simply outvoted.
"""

import math
from functools import lru_cache

import numpy as np

from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import NANOSECONDS, Imu
from tdloc_ros.model.reckoning import integrate_imu, rotation_by
from tdloc_ros.sensors.alignment import Path, align
from tdloc_ros.sensors.body import TILT, about_z, yaw_of
from tdloc_ros.sensors.heading import NewHeading
from tdloc_ros.sensors.inertial import BIASES, Increment, Levelling, NewBiases
from tdloc_ros.sensors.motion import ACCELERATION, Model, sure_size
from tdloc_ros.sensors.source import Condition, Plan, Source
from tdloc_ros.sensors.yaw_trial import TRIAL_YAW, judge_trial, trial_models


class InertialUnit(Source):
    kind, name, title = Imu, "imu", "the IMU"
    hold, history = tuning.IMU_HOLD, max(tuning.ALIGNMENT_WINDOWS) + 1
    stride = tuning.IMU_STRIDE
    patience = tuning.IMU_PATIENCE
    guides_heading = is_steady = True

    def numbers(self, value: Imu) -> tuple[float, ...]:
        return *value.acceleration, *value.angular_velocity

    def contribute(self, plan: Plan) -> None:
        noise = self.log.noise(plan.end_ns)
        if noise is None or not self.log.covers(plan.start_ns):
            return
        belief, running = plan.belief, plan.before.frame is not None
        biases = belief.mean[belief.layout[BIASES]] if running else np.zeros(6)
        increment = self._integrate(plan, biases, *noise)
        plan.body, plan.has_gyro, place = increment.body, True, len(plan.processes)
        self._check_heading(plan, plan.memory[self.name] if running else Path(), increment)
        if plan.body.aligned:
            plan.models += _inertial_models(plan.models[-1])
        elif plan.bank.models[-1].path_noise == math.inf:  # wheels find the heading sooner, and at a steady speed too
            trial = "starts" if TRIAL_YAW not in belief.layout else "runs" if judge_trial(plan) else ""
            if trial == "starts":
                plan.memory[TRIAL_YAW.name] = 0.0  # s, its age
            increment = increment._replace(trial=trial)
            plan.models += trial_models(plan.models[-1], self.name) if trial else ()
        plan.processes.insert(place, increment)
        if belief.weights[plan.bank.inertial].sum() < 0.5:
            plan.conditions.append(Condition(Levelling.of(plan, increment)))

    def complain(self) -> str:
        rates = np.array(self.log.rows[-tuning.NOISE_READINGS :])[:, 3:]
        if np.abs(rates).mean(axis=0).dot(1 / np.array(tuning.USUAL_RATES)) > 1:
            return "the IMU contradicts the echoes, with rates that look like degrees a second; it is not used"
        return "the IMU contradicts the echoes, as when its axes are swapped or reversed; it is not used"

    def _integrate(self, plan: Plan, biases: Floats, variances: Floats, period: float) -> Increment:
        before, belief = plan.before, plan.belief
        times, rows = self.log.signal(plan.start_ns, plan.end_ns)
        rows -= biases
        tilt: Floats
        if before.frame is None:
            tilt, frame = np.zeros(2), _level(self.log.between(plan.end_ns - NANOSECONDS // 4, plan.end_ns)[1], rows)
        else:
            tilt = belief.mean[belief.layout[TILT]]
            frame = rotation_by(np.array([*tilt.tolist(), 0.0])).dot(before.frame)
        path = integrate_imu(times, rows[:, :3], rows[:, 3:], frame)

        last = path.rotations[-1]
        angle = math.atan2(last.item(1, 0), last.item(0, 0))
        level = about_z(math.cos(angle), -math.sin(angle)).dot(last)
        level = level.dot(1.5 * np.eye(3) - 0.5 * level.T.dot(level))  # against rounding
        force_variance, rate_variance = variances.reshape(2, 3).mean(axis=1).tolist()
        p, q, r = rows[-1, 3:].tolist()
        after = plan.body._replace(frame=level, rates=(p, q, r), rate_variance=rate_variance)

        changes = np.array([path.positions[-1], path.velocities[-1], path.forces[-4:].mean(axis=0)])
        if after.origin != self.arm:  # the state follows the transducer, which swings about the IMU
            lever = np.subtract(after.origin, self.arm)
            swing = frame.dot((before if before.frame is not None else after).sweep(lever))
            changes[0] += (last - frame).dot(lever) - swing * plan.seconds
            changes[1] += last.dot(after.sweep(lever)) - swing
        return Increment(
            body=after,
            turn=angle,
            changes=changes,
            middle=path.rotations[(len(times) - 1) // 2].copy(),  # the smoother keeps it, and a view would hold all
            tilt=tilt,
            biases=biases,
            force_noise=force_variance * period,
            rate_noise=rate_variance * period + tuning.GYRO_SCALE_NOISE**2 * (p * p + q * q + r * r),
            dimensions=plan.setup.settings.dimensions,
            is_tested=after.aligned and sure_size(belief, ACCELERATION) > 0,
        )

    def _check_heading(self, plan: Plan, path: Path, increment: Increment) -> None:
        """Now and then, hold the recent track against the readings: that shows wrong axes, and a wrong yaw."""
        belief, path = plan.belief, path.extend(plan)
        interval = tuning.ALIGNMENT_INTERVAL
        if plan.end_ns - path.checked_ns < interval * NANOSECONDS:
            plan.memory[self.name] = path
            return
        plan.memory[self.name] = path._replace(checked_ns=plan.end_ns)
        lever = np.subtract(plan.body.origin, self.arm)
        found = align(path, self.log, plan.end_ns, increment.body, increment.biases, lever, increment.force_noise)
        if found is None:
            return
        yaw, variance = yaw_of(belief.layout, belief.mean, belief.covariance)
        gap = math.remainder(found.yaw - yaw - increment.turn, math.tau)
        is_astray = gap * gap > tuning.WRONG_HEADING**2 * (variance + found.variance)
        plan.contradictions[self.name] = float(is_astray or found.variance == math.inf), interval
        if is_astray:
            plan.processes += [NewHeading(found.yaw, found.variance), NewBiases()]


@lru_cache(maxsize=8)
def _inertial_models(like: Model) -> tuple[Model, ...]:
    return tuple(
        like._replace(source=InertialUnit.name, level=level, dwell=tuning.IMU_DWELL, force_noise=noise**2)
        for level, noise in enumerate(tuning.IMU_FORCE_NOISES)
    )


def _level(recent: Floats, rows: Floats) -> Floats:
    """The frame in which the recent specific force is gravity's."""
    x, y, z = (recent if len(recent) else rows)[:, :3].mean(axis=0).tolist()
    roll, pitch = rotation_by(np.diag([math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0])[:2])
    return pitch.dot(roll)
