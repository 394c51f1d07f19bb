"""Turn, shift and perhaps mirror a layout into the map frame, by what is known, and otherwise by a plain rule."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.recording import Recording
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.rigid import Rigid, align_points, principal_axes
from tdloc_ros.site.survey import handedness
from tdloc_ros.site.survey.inertial import Window, find_up, find_windows
from tdloc_ros.site.survey.keyframes import Keyframes
from tdloc_ros.site.survey.layout import Layout, off_line
from tdloc_ros.site.survey.result import Frame, Source
from tdloc_ros.site.survey.table import Table


class Framed(NamedTuple):
    """A layout in the map frame."""

    layout: Layout
    frame: Frame
    warnings: list[str]


def set_frame(
    layout: Layout, table: Table, keyframes: Keyframes, recording: Recording, settings: Settings, flip: bool
) -> Framed:
    """Level the layout, settle its mirror image, and then turn and shift it."""
    transducer = np.bincount(keyframes.transducer[layout.visited]).argmax()
    main = layout.visited & (keyframes.transducer == transducer)
    time = keyframes.time[main]
    vertical: Source = "heights"
    if settings.dimensions == 3:
        felt = find_windows(time, layout.keyframes[main, :3], recording.imu)
        layout, vertical = _level(layout, table, felt, settings)

    track = layout.keyframes[main, :3]
    verdicts: dict[Source, bool | None] = {
        "known beacons": None,
        "wheels": handedness.by_wheels(time, track[:, :2], recording.wheels, recording.arms[transducer, :2]),
        "IMU": handedness.by_force(find_windows(time, track, recording.imu)),
    }
    if verdicts["IMU"] is None and settings.dimensions == 2:  # what flies need not point along its way
        verdicts["IMU"] = handedness.by_turns(time, track[:, :2], layout.noise, recording.imu)

    known = layout.placed & table.known
    ours, theirs = layout.beacons[known, :2], table.positions[known, :2]
    if off_line(theirs, max(layout.noise, table.sigma[known].max(initial=0.0))):
        verdicts["known beacons"] = align_points(ours, theirs, mirror=None).mirrored
        if flip:
            raise InputError("the known beacons settle the mirror image, so it cannot be flipped")
    mirror, mirrored, warnings = _settle(verdicts)

    origin = toward = ""
    if len(theirs) < 2 or np.ptp(theirs, axis=0).max() < 10 * layout.noise:
        first = int(np.argmax(known if known.any() else layout.placed))
        second = _along_the_site(layout, first)
        origin, toward = "" if known.any() else table.ids[first], table.ids[second]
        ours = layout.beacons[[first, second], :2]
        theirs = _along_x(ours, table.positions[first, :2])
    if mirrored is None:  # most of the site goes to the left of the line from the first of these beacons to the second
        along, across = ours[1] - ours[0], layout.beacons[layout.placed, :2].mean(0) - ours[0]
        mirrored = bool(along[0] * across[1] < along[1] * across[0])
    layout = layout.moved(align_points(ours, theirs, mirror=mirrored != flip))
    return Framed(layout, Frame(table.names(known), origin, toward, mirror, vertical), warnings)


def snap_to_frame(positions: Floats, track: Floats, frame: Frame, table: Table) -> tuple[Floats, Floats]:
    """Fitted positions and their track, with the beacons that name the frame exactly on its origin and axis."""
    if frame.toward:
        pair = [table.ids.index(frame.origin or frame.known[0]), table.ids.index(frame.toward)]
        ours = positions[pair, :2]
        theirs = _along_x(ours, table.positions[pair[0], :2])
        motion = align_points(ours, theirs)
        positions, track = motion.apply(positions), motion.apply(track)
        positions[pair, :2] = theirs
    return np.where(table.position_sigma == 0, table.positions, positions), track


def _along_x(pair: Floats, origin: Floats) -> Floats:
    """(2, 2): two points, with the first at the `origin` (0 if that is blank) and the second along +x."""
    return np.nan_to_num(origin) + np.array([[0, 0], [np.linalg.norm(pair[1] - pair[0]), 0]])


def _settle(verdicts: dict[Source, bool | None]) -> tuple[Source, bool | None, list[str]]:
    """Which source decides, whether the layout is mirrored, and any disagreement."""
    given = {source: verdict for source, verdict in verdicts.items() if verdict is not None}
    if not given:
        return "open", None, []
    (source, verdict), *others = given.items()
    against = " and the ".join(other for other, says in others if says != verdict)
    if not against:
        return source, verdict, []
    warning = f"the {source} and the {against} disagree on which way is left: check the sign of the yaw rate"
    if source == "known beacons":
        return source, verdict, [f"{warning}, and that the table's y axis is to the left of its x axis"]
    return "open", None, [warning]


def _along_the_site(layout: Layout, origin: int) -> int:
    """The first beacon, well away from the origin, toward which an x axis boxes the site in snugly."""
    rows = np.flatnonzero(layout.placed)
    spots = (layout.beacons[rows, :2] - layout.beacons[origin, :2]) @ [1, 1j]
    far = np.abs(spots) >= tuning.FAR_AXIS * np.abs(spots).max()
    turned = spots / np.exp(1j * np.angle(spots[far]))[:, None]
    length, width = np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)
    area = length * width * np.where(width > 1.1 * length, 1.2, 1)  # lengthwise suits a screen
    return int(rows[far][np.argmax(area <= tuning.SNUG * area.min())])


def _level(layout: Layout, table: Table, felt: list[Window], settings: Settings) -> tuple[Layout, Source]:
    """Up is what the given heights make it, and in what they leave open, what the IMU felt or else a guess."""
    beacons, keyframes = layout.beacons[layout.placed, :3], layout.keyframes[layout.visited, :3]
    guess = np.linalg.eigh(np.cov(beacons.T) + np.cov(keyframes.T))[1][:, 0]  # sites are wider than they are high
    if ((beacons.mean(0) - keyframes.mean(0)) @ guess > 0) == (settings.side == "above"):  # and beacons hang overhead
        guess = -guess
    felt_up, upright = find_up(felt, guess)
    guess = guess if felt_up is None else felt_up

    given: Mask = layout.placed & np.isfinite(table.positions[:, 2])
    points, heights = layout.beacons[given, :3], table.positions[given, 2]
    up, rank = _fit_up(points, heights, guess, layout.noise) if given.any() else (guess, 0)
    turn = np.linalg.svd(up[None])[2][::-1].T
    turn[:, 2] = up
    lift = (heights - points @ up).mean() if given.any() else settings.height - np.percentile(keyframes @ up, 1)
    source: Source = "side" if rank == 2 or felt_up is not None else "open"
    if rank == 3 or upright:
        source = "heights" if rank == 3 else "IMU"
    return layout.moved(Rigid(turn.T, np.array([0, 0, lift]))), source


def _fit_up(points: Floats, heights: Floats, guess: Floats, noise: float) -> tuple[Floats, int]:
    """The unit vector along which `points` have those `heights`, and in how many directions they settle it.

    In the others it follows the `guess`.
    """
    spreads, axes = principal_axes(points)
    wide = spreads > tuning.DISTINCT * noise
    covariance = (points - points.mean(0)).T @ (heights - heights.mean()) / len(points)
    slope = covariance @ axes[:, wide] / spreads[wide] ** 2
    rest = axes[:, ~wide] @ (guess @ axes[:, ~wide])
    rest *= np.sqrt(max(1 - slope @ slope, 0)) / max(np.linalg.norm(rest), 1e-9)
    up = axes[:, wide] @ slope + rest
    return up / np.linalg.norm(up), int(wide.sum())
