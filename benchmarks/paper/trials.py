"""Monte Carlo runs of one estimator in one set-up, without the speed prior, beside the Cramér-Rao bound."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.scenes import Scene, cramer_rao_bound, measure
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.solve.attempt import cost_threshold
from tdloc_ros.solve.centre import find_centre
from tdloc_ros.solve.cost import Cost
from tdloc_ros.solve.lifting import lift
from tdloc_ros.solve.refine import refine
from tdloc_ros.solve.sdp import solve_sdp
from tdloc_ros.solve.standard_form import SolverError

# The paper's Table I, in metres. The heights are ours, for the 3-D case.
_SENSORS = np.array(
    [
        [145, -20, -207, 400, -358, 187, -604, 621, -99, 205],
        [-385, 199, -163, -464, 765, -167, -473, 409, 736, -456],
        [310, -420, 150, -260, 540, -80, -610, 220, -350, 470],
    ],
    dtype=float,
).T
HALL_NOISE_DB = float(10 * np.log10(6.3e-3))


class Setup(NamedTuple):
    """A site and a noise level. The defaults are the paper's."""

    noise_db: float = -40  # 10 log σ², σ in milliseconds
    beacons: int = 8
    speed: float = 0  # m/s; 0 = drawn from 300 to 400 for each run
    site: str = "field"  # field (Table I), space (the same in 3-D) or hall (Table IV)


class Estimator(NamedTuple):
    """A method, and how it is set."""

    method: str
    penalty: str = "centred"
    log_eta: int = -2
    refined: bool = False


class Outcome(NamedTuple):
    """What the runs gave. Errors are NaN where the SDP solver failed."""

    squared_errors: Floats  # (runs, 2) of position and velocity
    bound: Floats  # (2,) the least mean squared errors
    costs: Floats  # (runs,) Tr(C Y)
    rank_one: int

    @property
    def failures(self) -> int:
        """Runs with no answer."""
        return int(np.isnan(self.costs).sum())

    @property
    def mse(self) -> Floats:
        """(2,) over the runs that were solved; NaN unless most were."""
        solved = self.squared_errors[~np.isnan(self.costs)]
        return solved.mean(axis=0) if len(solved) > self.failures else np.full(2, np.nan)

    @property
    def excess_db(self) -> Floats:
        """(2,) how far the mean squared errors are above the bound."""
        return 10 * np.log10(self.mse / self.bound)


def run_trials(point: tuple[Setup, Estimator], runs: int) -> Outcome:
    """Every estimator sees the same pings, since the seed depends on the set-up alone."""
    setup, estimator = point
    rng = np.random.default_rng([setup.beacons, round(setup.noise_db) + 100, round(setup.speed)])
    errors, costs, bounds, rank_one = np.full((runs, 2), np.nan), np.full(runs, np.nan), np.zeros((runs, 2)), 0
    for run in range(runs):
        scene = _draw(rng, setup, estimator)
        echoes, true_position, true_velocity, settings = scene
        p = settings.dimensions
        bounds[run] = cramer_rao_bound(scene)
        centre = find_centre(echoes, settings)
        if centre is None:
            continue
        try:
            solution = solve_sdp(
                lift(echoes, centre.position, settings), settings, cost_threshold(echoes.size, settings)
            )
        except SolverError:
            continue
        fit = refine(Cost(echoes, settings), np.r_[solution.position, solution.velocity]) if estimator.refined else None
        state = fit.state.reshape(2, p) if fit else np.array([solution.position, solution.velocity])
        errors[run] = ((state - [true_position[:p], true_velocity[:p]]) ** 2).sum(axis=1)
        costs[run] = solution.cost
        rank_one += solution.rank_ratio < settings.delta
    return Outcome(errors, bounds.mean(axis=0), costs, rank_one)


def _draw(rng: Generator, setup: Setup, estimator: Estimator) -> Scene:
    settings = FixSettings(
        propagation_speed=343.0 if setup.site == "hall" else setup.speed or rng.uniform(300, 400),
        delay_sigma=1e-3 * 10 ** (setup.noise_db / 20),
        dimensions=3 if setup.site == "space" else 2,
        method=estimator.method,
        penalty=estimator.penalty,
        eta=10.0**estimator.log_eta,
        speed_prior=False,
        refine=False,
    )
    if setup.site == "hall":
        heading = rng.uniform(0, 2 * np.pi)
        velocity = rng.uniform(1, 3) * np.array([np.cos(heading), np.sin(heading), 0])
        return measure(rng, paper_hall().positions[: setup.beacons], np.array([1.0, 2.0, 0.0]), velocity, settings)
    used = np.arange(3) < settings.dimensions
    position, velocity = np.array([200.0, -400.0, 100.0]), np.array([-1.0, 1.0, 0.5])
    return measure(rng, _SENSORS[: setup.beacons] * used, position * used, velocity * used, settings)
