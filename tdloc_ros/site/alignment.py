"""Put a site into the frame of another localizer's track: a rough match, then a calibration with that track in it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.excerpts import select_excerpts
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.reference import LAG, SHIFT, TURN, Reference
from tdloc_ros.fit.trajectory import Track
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing, Input, Mount
from tdloc_ros.model.reckoning import Planar, rotation_by
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.numerics.rigid import Rigid, align_points
from tdloc_ros.site.acquire import acquire
from tdloc_ros.site.calibration import correct_site
from tdloc_ros.site.calibration_result import Calibration
from tdloc_ros.site.match import ROUTE_ADVICE, Match, Path, match_paths
from tdloc_ros.site.progress import Watch, unwatched
from tdloc_ros.site.side import with_side


class Alignment(NamedTuple):
    """The site in the reference's frame. Each `_sigma` is one standard deviation."""

    calibration: Calibration  # whose beacons and settings are those to run with
    moved: Beacons  # the given table in the new frame, with no other correction
    motion: Rigid  # in 3-D, from the table's frame to the reference's
    turn_sigma: float  # rad
    centre: Floats  # (3,) m, that of the beacons heard, in the new frame
    centre_sigma: Floats  # (3,) m
    lag: float  # s, by which the pings' clock reads later than the reference's
    lag_sigma: float
    miss: float  # m, within which most of the reference agrees with the first track
    jumped: float  # the share of the reference that was left out

    @property
    def turn(self) -> float:
        """In rad, anticlockwise. Where the site is mirrored, that comes first: y becomes -y."""
        return math.atan2(self.motion.turn[1, 0], self.motion.turn[0, 0])


def align(
    inputs: Iterable[Input],
    reference: Iterable[TrueState],
    beacons: Beacons,
    settings: Settings,
    *,
    lag: float = 0.0,
    move_beacons: bool = False,
    watch: Watch = unwatched,
) -> Alignment:
    """`reference` is base_link's track on the same drive, and `lag` the clocks' difference, to a few seconds.

    Raises `InputError` if the drive does not determine the frame.
    """
    # Wheels and an IMU would contradict a table that is mirrored.
    selection = select_excerpts([(item for item in inputs if isinstance(item, AnyPing | Mount))], settings)
    start = acquire(selection.excerpts, beacons, settings, watch)
    recording, located = start.recording, np.isfinite(start.track.position[:, 0])
    ours = Path(recording.times[located], start.track.position[located])
    heard = start.table.positions[np.unique(recording.beacon)]
    spacing = max(tuning.REFERENCE_SPACING * float(np.linalg.norm(np.ptp(heard, axis=0))), recording.range_sigma)
    theirs, heading, arm_sigma = _tabulate(_thin(reference, spacing), recording, lag)

    match = match_paths(ours, theirs, heard, recording.range_sigma)
    steady = match.misses < tuning.JUMP * match.miss
    noise = math.sqrt(np.mean(match.misses[steady] ** 2) / 2)
    kept = Path(theirs.times[steady] + match.lag, theirs.points[steady])
    axes = 3 if settings.dimensions == 3 and np.ptp(kept.points[:, 2]) > 0 else 2
    rough = _lift(match, ours.at(kept.times), kept.points, axes)
    start = start._replace(track=Track(rough.apply(start.track.position)), table=_move(start.table, rough))
    matched = Reference(kept.times, kept.points[:, :axes], heading[steady], noise, arm_sigma)
    calibration, found = correct_site(start, _move(beacons, rough), settings, move_beacons, watch, matched)

    columns, centre = found.bundle.frame, found.bundle.site.centre
    frame, sigma = found.bundle.corrections[columns], np.linalg.norm(found.errors[:, columns], axis=0)
    if sigma[TURN] > tuning.MOST_TURN_SIGMA:
        raise InputError(f"the drive leaves the site's turn open by {math.degrees(sigma[TURN]):.1f}°; {ROUTE_ADVICE}")
    turn = rotation_by(np.array([0.0, 0.0, frame[TURN]]))
    fine = Rigid(turn, centre + frame[SHIFT] - turn @ centre)
    motion = Rigid(turn @ rough.turn, fine.apply(rough.shift))
    table, running = _move(calibration.beacons, fine), calibration.settings
    if settings.side != "none":
        running = with_side(running, table.positions, fine.apply(found.fit.track.position))
    return Alignment(
        calibration=calibration._replace(beacons=table, settings=running, share_used=selection.share),
        moved=_move(_move(beacons, rough), fine),
        motion=motion,
        turn_sigma=float(sigma[TURN]),
        centre=fine.apply(centre),
        centre_sigma=sigma[SHIFT],
        lag=lag + match.lag + float(frame[LAG]),
        lag_sigma=float(sigma[LAG]),
        miss=match.miss,
        jumped=1 - float(steady.sum() / np.isfinite(match.misses).sum()),
    )


