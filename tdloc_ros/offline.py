"""A whole recording in, and a whole track out: for scripts and notebooks."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.lib.recfunctions import append_fields
from numpy.typing import NDArray

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.memory import Data
from tdloc_ros.files.readings import in_batches
from tdloc_ros.files.recording import read_recording
from tdloc_ros.files.streams import TRACK
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import import_extra
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.geodesy import GLOBE_COLUMNS, Origin
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update
from tdloc_ros.track import smoother
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

_log = logging.getLogger(__name__)


def locate(
    recording: Data, beacons: Beacons | Data, settings: Settings | None = None, *, smooth: bool = False, **reading: Any
) -> list[Estimate]:
    """The track that `tdloc locate` gives. What the diagnosis finds is logged as warnings.

    `recording` and `reading` are what `read_recording` takes. `beacons` may be a table, or map ids to positions.
    """
    settings = settings or Settings()
    if not isinstance(beacons, Beacons):
        by_id = isinstance(beacons, Mapping) and not {"id", "beacon"} & set(beacons)  # else its keys name columns
        beacons = Beacons(beacons) if by_id else read_beacons(beacons)
    inputs = in_batches(read_recording(recording, beacons=beacons, settings=settings, **reading))
    localizer = Localizer(beacons, settings)
    if smooth:
        track = list(smoother.smooth(inputs, beacons, settings, localizer=localizer))
    else:
        track = [update.estimate for update in replay(localizer, inputs) if update.estimate]
    for finding in localizer.conclude():
        if finding.warning:
            _log.warning("%s", finding.message)
    return track


def to_array(track: Iterable[Estimate | Update], origin: Origin | None = None) -> NDArray[np.void]:
    """A structured array with the columns of a track's table, and `stamp_ns`. Updates with no estimate are left out.

    With an `origin`, it has each position's latitude, longitude and altitude too.
    """
    estimates = (each.estimate if isinstance(each, Update) else each for each in track)
    rows = [
        (estimate.stamp_ns / NANOSECONDS, *row, estimate.stamp_ns)
        for estimate in estimates
        if estimate is not None
        for row in TRACK.layout.to_rows(estimate)
    ]
    columns = [(column.name, "U16" if column.kind == "text" else "f8") for column in TRACK.layout.columns]
    array = np.array(rows, dtype=[("stamp", "f8"), *columns, ("stamp_ns", "i8")])
    if origin is None:
        return array
    places = origin.to_globe(np.column_stack([array["x"], array["y"], array["z"]]))
    return append_fields(array, GLOBE_COLUMNS, list(places.T), usemask=False)


def to_dataframe(track: Iterable[Estimate | Update], origin: Origin | None = None) -> Any:
    """The same, as a pandas DataFrame."""
    return import_extra("pandas", "A DataFrame").DataFrame(to_array(track, origin))
