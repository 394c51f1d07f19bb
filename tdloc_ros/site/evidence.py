"""Which corrections a drive bears out: Bayesian model selection on the fit's likelihood of the site.

A model is a set of parts, each with the prior σ that the echoes make likeliest. A part joins only if it raises the
marginal likelihood by more than its price. The likelihood allows for lasting errors, so they buy nothing.
"""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import Bundle, Priors, inverse_root
from tdloc_ros.model.arrays import Floats, Indices

_PRICE = 4.0  # log odds against any part, which chance seldom pays; naming one of M beacons costs log M more
_DECISIVE = 3.0  # log odds, to tell an offset from a scale
_DETERMINED = 3.0  # the drive's information over the prior's, at which it halves the uncertainty
_USUAL = {"offset": 0.2, "scale": 0.02, "constant": 0.2, "position": 0.5}  # m or share: such faults, where they occur
_SIZES = np.geomspace(1, 1e3, 46)  # the prior σ that are tried, as multiples of a part's least
# Real errors come back with each visit to a place, so they mimic a shift with odds that grow along the drive. For each
# independent lasting error a shift pays what it would gain by explaining half of it, and a beacon's own twice as much.
_MIMICRY = 0.25
_LIGHT = 3e8  # m/s
_MOST_SINGLED_OUT = 12  # beacons; more than that are off all round


class Part(NamedTuple):
    """A kind of correction, named as in `Priors`, for one beacon or for all."""

    kind: str
    beacon: int = -1  # among those heard


OFFSET, SCALE, CONSTANTS, LAYOUT = (Part(kind) for kind in _USUAL)
Model = dict[Part, float]  # the prior σ of each part


class Posterior(NamedTuple):
    """Of the site's unknowns under a model."""

    free: Indices
    mean: Floats  # of all of them
    root: Floats  # its transpose times itself is the covariance of the free ones
    evidence: float  # log, against no correction at all


