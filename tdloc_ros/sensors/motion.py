"""Free motion: constant acceleration, disturbed by jerk from almost none to violent. Also the bank of models."""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from tdloc_ros.filter.belief import Belief, Transition
from tdloc_ros.filter.state import Block
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.sensors.setup import Setup

# Of the reference transducer, in the map frame. This block leads every layout; in 2-D, its z has no variance.
MOTION = Block("motion", (0.0,) * 9)
POSITION, VELOCITY, ACCELERATION = slice(0, 3), slice(3, 6), slice(6, 9)
KINEMATICS = slice(0, 9)

_ORDERS, _FACTORS = np.arange(3.0), np.array([1.0, 1.0, 0.5])
_LEGENDRE = np.polynomial.legendre.leggauss(6)
_NODES, _NODE_WEIGHTS = np.append(_LEGENDRE[0] / 2 + 0.5, 1.0), np.append(_LEGENDRE[1] / 2, 0.0)  # on (0, 1]


class Model(NamedTuple):
    """One of the filters that run side by side."""

    jerk: float  # m²/s⁵, the spectral density of what disturbs free motion
    memory: float  # s, how long an acceleration lasts
    turning: float  # rad²/s³, the same as `jerk` for a heading that no gyro follows
    level: int  # from calm to violent, among the models of its source
    dwell: float  # s, how long it tends to hold
    source: str = ""  # the sensor that it stands for; "" for free motion
    force_noise: float = math.inf  # (m/s²)² s, added to an IMU's own; infinite where the IMU does not move the state
    path_noise: float = math.inf  # m² per m, the wheels' error; infinite in a model that ignores them
    is_trial: bool = False  # no other model gives way to it


class Bank:
    """Models, as arrays, and the Markov chain by which one gives way to another. The IMU's and the wheels' are last."""

    def __init__(self, models: tuple[Model, ...]) -> None:
        self.models = models
        self.jerk = np.array([model.jerk for model in models])
        self.memories = tuple(model.memory for model in models)
        self.turning = np.array([model.turning for model in models])
        self.force_noise = np.array([model.force_noise for model in models])
        self.path_noise = np.array([model.path_noise for model in models])
        self.inertial = slice(sum(model.force_noise == math.inf for model in models), len(models))
        self.rolling = slice(sum(model.path_noise == math.inf for model in models), len(models))
        self.free_count = sum(not model.source for model in models)

    def __len__(self) -> int:
        return len(self.models)

    def share(self, source: str, weights: Floats) -> float:
        """The weight of that source's models."""
        return sum(
            weight for model, weight in zip(self.models, weights.tolist(), strict=True) if model.source == source
        )

    def take_over(self, belief: Belief, old: "Bank") -> Belief:
        """A belief of the `old` bank, for this one. A new model starts from the mixture, and a lost one joins all."""
        if old is self:
            return belief
        return belief.mix(_succession(old, self))

    @lru_cache(maxsize=64)  # noqa: B019 (banks are few, and cached themselves)
    def switch(self, seconds: float) -> Floats:
        """The chances of each change in that time, as `Belief.mix` takes them."""
        rates = _switching_rates(self.models)
        leaving = rates.sum(axis=0)
        seconds += 1e-6  # so that no model is left without weight
        return np.eye(len(self)) + (rates - np.diag(leaving)) * (seconds / (1 + leaving * seconds))


bank_of = lru_cache(maxsize=64)(Bank)


@lru_cache(maxsize=64)
def _succession(old: Bank, new: Bank) -> Floats:
    """The chances of going from each old model to each new one. A free model that comes back takes little weight."""
    same = np.array([[ours == theirs for theirs in old.models] for ours in new.models], dtype=float)
    shares = np.array([1.0 if model.source or not same.any() else tuning.GIVING_UP_RATE for model in new.models])
    switch = same + np.outer(~same.any(axis=1) * shares, np.ones(len(old))) + ~same.any(axis=0)
    return switch / switch.sum(axis=0)


