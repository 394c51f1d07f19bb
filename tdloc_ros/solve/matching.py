"""How well a state explains a ping whose echoes name no beacon, if each beacon takes the echo nearest to its range."""

import math

import numpy as np
from scipy.special import betaln, gammaln

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.delay import predict_ranges, sight
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.batch import Rows
from tdloc_ros.solve.cost import lift_to_space

GATE = 3.5  # standard deviations within which a fitted range matches an echo; noise takes one in 2000 beyond
_REACH = 1.5  # times the longest echo, up to which a beacon should have been heard if there is no `max_range`

# What is taken for granted of the faults. The priors are wide, so that the ping itself says how many there are.
_HEARD = 4.0  # with `_LOST`, a beta prior on the share of the beacons in reach that are heard
_LOST = 1.0
_FALSE_ECHOES = 3.0  # the mean of a geometric prior on their number
_WRONG_LABEL = 0.02  # the chance that an echo with an id is far from that beacon's range


class Matching:
    """One ping's E echoes, the labelled ones first, and the B beacons that they may have come from.

    A state is position, velocity and the ranges' scale error. An apparent range holds the reply latency too.
    """

    def __init__(self, labelled: Echoes, unlabelled: Echoes, beacons: Beacons, settings: Settings) -> None:
        self.dimensions = p = settings.dimensions
        self._unlabelled, self._beacons, self._settings = unlabelled, beacons, settings
        self._half_speed = unlabelled.speed / 2
        order = unlabelled.delay.argsort()
        self._delay = np.concatenate([labelled.delay, unlabelled.delay[order]])
        self._delay_sigma = np.concatenate([labelled.sigma, unlabelled.sigma[order]])
        self._sigma = np.hypot(self._delay_sigma * self._half_speed, settings.lasting_sigma)
        self.apparent = self._delay * self._half_speed  # (E,) m
        self.longest = float(self.apparent.max())
        self._reach = settings.max_range or _REACH * self.longest
        scale_sigma = 0.0 if is_radio(unlabelled.speed) else settings.propagation_speed_spread
        self.prior_sigma = np.array([math.inf] * p + [settings.max_speed] * p + [scale_sigma])

        # A labelled echo rules out the beacons that are too far from its own to be heard with it.
        apart = sight(beacons.positions[:, None], labelled.anchor)[0]
        possible = (apart <= labelled.ranges + 1.1 * self._reach).all(axis=1)
        self._rows = np.union1d(np.flatnonzero(possible), labelled.beacon)
        self.anchor = beacons.positions[self._rows] - [0, 0, settings.height if p == 2 else 0]  # (B, 3) m
        self.wait = beacons.latencies[self._rows] * self._half_speed  # (B,) m, the latencies as range
        self.named = np.searchsorted(self._rows, labelled.beacon)  # the beacon of each labelled echo
        self.free = np.setdiff1d(np.arange(len(self._rows)), self.named)  # and the others

    def tolerance(self, distance: Floats | float) -> Floats:
        """The σ in m of a range about that of a vehicle at rest, once a shift has taken up most of the scale error."""
        motion = 0.0 if self._unlabelled.one_way else 0.25 * self._settings.max_speed / self._half_speed
        return np.hypot(np.median(self._sigma), distance * math.hypot(motion, 0.25 * self.prior_sigma[-1]))

    def find_nearest(self, apparent: Floats) -> Indices:
        """(..., B): each beacon's labelled echo, or else the unlabelled one that is nearest to its apparent range."""
        first = len(self.named)
        unlabelled = self.apparent[first:]
        echo = first + np.searchsorted((unlabelled[1:] + unlabelled[:-1]) / 2, apparent)
        echo[..., self.named] = np.arange(first)
        return echo

    def linearise(self, states: Floats) -> tuple[Rows, Indices, Floats]:
        """For states (H, 2p + 1): each beacon's row against its nearest echo, that echo, and the beacon's distance."""
        p, scale = self.dimensions, states[:, -1:]
        position = lift_to_space(states[:, :p])[:, None]
        velocity = lift_to_space(states[:, p : 2 * p])[:, None]
        flight = ((sight(position, self.anchor)[0] + self.wait) / self._half_speed)[..., None]
        heard = None if self._unlabelled.one_way else position + velocity * flight
        expected = predict_ranges(position, heard, self.anchor)

        apparent = expected.distance * (1 + scale) + self.wait
        echo = self.find_nearest(apparent)
        by_motion = np.concatenate([expected.by_position[..., :p], expected.by_heard[..., :p] * flight], axis=2)
        jacobian = np.concatenate([by_motion * (1 + scale[..., None]), expected.distance[..., None]], axis=2)
        sigma = self._sigma[echo]
        return Rows((self.apparent[echo] - apparent) / sigma, jacobian / sigma[..., None]), echo, expected.distance

    def judge(self, states: Floats) -> tuple[Indices, Floats]:
        """For fitted states: each beacon's echo (H, B) or -1, and the log-likelihood over that of no vehicle (H,)."""
        p = self.dimensions
        rows, echo, distance = self.linearise(states)
        miss = np.abs(rows.residual)
        outbid = (echo[:, :, None] == echo[:, None]) & (miss[:, :, None] > miss[:, None])  # by a nearer beacon
        matched = (miss < GATE) & ~outbid.any(axis=2)
        densities = np.where(matched, -0.5 * miss**2 - np.log(math.sqrt(2 * math.pi) * self._sigma[echo]), 0.0)

        # Laplace's approximation integrates over the state. The position is equally likely anywhere in reach.
        unknown = self.prior_sigma > 0
        sigma, jacobian = self.prior_sigma[unknown], rows.by_own[..., unknown] * matched[..., None]
        information = jacobian.transpose(0, 2, 1) @ jacobian + np.diag(sigma**-2)
        room = p * math.log((self._beacons.width + self.longest) / math.sqrt(2 * math.pi))
        occam = -0.5 * np.linalg.slogdet(information)[1] - np.log(sigma[p:]).sum() - room
        prior = -0.5 * np.square(states[:, unknown] / sigma).sum(axis=1)

        log_likelihood = densities.sum(axis=1) + prior + occam + self._weigh_faults(matched, distance < self._reach)
        log_likelihood[~np.isfinite(log_likelihood) | (matched.sum(axis=1) <= p)] = -np.inf
        return np.where(matched, echo, -1), log_likelihood

    def _weigh_faults(self, matched: Mask, in_reach: Mask) -> Floats:
        """(H,): the log odds of the lost, false and wrongly labelled echoes, against every echo being false."""
        heard = matched[:, self.free].sum(axis=1)
        lost = (in_reach & ~matched)[:, self.free].sum(axis=1)
        right = matched[:, self.named].sum(axis=1)
        count = self._unlabelled.size
        pattern = betaln(heard + _HEARD, lost + _LOST) - betaln(_HEARD, _LOST)
        fewer_false = gammaln(count - heard + 1) - gammaln(count + 1) + heard * math.log1p(1 / _FALSE_ECHOES)
        wrong = (len(self.named) - right) * math.log(_WRONG_LABEL)
        return pattern + fewer_false + wrong + (heard + right) * math.log(self.longest)

    def label(self, echo: Indices) -> Echoes:
        """The echoes (B,) of the beacons that have one, in the order of the table."""
        rows, echo = self._rows[echo >= 0], echo[echo >= 0]
        return self._unlabelled._replace(
            beacon=rows,
            anchor=self._beacons.positions[rows],
            latency=self._beacons.latencies[rows],
            delay=self._delay[echo],
            sigma=self._delay_sigma[echo],
            offset=np.full(len(rows), self._unlabelled.offset[0]),
        )
