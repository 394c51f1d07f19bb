"""Find where the beacons are from one drive, with no first guess."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.survey import checks, unplaced
from tdloc_ros.site.survey.assumptions import assume
from tdloc_ros.site.survey.final import conclude, fit_all
from tdloc_ros.site.survey.frame import set_frame
from tdloc_ros.site.survey.known import main_part, pin
from tdloc_ros.site.survey.result import Survey
from tdloc_ros.site.survey.search import search
from tdloc_ros.site.survey.stations import choose_stations
from tdloc_ros.site.survey.table import make_table, read

_ROUNDS = 3  # of leaving out weak beacons; if there are still more, the fault is the drive's


def survey(
    inputs: Iterable[Input],
    settings: Settings | None = None,
    known: Mapping[str, Sequence[float]] | None = None,
    *,
    flip: bool = False,
    watch: Callable[[str], None] = lambda step: None,
) -> Survey:
    """Survey every beacon that the recording hears. Raises `InputError`, with advice, if it determines no layout.

    `known` maps an id to its x, y, z (m) and latency (s), with NaN for what is not known. `flip` gives the other
    mirror image. `watch` is told each step as it begins.
    """
    inputs, settings = list(inputs), settings or Settings()
    table = make_table(inputs, known or {})
    recording, ranges = read(inputs, table, settings)
    stations = choose_stations(ranges, recording.range_sigma)

    watch("laying out the beacons")
    found = search(stations.sightings, *assume(table, stations, recording, settings))
    part, others = main_part(found, table, stations.sightings)
    checks.check_fit(part, stations, recording.range_sigma, settings)

    watch("fitting every echo")
    weak = np.zeros_like(part.placed)
    for _ in range(_ROUNDS):
        layout, frame, warnings = set_frame(part.without(weak), table, stations, recording, settings, flip)
        checks.check_frame(frame, table, layout)
        layout, stretch = pin(layout, others, table, stations.sightings, found.model, weak)
        fits = fit_all(layout, found.model, table, stations, recording, settings)
        if not (more := checks.weak_beacons(fits.looser, stations, settings.dimensions)).any():
            left_out = unplaced.explain(
                layout, others, table, stations._replace(sightings=stations.sightings.stretched(stretch)), found.model
            )
            warnings += checks.doubts(found.model, layout, table, settings)
            return conclude(fits, layout, table, recording, frame, left_out, warnings)
        weak |= more
        if (part.placed & ~weak).sum() <= max(settings.dimensions + 1, part.placed.sum() / 2):
            break
    raise InputError(unplaced.too_uncertain(table.names(weak), layout, found.model))
