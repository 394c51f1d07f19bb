"""The first few beacons of a layout, from a block of stations that hear them all, with no first guess."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.site.survey.layout import Layout, Model, align, margin, principal_axes, repeats
from tdloc_ros.site.survey.place import FEWEST_STATIONS, fit_beacons, place_stations
from tdloc_ros.site.survey.relax import relax
from tdloc_ros.site.survey.stations import Sightings

_MOST_BEACONS, _MOST_STATIONS = 12, 120  # in a block: more would cost time, and settle nothing that growth does not
_PROBES = 80  # stations along the drive, around which blocks are tried
_RANDOM_STARTS = 4
_POLISHED = 4  # of the best distinct starts
_DISTINCT = 5.0  # σ of a range, by which a beacon must differ for two layouts to be two


def blocks(sightings: Sightings, wanted: Mask, dimensions: int) -> list[Sightings]:
    """Blocks in which every station hears every beacon, best first. Most of each one's are `wanted`."""
    rows, station = np.unique(sightings.station, return_inverse=True)
    table = np.full((len(rows), len(wanted)), -1, dtype=np.intp)
    table[station, sightings.beacon] = np.arange(len(station))
    probes = np.unique(station[wanted[sightings.beacon]])
    groups = set()
    for heard in table[_spread_over(probes, _PROBES)]:
        nearest = sightings.beacon[sorted(heard[heard >= 0], key=lambda row: sightings.range[row])].tolist()
        groups |= {tuple(sorted(nearest[:size])) for size in (dimensions + 2, dimensions + 4, _MOST_BEACONS)}
    scored = []
    for group in sorted(groups):
        cells = table[:, group]
        cells = cells[(cells >= 0).all(1)]
        if len(group) > dimensions and len(cells) >= FEWEST_STATIONS + dimensions and wanted[list(group)].mean() > 0.5:
            cells = _spread_over(cells, _MOST_STATIONS)
            # These go as the beacons' spread times the drive's, along each axis; the least of them decides.
            strengths = np.linalg.svd(_centred(sightings.range[cells] ** 2), compute_uv=False)
            score = (strengths[dimensions - 1] + strengths[dimensions - 2] / 100) * (len(group) - dimensions)
            scored.append((score / sightings.range[cells].mean(), cells))
    return [sightings.take(cells.ravel()) for _, cells in sorted(scored, key=lambda each: -each[0])]


def solutions(block: Sightings, model: Model, *found_before: Layout) -> list[Layout]:
    """The distinct layouts that fit the block, of all that many starts lead to, best first."""
    beacons, wanted = np.unique(block.beacon), np.isin(np.arange(len(model.stations)), block.station)
    found = list(found_before)
    for start in _starts(block.range.reshape(-1, len(beacons)), beacons, block.station[0], model):
        layout = model.blank()._replace(noise=float(block.range.mean()) / 30)
        layout.beacons[beacons, : start.shape[1]] = start
        found.append(relax(place_stations(layout, block, model, wanted, strict=False), block, model, 15))
    return _ranked([_polish(each, block, model) for each in _ranked(found, block)[:_POLISHED]], block)


def mirrored(layout: Layout, block: Sightings, model: Model) -> Mask:
    """(M,) the beacons that fit about as well across the drive, once the stations have given way to them."""
    doubtful = np.zeros(len(layout.beacons), dtype=bool)
    if not (found := fit_beacons(layout, block, model, layout.placed)):
        return layout.placed
    needed = margin(found.heard, repeats(layout, block)) * np.ones(len(found.rows))
    for row, image, lead, least in zip(found.rows, found.mirror, found.lead, needed, strict=True):
        if lead < 10 * least:  # the stations cannot make up for more than that
            rival = layout._replace(beacons=layout.beacons.copy())
            rival.beacons[row] = image
            rival = relax(rival, block, model, 10)
            close = rival.cost(block, layout.noise) - layout.cost(block, layout.noise) < least
            doubtful[row] = close and differ(layout, rival)
    return doubtful


def rivals(found: list[Layout], block: Sightings) -> list[Layout]:
    """Those of the other solutions that the best does not beat decisively."""
    best, *others = found
    limit = best.cost(block, best.noise) + margin(len(np.unique(block.station)), repeats(best, block))
    return [other for other in others if other.cost(block, best.noise) < limit]


def differ(first: Layout, second: Layout) -> bool:
    """Whether no shift, turn or mirroring brings the beacons that they share together."""
    ours, theirs = (each.beacons[first.placed & second.placed, :3] for each in (first, second))
    turn, shift = align(ours, theirs)
    return bool(np.linalg.norm(ours @ turn + shift - theirs, axis=1).max() > _DISTINCT * min(first.noise, second.noise))


