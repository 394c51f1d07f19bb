"""Start from echoes that name no beacon, amid lost and false ones.

A few echoes at a time are tried against every choice of beacons, and each point where they meet is scored on all
the rest. The best points are fitted, matching each beacon with its nearest echo as they move. Since every choice of
beacons is tried alike, a symmetric layout yields all its answers or none.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammaln

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.delay import Ranges, predict_ranges, sight
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.batch import Prior, Rows, fit_batch
from tdloc_ros.numerics.losses import GemanMcClure
from tdloc_ros.solve.fix import FAILURES
from tdloc_ros.solve.intersect import intersect_spheres
from tdloc_ros.solve.starts import Start, confirm_start

MOST_BEACONS = {2: 100, 3: 32}  # that may have been heard, by dimensions: past that, one try exhausts the budget
MOST_LABELLINGS = 32  # four readings of a layout with eight symmetries
_BUDGET = 12_000  # choices of beacons for echoes that are tried in one ping
_EARLIEST = 16  # echoes that they are drawn from; later ones are more often reflections
_FITTED = 256  # points
_GATE = 3.5  # standard deviations within which a fitted range matches an echo
_MARGIN = math.log(1000)  # in log-likelihood behind the best labelling, or behind there being no vehicle

# What is taken for granted of the faults. Both priors are wide, so that the ping itself says how many there are.
_HEARD, _LOST = 4.0, 1.0  # a beta prior on the share of the beacons in reach that are heard
_FALSE_ECHOES = 3.0  # the mean of a geometric prior on their number
_WRONG_LABEL = 0.02  # the chance that an echo with an id is far from that beacon's range
_REACH = 1.5  # times the longest echo, up to which a beacon should have been heard if there is no `max_range`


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
            search = _Search(labelled, unlabelled.take(unlabelled.delay.argsort()), beacons, settings)
            if search.beacon_count > MOST_BEACONS[settings.dimensions]:
                return []
            return search.confirm(search.fit(search.shortlist(search.propose())))
    except FAILURES:
        return []


class _Fitted(NamedTuple):
    """H readings, of B beacons."""

    state: Floats  # (H, 2p + 1): position, velocity and scale
    echo: Indices  # (H, B) each beacon's echo, or -1
    log_likelihood: Floats  # (H,)


class _Search:
    """One ping's echoes, the labelled ones first, and the B beacons that they may have come from."""

    def __init__(self, labelled: Echoes, unlabelled: Echoes, beacons: Beacons, settings: Settings) -> None:
        self._settings, self._p, self._template = settings, settings.dimensions, unlabelled
        self._delay = np.concatenate([labelled.delay, unlabelled.delay])
        self._delay_sigma = np.concatenate([labelled.sigma, unlabelled.sigma])
        self._half_speed = unlabelled.speed / 2
        self._apparent = self._delay * self._half_speed  # m: the range, and the reply latency as range
        self._sigma = np.hypot(self._delay_sigma * self._half_speed, settings.lasting_sigma)
        self._scale_sigma = 0.0 if is_radio(unlabelled.speed) else settings.propagation_speed_spread
        self._longest = float(self._apparent.max())
        self._reach = settings.max_range or _REACH * self._longest

        # A labelled echo rules out the beacons that are too far from its own to be heard with it.
        apart = sight(beacons.positions[:, None], labelled.anchor)[0]
        self._rows = np.flatnonzero(
            (apart <= labelled.ranges + 1.1 * self._reach).all(axis=1) | (apart < 1e-6).any(axis=1)
        )
        self._beacons, self.beacon_count = beacons, len(self._rows)
        self._anchor = beacons.positions[self._rows] - [0, 0, settings.height if self._p == 2 else 0]
        self._wait = beacons.latencies[self._rows] * self._half_speed  # m
        self._named = np.searchsorted(self._rows, labelled.beacon)  # the beacon of each labelled echo
        self._free = np.setdiff1d(np.arange(len(self._rows)), self._named)

    def propose(self) -> Floats:
        """(H, p): where p echoes meet, for each choice of their beacons."""
        p, named = self._p, len(self._named)
        subsets = list(
            itertools.combinations(range(min(len(self._delay), named + _EARLIEST))[max(named - p - 1, 0) :], p)
        )
        np.random.default_rng(0).shuffle(subsets)
        subsets.sort(key=lambda subset: sum(echo >= named for echo in subset))  # labelled echoes leave less to try

        points, tried = [], 0
        for subset in subsets:
            options = [self._named[[echo]] if echo < named else self._free for echo in subset]
            chosen = np.stack(np.meshgrid(*options), axis=-1).reshape(-1, p)
            points.append(self._intersect(chosen, np.array(subset)))
            tried += len(chosen)
            if tried >= _BUDGET:
                break
        return np.concatenate(points)

    def _intersect(self, chosen: Indices, subset: Indices) -> Floats:
        """The points for choices of beacons (H, p), but for those whose spheres are plainly apart."""
        ranges = self._apparent[subset] - self._wait[chosen]
        slack = 3 * self._tolerance(float(self._apparent[subset].max()))
        for first, second in itertools.combinations(range(self._p), 2):
            apart = sight(self._anchor[chosen[:, first]], self._anchor[chosen[:, second]])[0]
            one, other = ranges[:, first], ranges[:, second]
            meet = (
                (chosen[:, first] != chosen[:, second])
                & (abs(one - other) - slack < apart)
                & (apart < one + other + slack)
            )
            chosen, ranges = chosen[meet], ranges[meet]
        anchor = self._anchor[chosen]
        points = intersect_spheres(anchor[..., : self._p], ranges**2 - np.square(anchor[..., self._p :]).sum(axis=2))
        return points[np.isfinite(points).all(axis=1)]

    def _tolerance(self, distance: Floats | float) -> Floats:
        """The σ in m of a range about that of a vehicle at rest, half of whose scale error a shift has taken up."""
        motion = 0.0 if self._template.one_way else 0.25 * self._settings.max_speed / self._half_speed
        return np.hypot(np.median(self._sigma), distance * math.hypot(motion, 0.25 * self._scale_sigma))

    def shortlist(self, points: Floats) -> Floats:
        """The points at which the most beacons have an echo near their range."""
        scores = []
        for some in np.array_split(points, 1 + len(points) * len(self._rows) // 200_000):  # which bounds the memory
            distance = sight(some[:, None] @ np.eye(self._p, 3), self._anchor)[0]
            apparent, tolerance = distance + self._wait, self._tolerance(distance)
            miss = (self._apparent[self._nearest(apparent)] - apparent) / tolerance
            odds = np.exp(-0.5 * miss * miss) * self._longest / (tolerance * len(self._delay))
            scores.append(np.log1p(odds).sum(axis=1))
        return points[_take_best(np.concatenate(scores), _FITTED)]

    def _nearest(self, apparent: Floats) -> Indices:
        """(..., B): each beacon's labelled echo, or else the unlabelled one that is nearest to its apparent range."""
        named = len(self._named)
        unlabelled = self._apparent[named:]
        echo = named + np.searchsorted((unlabelled[1:] + unlabelled[:-1]) / 2, apparent)
        echo[..., self._named] = np.arange(named)
        return echo

    def _predict(self, states: Floats) -> tuple[Ranges, Floats]:
        """The range equation for states (H, 2p + 1), and the time (H, B) for which each echo is under way."""
        p = self._p
        position, velocity = (states[:, None, first : first + p] @ np.eye(p, 3) for first in (0, p))
        flight = (sight(position, self._anchor)[0] + self._wait) / self._half_speed
        heard = None if self._template.one_way else position + velocity * flight[..., None]
        return predict_ranges(position, heard, self._anchor), flight

    def _match(self, states: Floats) -> tuple[Rows, Indices, Floats]:
        """Each beacon's residual and Jacobian against its nearest echo, that echo, and the beacon's distance."""
        expected, flight = self._predict(states)
        apparent = expected.distance * (1 + states[:, -1:]) + self._wait
        echo = self._nearest(apparent)
        by_velocity = expected.by_heard * flight[..., None]
        columns = [expected.by_position[..., : self._p], by_velocity[..., : self._p], expected.distance[..., None]]
        sigma = self._sigma[echo]
        rows = Rows((self._apparent[echo] - apparent) / sigma, np.concatenate(columns, axis=2) / sigma[..., None])
        return rows, echo, expected.distance

    def fit(self, points: Floats) -> _Fitted:
        """Fit each point to the echoes that lie near its ranges, and judge it."""
        p = self._p
        sigma = np.array([math.inf] * p + [self._settings.max_speed] * p + [self._scale_sigma])
        states = np.hstack([points, np.zeros((len(points), p + 1))])
        if not len(points):
            return _Fitted(states, np.zeros((0, len(self._rows)), dtype=np.intp), np.zeros(0))
        for width in 3 * _GATE, _GATE:  # the wide loss draws in the echoes that motion and scale had moved
            fit = fit_batch(
                lambda own, _: self._match(own)[0],
                states,
                loss=GemanMcClure(width),
                own_prior=Prior(np.zeros(len(sigma)), sigma),
                steps=3,
            )
            states = fit.own
        rows, echo, distance = self._match(states)

        # An echo that two beacons claim goes to the nearer.
        miss = np.abs(rows.residual)
        rival = (echo[:, :, None] == echo[:, None]) & (miss[:, :, None] > miss[:, None])
        matched = (miss < _GATE) & ~rival.any(axis=2)
        known = np.where(sigma > 0, sigma, 1.0)
        jacobian = rows.by_own * matched[..., None] * (sigma > 0)
        information = jacobian.transpose(0, 2, 1) @ jacobian + np.diag(known**-2)
        densities = np.where(matched, -0.5 * miss**2 - np.log(math.sqrt(2 * math.pi) * self._sigma[echo]), 0.0)

        # Laplace's approximation integrates over the state. The position is equally likely anywhere in reach.
        room = p * math.log((self._beacons.width + self._longest) / math.sqrt(2 * math.pi))
        occam = -0.5 * np.linalg.slogdet(information)[1] - np.log(known[p:]).sum() - room
        prior = -0.5 * np.square(states / known).sum(axis=1)
        log_likelihood = densities.sum(axis=1) + prior + occam + self._weigh_faults(matched, distance < self._reach)
        log_likelihood[~np.isfinite(log_likelihood) | (matched.sum(axis=1) <= p)] = -np.inf
        return _Fitted(states, np.where(matched, echo, -1), log_likelihood)

    def _weigh_faults(self, matched: Mask, in_reach: Mask) -> Floats:
        """(H,): the log odds of the lost, false and wrongly labelled echoes, against every echo being false."""
        heard = matched[:, self._free].sum(axis=1)
        lost = (in_reach & ~matched)[:, self._free].sum(axis=1)
        right = matched[:, self._named].sum(axis=1)
        unlabelled = self._template.size
        pattern = betaln(heard + _HEARD, lost + _LOST) - betaln(_HEARD, _LOST)
        fewer_false = gammaln(unlabelled - heard + 1) - gammaln(unlabelled + 1) + heard * math.log1p(1 / _FALSE_ECHOES)
        wrong = (len(self._named) - right) * math.log(_WRONG_LABEL)
        return pattern + fewer_false + wrong + (heard + right) * math.log(self._longest)

    def confirm(self, fitted: _Fitted) -> list[Labelling]:
        """The distinct readings near the best, each solved by APF-SDP."""
        p, floor = self._p, fitted.log_likelihood.max(initial=0.0) - _MARGIN
        distinct: list[int] = []
        for row in np.argsort(-fitted.log_likelihood)[: np.count_nonzero(fitted.log_likelihood > floor)]:
            apart = np.linalg.norm(fitted.state[distinct, :p] - fitted.state[row, :p], axis=1)
            same = (fitted.echo[distinct] == fitted.echo[row]).all(axis=1)
            if not (same | (apart < _GATE * self._tolerance(self._longest))).any():
                distinct.append(row)

        labellings = []
        for row in np.array(distinct, dtype=np.intp)[_take_best(fitted.log_likelihood[distinct], MOST_LABELLINGS)]:
            echoes, state = self._label(fitted.echo[row]), fitted.state[row]
            for start in confirm_start(echoes, state[:p], float(state[-1]), self._settings):
                labellings.append(Labelling(echoes, start, float(fitted.log_likelihood[row]) - start.price / 2))
        return sorted(labellings, key=lambda labelling: -labelling.log_likelihood)

    def _label(self, echo: Indices) -> Echoes:
        """The echoes (B,) of the beacons that have one, in the order of the table."""
        rows, echo = self._rows[echo >= 0], echo[echo >= 0]
        return self._template._replace(
            beacon=rows,
            anchor=self._beacons.positions[rows],
            latency=self._beacons.latencies[rows],
            delay=self._delay[echo],
            sigma=self._delay_sigma[echo],
            offset=np.full(len(rows), self._template.offset[0]),
        )


def _take_best(scores: Floats, most: int) -> Indices:
    """The rows of at most so many of the highest scores. Those that tie, as symmetric answers do, stay together."""
    order = np.argsort(-scores)
    if len(order) <= most:
        return order
    return order[scores[order] > scores[order[most]] + 1e-4]
