"""Fit the rounds under several explanations side by side, and score each by its evidence.

    range = (1 + scale) ‖position - beacon‖ + offset + the beacon's bias + the explanation's own terms + noise

Each round has a position of its own. The noise is Gaussian, of a size that is fitted too, or else an outlier. A score
is -2 log of the marginal likelihood, by Laplace's method, so every unknown pays for what it could have fitted.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.diagnose import tuning
from tdloc_ros.diagnose.finding import Finding
from tdloc_ros.diagnose.remedy import NO_REMEDY, Remedy, count_wraps
from tdloc_ros.diagnose.rounds import Rounds, median_of
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.delay import sight
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.batch import BatchFit, Prior, Rows, fit_batch
from tdloc_ros.numerics.multilateration import multilaterate

_ROUGH_STEPS = 6  # of the search for a start, which is twice what a point needs
_ANNEALING = 4, 3, 3  # steps of the fit, with the noise measured anew after each group; the first is forgiving


class Leads(NamedTuple):
    """What else the explanations may start from."""

    order: Sequence[int] = ()  # the table's rows, as the device lists them
    residuals: Mapping[int, float] = {}  # m by row, by which the tracker has lately seen each beacon read long
    lag: float = 0.0  # s, over which the device has been found to smooth its ranges


class Scene:
    """The rounds, and what is to be expected of them if nothing is wrong."""

    def __init__(self, rounds: Rounds, beacons: Beacons, settings: Settings, leads: Leads | None = None) -> None:
        self.rounds, self.beacons, self.settings = rounds, beacons, settings
        self.leads = leads or Leads()
        self.names = [beacons.ids[row] for row in rounds.rows]
        self.anchors = beacons.positions[rounds.rows]
        self.speed = rounds.latest.speed
        self.unknowns = settings.dimensions + rounds.clocked  # of a round
        self.typical = self.measure_typical(rounds.ranges)  # m, a range
        self.usual_offset = tuning.RADIO_OFFSET if is_radio(self.speed) else 0.0  # m
        reach = max(self.typical, float(np.linalg.norm(self.anchors.std(axis=0))) * rounds.clocked)
        self.novelty = rounds.measure_novelty(reach, settings.max_speed)  # (B,)
        self.places = float(self.novelty.sum())  # at which the lasting errors are independent
        self.weights = np.maximum(self.novelty, tuning.LEAST_WEIGHT)  # (B,) how much each round counts

    def measure_typical(self, ranges: Floats) -> float:
        """A typical range in m. Time differences show none, but their spread is about a third of it."""
        if self.rounds.clocked:
            return 3 * float(np.median(np.nanstd(ranges, axis=1))) + 1e-9
        return float(np.nanmedian(np.abs(ranges))) + 1e-9

    def expect_error(self, speed: float, white: float) -> float:
        """The σ in m of a sound range's whole error, given the noise that it shows."""
        stated = self.settings.range_noise(speed)
        travel = (self.rounds.flight + self.leads.lag) * float(np.median(np.abs(self.rounds.rates)))
        bend = min(4 * travel**2 / self.typical, travel)  # a mean over time is not quite the range halfway
        noise = min(max(stated, white), tuning.ASTRAY * stated)  # any more is motion, or a fault
        error = math.hypot(noise, self.settings.lasting_sigma, bend)
        return max(error, tuning.RADIO_ERROR) if is_radio(speed) else error


class Trial(NamedTuple):
    """One explanation, as a change to the inputs and up to three unknowns. All of it has defaults but its words."""

    describe: Callable[["Fit"], tuple[Finding, Remedy]]  # an explanation that cannot be applied gives NO_REMEDY
    rarity: float = 0.0  # -2 log of its odds against a sound site
    harmless: bool = False  # the tracker copes with it
    needs_drive: bool = False  # from one place it looks like biases
    remedy: Remedy = NO_REMEDY  # applied before the fit
    spread: Sequence[float] = ()  # (E,) the prior σ of each unknown
    start: Sequence[float] = ()  # (E,) 0 if not given
    moves: Floats | None = None  # (N, 3, E) m, of each beacon for a unit of each unknown
    lengthens: Floats | None = None  # (B, N, E) m, likewise of each range
    noise: Floats | float = 0.0  # (N,) m, σ of a lasting error besides the common ones
    height_spread: float = 0.0  # m, σ of each round's own height, in 2-D
    clock_spread: float = 0.0  # m, σ of an error that a round's ranges share
    points: Floats | None = None  # (B, 4) x, y, z and that error, to start from

    def start_from(self, given: "Fit") -> "Trial":
        """With that fit's points, unless it has its own. Those under a remedy are searched for afresh."""
        return self._replace(points=given.points) if self.points is None and self.remedy is NO_REMEDY else self


