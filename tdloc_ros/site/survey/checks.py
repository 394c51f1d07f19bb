"""What must hold of a layout before it is presented."""

import numpy as np

from tdloc_ros.diagnose.finding import listed
from tdloc_ros.fit import tuning
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.result import Adjustment
from tdloc_ros.model.arrays import Mask
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.rulers import measure_by_wheels
from tdloc_ros.site.survey.final import Fits
from tdloc_ros.site.survey.keyframes import Keyframes
from tdloc_ros.site.survey.layout import Layout, Model, off_line
from tdloc_ros.site.survey.result import Frame
from tdloc_ros.site.survey.table import Table


def check_fit(layout: Layout, keyframes: Keyframes, stated_noise: float, settings: Settings) -> None:
    """Refuse a layout that the ranges do not fit, or a drive that no such vehicle could make."""
    if layout.noise > max(
        tuning.MISFIT * stated_noise, tuning.ROUGH_DEVICE * float(np.median(keyframes.sightings.range))
    ):
        raise InputError(
            f"no layout fits: the ranges miss the best by {layout.noise:.2g} m, and their noise is set to "
            f"{stated_noise:.2g} m; check dimensions, the heights and latencies that are given, and range_sigma"
        )
    rows = np.flatnonzero(layout.visited & (keyframes.transducer == 0))
    speeds = np.linalg.norm(np.diff(layout.keyframes[rows], axis=0), axis=1) / np.diff(keyframes.time[rows])
    if len(speeds) and np.median(speeds) > tuning.TOO_FAST * settings.max_speed:
        raise InputError(
            f"by these echoes the vehicle does {np.median(speeds):.3g} m/s, and max_speed is {settings.max_speed:g}; "
            "check that, propagation_speed, and that stamps and delays are in seconds"
        )


def check_redundancy(layout: Layout, table: Table, keyframes: Keyframes, dimensions: int) -> None:
    """Refuse a layout of so few beacons that nothing checks it, if others were heard well and do not join it."""
    left = ~layout.placed & (
        np.bincount(keyframes.sightings.beacon, minlength=len(table.ids)) >= tuning.FEWEST_KEYFRAMES
    )
    if left.any() and layout.placed.sum() <= dimensions + 1 and not table.known[layout.placed].all():
        raise InputError(
            f"the drive gives no layout that {listed(table.names(left))} can join, and the others are too few "
            "to check each other; drive loops of several sizes, near each beacon"
        )


def check_frame(frame: Frame, table: Table, layout: Layout) -> None:
    """Refuse to list known beacons beside others whose frame they did not settle."""
    loose = len(frame.known) < min(2, table.known.sum())
    if loose or (frame.mirror == "open" and off_line(table.positions[table.known, :2], layout.noise)):
        missing = listed(table.names(table.known & ~layout.placed))
        raise InputError(
            f"the drive places too few of the known beacons to match their frame; drive loops near {missing}, "
            "or leave their x and y blank"
        )


def weak_beacons(fit: Adjustment, keyframes: Keyframes, dimensions: int) -> Mask:
    """(M,) the beacons that are too uncertain to list: the worst only, since one such blurs the others' frame."""
    sigma = np.sqrt(np.abs(np.linalg.eigvalsh(fit.position_covariance[:, :dimensions, :dimensions])[:, -1]))
    weak: Mask = sigma > max(tuning.WEAK * float(np.median(keyframes.sightings.range)), sigma.max() / 2)
    return weak


def doubts(
    fits: Fits, model: Model, layout: Layout, table: Table, recording: Recording, settings: Settings
) -> list[str]:
    """Warnings about a layout that is presented."""
    warnings = _doubt_heights(fits.cautious(), model, layout, table) if settings.dimensions == 2 else []
    silent = table.known & (np.bincount(recording.beacon, minlength=len(table.ids)) == 0)
    if silent.any():
        warnings.append(f"never heard, and kept as given: {listed(table.names(silent))}; --replace drops a dead beacon")
    ratio = measure_by_wheels(recording, fits.best.track, settings)
    if ratio and abs(ratio - 1) > tuning.CLEAR * tuning.WHEEL_SIGMA:
        warnings.append(
            f"the wheels make the site {ratio:.3f} times as large as the {fits.scale} does; "
            "measure between two beacons to see which is right"
        )
    return warnings


def _doubt_heights(fit: Adjustment, model: Model, layout: Layout, table: Table) -> list[str]:
    """In 2-D, name the beacons whose z was neither given nor shown by the drive."""
    blank, fitted = layout.placed & np.isnan(table.positions[:, 2]), model.sigma[:, 2] > 0
    if np.isnan(table.positions[:, 2]).all() and fitted.any():
        side = "below" if fit.settings.side == "above" else "above"
        return [
            f"the beacons are not all level with the transducer, so the blank heights were fitted, as {side} it; "
            "give each beacon's z for a better survey"
        ]
    shown = fitted & (np.sqrt(fit.position_covariance[:, 2, 2]) < tuning.SHOWN_HEIGHT)
    if not (unknown := blank & ~shown).any():
        return []
    height = np.median(fit.beacons.positions[unknown, 2])
    return [
        f"{listed(table.names(unknown))}: the drive does not show the height, which was taken as about {height:.2f} m; "
        "measure it, and give it as z"
    ]
