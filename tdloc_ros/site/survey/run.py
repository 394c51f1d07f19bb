"""Find where the beacons are from a drive, with no first guess."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.bundle import fit_track
from tdloc_ros.fit.excerpts import select_excerpts
from tdloc_ros.fit.recording import gather
from tdloc_ros.fit.trajectory import Track
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.drive import describe_problems
from tdloc_ros.site.progress import Watch, unwatched
from tdloc_ros.site.side import with_side
from tdloc_ros.site.survey import checks, unplaced
from tdloc_ros.site.survey.final import Fits, fit_all
from tdloc_ros.site.survey.frame import set_frame, snap_to_frame
from tdloc_ros.site.survey.keyframes import choose_keyframes
from tdloc_ros.site.survey.known import main_part, pin
from tdloc_ros.site.survey.result import Survey
from tdloc_ros.site.survey.search import search
from tdloc_ros.site.survey.table import Table, assume, make_table, pick_ranges


def survey(
    inputs: Iterable[Input],
    settings: Settings | None = None,
    known: Mapping[str, Sequence[float]] | None = None,
    *,
    other_drives: Sequence[Iterable[Input]] = (),
    replace: Collection[str] = (),
    flip: bool = False,
    watch: Watch = unwatched,
) -> Survey:
    """Survey every beacon that the drives hear. Raises `InputError`, with advice, if they determine no layout.

    `known` maps an id to its x, y, z (m), latency (s) and the σ of that x and y (m), with NaN for what is not known.
    The beacons to `replace` are surveyed anew, or dropped if they are silent, and all else that is known then stays
    as it is. `flip` gives the other mirror image.
    """
    settings = settings or Settings()
    selection = select_excerpts([inputs, *other_drives], settings)
    table = make_table(selection.excerpts, known or {}, replace)
    excerpts, warnings = pick_ranges(selection.excerpts)
    recording = gather(excerpts, table.unplaced(), settings)
    keyframes = choose_keyframes(recording, table.unplaced())

    watch("laying out the beacons", 0)
    found = search(keyframes.sightings, *assume(table, keyframes, recording, settings))
    part, others = main_part(found, table, keyframes.sightings)
    checks.check_fit(part, keyframes, recording.range_sigma, settings)

    weak = np.zeros_like(part.placed)
    for rounds_left in reversed(range(tuning.WEAK_ROUNDS)):
        layout, frame, disagreements = set_frame(part.without(weak), table, keyframes, recording, settings, flip)
        checks.check_frame(frame, table, layout)
        layout, sightings = pin(layout, others, table, keyframes.sightings, found.model, weak)
        checks.check_redundancy(layout, table, keyframes, settings.dimensions)
        fits = fit_all(layout, found.model, table, keyframes, recording, settings, watch)
        if not (more := checks.weak_beacons(fits.looser, keyframes, settings.dimensions)).any():
            break
        weak |= more
        if not rounds_left or (part.placed & ~weak).sum() <= max(settings.dimensions + 1, part.placed.sum() / 2):
            raise InputError(unplaced.too_uncertain(table.names(weak), layout, found.model))

    fit, listed = fits.cautious(), layout.placed | table.whole(settings.dimensions)
    positions, track = snap_to_frame(fit.beacons.positions, fit.track.position, frame, table)
    latencies = np.where(np.isnan(table.latencies), fit.beacons.latencies, table.latencies)
    running = with_side(fit.settings, positions[listed], track)
    if replace or _fits_worse(fits, table, settings):
        latencies, running = _restore_latencies(latencies, table), settings
    warnings += [*disagreements, *describe_problems(recording)]
    warnings += checks.doubts(fits, found.model, layout, table, recording, settings)
    return Survey(
        beacons=Beacons(table.names(listed), positions[listed], latencies[listed]),
        settings=running,
        position_covariance=fit.position_covariance[listed],
        latency_sigma=fit.latency_sigma[listed],
        echoes=np.bincount(fits.recording.beacon[fit.trust > 0.5], minlength=len(listed))[listed],
        track=track,
        frame=frame._replace(scale=fits.scale),
        speed_factor=1 / (1 + fit.scale),
        residual=fit.spread,
        unplaced=unplaced.explain(layout, others, table, keyframes._replace(sightings=sightings), found.model),
        warnings=warnings,
        share_used=selection.share,
    )


def _fits_worse(fits: Fits, table: Table, settings: Settings) -> bool:
    """Whether the beacons that were given whole fit their echoes better with the latencies and speed that they had."""
    given = table.whole(3) & (table.sigma == 0)
    recording = fits.recording.with_echoes(given[fits.recording.beacon])
    if len(np.unique(recording.beacon)) <= settings.dimensions:
        return False
    new, track = fits.best, Track(fits.best.track.position)
    old = Beacons(table.ids, new.beacons.positions, np.nan_to_num(table.latencies))
    before = fit_track(recording, track, old, settings)
    after = fit_track(recording.at_speed(new.settings, settings), track, new.beacons, settings)
    return after.cost(recording.range_sigma) > before.cost(recording.range_sigma)


def _restore_latencies(found: Floats, table: Table) -> Floats:
    """(M,) s: as given for the known beacons. The others lose what those had gained in common."""
    given = np.nan_to_num(table.latencies)
    gain = np.median((found - given)[table.known]) if table.known.any() else 0.0
    return np.where(table.known | np.isfinite(table.latencies), given, found - gain)
