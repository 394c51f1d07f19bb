"""The stages of a calibration. Each carries on with the same fit, under other freedoms."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings
from tdloc_ros.site._drive import check_drive
from tdloc_ros.site._freedoms import Freedoms
from tdloc_ros.site._held_out import HeldOut
from tdloc_ros.site._suspects import moved_beacons, range_misfits, true_places
from tdloc_ros.track.smoother._fit import TrackFit

_CLEAR = 4.0  # of its own standard deviations, for a latency or a shift to stand out
_FAR = 3.0  # of an echo's; real echoes' errors can mimic a smaller shift


class Findings(NamedTuple):
    """What is wrong with the table's positions."""

    places: Indices  # (M,) the row whose position each beacon really has
    moved: Indices  # the few beacons that are elsewhere
    rough: bool  # too many are, to single any out


def check_layout(fit: TrackFit, heard: Indices, dimensions: int) -> Findings:
    """Check the drive, undo swaps in the fit's table, and compare that table with a survey by the echoes."""
    given = fit.echoes.beacons
    fit.allow(Freedoms(fit, heard, dimensions).common_latency)
    fit.approach()
    track, ranges = fit.echoes.geometry(fit.knots, fit.shared)
    check_drive(track, float(np.median(ranges)), fit.echoes.range_noise)

    def survey(places: Indices) -> tuple[Floats, Floats]:
        fit.echoes.beacons = Beacons(given.ids, given.positions[places], given.latencies)
        return _survey(fit, Freedoms(fit, heard, dimensions))

    places = true_places(range_misfits(fit, track, ranges, heard))
    found, tolerance = survey(places)
    # A rough table can hide a swap from the first track.
    others = true_places(np.linalg.norm(found[:, None] - given.positions[places], axis=2))
    if (others != np.arange(len(others))).any():
        places = places[others]
        fit.allow(Freedoms(fit, heard, dimensions).common_latency)
        found, tolerance = survey(places)
    table = given.positions[places]
    moved, rough = moved_beacons(table[heard, :dimensions], found[heard, :dimensions], tolerance[heard])
    return Findings(places, heard[moved], rough)


def _survey(fit: TrackFit, freedoms: Freedoms) -> tuple[Floats, Floats]:
    """Where the echoes put the beacons (M, 3), and how far from the table that would be no surprise (M,)."""
    heard, layout = freedoms.heard, freedoms.layout(freedoms.heard, keep_scale=True)
    fit.allow(np.hstack([freedoms.speed, freedoms.latencies(heard), layout]))
    fit.approach()
    fit.settle()
    held_out = HeldOut(fit)
    choices = product([freedoms.nothing, freedoms.speed], _latency_models(fit, held_out, freedoms), [layout])
    model = held_out.choose([np.hstack(parts) for parts in choices])

    columns = fit.corrections.position
    sigma = np.linalg.norm(held_out.uncertainty(model)[columns], axis=1)
    tolerance = np.maximum(_FAR * fit.echoes.range_noise, _CLEAR * sigma)
    return fit.echoes.beacons.positions + held_out.estimate(model)[columns], tolerance


def fit_best_model(fit: TrackFit, freedoms: Freedoms, moved: Indices, move_beacons: bool, speed: float) -> Floats:
    """Fit the simplest model that the echoes bear out. Gives the standard deviations of the corrections.

    The `moved` beacons may be free even without `move_beacons`, or their errors would pass into the latencies.
    """
    stayed = np.setdiff1d(freedoms.heard, moved)
    size = freedoms.layout(stayed) if move_beacons else freedoms.speed  # only one of the two can set the scale
    fit.allow(np.hstack([size, freedoms.latencies(freedoms.heard), freedoms.positions(moved)]))
    fit.settle()
    held_out = HeldOut(fit)
    positions = [freedoms.nothing, freedoms.positions(moved)]
    choices = product([freedoms.nothing, size], _latency_models(fit, held_out, freedoms), positions)
    models = [np.hstack(parts) for parts in choices]
    fastest = math.log((Settings.specs()["propagation_speed"].at_most or math.inf) / speed)
    model = held_out.choose([x for x in models if held_out.estimate(x)[fit.corrections.speed[0]] <= fastest])
    fit.allow(model)
    fit.settle()
    return held_out.uncertainty(model)


def _latency_models(fit: TrackFit, held_out: HeldOut, freedoms: Freedoms) -> list[Floats]:
    """None, one for all, one for every beacon, and if just a few stand out, one for each of those."""
    columns = fit.corrections.latency
    clear = np.flatnonzero(np.abs(fit.shared[columns]) > _CLEAR * held_out.uncertainty(fit.freedom)[columns])
    few = [freedoms.latencies(clear)] if 0 < 3 * len(clear) <= len(freedoms.heard) else []
    return [freedoms.nothing, freedoms.common_latency, freedoms.latencies(freedoms.heard), *few]
