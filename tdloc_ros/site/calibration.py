"""Calibrate a site from one drive, with no ground truth."""

import math
from collections.abc import Callable, Collection, Iterable
from functools import partial

import numpy as np

from tdloc_ros.diagnose import Finding
from tdloc_ros.fit import Adjustment, Bundle, Priors, Recording, adjust, gather
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.acquire import Start, Watch, acquire, check_inputs
from tdloc_ros.site.calibration_result import Calibration, Residuals
from tdloc_ros.site.drive import check_drive, view_angle, well_heard
from tdloc_ros.site.evidence import LAYOUT, SCALE, Evidence, Model
from tdloc_ros.site.obstructed import find_obstructed, reads_long

_ROUGH_LENGTH, _ROUGH_SHARE = 0.2, 0.03  # the σ of a rough site: metres, or this share of a range if that is more
_GROSS = 1.5, 2.0  # times smaller residuals, of all beacons or of one, show a fault and not just more freedom
_WIDE = 0.3  # rad RMS, of the directions from a beacon to the drive, under which the view is narrow
_ERRATIC = 10.0  # times the typical beacon's residuals; what is fitted to such ranges means nothing
_MOST_SCALE = 0.25  # share; no weather or clock is that far off, so the fit has mimicked another fault
_SPARE_BEACONS = 3  # beyond those that a position needs; with fewer, much of a lasting error leaves no residual
_MOST_ROUNDS = 4  # of choosing a model and fitting it
_ANSWERED = {"offset", "scale", "noise", "no position", "silent"}  # causes of findings that the result speaks of itself


def calibrate(
    inputs: Iterable[Input],
    beacons: Beacons,
    settings: Settings,
    *,
    move_beacons: bool = False,
    watch: Watch = iter,
) -> Calibration:
    """Measure the ranges' errors, and correct the latencies, the speed and, with `move_beacons`, the positions.

    Only what the drive determines is changed. Raises `InputError` for a drive that cannot tell anything.
    The localizer runs first. Its updates pass through `watch`, which may count problems or show progress.
    """
    inputs = list(inputs)
    recording = gather(inputs, beacons, settings)
    check_inputs(inputs, recording, beacons, settings)
    well_heard(recording, settings)  # refuses too few beacons, before the time that tracking takes
    start = acquire(recording, beacons, settings, watch)
    usual_range = check_drive(recording, start.track, start.table)
    obstructed = find_obstructed(recording, start.track, start.table)
    whole, recording = recording, recording.with_echoes(~obstructed)
    heard = well_heard(recording, settings)
    if len(heard) >= settings.dimensions + _SPARE_BEACONS:  # enough to measure it, so an earlier figure is dropped
        settings = settings.changed(lasting_sigma=0.0)
    before = adjust(recording, start.track, beacons, settings, Priors(), quick=True).residual

    narrowness = max(_WIDE / view_angle(recording, start.track, start.table), 1.0)
    bundle = _first_fit(recording, start, settings, heard, usual_range, narrowness)
    weigh = partial(Evidence, bundle, np.searchsorted(bundle.site.heard, heard), 2 * recording.to_range, narrowness)
    model, evidence = _fit_best_model(bundle, weigh)
    fit = bundle.result()

    shifts = fit.beacons.positions - start.table.positions
    moved = [bundle.site.heard[part.beacon] for part in model if part.kind == "position" and part != LAYOUT]
    rough = model.get(LAYOUT, 0.0) > fit.sizes.noise
    if LAYOUT in model and not move_beacons:  # the table's errors stay, so they count among the lasting ones
        model, evidence = _fit_best_model(bundle, weigh, {"position"})
        fit = bundle.result()
    if abs(fit.scale) > _MOST_SCALE:
        raise InputError(
            f"the echoes fit this table only if every range is {1 + fit.scale:.2g} times what it should be, "
            "which is no small correction; check propagation_speed, or find the beacons with tdloc survey"
        )

    latency_sigma, position_sigma, scale_sigma = _uncertainties(bundle, evidence, model, fit)
    after = _residuals(fit.residual, recording, len(beacons))
    erratic = heard[after.spread[heard] > _ERRATIC * np.nanmedian(after.spread[heard])]
    sound = np.setdiff1d(heard, erratic)
    latencies, positions = beacons.latencies.copy(), start.table.positions.copy()
    latencies[sound] = fit.beacons.latencies[sound]
    if move_beacons:
        positions[sound] = fit.beacons.positions[sound]
    mended = {beacons.ids[row] for row in sound} if model or rough else set()
    factor = 1 / (1 + fit.scale)
    return Calibration(
        Beacons(beacons.ids, positions, latencies),
        fit.settings,
        factor,
        factor * scale_sigma * (SCALE in model),
        fit.settings.delay_sigma / math.sqrt(2 * fit.trust.sum()),
        latency_sigma / recording.to_range * (latencies != beacons.latencies),
        position_sigma * (positions != start.table.positions),
        _residuals(before, recording, len(beacons)),
        after,
        start.swapped,
        {beacons.ids[row]: shifts[row] for row in np.intersect1d(moved, sound).astype(int)},
        [beacons.ids[row] for row in np.setdiff1d(np.arange(len(beacons)), heard)],
        rough,
        _unanswered(start.findings, mended),
        float(np.mean(obstructed & reads_long(whole, fit))),
    )


