"""Start from echoes that name no beacon, amid lost and false ones.

A few echoes at a time are tried against every choice of beacons, and each point where they meet is scored on all
the rest. The best points are fitted, matching each beacon with its nearest echo as they move. Since every choice of
beacons is tried alike, a symmetric layout yields all its answers or none.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.delay import sight
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.batch import Prior, fit_batch
from tdloc_ros.numerics.losses import GemanMcClure
from tdloc_ros.solve.cost import lift_to_space, measure_distances
from tdloc_ros.solve.fix import FAILURES
from tdloc_ros.solve.intersect import intersect_spheres
from tdloc_ros.solve.matching import GATE, Matching
from tdloc_ros.solve.readings import FAULT_PRICE, HOPEFUL, Start
from tdloc_ros.solve.starts import confirm_start

MOST_BEACONS = {2: 100, 3: 32}  # that may have been heard, by dimensions: past that, one try exhausts the budget
MOST_LABELLINGS = 32  # four readings of a layout with eight symmetries
_BUDGET = 12_000  # choices of beacons for echoes that are tried in one ping: all there are for 16 echoes of 10 beacons
_EARLIEST = 16  # echoes that they are drawn from; later ones are more often reflections
_FITTED = 256  # points; in simulation, one of them then leads to the truth in 98 pings of 100
_MARGIN = math.log(1000)  # in log-likelihood behind the best labelling, or behind there being no vehicle
_BATCH = 200_000  # distances at a time, which bounds the memory


class Labelling(NamedTuple):
    """One way to read a ping."""

    echoes: Echoes  # those that it explains, each with its beacon
    start: Start
    log_likelihood: float  # over that of every echo being false, for a vehicle that might have been anywhere


def find_labellings(labelled: Echoes, unlabelled: Echoes, beacons: Beacons, settings: Settings) -> list[Labelling]:
    """The readings of one ping that fit about as well as the best, best first. No data makes it raise.

    One ping seldom settles it, so a tracker should follow them all, and wait until later pings bear one out.
    There are none if the table has over `MOST_BEACONS`, unless labelled echoes rule out the rest.
    """
    if not unlabelled.size or labelled.size + unlabelled.size <= settings.dimensions:
        return []
    try:
        with np.errstate(all="ignore"):
            found = _search(Matching(labelled, unlabelled, beacons, settings), settings)
            if _best(found) > 0:
                return found
            loose = Matching(_loosen(labelled, HOPEFUL), _loosen(unlabelled, HOPEFUL), beacons, settings)
            return max(found, [_as_noisy(each) for each in _search(loose, settings)], key=_best)
    except FAILURES:
        return []


def _best(labellings: list[Labelling]) -> float:
    return labellings[0].log_likelihood if labellings else -math.inf


def _loosen(echoes: Echoes, factor: float) -> Echoes:
    return echoes._replace(sigma=factor * echoes.sigma)


def _as_noisy(labelling: Labelling) -> Labelling:
    """One that was found with more noise than stated, with its echoes as they came."""
    echoes = _loosen(labelling.echoes, 1 / HOPEFUL)
    return Labelling(echoes, labelling.start._replace(noise=HOPEFUL), labelling.log_likelihood - FAULT_PRICE / 2)


def _search(matching: Matching, settings: Settings) -> list[Labelling]:
    p = matching.dimensions
    if len(matching.anchor) > MOST_BEACONS[p]:
        return []
    points = _shortlist(matching, _propose(matching))
    if not len(points):
        return []
    states = _fit(matching, points)
    echo, log_likelihood = matching.judge(states)

    labellings = []
    for row in _choose_distinct(matching, states[:, :p], echo, log_likelihood):
        echoes = matching.label(echo[row])
        for start in confirm_start(echoes, lift_to_space(states[row, :p]), float(states[row, -1]), settings):
            labellings.append(Labelling(echoes, start, float(log_likelihood[row]) - start.price / 2))
    return sorted(labellings, key=lambda labelling: -labelling.log_likelihood)


def _propose(matching: Matching) -> Floats:
    """(H, p): where p echoes meet, for each choice of their beacons."""
    p, named = matching.dimensions, len(matching.named)
    drawn = [*range(named)[: p + 1], *range(named, len(matching.apparent))[:_EARLIEST]]
    subsets = list(itertools.combinations(drawn, p))
    np.random.default_rng(0).shuffle(subsets)
    subsets.sort(key=lambda subset: sum(echo >= named for echo in subset))  # labelled echoes leave less to try

    beacons, echoes, tried = [], [], 0
    for subset in subsets:
        options = [matching.named[[echo]] if echo < named else matching.free for echo in subset]
        beacons.append(np.stack(np.meshgrid(*options, copy=False), axis=-1).reshape(-1, p))
        echoes.append(np.broadcast_to(subset, beacons[-1].shape))
        tried += len(beacons[-1])
        if tried >= _BUDGET:
            break
    return _intersect(matching, np.concatenate(beacons), matching.apparent[np.concatenate(echoes)])


def _intersect(matching: Matching, chosen: Indices, apparent: Floats) -> Floats:
    """The points for choices of beacons and apparent ranges (H, p), but for those whose spheres are plainly apart."""
    p, slack = matching.dimensions, GATE * matching.tolerance(apparent.max(axis=1))
    spacing = sight(matching.anchor[:, None], matching.anchor)[0]
    ranges = apparent - matching.wait[chosen]
    meet = np.ones(len(chosen), dtype=bool)
    for first, second in itertools.combinations(range(p), 2):
        apart = spacing[chosen[:, first], chosen[:, second]]
        meet &= chosen[:, first] != chosen[:, second]
        meet &= apart > abs(ranges[:, first] - ranges[:, second]) - slack
        meet &= apart < ranges[:, first] + ranges[:, second] + slack
    anchor, ranges = matching.anchor[chosen[meet]], ranges[meet]
    points = intersect_spheres(anchor[..., :p], ranges**2 - np.square(anchor[..., p:]).sum(axis=2))
    return points[np.isfinite(points).all(axis=1)]


def _shortlist(matching: Matching, points: Floats) -> Floats:
    """The points at which the most beacons have an echo near their range."""
    spacing, scores = matching.longest / len(matching.apparent), []
    for some in np.array_split(points, 1 + len(points) * len(matching.anchor) // _BATCH):
        distance = measure_distances(some, matching.anchor)
        apparent, tolerance = distance + matching.wait, matching.tolerance(distance)
        miss = (matching.apparent[matching.find_nearest(apparent)] - apparent) / tolerance
        scores.append(np.log1p(np.exp(-0.5 * miss * miss) * spacing / tolerance).sum(axis=1))
    return points[_take_best(np.concatenate(scores), _FITTED)]


def _fit(matching: Matching, points: Floats) -> Floats:
    """(H, 2p + 1): the state near each point that fits the echoes near its ranges."""
    states: Floats = points @ np.eye(matching.dimensions, len(matching.prior_sigma))
    for width in 3 * GATE, GATE:  # the wide loss draws in the echoes that motion and scale had moved
        states = fit_batch(
            lambda own, _: matching.linearise(own)[0],
            states,
            loss=GemanMcClure(width),
            own_prior=Prior(sigma=matching.prior_sigma),
            steps=3,
        ).own
    return states


def _choose_distinct(matching: Matching, positions: Floats, echo: Indices, log_likelihood: Floats) -> Indices:
    """The rows of the readings near the best that differ in both their position and their labels."""
    floor = log_likelihood.max(initial=0.0) - _MARGIN
    same_place = GATE * matching.tolerance(matching.longest)
    rows: list[int] = []
    for row in np.argsort(-log_likelihood)[: np.count_nonzero(log_likelihood > floor)]:
        near = np.linalg.norm(positions[rows] - positions[row], axis=1) < same_place
        if not (near | (echo[rows] == echo[row]).all(axis=1)).any():
            rows.append(row)
    return np.array(rows, dtype=np.intp)[_take_best(log_likelihood[rows], MOST_LABELLINGS)]


def _take_best(scores: Floats, most: int) -> Indices:
    """The rows of at most so many of the highest scores. Those that tie, as symmetric answers do, stay together."""
    order = np.argsort(-scores)
    if len(order) <= most:
        return order
    return order[scores[order] > scores[order[most]] + 1e-4]
