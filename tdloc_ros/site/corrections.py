"""Fit the corrections that a drive bears out, and no others."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from tdloc_ros.fit import tuning
from tdloc_ros.fit.bundle import Bundle
from tdloc_ros.fit.reference import Reference
from tdloc_ros.fit.result import Adjustment
from tdloc_ros.fit.site import Priors
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.rigid import align_points
from tdloc_ros.site.acquire import Start
from tdloc_ros.site.calibration_result import sum_up_residuals
from tdloc_ros.site.drive import measure_narrowness, measure_usual_range, well_heard
from tdloc_ros.site.evidence import LAYOUT, SCALE, Evidence, Model
from tdloc_ros.site.progress import Watch
from tdloc_ros.site.rulers import measure_by_wheels


class Corrections(NamedTuple):
    """A fit under the model that was chosen."""

    bundle: Bundle
    fit: Adjustment
    model: Model
    errors: Floats  # (n, site.size) rows whose squares add up to the mean square error of the site's unknowns
    rough: bool  # the table's positions are off all round, whether or not the model may move them


def fit_corrections(
    start: Start, settings: Settings, move_beacons: bool, watch: Watch, reference: Reference | None = None
) -> Corrections:
    """Without `move_beacons`, single beacons may still move in the fit, so that they spoil no other correction."""
    recording = start.recording
    heard = well_heard(recording, settings)
    if len(heard) >= settings.dimensions + tuning.SPARE_BEACONS:  # enough to measure it, so an earlier figure goes
        settings = settings.changed(lasting_sigma=0.0)
    bundle = _fit_first(start, settings, heard, reference, watch)
    barred = set() if reference else {"stretch"}  # only a reference tells a stretch of the table from a scale
    if recording.is_relative:
        barred.add("offset")

    model, evidence = _fit_best_model(bundle, heard, barred)
    rough = model.get(LAYOUT, 0.0) > bundle.sizes()[0]
    if LAYOUT in model and not move_beacons:  # the table's errors stay, so they count among the lasting ones
        model, evidence = _fit_best_model(bundle, heard, barred | {"position"})
    fit = bundle.result()
    if abs(fit.scale) > tuning.MOST_SCALE:
        raise InputError(
            f"the echoes fit this table only if every range is {1 + fit.scale:.2g} times what it should be, "
            "which is no small correction; check propagation_speed, or find the beacons with tdloc survey"
        )
    if move_beacons and not reference and SCALE in model and blames_table(bundle, fit, settings):
        model, evidence = _fit_best_model(bundle, heard, barred - {"stretch"} | {"scale"})
        fit = bundle.result()
    errors = evidence.expect_errors(model, bundle.corrections)
    if LAYOUT in model and not reference:
        fit = _keep_frame(fit, bundle, heard, errors)
    return Corrections(bundle, fit, model, errors, rough)


def blames_table(bundle: Bundle, fit: Adjustment, settings: Settings) -> bool:
    """Whether the fitted scale is more than the signal's speed accounts for, with no wheels to back the table."""
    recording, scale = bundle.recording, fit.scale
    if is_radio(2 * recording.to_range):
        usual = -tuning.CLEAR * tuning.LIGHT_SIGMA < scale < tuning.RADIO_READS_LONG
    else:
        usual = abs(scale) < settings.propagation_speed_spread
    ratio = measure_by_wheels(recording, fit.track, settings)
    backed = ratio is not None and abs(scale) > tuning.CLEAR * tuning.WHEEL_SIGMA and abs(ratio - 1) < abs(scale) / 2
    return not (usual or backed)


def _keep_frame(fit: Adjustment, bundle: Bundle, heard: Indices, errors: Floats) -> Adjustment:
    """A free layout, moved so that half of the table or more stays where it was, if so many beacons agree.

    Otherwise it keeps the frame that fits the whole table best, in which a group that is off drags the others along.
    """
    site, size = bundle.site, bundle.site.dimensions
    ours, theirs = fit.beacons.positions[heard, :size], site.beacons.positions[heard, :size]
    tolerance = tuning.CLEAR * np.median(np.linalg.norm(errors[:, site.position], axis=(0, 2)))
    _, neighbourhoods = KDTree(theirs).query(theirs, size + 1)
    motions = (align_points(ours[near], theirs[near]) for near in neighbourhoods)
    agreeing = max((np.linalg.norm(each.apply(ours) - theirs, axis=1) < tolerance for each in motions), key=np.sum)
    if agreeing.sum() < max(len(heard) / 2, size + 1):
        return fit
    motion = align_points(ours[agreeing], theirs[agreeing])
    positions = fit.beacons.positions.copy()
    positions[site.heard] = motion.apply(positions[site.heard])
    beacons = Beacons(fit.beacons.ids, positions, fit.beacons.latencies)
    return fit._replace(beacons=beacons, track=fit.track._replace(position=motion.apply(fit.track.position)))


def _fit_first(start: Start, settings: Settings, heard: Indices, reference: Reference | None, watch: Watch) -> Bundle:
    """The fit from which models are first compared.

    With everything free, no fault of the site passes for a lasting error. But where the drive determines little, such a
    fit wanders too far to be linearized. So it is kept only if it finds a gross fault. An antenna's error
    changes with direction, and within a narrow angle a shift of its beacon explains most of that: so ask more there.
    """
    recording = start.recording
    usual_range = measure_usual_range(recording, start.track, start.table)
    length = max(tuning.ROUGH_LENGTH, tuning.ROUGH_SHARE * usual_range)
    plain = Priors(offset=0.0 if recording.is_relative else usual_range)
    free = plain._replace(position=length, bias=length, scale=tuning.ROUGH_SHARE)
    begin = partial(Bundle, recording, start.track, start.table, settings, reference, partial(watch, "fitting", 0))

    def fit(bundle: Bundle, priors: Priors) -> tuple[float, Floats]:
        bundle.approach(priors)
        bundle.settle(priors)
        residuals = sum_up_residuals(bundle.result(), recording)
        return residuals.overall, residuals.spread[heard]

    bundle = begin()
    overall, each = fit(bundle, plain)
    least_overall, least_each = fit(bundle, free)
    narrowness = measure_narrowness(recording, start.track, start.table)
    alone = each > tuning.GROSS_ALONE * narrowness * np.fmax(least_each, least_overall)
    if overall < tuning.GROSS * narrowness * least_overall and not alone.any():
        del bundle  # or two would be in memory at once
        fit(bundle := begin(), plain)
    return bundle


def _fit_best_model(bundle: Bundle, heard: Indices, barred: Collection[str]) -> tuple[Model, Evidence]:
    """Choose a model and fit it, until the fit, which also learns the errors' sizes anew, bears the choice out."""
    model = None
    for _ in range(tuning.MOST_ROUNDS):
        evidence = Evidence(bundle, heard, barred)
        chosen = evidence.choose()
        if model is not None and chosen.keys() == model.keys():
            return model, evidence
        model = chosen
        priors = evidence.priors(model)
        del evidence  # a large site's is large
        bundle.settle(priors)
    return chosen, Evidence(bundle, heard, barred)
