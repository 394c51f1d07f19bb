"""The lifted problem as an SDP in standard form, for the back ends that solve it outright."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.solve.lifting import DOT, ONE, SPEED_SQUARED, Lifted, forms_in_z


class SolverError(RuntimeError):
    """A back end found no optimum."""


class Constraints(NamedTuple):
    """Tr(A_k Y) = b_k for M + 3 matrices of order N = M + n + 3: the paper's (16).

    Each is held as A_k = Σ_j weights[k, j] atoms[j] atoms[j]ᵀ, since written out they would take O(M³) memory.
    """

    atoms: Floats  # (J, N)
    weights: Floats  # (M + 3, J)
    bounds: Floats  # (M + 3,) b

    def apply(self, matrix: Floats) -> Floats:
        """Tr(A_k matrix) for every k."""
        return self.weights @ np.einsum("ij,ij->i", self.atoms @ matrix, self.atoms)

    def combine(self, multipliers: Floats) -> Floats:
        """Σ multipliers_k A_k."""
        return (self.atoms.T * (multipliers @ self.weights)) @ self.atoms


def cost_matrix(problem: Lifted, eta: float) -> Floats:
    """C + ηP, (N, N)."""
    features, count = problem.implied_distance.shape
    cost = np.eye(features - 1 + count)
    cost[: features - 1, : features - 1] = (problem.prior + eta * problem.penalty)[:-1, :-1]
    return cost


def constraints(problem: Lifted) -> Constraints:
    """(ρ_i + m_i)² = d_i² for each echo, the definitions of ũ·ṽ and ṽ·ṽ, and 1 = 1. Each has unit norm."""
    forms, implied = forms_in_z(problem.dimensions, problem.unknowns), problem.implied_distance[:-1].T
    count, order = implied.shape

    # The part of each constraint within z.
    blocks = np.zeros((count + 3, order, order))
    blocks[:count] = implied[:, :, None] * implied[:, None, :] - np.tensordot(problem.squared_distance.T, forms, 1)
    blocks[count:] = forms[[DOT, SPEED_SQUARED, ONE]]
    for row, place in enumerate((order - 3, order - 2), count):
        blocks[row, place, -1] = blocks[row, -1, place] = -0.5
    first, second = np.triu_indices(order, 1)
    unit = np.eye(order + count)
    diagonal_weights = 2 * np.einsum("kii->ki", blocks) - blocks.sum(axis=2)

    # The part that holds ρ_i: ρ_i (ρ_i + 2 m_i), written as a difference of two squares.
    partner = np.hstack([2 * implied, np.eye(count)])
    length = np.linalg.norm(partner, axis=1)
    partner /= length[:, None]
    echo_weights = np.eye(count + 3, count) * (length / 4)

    atoms = np.vstack([unit[:order], unit[first] + unit[second], unit[order:] + partner, unit[order:] - partner])
    weights = np.hstack([diagonal_weights, blocks[:, first, second], echo_weights, -echo_weights])
    norms = np.sqrt((blocks**2).sum(axis=(1, 2)) + np.r_[length**2 / 2, 0, 0, 0])
    return Constraints(atoms, weights / norms[:, None], np.eye(count + 3)[-1])
