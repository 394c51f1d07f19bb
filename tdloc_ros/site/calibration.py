"""Calibrate a site from a drive, with no ground truth."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from tdloc_ros.diagnose.finding import listed
from tdloc_ros.fit import tuning
from tdloc_ros.fit.bundle import fit_track
from tdloc_ros.fit.excerpts import select_excerpts
from tdloc_ros.fit.reference import Reference
from tdloc_ros.fit.result import FASTEST
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.acquire import Start, acquire, refuse_findings
from tdloc_ros.site.calibration_result import Calibration, sum_up_residuals
from tdloc_ros.site.corrections import Corrections, blames_table, fit_corrections
from tdloc_ros.site.drive import check_drive, describe_problems, measure_usual_range
from tdloc_ros.site.evidence import SCALE
from tdloc_ros.site.nlos import find_nlos, reads_long
from tdloc_ros.site.progress import Watch, unwatched

# Causes of the localizer's findings: those that the result speaks of itself, and those that no correction changes.
_ANSWERED = {"offset", "scale", "noise", "no position", "silent"}
_UNAFFECTED = {"wheels", "imu", "lag", "mount", "mirrored", "stamps", "stale", "unknown ids", "no reply", "ping rate"}


def calibrate(
    inputs: Iterable[Input],
    beacons: Beacons,
    settings: Settings,
    *,
    other_drives: Sequence[Iterable[Input]] = (),
    move_beacons: bool = False,
    watch: Watch = unwatched,
) -> Calibration:
    """Measure the ranges' errors, and correct the latencies, the speed and, with `move_beacons`, the positions.

    Only what the drives determine is changed, and only if the site then fits better. Raises `InputError` for drives
    that cannot tell anything, and for a table that no correction mends.
    """
    selection = select_excerpts([inputs, *other_drives], settings)
    start = acquire(selection.excerpts, beacons, settings, watch)
    refuse_findings(start.findings, ["height"])  # with no reference, an offset and a scale would mimic it
    check_drive(start.track, measure_usual_range(start.recording, start.track, start.table))
    calibration, _ = correct_site(start, beacons, settings, move_beacons, watch)
    return calibration._replace(share_used=selection.share)


def correct_site(
    start: Start,
    given: Beacons,
    settings: Settings,
    move_beacons: bool,
    watch: Watch,
    reference: Reference | None = None,
) -> tuple[Calibration, Corrections]:
    """Fit the corrections, apply those that are wanted, and keep them if the site then fits better than as `given`."""
    found, nlos = _fit_without_nlos(start, settings, move_beacons, watch, reference)
    fit, site, recording = found.fit, found.bundle.site, found.bundle.recording

    counts = np.bincount(recording.beacon, minlength=len(given))
    often = counts >= tuning.LEAST_ECHOES
    spread = sum_up_residuals(fit, recording).spread
    sound = often & (spread <= tuning.ERRATIC * np.nanmedian(spread[often]))  # only these are changed

    swapped = _find_swaps(given, start.table)
    places = given.positions[[given.index[swapped.get(name, name)] for name in given.ids]]
    shifts = fit.beacons.positions - places
    _check_result(found, start, shifts[sound])

    stretch = float(found.bundle.corrections[site.stretch])
    positions = places + stretch * site.radials(places)
    if move_beacons:
        positions[sound] = fit.beacons.positions[sound]
    table = Beacons(given.ids, positions, np.where(sound, fit.beacons.latencies, given.latencies), origin=given.origin)
    measured = fit.settings
    findings = _doubt_speed(found, settings, table_is_checked=move_beacons or reference is not None)

    before = fit_track(recording, fit.track, given, settings)
    after = fit_track(recording.at_speed(measured, settings), fit.track, table, settings)
    if after.cost(recording.range_sigma) > before.cost(recording.range_sigma) and not reference:
        table, after, swapped, stretch = given, before, {}, 0.0
        measured = measured.changed(propagation_speed=settings.propagation_speed)
        findings.append("the corrections that were found would make the site fit worse, so none is written")

    singled = [site.heard[part.beacon] for part in found.model if part.kind == "position" and part.beacon >= 0]
    moved = (np.isin(np.arange(len(given)), singled) | (start.table.positions != places).any(1)) & sound
    if erratic := _name(given, often & ~sound):
        findings.append(f"the ranges of {listed(erratic)} fit no one position, so nothing was changed for them")
    findings += _pass_on(start, corrected=bool(found.model or found.rough or moved.any() or swapped))

    bias_sigma, position_sigma, scale_sigma = _state_uncertainties(found)
    calibration = Calibration(
        beacons=table,
        settings=measured,
        speed_factor=1 / (1 + fit.scale),
        speed_factor_sigma=scale_sigma / (1 + fit.scale) if SCALE in found.model else 0.0,
        delay_sigma_sigma=measured.delay_sigma / math.sqrt(2 * fit.trust.sum()),
        latency_sigma=np.where(table.latencies == given.latencies, 0.0, bias_sigma / recording.to_range),
        position_sigma=np.where(table.positions == places, 0.0, position_sigma),
        stretch=stretch,
        before=sum_up_residuals(before, recording),
        after=sum_up_residuals(after, recording),
        swapped=swapped,
        moved=dict(zip(_name(given, moved), shifts[moved], strict=True)),
        rough=found.rough,
        never_heard=_name(given, counts == 0),
        seldom_heard=_name(given, (counts > 0) & ~often),
        findings=findings,
        obstructed=float(np.mean(nlos)),
    )
    return calibration, found


def _fit_without_nlos(
    start: Start, settings: Settings, move_beacons: bool, watch: Watch, reference: Reference | None
) -> tuple[Corrections, Mask]:
    """The corrections, and the echoes (E,) that were left out and do read long.

    Where a wrong table makes the first track jump, sound echoes look obstructed too, so the fit has the last word.
    """

    def fit_without(left_out: Mask) -> Corrections:
        kept = start._replace(recording=start.recording.with_echoes(~left_out))
        return fit_corrections(kept, settings, move_beacons, watch, reference)

    suspect = find_nlos(start.recording, start.track, start.table)
    found = fit_without(suspect)
    nlos = suspect & reads_long(start.recording, found.fit)
    if np.mean(suspect & ~nlos) > tuning.WRONGLY_LEFT_OUT:
        del found  # or two would be in memory at once
        found = fit_without(nlos)
    return found, nlos


def _name(beacons: Beacons, chosen: Mask) -> list[str]:
    return [beacons.ids[row] for row in np.flatnonzero(chosen)]


def _find_swaps(given: Beacons, corrected: Beacons) -> dict[str, str]:
    """For each beacon that has been put exactly where the `given` table has another, that other."""
    changed = np.flatnonzero((corrected.positions != given.positions).any(1))
    vacated = {tuple(given.positions[row]): given.ids[row] for row in changed}
    places = {given.ids[row]: tuple(corrected.positions[row]) for row in changed}
    return {name: vacated[place] for name, place in places.items() if place in vacated}


def _check_result(found: Corrections, start: Start, shifts: Floats) -> None:
    """Refuse a fit that the ranges still miss by far, or that has lost the table's frame."""
    fit, noise = found.fit, start.recording.range_sigma
    usual_range = measure_usual_range(start.recording, fit.track, fit.beacons)
    if fit.spread > max(tuning.MISFIT * noise, tuning.ROUGH_DEVICE * usual_range) and not found.rough:
        raise InputError(
            f"no correction makes this site fit: the ranges still miss it by {fit.spread:.2g} m, and their noise is "
            f"set to {noise:.2g} m; check the table, height and range_sigma, or find the beacons with tdloc survey"
        )
    if np.median(np.linalg.norm(shifts, axis=1)) > tuning.FURTHEST_MOVE * usual_range:
        raise InputError(
            "the echoes fit only if most beacons are far from where the table has them, which is no small correction; "
            "check each row of the table, or find the beacons with tdloc survey"
        )


