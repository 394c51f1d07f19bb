"""Which corrections a drive bears out: Bayesian model selection on the fit's likelihood of the site.

A model is a set of parts, each with the prior σ that the echoes make likeliest. A part joins only if it raises the
marginal likelihood by more than its price. The likelihood allows for lasting errors, so they buy nothing.
"""

import math
from collections.abc import Collection, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.bundle import Bundle
from tdloc_ros.fit.result import FASTEST
from tdloc_ros.fit.site import Priors
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.numerics.cholesky import inverse_root
from tdloc_ros.site.drive import measure_narrowness

_SIZES = np.geomspace(1, 1e3, 46)  # the prior σ that are tried, as multiples of a part's least


class Part(NamedTuple):
    """A kind of correction, named as in `Priors`, for one beacon or for all."""

    kind: str
    beacon: int = -1  # among those heard


OFFSET, SCALE, STRETCH = Part("offset"), Part("scale"), Part("stretch")
BIASES, LAYOUT = Part("bias"), Part("position")
Model = dict[Part, float]  # the prior σ of each part


class Posterior(NamedTuple):
    """Of the site's unknowns under a model."""

    free: Indices
    mean: Floats  # of all of them
    root: Floats  # its transpose times itself is the covariance of the free ones
    evidence: float  # log, against no correction at all