def say(finding: Finding, remedy: Remedy = NO_REMEDY) -> Callable[["Fit"], tuple[Finding, Remedy]]:
    """The description of a trial whose fit adds nothing to it."""
    return lambda _: (finding, remedy)


class Fit(NamedTuple):
    """What came of a trial."""

    trial: Trial
    score: float  # lower is likelier; a difference of 2 is a factor of e
    costs: Floats  # (B,) each round's part of it, unweighted
    values: Floats  # (E,) of the unknowns
    points: Floats  # (B, 4)
    anchors: Floats  # (N, 3) m
    offset: float  # m, by which all ranges read long, besides the trial's own terms
    scale: float  # the share by which they do, likewise
    scale_sigma: float
    residuals: Floats  # (B, N) m, with each beacon's bias left in
    inliers: Floats  # (B, N) the chance that each range is no outlier; 0 where there is none
    noise: float  # m, σ of the inliers
    expected: float  # m, σ of a sound range's error, before this fit
    typical: float  # m, a range

    def is_usual(self, scene: Scene) -> bool:
        """Whether it leaves only such errors as real sites have, or as the ranges show by themselves."""
        white = scene.rounds.white * self.typical / scene.typical
        shown = min(2 * white, tuning.MODERATE * self.typical)
        tolerable = max(tuning.PLAIN * self.expected, tuning.SLIGHT * self.typical, shown)
        return self.noise < tolerable and self.inliers.sum() > scene.rounds.heard.sum() / 2

    def is_whole(self, scene: Scene) -> bool:
        """Whether it takes few of the ranges for outliers."""
        return self.inliers.sum() > tuning.MOSTLY * scene.rounds.heard.sum()


class Inputs(NamedTuple):
    """The table and the ranges with a remedy applied."""

    anchors: Floats  # (N, 3)
    ranges: Floats  # (B, N)
    stretch: float  # the factor that the ranges have had
    speed: float


def apply_remedy(remedy: Remedy, scene: Scene, points: Floats | None = None) -> Inputs:
    """The beacons that it leaves out stay in, at their new places."""
    rounds, speed = scene.rounds, remedy.speed or scene.speed
    anchors = scene.anchors if remedy.table is None else remedy.table[rounds.rows]
    stretch, latency = remedy.factor * speed / scene.speed, scene.beacons.latencies[rounds.rows]
    ranges = (rounds.ranges + latency * scene.speed / 2) * stretch - latency * speed / 2
    if remedy.lateness:
        ranges = ranges - rounds.rates * [remedy.lateness.get(row, 0.0) for row in rounds.rows.tolist()]
    if remedy.period and points is not None:
        reach = remedy.reach(speed, rounds.latest.one_way)
        wraps = count_wraps(ranges, sight(points[:, None, :3], anchors)[0], reach)
        ranges = ranges + wraps * (reach + rounds.rates * remedy.period)
    return Inputs(anchors, ranges, stretch, speed)


def locate(
    scene: Scene,
    inputs: Sequence[Inputs],
    picks: slice | Sequence[int] = slice(None),
    spreads: Sequence[float] = (0, 0),
) -> tuple[Floats, Floats]:
    """Place those rounds under each of H inputs, with no first guess: points (H, P, 4), and their costs (H, P).

    `spreads` are the σ in m of a round's own height in 2-D, and of an error that its ranges share.
    """
    typical = np.array([scene.measure_typical(each.ranges) for each in inputs])
    ranges = np.stack([each.ranges[picks] for each in inputs])
    count, settings = ranges.shape[1], scene.settings
    if scene.rounds.clocked:
        ranges = ranges - median_of(ranges, axis=2)[..., None] + typical[:, None, None]
    free = np.array([True, True, settings.dimensions == 3, scene.rounds.clocked])
    placed = multilaterate(
        np.repeat([each.anchors for each in inputs], count, axis=0),
        ranges.reshape(-1, ranges.shape[2]),
        np.repeat(tuning.SLIGHT * typical, count)[:, None],
        dimensions=3 if spreads[0] else settings.dimensions,
        prior=Prior(np.array([0.0, 0.0, settings.height, 0.0]), np.where(free, np.inf, [0, 0, *spreads])),
        steps=_ROUGH_STEPS,
    )
    points = placed.point.reshape(len(inputs), count, 4)
    points[..., 3] += np.stack([median_of(each.ranges[picks], axis=1) for each in inputs]) - median_of(ranges, axis=2)
    return points, np.nan_to_num(placed.cost, nan=np.inf).reshape(len(inputs), count)


