"""Put the sensors' models together: start a track, carry it forward, and correct it with echoes."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.alignment import realigned, unguided
from tdloc_ros.track.filter.belief import Belief, Transition
from tdloc_ros.track.filter.gating import Correction
from tdloc_ros.track.filter.state import Layout, layout_of
from tdloc_ros.track.sensors import imu, wheels
from tdloc_ros.track.sensors.antennas import Antennas
from tdloc_ros.track.sensors.body import HEADING, Body
from tdloc_ros.track.sensors.echoes import Heard, Ranging
from tdloc_ros.track.sensors.error_model import ErrorModel
from tdloc_ros.track.sensors.error_sizes import relearnt
from tdloc_ros.track.sensors.heading import TURNING_LEVELS, UNGUIDED, HeldHeading
from tdloc_ros.track.sensors.motion import (
    LEVELS,
    MOTION,
    VELOCITY,
    Bank,
    FreeMotion,
    Process,
    free_axes,
    free_bank,
    position_variances,
    time_unit,
)
from tdloc_ros.track.sensors.mounts import Mounts
from tdloc_ros.track.sensors.odometer import Odometer
from tdloc_ros.track.sensors.range_errors import SCALE, SCALE_KIND, RangeErrors, error_rows, retired
from tdloc_ros.track.sensors.transport import transported
from tdloc_ros.track.track import Step, Track

STRIDE_NS = NANOSECONDS  # the longest step on wheels


class Vehicle(NamedTuple):
    """The sensors besides the echoes."""

    mounts: Mounts
    odometer: Odometer
    imu: imu.ImuLog


class Stepper:
    """For one site, vehicle and signal. It holds no state of any track, so every step can be taken again."""

    def __init__(self, beacons: Beacons, settings: Settings, speed: float, vehicle: Vehicle, trails: bool) -> None:
        self.beacons, self.settings, self.vehicle, self._trails = beacons, settings, vehicle, trails
        self.error_model, self._axes = ErrorModel(beacons, settings, speed), free_axes(settings)
        self.antennas = Antennas(settings, speed, len(beacons))
        self.free, free = FreeMotion(settings), free_bank(settings, TURNING_LEVELS)
        self._banks = {  # by whether there is an IMU, and the number of models
            (False, LEVELS): free,
            (False, LEVELS + 2): wheels.wheeled_bank(free, [1, 3]),
            (True, LEVELS): imu.INERTIAL_BANK,
            (True, LEVELS + 2): wheels.wheeled_bank(imu.INERTIAL_BANK, [1, 2]),
            (True, imu.YAWS): imu.YAW_BANK,
        }

    def vague_motion(self, position: Floats, layout: Layout) -> Floats:
        """(9,), the variances of a motion of which only the place is known, roughly."""
        settings, spokes = self.settings, error_rows(layout, self.beacons).anchors - position
        spreads = [
            0.2**2 * np.vdot(spokes, spokes) / len(spokes),
            settings.max_speed**2 / 2,
            settings.max_acceleration**2 / 4,
        ]
        return np.outer(spreads, self._axes).ravel()

    def blank(self, heard: Heard, position: Floats, earlier: Track | None) -> Track:
        """A track of one model, somewhere near that position. An `earlier` one lends what it knows of the ranges."""
        stamp_ns, speed = heard.echoes.stamp_ns, heard.echoes.speed
        if earlier and 0.9 < speed / earlier.given_speed < 1.1:
            belief, errors = self._following(earlier, speed).belief.spread_over(1), earlier.errors
        else:
            belief = Belief(layout_of(()), np.ones(1), np.zeros((1, 0)), np.zeros((1, 0, 0)))
            errors = RangeErrors(self.error_model.guesses)
        errors = errors.hearing(heard.links)
        blocks = (MOTION,) if heard.transducer.lever is None else (MOTION, HEADING)
        belief = belief.arranged(layout_of(errors.blocks), errors.prior)
        belief = belief.arranged(layout_of(blocks + errors.blocks), errors.prior)
        belief = belief.forgetting(
            MOTION, np.concatenate([position, np.zeros(6)]), self.vague_motion(position, belief.layout)
        )
        track = Track(stamp_ns, stamp_ns, belief, errors, speed, slip=earlier.slip if earlier else wheels.Slip())
        return self._trailed(track, (), self._banks[False, LEVELS], starts=True)

    def advance(self, track: Track, stamp_ns: int, heard: Heard | None = None) -> Track:
        """The track at a later time, ready for that time's echoes. One with an IMU needs that to cover the time."""
        if heard:
            track = self._following(track, heard.echoes.speed)._replace(errors=track.errors.hearing(heard.links))
        inertial = track.body.frame is not None
        stride_ns = imu.STRIDE_NS if inertial else STRIDE_NS
        while stamp_ns - track.stamp_ns > stride_ns and (inertial or self._rolls(track, track.stamp_ns + stride_ns)):
            track = self.coast(track, track.stamp_ns + stride_ns)
        return self._predict(track, stamp_ns)

    def coast(self, track: Track, stamp_ns: int) -> Track:
        """The track at a later time that has no echoes."""
        return unconfirmed(self.advance(track, stamp_ns))

    def ranging(self, track: Track, heard: Heard) -> Ranging:
        """The echoes, as an advanced track sees them."""
        layout = track.belief.layout
        return self.antennas.ranging(heard, layout, error_rows(layout, self.beacons), track.errors, track.body)

    def corrected(self, track: Track, heard: Heard, result: Correction) -> Track:
        """An advanced track after a correction, with what that has taught it about the errors."""
        belief, errors, trail = result.belief, track.errors, track.trail
        if result.used_count:
            belief = self._transported(belief, result.about, errors)
        if result.used_count and not heard.repeated:
            noise, roughness = errors.noise.updated(result.misfit, result.freedom), errors.roughness
            if not self.error_model.is_clean(errors):
                roughness = roughness.updated(heard.links, result.surprises, result.used)
            errors = RangeErrors(errors.variances, noise, roughness, *errors[3:])
        if errors.echoes >= errors.due and result.used_count:
            rows = error_rows(belief.layout, self.beacons)
            belief, errors = retired(*relearnt(self.error_model, rows, belief, errors, heard.resolution))
        if trail:
            weights, means = result.belief.weights, result.belief.means
            trail = trail._replace(weights=weights, mean=weights.dot(means), heard=heard, used=result.used)
        heard_ns = track.stamp_ns if result.used_count else track.heard_ns
        return Track(track.stamp_ns, heard_ns, belief, errors, track.given_speed, track.body, track.slip, trail)

    def _transported(self, belief: Belief, about: Floats, errors: RangeErrors) -> Belief:
        """It makes no difference where the position, and the scale over the site, are well within the noise."""
        row = belief.layout[SCALE].start
        unsure = (
            belief.weights.dot(position_variances(belief)) + belief.covariances[0, row, row] * self.beacons.width**2
        )
        if unsure < 0.5 * errors.noise.level * self.error_model.stated**2:
            return belief
        return transported(belief, about, error_rows(belief.layout, self.beacons), self._axes)

    def _following(self, track: Track, speed: float) -> Track:
        """The given speed may change because the air has, or because the user has caught up with the estimate."""
        if speed == track.given_speed:
            return track
        covariances, row = track.belief.covariances.copy(), track.belief.layout[SCALE].start
        covariances[:, row, row] += min((speed / track.given_speed - 1) ** 2, track.errors.variances[SCALE_KIND])
        return track._replace(belief=track.belief._replace(covariances=covariances), given_speed=speed)

    def _rolls(self, track: Track, stamp_ns: int) -> bool:
        """Whether the wheels can take the track there in one step."""
        odometer = self.vehicle.odometer
        near = track.slip.barred_until_ns <= track.stamp_ns >= stamp_ns - STRIDE_NS
        return near and odometer.covers(stamp_ns) and odometer.covers(track.stamp_ns)

    def _predict(self, track: Track, stamp_ns: int) -> Track:
        """One step: choose the processes, lay the state out for them, mix the models and move them."""
        seconds, errors = (stamp_ns - track.stamp_ns) / NANOSECONDS, track.errors
        if not seconds:
            blocks = track.belief.layout.blocks[: track.belief.layout.blocks.index(SCALE)]
            blocks += (HEADING,) * (self.vehicle.mounts.several and len(blocks) == 1)
            track = track._replace(belief=track.belief.arranged(layout_of(blocks + errors.blocks), errors.prior))
            return self._trailed(track, (), self._bank(track.belief, track.body))

        track, processes = self._processes(realigned(track, seconds), stamp_ns, seconds)
        belief, body, rolling = track.belief, track.body, processes[-1]
        if body.aligned or body.frame is None:
            belief = wheels.with_models(belief, isinstance(rolling, wheels.Rolling))
        blocks = sum((process.blocks for process in processes), ())
        layout = layout_of(blocks + self.antennas.blocks(body, self.vehicle.mounts) + errors.blocks)
        belief, bank = belief.arranged(layout, errors.prior), self._bank(belief, body)

        about = belief.weights.dot(belief.means)[None] if bank.switching else belief.means
        step = Transition.blank(layout, seconds, about, len(belief.weights))
        for process in processes:
            process.predict(step, bank.models)
        errors = errors._replace(decay=errors.decay + self.error_model.predict(step, errors))
        belief = belief.mixed(bank.switching.within(seconds)) if bank.switching else belief
        belief = belief.moved(step, layout[SCALE].stop)
        if isinstance(rolling, wheels.Rolling) and rolling.measures:
            belief = rolling.correct(belief)
        track = Track(stamp_ns, track.heard_ns, belief, errors, track.given_speed, body, track.slip, track.trail)
        return self._trailed(track, processes, bank)

    def _processes(self, track: Track, stamp_ns: int, seconds: float) -> tuple[Track, tuple[Process, ...]]:
        """What the sensors say about a step. The track gets the body and slip of its end."""
        belief, body, (mounts, odometer, imu_log) = track.belief, track.body, self.vehicle
        if body.frame is not None:
            increment = imu_log.increment(track.stamp_ns, stamp_ns, belief, body, mounts.origin, self._axes)
            if not (body.aligned and self._rolls(track, stamp_ns)):
                return track._replace(body=increment.body), (increment,)
            travel = odometer.travel(track.stamp_ns, stamp_ns, 0.0, 0.0).settled(wheels.YAW_RATE.prior[0])
            rolling = wheels.Rolling.of(travel, increment.body, increment, mounts.origin, self.settings)
            return self._slipped(track, seconds)[0]._replace(body=increment.body), (increment, rolling)

        if self._rolls(track, stamp_ns):
            corrections, bias_variance = wheels.yaw_rate_errors(belief)
            travel = odometer.travel(track.stamp_ns, stamp_ns, *corrections.tolist()).settled(bias_variance)
            body = Body(body.aligned, None, (0.0, 0.0, travel.yaw_rate), travel.rate_noise + bias_variance)
            track, slipped = self._slipped(track, seconds)
            turn = wheels.WheelTurn(
                travel, corrections, body.aligned, mounts.several, UNGUIDED * slipped * body.aligned
            )
            rolling = wheels.Rolling.of(travel, body, None, mounts.origin, self.settings)
            return track._replace(body=body), (self.free, turn, rolling)
        if mounts.several:
            body, turning = unguided(track, mounts, self.settings)
            return track._replace(body=body), (self.free, turning)
        if body.aligned and wheels.WHEELS not in belief.layout:
            return track, (self.free, HeldHeading(_sure_speed(belief) * seconds))
        return (track._replace(body=Body()) if len(belief.weights) > LEVELS else track), (self.free,)

    def _slipped(self, track: Track, seconds: float) -> tuple[Track, float]:
        """The track with this step on its record of slip, and the metres that it moves with no grip."""
        speed, grip = _sure_speed(track.belief), wheels.grip(track.belief)
        if not speed or wheels.WHEELS not in track.belief.layout:
            return track, 0.0
        slip = track.slip.after(track.stamp_ns, seconds / time_unit(self.settings), 1 - grip)
        return track._replace(slip=slip), speed * seconds * (grip < wheels.SLIPPING)

    def _bank(self, belief: Belief, body: Body) -> Bank:
        return self._banks[body.frame is not None, len(belief.weights)]

    def _trailed(self, track: Track, processes: tuple[Process, ...], bank: Bank, starts: bool = False) -> Track:
        if not self._trails:
            return track
        layout, weights, means, _ = track.belief
        step = Step(
            track.trail, track.stamp_ns, processes, bank.models, track.body, layout, weights, weights.dot(means)
        )
        return track._replace(trail=step._replace(starts=starts))


def unconfirmed(track: Track) -> Track:
    """An advanced track, given that no echo corrects it."""
    belief = wheels.gripping(track.belief)
    return track if belief is track.belief else track._replace(belief=belief)


def _sure_speed(belief: Belief) -> float:
    """The likeliest model's speed, or 0 if that is within 2 σ of standing."""
    best = belief.weights.argmax()
    speed = math.hypot(*belief.means[best, VELOCITY].tolist())
    return speed if speed * speed > 4 * sum(belief.covariances[best].diagonal()[VELOCITY].tolist()) else 0.0