class Evidence:
    """The present state of a `bundle`. Only the `eligible` beacons may change, and no part of a `barred` kind joins."""

    def __init__(self, bundle: Bundle, eligible: Indices, barred: Collection[str]) -> None:
        self._site, self._barred = bundle.site, barred
        self._eligible = np.searchsorted(bundle.site.heard, eligible)
        self._information, self._vector = bundle.solver.likelihood()
        self._least_scale = math.log(2 * bundle.recording.to_range / FASTEST)
        self._nuisance = bundle.sigmas(Priors())
        self._noise, self._lasting = bundle.sizes()
        # Real errors come back with each visit to a place, so they mimic a shift with odds that grow along the drive.
        # Seen within a narrow angle, a shift explains up to all of them.
        narrowness = measure_narrowness(bundle.recording, bundle.track, bundle.site.beacons)
        self._mimicry = tuning.MIMICRY * bundle.samples * min(narrowness, 2.0)

    def choose(self) -> Model:
        """The likeliest model. Other parts mimic an offset and a scale, so a search starts from each mix of those."""
        common = [part for part in (OFFSET, STRETCH if "scale" in self._barred else SCALE) if self._is_allowed(part)]
        seeds = [[part for part in mix if part] for mix in product(*((None, part) for part in common))]
        models = [max(self._search_all(seed, set()), key=self._score) for seed in seeds]
        scores = [self._score(model) for model in models]
        if len(models) == 4:  # where the drive cannot tell a scale from an offset, it is no ground to change the scale
            neither, scale, offset, _ = scores
            if max(offset, scale) > neither and scale < offset + tuning.DECISIVE:
                scores[1] = -math.inf
        best = models[int(np.argmax(scores))]
        held = self._undetermined(best)
        if held is not None and held.shape[1] == len(self._shared_biases(best)):
            del best[BIASES]
        return best

    def priors(self, model: Model) -> Priors:
        """The model, for the fit."""
        site, sigma = self._site, self._sigmas(model)
        position, bias = np.zeros((len(site.beacons), 3)), np.zeros(len(site.beacons))
        position[site.heard], bias[site.heard] = sigma[site.position], sigma[site.bias]
        return Priors(
            position=position,
            bias=bias,
            offset=sigma[site.offset],
            scale=sigma[site.scale],
            stretch=sigma[site.stretch],
            held=self._undetermined(model),
        )

    def expect_errors(self, model: Model, fitted: Floats) -> Floats:
        """Rows whose squares add up to the mean square error of the site's unknowns, as `fitted` under the model.

        What the model left out may yet be wrong, so that counts too. A whole layout's shift and turn do not.
        """
        unseen = 0.0 if BIASES in model else self._gain(BIASES, self._posterior(model))[1]
        doubts = {OFFSET: self._least(OFFSET), BIASES: max(self._lasting, unseen)}
        if LAYOUT not in model:  # the speed is a free layout's ruler
            doubts[SCALE] = self._least(SCALE)
        posterior = self._posterior({**{part: doubts[part] for part in filter(self._is_allowed, doubts)}, **model})
        errors = np.zeros((len(posterior.free) + 1, self._site.size))
        errors[:-1, posterior.free] = posterior.root
        errors[-1] = posterior.mean - fitted
        if LAYOUT in model:
            rigid = self._site.rigid_motions(np.zeros(self._site.size, dtype=bool))
            errors -= errors @ rigid @ rigid.T
        return errors

    def _is_allowed(self, part: Part) -> bool:
        return part.kind not in self._barred

    def _posterior(self, model: Model) -> Posterior:
        sigma = self._sigmas(model)
        free = np.flatnonzero(sigma)
        information = self._information[np.ix_(free, free)]
        information[np.diag_indices(len(free))] += sigma[free] ** -2.0
        root = inverse_root(information)
        whitened, mean = root @ self._vector[free], np.zeros(len(sigma))
        mean[free] = whitened @ root
        return Posterior(free, mean, root, float(whitened @ whitened / 2 + np.log(root.diagonal() / sigma[free]).sum()))

    def _undetermined(self, model: Model) -> Floats | None:
        """The combinations of biases that are too unsure to be changed.

        Some look much like a shift of the track. And lasting errors come back with each visit to a place, so however
        long the drive, their mean over its ground passes for a bias, and would be wrong on other ground.
        """
        if BIASES not in model or LAYOUT in model:
            return None
        columns = self._shared_biases(model)
        others = self._posterior({part: sigma for part, sigma in model.items() if part != BIASES})
        sharpness, ways = self._sharpness(columns, others)
        sharpness /= 1 + sharpness * (tuning.PATTERN * self._lasting) ** 2
        weak = sharpness * model[BIASES] ** 2 < tuning.DETERMINED
        held = np.zeros((self._site.size, int(weak.sum())))
        held[columns] = ways[:, weak]
        return held

    def _shared_biases(self, model: Model) -> Indices:
        """The columns of the biases that have one prior in common: all but those that are singled out."""
        singled = [self._site.bias[part.beacon] for part in model if part.kind == "bias" and part.beacon >= 0]
        return np.setdiff1d(self._columns(BIASES), singled).astype(np.intp)

    def _sharpness(self, columns: Indices, posterior: Posterior) -> tuple[Floats, Floats]:
        """Eigenvalues and eigenvectors of the information on more unknowns, beyond what the free ones can mimic."""
        shared = posterior.root @ self._information[np.ix_(posterior.free, columns)]
        return np.linalg.eigh(self._information[np.ix_(columns, columns)] - shared.T @ shared)

    def _search_all(self, seed: list[Part], without: set[Part]) -> Iterator[Model]:
        """A search, and more without the broad parts that it took, since those can hide a simpler cause."""
        yield (model := self._search(seed, without))
        for part in (LAYOUT, BIASES):
            if part in model and self._is_down_to_few(part, model):
                yield from self._search_all(seed, without | {part})

    def _is_down_to_few(self, part: Part, model: Model) -> bool:
        """Whether as few beacons as may be singled out make most of a broad part's correction."""
        squares = (self._posterior(model).mean[self._columns(part)] ** 2).reshape(len(self._eligible), -1).sum(1)
        return bool(np.sort(squares)[-tuning.MOST_SINGLED_OUT :].sum() > squares.sum() / 2)

    def _search(self, seed: list[Part], without: set[Part]) -> Model:
        """From the `seed`, add the best part while any pays its price, and drop those that no longer do."""
        model: Model = {}
        for part in seed:
            model[part] = self._gain(part, self._posterior(model))[1]
        for _ in range(2 * tuning.MOST_SINGLED_OUT):
            posterior = self._posterior(model)
            parts = (part for part in self._candidates(model, posterior) if part not in model and part not in without)
            offers = {part: self._gain(part, posterior) for part in filter(self._is_allowed, parts)}
            best = max(offers, key=offers.__getitem__, default=None)
            if best is None or offers[best][0] <= 0:
                break
            overlapping = [part for part in model if part.beacon < 0 or best.beacon < 0]
            model[best] = offers[best][1]
            for part in overlapping:
                del model[part]
                gain, sigma = self._gain(part, self._posterior(model))
                if gain > 0 or part in seed:
                    model[part] = sigma
        return model

    def _candidates(self, model: Model, posterior: Posterior) -> Iterator[Part]:
        """The broad parts, and the beacons whose own unknowns are pulled hardest."""
        yield from (BIASES, LAYOUT, STRETCH)
        site, eligible = self._site, self._eligible
        pull = (self._vector - self._information @ posterior.mean) ** 2 / (self._information.diagonal() + 1e-12)
        most = min((len(eligible) - site.dimensions) // 2, tuning.MOST_SINGLED_OUT)
        for kind, columns in (("bias", site.bias[:, None]), ("position", site.position)):
            if sum(part.kind == kind and part.beacon >= 0 for part in model) < most:
                hardest = eligible[np.argsort(-pull[columns[eligible]].sum(1))[: tuning.MOST_SINGLED_OUT]]
                yield from (Part(kind, row) for row in hardest.tolist())

    def _gain(self, part: Part, posterior: Posterior) -> tuple[float, float]:
        """The log odds that adding a part gains at its best prior σ, and that σ (Tipping and Faul, 2003)."""
        columns = self._columns(part)
        sharpness, ways = self._sharpness(columns, posterior)
        pull = (self._vector[columns] - self._information[columns] @ posterior.mean) @ ways
        sigmas = self._least(part) * _SIZES
        ratios = sigmas[:, None] ** 2 * np.maximum(sharpness, 0.0)
        gains = (pull**2 * sigmas[:, None] ** 2 / (1 + ratios) - np.log1p(ratios)).sum(1) / 2 - self._price(
            part, sigmas
        )
        best = int(np.argmax(gains))
        return float(gains[best]), float(sigmas[best])

    def _least(self, part: Part) -> float:
        """The smallest prior σ. One number cannot show its own, so that is the usual size of such a fault."""
        if part in (BIASES, LAYOUT):
            return self._noise / 4
        usual = tuning.USUAL_FAULTS[part.kind]
        return usual if part in (SCALE, STRETCH) else max(usual, 2 * math.hypot(self._noise, self._lasting))

    def _price(self, part: Part, sigma: float | Floats) -> float | Floats:
        """Log odds. Moving a beacon pays twice its share of what lasting errors could gain by mimicry."""
        unusual = 0.0 if part in (BIASES, LAYOUT) else np.log(sigma / self._least(part))
        mimicry, count = self._mimicry if part.kind in ("position", "stretch") else 0.0, len(self._eligible)
        return tuning.PRICE + unusual + (mimicry if part.beacon < 0 else math.log(count) + 2 * mimicry / count)

    def _score(self, model: Model) -> float:
        posterior = self._posterior(model)
        prices = sum(self._price(part, sigma) for part, sigma in model.items())
        if posterior.mean[self._site.scale] < self._least_scale:  # far likelier mimicry than a signal faster than light
            prices += self._mimicry
        if OFFSET in model and BIASES in model:  # where each beacon has a bias, a common one is no surprise
            prices -= tuning.PRICE - 1
        return float(posterior.evidence - prices)

    def _columns(self, part: Part) -> Indices:
        """In 2-D, only a beacon that is singled out may change its height."""
        site = self._site
        if part == LAYOUT:
            return site.position[self._eligible, : site.dimensions].ravel()
        columns = np.asarray(getattr(site, part.kind))
        return np.ravel(columns[self._eligible if part.beacon < 0 else part.beacon] if columns.ndim else columns)

    def _sigmas(self, model: Model) -> Floats:
        variance = self._nuisance**2
        for part, sigma in model.items():
            variance[self._columns(part)] += sigma**2
        return np.sqrt(variance)