@lru_cache(maxsize=64)
def _switching_rates(models: tuple[Model, ...]) -> Floats:
    """Per second, from the column's model to the row's. Leaving a level, a vehicle is likeliest to go to the next."""
    sources, levels = np.array([model.source for model in models]), np.array([model.level for model in models])
    kin = sources[:, None] == sources
    destinations = kin * tuning.NEXT_LEVEL ** np.abs(levels[:, None] - levels) - np.eye(len(models))
    within = destinations / (np.maximum(destinations.sum(axis=0), 1e-9) * [model.dwell for model in models])
    first = kin.argmax(axis=0)  # a later source is a better one, to which the earlier give way more readily
    across = np.where(first[:, None] > first, tuning.TAKING_UP_RATE, tuning.GIVING_UP_RATE) / kin.sum(axis=1)[:, None]
    return np.where(kin, within, across) * [[not model.is_trial] for model in models]


def free_models(setup: Setup) -> tuple[Model, ...]:
    """For a vehicle of which nothing is known but its limits."""
    unit = setup.time_unit
    return tuple(
        Model(
            jerk=each.jerk * setup.settings.max_acceleration**2 / unit,
            memory=each.memory * unit,
            turning=each.turning / unit**3,
            level=each.level,
            dwell=each.dwell * unit,
        )
        for each in tuning.MANOEUVRES
    )


class Process(Protocol):
    """What one model or sensor says about how some states change over a step."""

    @property
    def blocks(self) -> tuple[Block, ...]:
        """The states that it needs."""

    def predict(self, step: Transition, bank: Bank) -> None:
        """Write their rows."""


class FreeMotion(NamedTuple):
    """Singer's model: the acceleration is a Gauss-Markov process, with each model's own memory."""

    dimensions: int

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (MOTION,)

    def predict(self, step: Transition, bank: Bank) -> None:
        matrix, noise = _singer(step.seconds, bank.memories, self.dimensions)
        step.matrix[:, KINEMATICS, KINEMATICS] = matrix
        step.noise[:, KINEMATICS, KINEMATICS] = bank.jerk[:, None, None] * noise


def time_basis(times: Floats) -> Floats:
    """(..., 3), which takes position, velocity and acceleration to the position that many seconds later."""
    return times[..., None] ** _ORDERS * _FACTORS


def for_each_axis(matrices: Floats, dimensions: int) -> Floats:
    """(..., 9, 9), from what matrices (..., 3, 3) do to position, velocity and acceleration along one axis."""
    return matrices.reshape(-1, 9).dot(_axis_pattern(dimensions)).reshape(*matrices.shape[:-2], 9, 9)


@lru_cache(maxsize=2)
def _axis_pattern(dimensions: int) -> Floats:
    return np.kron(np.eye(9).reshape(9, 3, 3), np.diag([1.0, 1.0, dimensions == 3])).reshape(9, 81)


@lru_cache(maxsize=64)
def _singer(seconds: float, memories: tuple[float, ...], dimensions: int) -> tuple[Floats, Floats]:
    """The transitions, and the process noises for a jerk of unit density, both (K, 9, 9).

    The noise is the integral of the response to a kick, by Gauss-Legendre quadrature: the closed form cancels badly.
    """
    rates, times = 1 / np.array(memories)[:, None], _NODES * seconds
    decays = rates * times
    gone = -np.expm1(-decays)
    moved = np.where(decays < 1e-3, times * times / 2, (decays - gone) / (rates * rates))
    responses = np.array([moved, gone / rates, 1 - gone]).transpose(1, 0, 2)
    both = np.empty((2, len(memories), 3, 3))
    both[0] = (1.0, seconds, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 0.0)
    both[0, :, :, 2] = responses[:, :, -1]
    both[1] = responses * (_NODE_WEIGHTS * seconds) @ responses.transpose(0, 2, 1)
    matrix, noise = for_each_axis(both, dimensions)
    matrix[:, 2, 2] = 1.0  # in 2-D the height stays
    return matrix, noise


def sure_size(belief: Belief, rows: slice) -> float:
    """The likeliest model's speed or acceleration, or 0 if that is within 2 σ of none."""
    best = belief.weights.argmax()
    size = math.hypot(*belief.means[best, rows].tolist())
    return size if size * size > 4 * sum(belief.covariances[best].diagonal()[rows].tolist()) else 0.0


def vague_motion(position: Floats, anchors: Floats, setup: Setup) -> Floats:
    """(9,), the variances of a motion of which only the place is known, roughly."""
    reach = float(np.square(anchors - position).sum(axis=1).mean())
    variances = [
        tuning.START_SPREAD**2 * reach,
        setup.settings.max_speed**2 / 2,
        setup.settings.max_acceleration**2 / 4,
    ]
    return np.outer(variances, setup.free_axes).ravel()
