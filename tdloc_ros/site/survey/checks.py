"""What must hold of a layout before it is presented."""

import numpy as np

from tdloc_ros.fit import Adjustment
from tdloc_ros.model.arrays import Mask
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.survey.layout import Layout, Model, off_line
from tdloc_ros.site.survey.result import Frame
from tdloc_ros.site.survey.stations import Stations
from tdloc_ros.site.survey.table import Table
from tdloc_ros.site.survey.unplaced import listed

_MISFIT = 5.0  # times the configured noise, which real errors that last reach a half of
_ROUGH = 0.02  # of the usual range; a smaller misfit is a noisy device, and a larger one may be a wrong layout
_TOO_FAST = 5.0  # times max_speed
_WEAK = 0.1  # of the usual range; beyond this σ the ranges are no longer linear in a beacon's error, and σ misleads


def check_fit(layout: Layout, stations: Stations, stated_noise: float, settings: Settings) -> None:
    """Refuse a layout that the ranges do not fit, or a drive that no such vehicle could make."""
    if layout.noise > max(_MISFIT * stated_noise, _ROUGH * float(np.median(stations.sightings.range))):
        raise InputError(
            f"no layout fits: the ranges miss the best by {layout.noise:.2g} m, and their noise is set to "
            f"{stated_noise:.2g} m; check dimensions, the heights and latencies that are given, and range_sigma"
        )
    rows = np.flatnonzero(layout.visited & (stations.transducer == 0))
    speeds = np.linalg.norm(np.diff(layout.stations[rows], axis=0), axis=1) / np.diff(stations.time[rows])
    if len(speeds) and np.median(speeds) > _TOO_FAST * settings.max_speed:
        raise InputError(
            f"by these echoes the vehicle does {np.median(speeds):.3g} m/s, and max_speed is {settings.max_speed:g}; "
            "check that, propagation_speed, and that stamps and delays are in seconds"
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


def weak_beacons(fit: Adjustment, stations: Stations, dimensions: int) -> Mask:
    """(M,) the beacons that are too uncertain to list: the worst only, since one such blurs the others' frame."""
    sigma = np.sqrt(np.abs(np.linalg.eigvalsh(fit.position_covariance[:, :dimensions, :dimensions])[:, -1]))
    weak: Mask = sigma > max(_WEAK * float(np.median(stations.sightings.range)), sigma.max() / 2)
    return weak


def doubts(model: Model, layout: Layout, table: Table, settings: Settings) -> list[str]:
    """Warnings about a layout that is presented."""
    lifted = layout.placed & np.isnan(table.positions[:, 2]) & (model.sigma[:, 2] > 0) & (settings.dimensions == 2)
    if not lifted.any():
        return []
    side = "below" if settings.side == "above" else "above"
    return [
        f"the beacons are not all level with the transducer, so the blank heights were fitted, as {side} it; "
        "give each beacon's z for a better survey"
    ]
