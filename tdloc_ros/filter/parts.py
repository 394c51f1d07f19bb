"""Correct with very many measurements in turn, since the cost of one correction grows with the cube of their number."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.belief import Belief
from tdloc_ros.filter.gating import Correction, correct
from tdloc_ros.filter.state import Layout
from tdloc_ros.filter.update import Linearized, Measurement
from tdloc_ros.model.arrays import Floats, Mask

LARGEST_PART = 48  # measurements; with more, inverting their covariance costs more than another correction


class _Part(NamedTuple):
    whole: Measurement
    rows: slice

    def linearize(self, layout: Layout, state: Floats) -> Linearized:
        whole, rows = self.whole.linearize(layout, state), self.rows
        return whole._replace(
            residuals=whole.residuals[rows],
            jacobian=whole.jacobian[rows],
            variances=whole.variances[rows],
            shared=None if whole.shared is None else whole.shared[rows],
            curvature=whole.curvature and (whole.curvature[0], whole.curvature[1][rows]),
        )


def correct_in_parts(prior: Belief, measurement: Measurement, size: int, allowed: Mask | None) -> Correction:
    """As `correct`, for `size` measurements. Each part takes every so many of them, and is gated by those before it."""
    count = math.ceil(size / LARGEST_PART)
    parts = [slice(first, size, count) for first in range(count)]
    results, belief = [], prior
    for rows in parts:
        results.append(correct(belief, _Part(measurement, rows), allowed=None if allowed is None else allowed[rows]))
        belief = results[-1].belief

    order = np.concatenate([np.arange(size)[rows] for rows in parts]).argsort()
    return Correction(
        belief=belief,
        about=results[0].about,
        innovations=measurement.linearize(prior.layout, prior.mean).residuals,
        residuals=np.concatenate([each.residuals for each in results])[order],
        nis=np.concatenate([each.nis for each in results])[order],
        fits=np.concatenate([each.fits for each in results])[order],
        used=np.concatenate([each.used for each in results])[order],
        used_count=sum(each.used_count for each in results),
        log_likelihood=sum(each.log_likelihood for each in results),
        chi_square=sum(each.chi_square for each in results),
        degrees_of_freedom=sum(each.degrees_of_freedom for each in results),
        shared_square=results[0].shared_square,
    )
