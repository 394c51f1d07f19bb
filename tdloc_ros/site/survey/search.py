"""Find the parts of a site that the drive holds rigid: seed one, grow it, and go on with the beacons that are left."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.numerics.rigid import principal_axes
from tdloc_ros.site.survey.grow import grow, join
from tdloc_ros.site.survey.keyframes import Sightings
from tdloc_ros.site.survey.layout import Layout, Model
from tdloc_ros.site.survey.relax import relax
from tdloc_ros.site.survey.seed import find_blocks, find_mirrored, is_decisive, solve_block
from tdloc_ros.site.survey.table import Blanks


class Search(NamedTuple):
    """What was found."""

    parts: list[Layout]  # largest first
    model: Model
    rejected: Layout | None  # the best fit to the best block, if even that was in doubt
    mirrored: Mask  # (M,) the beacons of that fit whose mirror images fit too


def search(sightings: Sightings, model: Model, blanks: Blanks) -> Search:
    """Every rigid part, under the plainest model that fits."""
    wanted = np.bincount(sightings.beacon, minlength=len(model.beacons)) >= tuning.FEWEST_KEYFRAMES
    nothing = np.zeros_like(wanted)
    parts: list[Layout] = []
    rejected, flipping, tries = None, nothing, 0
    candidates = find_blocks(sightings, wanted, model.dimensions)
    while candidates and tries < tuning.SEED_TRIES:
        block, tries = candidates.pop(0), tries + 1
        found = solve_block(block, model)
        if not parts and (richer := enrich(found[:2], block, model, blanks)):
            model = richer[1]
            found = solve_block(block, model, richer[0])
        seed, doubtful = _pick_undisputed(found, block, model)
        part = grow(seed, sightings, model, nothing) if seed else model.blank()
        if part.placed.sum() <= model.dimensions:
            if rejected is None:
                rejected, flipping = found[0], doubtful
            continue
        if not parts and (richer := enrich([part], sightings, model, blanks)):
            part, model = grow(richer[0], sightings, richer[1], nothing), richer[1]
        parts, tries = _merge(part, parts, sightings, model), 0
        wanted &= ~np.any([found[0].placed, *(each.placed for each in parts)], axis=0)
        candidates = find_blocks(sightings, wanted, model.dimensions)
    return Search(sorted(parts, key=lambda part: -part.placed.sum()), model, rejected, flipping)


def enrich(layouts: list[Layout], sightings: Sightings, model: Model, blanks: Blanks) -> tuple[Layout, Model] | None:
    """The layout and model with blank heights, latencies or both set free, if that fits far better."""
    reach = float(np.median(sightings.range))
    heights, latencies = blanks.heights & (model.sigma[:, 2] == 0), blanks.latencies & (model.sigma[:, 3] == 0)
    options = []
    for lifted, delayed in ((True, False), (False, True), (True, True)):
        if (lifted and not heights.any()) or (delayed and not latencies.any()):
            continue
        richer = model._replace(beacons=model.beacons.copy(), sigma=model.sigma.copy())
        richer.beacons[heights & lifted, 2] += blanks.upward * tuning.LIFT * reach
        richer.sigma[heights & lifted, 2] = richer.sigma[latencies & delayed, 3] = reach
        starts = [each._replace(beacons=each.beacons + richer.beacons - model.beacons) for each in layouts]
        fit = min((relax(start, sightings, richer) for start in starts), key=lambda each: each.noise)
        options.append((fit, richer, tuning.GROSS ** (lifted + delayed)))

    def gain(option: tuple[Layout, Model, float]) -> float:
        before, after = (_measure_misfits(each, sightings, model) for each in (layouts[0], option[0]))
        return float(np.sqrt(np.mean(before**2) / np.mean(after**2))) / option[2]

    best = max(options, key=gain, default=None)
    return best[:2] if best and gain(best) > 1 else None


def _measure_misfits(layout: Layout, sightings: Sightings, model: Model) -> Floats:
    """Each placed beacon's median absolute residual, so that one beacon's fault shows among many."""
    joined = layout.joining(sightings)
    sizes = np.abs(layout.residuals(joined))
    return np.maximum(
        [np.median(sizes[joined.beacon == row]) for row in np.unique(joined.beacon)], model.least_noise / 4
    )


def _pick_undisputed(found: list[Layout], block: Sightings, model: Model) -> tuple[Layout | None, Mask]:
    """The best solution if it is decisive, if need be without the beacons whose images fit too; and those beacons."""
    doubtful = find_mirrored(found[0], block, model)
    if not doubtful.any():
        return found[0] if is_decisive(found, block) else None, doubtful
    size = model.dimensions
    thin = principal_axes(found[0].keyframes[found[0].visited, :size])[0][0] < 3 * found[0].noise
    if thin or (found[0].placed & ~doubtful).sum() <= size:
        return None, doubtful
    rest = block.take(~doubtful[block.beacon])
    return _pick_undisputed(solve_block(rest, model), rest, model)[0], doubtful


def _merge(part: Layout, others: list[Layout], sightings: Sightings, model: Model) -> list[Layout]:
    for other in others:
        if whole := join(other, part, model.dimensions):
            whole = grow(whole, sightings, model, np.zeros_like(whole.placed))
            return _merge(whole, [each for each in others if each is not other], sightings, model)
    return [*others, part]