def fit_trials(trials: Sequence[Trial], scene: Scene) -> list[Fit]:
    """In the same order."""
    batch = Batch(trials, scene)
    own: Floats = batch.own_start
    shared: Floats = batch.shared_start
    for group, steps in enumerate(_ANNEALING):
        fit = fit_batch(
            batch.linearize,
            own,
            shared,
            loss=batch.make_loss(soft=not group),
            own_prior=batch.own_prior,
            shared_prior=batch.shared_prior,
            steps=steps,
            tolerance=0.2,
        )
        own, shared = fit.own, fit.shared
        batch.measure_noise(fit)
    return batch.conclude(fit)


class _Mixture:
    """A Gaussian, and outliers spread evenly over a typical range. A `soft` one is Student's t, and keeps pulling."""

    def __init__(self, sigma: Floats, scene: Scene, soft: bool) -> None:
        """`sigma` is (H, B, N), as a share of that range."""
        self._width, self._soft = math.sqrt(math.tau) * sigma, soft
        self._weights = scene.weights[:, None] * scene.rounds.heard

    def densities(self, error: Floats) -> tuple[Floats, Floats]:
        """Of an inlier and of an outlier."""
        shape = (1 + error * error / 5) ** -2.5 if self._soft else np.exp(-0.5 * np.minimum(error * error, 200))
        return shape / self._width, np.where(error > 0, *tuning.OUTLIERS) * (1e-9 if self._soft else 1.0)

    def chance(self, error: Floats) -> Floats:
        inlier, outlier = self.densities(error)
        return inlier / (inlier + outlier)

    def cost(self, error: Floats) -> Floats:
        return -2 * np.log(np.add(*self.densities(error))) * self._weights

    def weight(self, error: Floats) -> Floats:
        return (1 / (1 + error * error / 5) if self._soft else self.chance(error)) * self._weights


