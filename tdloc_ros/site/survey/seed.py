"""The first few beacons of a layout, from a block of keyframes that hear them all, with no first guess."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.numerics.rigid import align_points, principal_axes
from tdloc_ros.site.survey.keyframes import Sightings
from tdloc_ros.site.survey.layout import Layout, Model, margin, repeats
from tdloc_ros.site.survey.place import fit_beacons, place_keyframes
from tdloc_ros.site.survey.relax import relax


def find_blocks(sightings: Sightings, wanted: Mask, dimensions: int) -> list[Sightings]:
    """Blocks in which every keyframe hears every beacon, best first. Most of each one's are `wanted`."""
    rows, keyframe = np.unique(sightings.keyframe, return_inverse=True)
    table = np.full((len(rows), len(wanted)), -1, dtype=np.intp)
    table[keyframe, sightings.beacon] = np.arange(len(keyframe))
    probes = np.unique(keyframe[wanted[sightings.beacon]])
    groups = set()
    for heard in table[_spread_over(probes, tuning.SEED_PROBES)]:
        nearest = sightings.beacon[sorted(heard[heard >= 0], key=lambda row: sightings.range[row])].tolist()
        groups |= {tuple(sorted(nearest[:size])) for size in (dimensions + 2, dimensions + 4, tuning.SEED_BEACONS)}
    scored = []
    for group in sorted(groups):
        cells = table[:, group]
        cells = cells[(cells >= 0).all(1)]
        if (
            len(group) > dimensions
            and len(cells) >= tuning.FEWEST_KEYFRAMES + dimensions
            and wanted[list(group)].mean() > 0.5
        ):
            cells = _spread_over(cells, tuning.SEED_KEYFRAMES)
            # These go as the beacons' spread times the drive's, along each axis; the least of them decides.
            strengths = np.linalg.svd(_centre(sightings.range[cells] ** 2), compute_uv=False)
            score = (strengths[dimensions - 1] + strengths[dimensions - 2] / 100) * (len(group) - dimensions)
            scored.append((score / sightings.range[cells].mean(), cells))
    return [sightings.take(cells.ravel()) for _, cells in sorted(scored, key=lambda each: -each[0])]


def solve_block(block: Sightings, model: Model, *found_before: Layout) -> list[Layout]:
    """The distinct layouts that fit the block, of all that many starts lead to, best first."""
    beacons, wanted = np.unique(block.beacon), np.isin(np.arange(len(model.keyframes)), block.keyframe)
    found = list(found_before)
    for start in _list_starts(block.range.reshape(-1, len(beacons)), beacons, block.keyframe[0], model):
        layout = model.blank()._replace(noise=tuning.FIRST_NOISE * float(block.range.mean()))
        layout.beacons[beacons, : start.shape[1]] = start
        found.append(relax(place_keyframes(layout, block, model, wanted, strict=False), block, model, 15))
    return _rank([_polish(each, block, model) for each in _rank(found, block)[: tuning.POLISHED]], block)


def find_mirrored(layout: Layout, block: Sightings, model: Model) -> Mask:
    """(M,) the beacons that fit about as well across the drive, once the keyframes have given way to them."""
    doubtful = np.zeros(len(layout.beacons), dtype=bool)
    if not (found := fit_beacons(layout, block, model, layout.placed)):
        return layout.placed
    needed = margin(found.heard, repeats(layout, block)) * np.ones(len(found.rows))
    for row, image, lead, least in zip(found.rows, found.mirror, found.lead, needed, strict=True):
        if lead < 10 * least:  # the keyframes cannot make up for more than that
            other = layout._replace(beacons=layout.beacons.copy())
            other.beacons[row] = image
            other = relax(other, block, model, 10)
            close = other.cost(block, layout.noise) - layout.cost(block, layout.noise) < least
            doubtful[row] = close and differ(layout, other)
    return doubtful


def is_decisive(found: list[Layout], block: Sightings) -> bool:
    """Whether the best solution beats all the others decisively."""
    best, *others = found
    limit = best.cost(block, best.noise) + margin(len(np.unique(block.keyframe)), repeats(best, block))
    return all(other.cost(block, best.noise) >= limit for other in others)


def differ(first: Layout, second: Layout) -> bool:
    """Whether no shift, turn or mirroring brings the beacons that they share together."""
    ours, theirs = (each.beacons[first.placed & second.placed, :3] for each in (first, second))
    apart = np.linalg.norm(align_points(ours, theirs, mirror=None).apply(ours) - theirs, axis=1)
    return bool(apart.max() > tuning.DISTINCT * min(first.noise, second.noise))


