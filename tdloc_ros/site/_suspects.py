"""Find beacons that are not where the table says."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.site._freedoms import Freedoms
from tdloc_ros.site._held_out import HeldOut
from tdloc_ros.track.smoother.fit import TrackFit

_CLEARLY_BETTER = 3.0  # times smaller a misfit, under another beacon's position
_SAMPLE = 500  # echoes of a beacon
_FAR = 3.0  # echo deviations; a smaller shift is no more than real echoes' errors can mimic
_SURE = 5.0  # of the shift's own deviations
_ROUGH = 2.0  # times the held-out cost that remains once all beacons may move


def true_places(fit: TrackFit, track: Floats, ranges: Floats, heard: Indices) -> Indices:
    """For each beacon, the row whose position it really has. `track` (E, 3) and `ranges` (E,) are per echo."""
    positions = fit.echoes.beacons.positions
    misfit = np.zeros((len(positions), len(positions)))
    for row in heard:
        own = np.flatnonzero(fit.echoes.beacon == row)
        own = own[:: max(len(own) // _SAMPLE, 1)]
        misfit[row] = np.median(np.abs(np.linalg.norm(track[own] - positions[:, None], axis=2) - ranges[own]), axis=1)
    unlikely = _CLEARLY_BETTER * misfit > misfit.diagonal()[:, None]
    np.fill_diagonal(unlikely, False)
    misfit += 1e-9 * (1 - np.eye(len(positions)))  # silent beacons stay where they are
    return linear_sum_assignment(np.where(unlikely, np.inf, misfit))[1]


def moved_beacons(fit: TrackFit, held_out: HeldOut, freedoms: Freedoms, noise: float, dimensions: int) -> Indices:
    """The few beacons that are clearly elsewhere, found one by one, so long as enough others hold the frame."""
    base = np.hstack([freedoms.speed, freedoms.latencies(freedoms.heard)])
    found = np.zeros(0, dtype=np.intp)
    while len(found) < (len(freedoms.heard) - dimensions) // 2:
        trials = [np.append(found, row) for row in np.setdiff1d(freedoms.heard, found)]
        rows = min(trials, key=lambda rows: held_out.cost(np.hstack([base, freedoms.positions(rows)])))
        model, columns = np.hstack([base, freedoms.positions(rows)]), fit.corrections.position[rows[-1]]
        shift, sigma = (np.linalg.norm(x[columns]) for x in (held_out.estimate(model), held_out.uncertainty(model)))
        if shift < max(_FAR * noise, _SURE * float(sigma)):
            break
        found = rows
    return np.sort(found)


def layout_is_rough(held_out: HeldOut, freedoms: Freedoms, moved: Indices) -> bool:
    """Whether the positions are off all round, and not just those of the `moved` beacons."""
    latencies = freedoms.latencies(freedoms.heard)
    few = held_out.losses(np.hstack([freedoms.speed, latencies, freedoms.positions(moved)])).sum()
    return bool(few > _ROUGH * held_out.losses(np.hstack([latencies, freedoms.layout()])).sum())