class Batch:
    """H trials as arrays. Each round has a point; all share the trial's unknowns, an offset, a scale and biases."""

    def __init__(self, trials: Sequence[Trial], scene: Scene) -> None:
        self._trials, self._scene, self._heard = trials, scene, scene.rounds.heard
        rounds, count = scene.rounds, len(scene.names)
        self._size = size = max(len(trial.spread) for trial in trials)
        inputs = [apply_remedy(trial.remedy, scene, trial.points) for trial in trials]
        self._anchors = np.stack([each.anchors for each in inputs])
        self._ranges = np.nan_to_num(np.stack([each.ranges for each in inputs]))
        stretch = np.array([each.stretch for each in inputs])
        self.typical = scene.typical * stretch
        self._expected = np.array([scene.expect_error(each.speed, each.stretch * rounds.white) for each in inputs])
        stated = np.array([scene.settings.range_noise(each.speed) for each in inputs])
        self._least = np.clip(stretch * rounds.white / tuning.ALIKE, stated / 10, stated)  # m, the floor of the noise
        self._moves = np.zeros((len(trials), count, 3, size))
        self._lengthens = np.zeros((len(trials), rounds.size, count, size))
        self._extra = np.zeros(self._ranges.shape) + (stretch[:, None, None] * rounds.spread) ** 2

        self.shared_start = np.zeros((len(trials), size + 2 + count))
        spreads = np.zeros_like(self.shared_start)
        spreads[:, size:] = np.maximum(self._expected, tuning.SURVEY_ERROR * self.typical)[:, None]
        spreads[:, size] += [tuning.RADIO_OFFSET if is_radio(each.speed) else 0.0 for each in inputs]
        spreads[:, size + 1] = tuning.SCALE
        own_spreads = np.zeros((len(trials), 1, 4))
        for index, trial in enumerate(trials):
            unknowns = len(trial.spread)
            spreads[index, :unknowns] = trial.spread
            self.shared_start[index, : len(trial.start)] = trial.start
            if trial.moves is not None:
                self._moves[index, ..., :unknowns] = trial.moves
            if trial.lengthens is not None:
                self._lengthens[index, ..., :unknowns] = trial.lengthens
            self._extra[index] += np.square(trial.noise)
            own_spreads[index, 0, 2:] = trial.height_spread, trial.clock_spread
        free = np.array([True, True, scene.settings.dimensions == 3, rounds.clocked])
        self._own_spreads = np.where(free, self.typical[:, None, None], own_spreads)
        self.own_prior = Prior(np.array([0.0, 0.0, scene.settings.height, 0.0]), np.where(free, np.inf, own_spreads))
        self.shared_prior = Prior(0.0, spreads)

        afresh = [each for each, trial in zip(inputs, trials, strict=True) if trial.points is None]
        found = iter(locate(scene, afresh)[0] if afresh else ())
        self.own_start = np.stack([next(found) if trial.points is None else trial.points for trial in trials])
        self._set_noise(self.typical)
        misses = np.abs(self._in_metres(self.linearize(self.own_start, self.shared_start))).reshape(len(trials), -1)
        self._set_noise(2 * median_of(misses, axis=1, share=0.6))  # on the wide side, so that few start as outliers

    def linearize(self, own: Floats, shared: Floats) -> Rows:
        size, count = self._size, self._anchors.shape[1]
        values, stretch = shared[:, :size], 1 + shared[:, size + 1, None, None]
        distance, direction = sight(own[:, :, None, :3], self._place_anchors(shared)[:, None])
        predicted = distance * stretch + (self._lengthens @ values[:, None, :, None])[..., 0] + own[..., 3:]
        predicted += (shared[:, size, None] + shared[:, size + 2 :])[:, None]

        inverse = self._heard / self.sigma
        by_own = np.ones((*distance.shape, 4))
        by_own[..., :3] = direction * stretch[..., None]
        by_shared = np.empty((*distance.shape, size + 2 + count))
        by_shared[..., :size] = self._lengthens - (by_own[..., :3].swapaxes(1, 2) @ self._moves).swapaxes(1, 2)
        by_shared[..., size] = 1.0
        by_shared[..., size + 1] = distance
        by_shared[..., size + 2 :] = np.eye(count)
        by_shared *= inverse[..., None]
        return Rows((self._ranges - predicted) * inverse, by_own * inverse[..., None], by_shared)

    def make_loss(self, soft: bool = False) -> _Mixture:
        return _Mixture(self.sigma / self.typical[:, None, None], self._scene, soft)

    def measure_noise(self, fit: BatchFit) -> None:
        """One step of expectation-maximization, with the degrees of freedom that the positions take."""
        error = fit.rows.residual
        chance = self.make_loss().chance(error) * self._heard
        taken = (self._own_spreads > 0).sum(axis=2)
        freedom = np.maximum(chance.sum(axis=2) - taken, 0.05).sum(axis=1)
        self._set_noise(self._noise * np.sqrt((chance * error**2).sum(axis=(1, 2)) / freedom))

    def conclude(self, fit: BatchFit) -> list[Fit]:
        size, rows, loss = self._size, self.linearize(fit.own, fit.shared), self.make_loss()
        inliers = loss.chance(rows.residual) * self._heard
        by_own = rows.by_own * self._own_spreads[:, :, None]
        information = (by_own * inliers[..., None]).swapaxes(2, 3) @ by_own
        own_sigma = np.where(np.asarray(self.own_prior.sigma) > 0, self.own_prior.sigma, np.inf)
        costs = loss.cost(rows.residual).sum(axis=2) / self._scene.weights
        costs += np.linalg.slogdet(information + np.eye(4))[1]
        costs += (((fit.own - self.own_prior.mean) / own_sigma) ** 2).sum(axis=2)

        spreads = np.asarray(self.shared_prior.sigma)
        units = np.where(spreads > 0, spreads, 1.0)
        covariance = fit.shared_covariance
        posterior = covariance / (units[:, None] * units[..., None])
        posterior += (spreads == 0)[:, None] * np.eye(spreads.shape[1])
        scores = costs @ self._scene.weights + ((fit.shared / units) ** 2).sum(axis=1) - np.linalg.slogdet(posterior)[1]
        residuals = self._in_metres(rows) + fit.shared[:, None, size + 2 :]
        anchors = self._place_anchors(fit.shared)
        return [
            Fit(
                trial=trial,
                score=float(np.nan_to_num(scores[index], nan=np.inf)) + trial.rarity,
                costs=costs[index],
                values=fit.shared[index, : len(trial.spread)],
                points=fit.own[index],
                anchors=anchors[index],
                offset=float(fit.shared[index, size]),
                scale=float(fit.shared[index, size + 1]),
                scale_sigma=math.sqrt(abs(covariance[index, size + 1, size + 1])),
                residuals=residuals[index],
                inliers=inliers[index],
                noise=float(self._noise[index]),
                expected=float(self._expected[index]),
                typical=float(self.typical[index]),
            )
            for index, trial in enumerate(self._trials)
        ]

    def _place_anchors(self, shared: Floats) -> Floats:
        return self._anchors + (self._moves @ shared[:, None, : self._size, None])[..., 0]

    def _in_metres(self, rows: Rows) -> Floats:
        return np.where(self._heard, rows.residual * self.sigma, np.nan)

    def _set_noise(self, noise: Floats) -> None:
        self._noise = np.maximum(np.nan_to_num(noise), self._least)
        self.sigma = np.sqrt(self._noise[:, None, None] ** 2 + self._extra)