def _rank(layouts: list[Layout], block: Sightings) -> list[Layout]:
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
        trial = relax(place_keyframes(trial, block, model, layout.visited, strict=False), block, model, 60)
        gain = layout.cost(block, layout.noise) - trial.cost(block, layout.noise)
        layout = trial if gain > 0 else layout
        if gain < 1:
            break
    return layout


def _list_starts(ranges: Floats, beacons: Indices, keyframe: int, model: Model) -> Iterator[Floats]:
    """Positions (K, 2) or (K, 3) for the beacons of a block of ranges (S, K)."""
    size = model.dimensions
    ranges = ranges - model.beacons[beacons, 3]
    drop = model.beacons[beacons, 2] - model.keyframes[keyframe, 2] if size == 2 else 0.0
    squared = ranges**2 - drop**2
    ranges = np.sqrt(np.maximum(squared, 0))

    # Two beacons are no closer than their ranges' largest difference, and no further apart than the smallest sum.
    least = np.percentile(np.abs(ranges[:, :, None] - ranges[:, None]), 97, axis=0)
    most = np.percentile(ranges[:, :, None] + ranges[:, None], 3, axis=0) * (1 - np.eye(len(beacons)))
    guesses = []
    for share in (0, 0.3, 0.7, 1):  # classical multidimensional scaling
        values, vectors = np.linalg.eigh(-_centre(((1 - share) * least + share * most) ** 2) / 2)
        guesses.append(vectors[:, -size:] * np.sqrt(np.abs(values[-size:])))

    # Centred both ways, squared ranges are -2 keyframes · beacons, so their factors are right but for a linear map.
    left, strengths, right = np.linalg.svd(-_centre(squared) / 2, full_matrices=False)
    of_keyframes, of_beacons = left[:, :size], right[:size].T
    guesses.append(of_beacons * strengths[:size] @ np.linalg.pinv(_find_metric(of_keyframes, squared.mean(1))).T)
    guesses.append(of_beacons @ _find_metric(of_beacons, squared.mean(0)))
    narrowest, widest = np.linalg.norm(guesses[0]), np.linalg.norm(guesses[3])
    widths = [np.clip(np.linalg.norm(guess), narrowest / 2, widest * 2) for guess in guesses]

    rng = np.random.default_rng(0)
    guesses += [of_beacons @ rng.normal(size=(size, size)) for _ in range(tuning.RANDOM_STARTS)]
    widths += [(narrowest + widest) / 2] * tuning.RANDOM_STARTS
    for guess, width in zip(guesses, widths, strict=True):
        sized = guess * width / max(np.linalg.norm(guess), 1e-9)
        yield _level(sized, model.beacons[beacons, 2], model.sigma[beacons, 2] == 0)


def _level(guess: Floats, heights: Floats, given: Mask) -> Floats:
    """A guess in 3-D, turned so that its z follows the heights that are held, and then given them."""
    if guess.shape[1] == 2 or not given.any():
        return guess
    tilt = np.linalg.lstsq(guess[given] - guess[given].mean(0), heights[given] - heights[given].mean(), rcond=None)[0]
    up = tilt if np.linalg.norm(tilt) > 0.1 else principal_axes(guess[given])[1][:, 0]
    turned = guess @ np.linalg.svd(up[None])[2][::-1].T
    turned[:, 2] = guess @ up / np.linalg.norm(up)
    turned[:, 2] = np.where(given, heights, turned[:, 2] + (heights - turned[:, 2])[given].mean())
    return turned


def _find_metric(factor: Floats, mean_squared: Floats) -> Floats:
    """The linear map that makes one side's factor Euclidean: a point's mean squared range is a quadratic in it."""
    size = factor.shape[1]
    pairs = list(combinations_with_replacement(range(size), 2))
    terms = np.column_stack([*(factor[:, i] * factor[:, j] for i, j in pairs), factor, np.ones(len(factor))])
    form = np.zeros((size, size))
    form[tuple(zip(*pairs, strict=True))] = np.linalg.lstsq(terms, mean_squared, rcond=None)[0][: len(pairs)]
    values, vectors = np.linalg.eigh((form + form.T) / 2)
    return vectors * np.sqrt(np.abs(values))


def _centre(table: Floats) -> Floats:
    centred: Floats = table - table.mean(0) - table.mean(1, keepdims=True) + table.mean()
    return centred


def _spread_over(rows: Indices, most: int) -> Indices:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]
