import numpy as np
import pytest

from tdloc_ros.numerics.frontal import Elimination, SparseRows, Sparsity

SHARED, LOCAL = 12, 700


def test_step_and_leverages_are_those_of_the_dense_problem_though_shared_unknowns_leave_the_front():
    rng = np.random.default_rng(0)
    by_time = rng.permutation(LOCAL)
    place = rng.integers(0, LOCAL - 9, 3000)
    near = SHARED + by_time[place[:, None] + rng.integers(0, 10, (3000, 3))]  # may name one unknown twice
    columns = [np.column_stack([near, place * SHARED // LOCAL, 0 * place]), SHARED + np.arange(LOCAL)[:, None]]
    rows = [SparseRows(rng.normal(size=len(own)), rng.normal(size=own.shape)) for own in columns]
    weights = [rng.uniform(0.5, 2, len(own)) for own in columns]

    jacobians = [np.zeros((len(own), SHARED + LOCAL)) for own in columns]
    for jacobian, own, part in zip(jacobians, columns, rows, strict=True):
        np.add.at(jacobian, (np.arange(len(own))[:, None], own), part.jacobian)
    root = np.sqrt(np.concatenate(weights))
    jacobian, residual = np.vstack(jacobians) * root[:, None], np.concatenate([x.residual for x in rows]) * root
    covariance = np.linalg.inv(jacobian.T @ jacobian)

    elimination = Elimination(Sparsity(columns, SHARED, np.argsort(by_time)), rows, weights)
    site_covariance = np.linalg.inv(elimination.information)
    assert site_covariance == pytest.approx(covariance[:SHARED, :SHARED], abs=1e-9)
    step = elimination.step(site_covariance @ elimination.gradient)
    assert step == pytest.approx(covariance @ jacobian.T @ residual, abs=1e-7)
    leverage = np.concatenate(elimination.leverages(site_covariance))
    assert leverage == pytest.approx((jacobian @ covariance * jacobian).sum(1), abs=1e-7)