def _move(beacons: Beacons, motion: Rigid) -> Beacons:
    return Beacons(beacons.ids, motion.apply(beacons.positions), beacons.latencies)


def _thin(reference: Iterable[TrueState], spacing: float) -> list[TrueState]:
    """States that are at least `spacing` metres apart, so that a long wait weighs no more than a short one."""
    kept: list[TrueState] = []
    for state in reference:
        if not np.isfinite(state.position[:2]).all():
            continue
        due = not kept or abs(state.stamp_ns - kept[-1].stamp_ns) >= tuning.REFERENCE_PERIOD * NANOSECONDS
        if due and (not kept or math.dist(state.position[:2], kept[-1].position[:2]) >= spacing):
            kept.append(state)
    if len(kept) < tuning.LEAST_REFERENCE:
        raise InputError(
            f"the reference has only {len(kept)} distinct places, and needs {tuning.LEAST_REFERENCE}; {ROUTE_ADVICE}"
        )
    return sorted({state.stamp_ns: state for state in kept}.values(), key=lambda state: state.stamp_ns)


def _tabulate(states: list[TrueState], recording: Recording, lag: float) -> tuple[Path, Planar, float]:
    """The main transducer's path on the recording's clock, the headings, and the σ (m) of its place in base_link."""
    first_ns = recording.stamps_ns[0]
    pinged = np.array([(stamp_ns - first_ns) / NANOSECONDS for stamp_ns in recording.stamps_ns])
    stamps = np.array([(state.stamp_ns - first_ns) / NANOSECONDS for state in states]) + lag
    if (np.diff(pinged) < 0).any():
        raise InputError("the pings' clock jumps back in this recording; align takes one drive, on one clock")
    if stamps[0] > pinged[-1] or stamps[-1] < 0:
        raise InputError(
            f"the reference and the pings share no time: it starts {abs(stamps[0]):.1f} s "
            f"{'after' if stamps[0] > 0 else 'before'} them; if they began together, give --lag {lag - stamps[0]:.1f}"
        )

    points, yaws = np.nan_to_num([state.position for state in states]), np.array([state.yaw for state in states])
    arm, arm_sigma = recording.arms[0], tuning.ARM_SIGMA
    if np.isfinite(yaws).all() and yaws.any():
        heading = np.exp(1j * yaws)
    else:  # the direction of travel stands in, which is wrong in reverse
        heading = np.exp(1j * np.angle(np.gradient(points[:, 0] + 1j * points[:, 1])))
        arm_sigma = math.hypot(arm_sigma, *arm[:2])
    reach = heading * complex(*arm[:2])
    points += np.column_stack([reach.real, reach.imag, np.full(len(points), arm[2])])

    # Between two excerpts the recording's clock skips, and what the reference has there is of no use.
    ping = np.clip(np.searchsorted(pinged, stamps, "right") - 1, 0, None)
    following = np.r_[recording.times[1:], np.inf][ping]
    times = recording.times[ping] + stamps - pinged[ping]
    usable = (times <= following) & (stamps > -tuning.LAG_REACH) & (stamps < pinged[-1] + tuning.LAG_REACH)
    return Path(times[usable], points[usable]), heading[usable], arm_sigma


def _lift(match: Match, ours: Floats, theirs: Floats, axes: int) -> Rigid:
    """The match in 3-D, with a shift in z if there are three `axes`. Both frames must be level."""
    motion = Rigid(np.eye(3), np.r_[match.motion.shift, 0.0])
    motion.turn[:2, :2] = match.motion.turn
    if axes == 3:
        motion.shift[2] = np.median(theirs[:, 2] - ours[:, 2])
        tilted = align_points(ours, theirs, mirror=None)
        if np.linalg.norm(motion.apply(ours) - theirs) > tuning.CLEAR_MIRROR * np.linalg.norm(
            tilted.apply(ours) - theirs
        ):
            raise InputError(
                f"the table's z axis is {math.degrees(math.acos(np.clip(tilted.turn[2, 2], -1, 1))):.0f}° from the "
                "reference's, and align only turns about the vertical; survey again with the heights of four beacons"
            )
    return motion