def _pass_on(start: Start, corrected: bool) -> list[str]:
    """The localizer's warnings that still hold, and the intake's on other causes."""
    standing = [
        each for each in start.findings if each.cause in _UNAFFECTED or not (corrected or each.cause in _ANSWERED)
    ]
    others = describe_problems(start.recording, but={finding.cause for finding in standing})
    return [finding.message for finding in standing if finding.warning] + others


def _doubt_speed(found: Corrections, settings: Settings, table_is_checked: bool) -> list[str]:
    """Warnings on a scale that the drive clearly shows, and that is unusual or cannot be written."""
    fit, sigma = found.fit, np.linalg.norm(found.errors[:, found.bundle.site.scale])
    if abs(fit.scale) <= tuning.CLEAR * sigma:
        return []
    reads = f"ranges read {abs(fit.scale):.1%} {'long' if fit.scale > 0 else 'short'} against the table"
    remedy = "" if table_is_checked else "; if the table's size may be wrong, add --move-beacons"
    if settings.propagation_speed / (1 + fit.scale) > FASTEST:
        return [f"{reads}, as if light were faster{remedy}"]
    if found.bundle.recording.speed_is_sent:
        return [f"{reads}, and the pings carry their own propagation speed; correct it in the driver"]
    if not table_is_checked and blames_table(found.bundle, fit, settings):
        return [f"{reads}, which is much for propagation_speed to be off by{remedy}"]
    return []


def _state_uncertainties(found: Corrections) -> tuple[Floats, Floats, float]:
    """The RMS error to expect of each latency (M,) and coordinate (M, 3) in metres, and of the scale."""
    site, errors = found.bundle.site, found.errors
    latency, position = np.zeros(len(site.beacons)), np.zeros((len(site.beacons), 3))
    latency[site.heard] = np.linalg.norm(errors[:, site.bias] + errors[:, [site.offset]], axis=0)
    radials = site.radials(site.beacons.positions[site.heard])
    position[site.heard] = np.linalg.norm(
        errors[:, site.position] + errors[:, site.stretch, None, None] * radials, axis=0
    )
    return latency, position, float(np.linalg.norm(errors[:, site.scale]))