def _ranked(layouts: list[Layout], block: Sightings) -> list[Layout]:
    noise = min(layout.noise for layout in layouts)
    kept: list[Layout] = []
    for layout in sorted(layouts, key=lambda each: each.cost(block, noise)):
        if all(differ(layout, other) for other in kept):
            kept.append(layout)
    return kept


def _polish(layout: Layout, block: Sightings, model: Model) -> Layout:
    """Descent cannot carry a point across the line of its anchors, so place each anew while that helps."""
    layout = relax(layout, block, model)
    for _ in range(3):
        trial = layout._replace(beacons=layout.beacons.copy())
        if found := fit_beacons(layout, block, model, layout.placed):
            trial.beacons[found.rows] = found.point
        trial = relax(place_stations(trial, block, model, layout.visited, strict=False), block, model, 60)
        gain = layout.cost(block, layout.noise) - trial.cost(block, layout.noise)
        layout = trial if gain > 0 else layout
        if gain < 1:
            break
    return layout


def _starts(ranges: Floats, beacons: Indices, station: int, model: Model) -> Iterator[Floats]:
    """Positions (K, 2) or (K, 3) for the beacons of a block of ranges (S, K)."""
    size = model.dimensions
    ranges = ranges - model.beacons[beacons, 3]
    squared = ranges**2 - (size == 2) * (model.beacons[beacons, 2] - model.stations[station, 2]) ** 2
    ranges = np.sqrt(np.maximum(squared, 0))

    # Two beacons are no closer than their ranges' largest difference, and no further apart than the smallest sum.
    least = np.percentile(np.abs(ranges[:, :, None] - ranges[:, None]), 97, axis=0)
    most = np.percentile(ranges[:, :, None] + ranges[:, None], 3, axis=0) * (1 - np.eye(len(beacons)))
    guesses = []
    for share in (0, 0.3, 0.7, 1):  # classical multidimensional scaling
        values, vectors = np.linalg.eigh(-_centred(((1 - share) * least + share * most) ** 2) / 2)
        guesses.append(vectors[:, -size:] * np.sqrt(np.abs(values[-size:])))

    # Centred both ways, squared ranges are -2 stations · beacons, so their factors are right but for a linear map.
    left, strengths, right = np.linalg.svd(-_centred(squared) / 2, full_matrices=False)
    of_stations, of_beacons = left[:, :size], right[:size].T
    guesses.append(of_beacons * strengths[:size] @ np.linalg.pinv(_metric(of_stations, squared.mean(1))).T)
    guesses.append(of_beacons @ _metric(of_beacons, squared.mean(0)))
    rng = np.random.default_rng(0)
    guesses += [of_beacons @ rng.normal(size=(size, size)) for _ in range(_RANDOM_STARTS)]

    for number, guess in enumerate(guesses):
        width, bounds = np.linalg.norm(guess), [np.linalg.norm(guesses[end]) for end in (0, 3)]
        fair = np.clip(width, bounds[0] / 2, bounds[1] * 2) if number < 6 else np.mean(bounds)
        yield _levelled(guess * fair / max(width, 1e-9), model.beacons[beacons, 2], model.sigma[beacons, 2] == 0)


def _levelled(guess: Floats, heights: Floats, given: Mask) -> Floats:
    """A guess in 3-D, turned so that its z follows the heights that are held, and then given them."""
    if guess.shape[1] == 2 or not given.any():
        return guess
    tilt = np.linalg.lstsq(guess[given] - guess[given].mean(0), heights[given] - heights[given].mean(), rcond=None)[0]
    up = tilt if np.linalg.norm(tilt) > 0.1 else principal_axes(guess[given])[1][:, 0]
    turned = guess @ np.linalg.svd(up[None])[2][::-1].T
    turned[:, 2] = guess @ up / np.linalg.norm(up)
    turned[:, 2] = np.where(given, heights, turned[:, 2] + (heights - turned[:, 2])[given].mean())
    return turned


def _metric(factor: Floats, mean_squared: Floats) -> Floats:
    """The linear map that makes one side's factor Euclidean: a point's mean squared range is a quadratic in it."""
    size = factor.shape[1]
    pairs = list(combinations_with_replacement(range(size), 2))
    terms = np.column_stack([*(factor[:, i] * factor[:, j] for i, j in pairs), factor, np.ones(len(factor))])
    form = np.zeros((size, size))
    form[tuple(zip(*pairs, strict=True))] = np.linalg.lstsq(terms, mean_squared, rcond=None)[0][: len(pairs)]
    values, vectors = np.linalg.eigh((form + form.T) / 2)
    return vectors * np.sqrt(np.abs(values))


def _centred(table: Floats) -> Floats:
    centred: Floats = table - table.mean(0) - table.mean(1, keepdims=True) + table.mean()
    return centred


def _spread_over(rows: Indices, most: int) -> Indices:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]