def _unanswered(findings: Iterable[Finding], mended: set[str]) -> list[str]:
    """The warnings that the result does not settle, where the `mended` beacons fit as well as the others now."""
    left = (each for each in findings if each.warning and each.cause not in _ANSWERED)
    return [each.message for each in left if each.cause != "suspect" or not mended.issuperset(each.beacons)]


def _first_fit(
    recording: Recording, start: Start, settings: Settings, heard: Indices, usual_range: float, narrowness: float
) -> Bundle:
    """The fit from which models are first compared.

    With everything free, no fault of the site passes for a lasting error. But where the drive determines little, such a
    fit wanders too far to be linearized. So it is kept only if it finds a gross fault. An antenna's error
    changes with direction, and within a narrow angle a shift of its beacon explains most of that: so ask more there.
    """
    length = max(_ROUGH_LENGTH, _ROUGH_SHARE * usual_range)
    plain, free = Priors(offset=usual_range), Priors(length, length, usual_range, _ROUGH_SHARE)

    def fit(priors: Priors) -> Residuals:
        bundle.approach(priors)
        bundle.settle(priors)
        return _residuals(bundle.result().residual, recording, len(start.table))

    bundle = Bundle(recording, start.track, start.table, settings)
    left, least = fit(plain), fit(free)
    overall, own = np.multiply(_GROSS, narrowness)
    each = left.spread[heard] > own * np.fmax(least.spread[heard], least.overall)
    if left.overall < overall * least.overall and not each.any():
        bundle = Bundle(recording, start.track, start.table, settings)
        fit(plain)
    return bundle


def _fit_best_model(
    bundle: Bundle, weigh: Callable[[], Evidence], barred: Collection[str] = ()
) -> tuple[Model, Evidence]:
    """Choose a model and fit it, until the fit, which also learns the errors' sizes anew, bears the choice out."""
    model = None
    for _ in range(_MOST_ROUNDS):
        evidence = weigh()
        chosen = evidence.choose(barred)
        if model is not None and chosen.keys() == model.keys():
            return model, evidence
        model = chosen
        priors = evidence.priors(model)
        del evidence  # a large site's is large
        bundle.settle(priors)
    return chosen, weigh()


def _uncertainties(bundle: Bundle, evidence: Evidence, model: Model, fit: Adjustment) -> tuple[Floats, Floats, float]:
    """The RMS error to expect of each latency (M,) and coordinate (M, 3) in metres, and of the scale.

    What the model left out may yet be wrong, so that counts too. A whole layout's shift and turn do not.
    """
    site, count = bundle.site, len(fit.beacons)
    doubt = evidence.posterior(evidence.doubtful(model))
    errors = np.zeros((len(doubt.free) + 1, site.size))  # rows whose squares add up to the mean square error
    errors[:-1, doubt.free], errors[-1] = doubt.root, doubt.mean - bundle.corrections()
    if LAYOUT in model:
        rigid = site.rigid_motions(np.zeros(site.size, dtype=bool))
        errors -= errors @ rigid @ rigid.T
    latency, position = np.zeros(count), np.zeros((count, 3))
    latency[site.heard] = np.linalg.norm(errors[:, site.constant] + errors[:, [site.offset]], axis=0)
    position[site.heard, : site.dimensions] = np.linalg.norm(errors, axis=0)[site.position]
    return latency, position, float(np.linalg.norm(errors[:, site.scale]))


def _residuals(residual: Floats, recording: Recording, count: int) -> Residuals:
    beacon, residual = recording.beacon[np.isfinite(residual)], residual[np.isfinite(residual)]
    median, size = np.full((2, count), np.nan)
    for row in np.unique(beacon):
        own = residual[beacon == row]
        median[row], size[row] = np.median([own, np.abs(own)], axis=1)
    return Residuals(median, 1.4826 * size, 1.4826 * float(np.median(np.abs(residual))))