class Evidence:
    """The present state of a `bundle`. Only the beacons that are `eligible`, among those heard, may change.

    `speed` is the signal's, as given. Seen within a narrow angle, a shift explains more of a beacon's lasting errors:
    `narrowness` times as much, up to all of them.
    """

    def __init__(self, bundle: Bundle, eligible: Indices, speed: float, narrowness: float = 1.0) -> None:
        self._least_scale = math.log(speed / _LIGHT)
        self._site, self._eligible = bundle.site, eligible
        (self._information, self._vector), self._samples = bundle.likelihood(), bundle.samples
        self._mimicry = _MIMICRY * min(narrowness, 2.0) * self._samples
        self._nuisance = bundle.sigmas(Priors())
        self._noise, self._lasting = bundle.sizes()

    def choose(self, barred: Collection[str] = ()) -> Model:
        """The likeliest model, with no part of the `barred` kinds."""
        without = {Part(kind) for kind in barred}
        seeds = [(), (OFFSET,), (SCALE,), (OFFSET, SCALE)]  # other parts mimic these, so they are tried in turn
        models = [max(self._searches(seed, barred, without), key=self._score) for seed in seeds]
        neither, offset, scale, both = scores = [self._score(model) for model in models]
        best = int(np.argmax(scores))
        # Where the drive cannot tell an offset from a scale, they share the correction.
        undecided = abs(offset - scale) < _DECISIVE and max(offset, scale) > neither
        return models[-1 if undecided and both > scores[best] - _PRICE - _DECISIVE else best]

    def priors(self, model: Model) -> Priors:
        """The model, for the fit."""
        site, sigma = self._site, self._sigmas(model)
        position, constant = np.zeros((len(site.beacons), 3)), np.zeros(len(site.beacons))
        position[site.heard, : site.dimensions], constant[site.heard] = sigma[site.position], sigma[site.constant]
        return Priors(position, constant, sigma[site.offset], sigma[site.scale], held=self._undetermined(model))

    def _undetermined(self, model: Model) -> Floats | None:
        """The combinations of constants that look too much like a shift of the track to be changed."""
        if CONSTANTS not in model or LAYOUT in model:
            return None
        singled = [self._site.constant[part.beacon] for part in model if part.kind == "constant" and part.beacon >= 0]
        columns = np.setdiff1d(self._columns(CONSTANTS), singled).astype(np.intp)
        others = self.posterior({part: sigma for part, sigma in model.items() if part != CONSTANTS})
        sharpness, ways = self._sharpness(columns, others)
        weak = sharpness * model[CONSTANTS] ** 2 < _DETERMINED
        held = np.zeros((self._site.size, int(weak.sum())))
        held[columns] = ways[:, weak]
        return held

    def _sharpness(self, columns: Indices, posterior: Posterior) -> tuple[Floats, Floats]:
        """Eigenvalues and eigenvectors of the information on more unknowns, beyond what the free ones can mimic."""
        shared = posterior.root @ self._information[np.ix_(posterior.free, columns)]
        return np.linalg.eigh(self._information[np.ix_(columns, columns)] - shared.T @ shared)

    def posterior(self, model: Model) -> Posterior:
        sigma = self._sigmas(model)
        free = np.flatnonzero(sigma)
        information = self._information[np.ix_(free, free)]
        information[np.diag_indices(len(free))] += sigma[free] ** -2.0
        root = inverse_root(information)
        whitened, mean = root @ self._vector[free], np.zeros(len(sigma))
        mean[free] = whitened @ root
        return Posterior(free, mean, root, float(whitened @ whitened / 2 + np.log(root.diagonal() / sigma[free]).sum()))

    def doubtful(self, model: Model) -> Model:
        """The model with what it left out allowed for. Uncertainties are taken from this, as nothing is known zero."""
        unseen = max(self._lasting, self._gain(CONSTANTS, self.posterior(model))[1] * (CONSTANTS not in model))
        scale = {} if LAYOUT in model else {SCALE: self._least(SCALE)}  # the speed is a layout's measuring rod
        return {OFFSET: self._least(OFFSET), CONSTANTS: unseen, **scale, **model}

    def _searches(self, seed: tuple[Part, ...], barred: Collection[str], without: set[Part]) -> Iterator[Model]:
        """A search, and more without the broad parts that it took, since those can hide a simpler cause."""
        yield (model := self._search(seed, barred, without))
        for part in (LAYOUT, CONSTANTS):
            if part in model and self._is_down_to_few(part, model):
                yield from self._searches(seed, barred, without | {part})

    def _is_down_to_few(self, part: Part, model: Model) -> bool:
        """Whether as few beacons as may be singled out make most of a broad part's correction."""
        squares = (self.posterior(model).mean[self._columns(part)] ** 2).reshape(len(self._eligible), -1).sum(1)
        return bool(np.sort(squares)[-_MOST_SINGLED_OUT:].sum() > squares.sum() / 2)

    def _search(self, seed: tuple[Part, ...], barred: Collection[str], without: set[Part]) -> Model:
        """From the `seed`, add the best part while any pays its price, and drop those that no longer do."""
        model: Model = {}
        for part in seed:
            model[part] = self._gain(part, self.posterior(model))[1]
        for _ in range(2 * _MOST_SINGLED_OUT):
            posterior = self.posterior(model)
            offers = {part: self._gain(part, posterior) for part in self._candidates(model, posterior, barred, without)}
            best = max(offers, key=offers.__getitem__, default=None)
            if best is None or offers[best][0] <= 0:
                break
            earlier, model[best] = list(model), offers[best][1]
            for part in earlier if best.beacon < 0 else [each for each in earlier if each.beacon < 0]:
                del model[part]
                gain, sigma = self._gain(part, self.posterior(model))
                if gain > 0 or part in seed:
                    model[part] = sigma
        return model

    def _candidates(
        self, model: Model, posterior: Posterior, barred: Collection[str], without: set[Part]
    ) -> Iterator[Part]:
        """The broad parts, and the beacons whose own unknowns are pulled hardest."""
        yield from (part for part in (CONSTANTS, LAYOUT) if part not in model and part not in without)
        site, eligible = self._site, self._eligible
        pull = (self._vector - self._information @ posterior.mean) ** 2 / (self._information.diagonal() + 1e-12)
        for kind, columns in (("constant", site.constant[:, None]), ("position", site.position)):
            singled = sum(part.kind == kind and part.beacon >= 0 for part in model)
            if kind not in barred and singled < min((len(eligible) - site.dimensions) // 2, _MOST_SINGLED_OUT):
                hardest = eligible[np.argsort(-pull[columns[eligible]].sum(1))[:_MOST_SINGLED_OUT]]
                yield from (part for part in (Part(kind, row) for row in hardest.tolist()) if part not in model)

    def _gain(self, part: Part, posterior: Posterior) -> tuple[float, float]:
        """The log odds that adding a part gains at its best prior σ, and that σ (Tipping and Faul, 2003)."""
        columns = self._columns(part)
        sharpness, ways = self._sharpness(columns, posterior)
        pull = (self._vector[columns] - self._information[columns] @ posterior.mean) @ ways
        sigmas = self._least(part) * _SIZES
        ratios = sigmas[:, None] ** 2 * np.maximum(sharpness, 0.0)
        gains = (pull**2 * sigmas[:, None] ** 2 / (1 + ratios) - np.log1p(ratios)).sum(1) / 2
        best = int(np.argmax(gains := gains - self._price(part, sigmas)))
        return float(gains[best]), float(sigmas[best])

    def _least(self, part: Part) -> float:
        """The smallest prior σ. One number cannot show its own, so that is the usual size of such a fault."""
        if part in (CONSTANTS, LAYOUT):
            return self._noise / 4
        return _USUAL["scale"] if part == SCALE else max(_USUAL[part.kind], 2 * math.hypot(self._noise, self._lasting))

    def _price(self, part: Part, sigma: float | Floats) -> Floats:
        unusual = np.log(sigma / self._least(part)) * (part not in (CONSTANTS, LAYOUT))
        mimicry, count = self._mimicry * (part.kind == "position"), len(self._eligible)
        return _PRICE + unusual + (mimicry if part.beacon < 0 else math.log(count) + 2 * mimicry / count)

    def _score(self, model: Model) -> float:
        posterior = self.posterior(model)
        too_fast = posterior.mean[self._site.scale] < self._least_scale  # far likelier mimicry than a radio's fault
        prices = sum(self._price(*each) for each in model.items()) + too_fast * _MIMICRY * self._samples
        if OFFSET in model and CONSTANTS in model:  # where each beacon has a constant, a common one is no surprise
            prices -= _PRICE - 1
        return float(posterior.evidence - prices)

    def _columns(self, part: Part) -> Indices:
        columns = np.asarray(getattr(self._site, part.kind))
        return np.ravel(columns[self._eligible if part.beacon < 0 else part.beacon] if columns.ndim else columns)

    def _sigmas(self, model: Model) -> Floats:
        variance = self._nuisance**2
        for part, sigma in model.items():
            variance[self._columns(part)] += sigma**2
        return np.sqrt(variance)
