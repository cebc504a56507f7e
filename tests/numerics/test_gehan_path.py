"""The penalised minimum against programmes on all pairs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog, minimize

from aftsem.numerics.gehan.loss import GehanLoss
from aftsem.numerics.penalised import path as solver
from aftsem.numerics.penalised.step import Penalty

SIZES = [0.3, 0.12, 0.05, 0.02, 0.004]
KINDS = ["plain", "tied", "discrete", "weighted", "repeated columns"]


def problem(seed, rows, columns, kind):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(rows, columns))
    z = np.sign(z) if kind == "discrete" else z
    if kind == "repeated columns":
        z[:, -1] = z[:, 0]
    y = z[:, 0] - z[:, 1] / 2 + rng.standard_t(3, rows)
    y = np.round(y) if kind in ("tied", "discrete") else y
    w = rng.exponential(size=rows) if kind == "weighted" else np.ones(rows)
    w /= w.sum()
    return GehanLoss(y, z, w * (rng.random(rows) < 0.7), w)


def all_pairs(loss):
    i, j = np.nonzero(np.outer(loss.a, loss.w))
    return loss.y[j] - loss.y[i], loss.z[j] - loss.z[i], loss.a[i] * loss.w[j]


def objective(loss, penalty, beta):
    gap, d, weight = all_pairs(loss)
    shrinkage = penalty.lasso @ np.abs(beta) + penalty.ridge / 2 * beta @ beta
    return weight @ np.maximum(gap - d @ beta, 0) + shrinkage


def linear_programme(loss, lasso):
    """The dual, whose multipliers are the coefficients."""
    gap, d, weight = all_pairs(loss)
    slopes = sparse.hstack([sparse.csr_array(d.T * weight), sparse.eye(len(lasso))])
    bounds = [(0, 1)] * len(gap) + [(-size, size) for size in lasso]
    cost = np.r_[-gap * weight, 0 * lasso] * 1e4
    found = linprog(cost, A_eq=slopes * 1e4, b_eq=0 * lasso, bounds=bounds)
    return -found.fun / 1e4, -found.eqlin.marginals


def check_lasso(loss, weights, zeros):
    penalties = [Penalty(size * weights, 0.0) for size in SIZES]
    for penalty, point in zip(penalties, solver.gehan_path(loss, penalties), strict=True):
        least, beta = linear_programme(loss, penalty.lasso)
        assert point.certified
        assert_allclose(objective(loss, penalty, point.beta), least, rtol=1e-7)
        assert_allclose(point.loss + penalty.at(point.beta), least, rtol=1e-7)
        if zeros:
            assert np.array_equal(point.beta != 0, np.abs(beta) > 1e-9)
        assert not np.any((point.beta != 0) & (np.abs(point.beta) < 1e-7))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(50, 6), (25, 60)])
def test_the_lasso_is_the_linear_programme(kind, shape):
    weights = np.r_[1, 0, 2, np.ones(shape[1] - 3)]
    check_lasso(problem(1, *shape, kind), weights, zeros=kind in ("plain", "weighted"))


@pytest.mark.parametrize("kind", KINDS[:4])
@pytest.mark.parametrize("planes_from", [10**9, 0])
def test_so_it_is_with_too_many_pairs_to_list(monkeypatch, kind, planes_from):
    monkeypatch.setattr(solver, "_PAIRS_FOR_ANY_FIT", 20)
    monkeypatch.setattr(solver, "_PAIRS_A_COLUMN", 10)
    monkeypatch.setattr(solver, "_PLANES_FROM_PAIRS", planes_from)
    check_lasso(problem(2, 70, 4, kind), np.ones(4), zeros=kind == "plain")


@pytest.mark.parametrize("kind", ["plain", "tied"])
@pytest.mark.parametrize(("columns", "l1_ratio"), [(5, 0.5), (80, 0.5), (80, 0.02), (80, 0.0)])
def test_the_elastic_net_meets_its_dual(kind, columns, l1_ratio):
    loss = problem(3, 16, columns, kind)
    gap, d, weight = all_pairs(loss)
    penalties = [Penalty(np.full(columns, s * l1_ratio), s * (1 - l1_ratio)) for s in (8, 2, 0.2)]

    def negative_dual(shares, penalty):
        slopes = (shares * weight) @ d
        beta = np.sign(slopes) * np.maximum(np.abs(slopes) - penalty.lasso, 0) / penalty.ridge
        return penalty.ridge / 2 * beta @ beta - shares * weight @ gap, weight * (d @ beta - gap)

    for penalty, point in zip(penalties, solver.gehan_path(loss, penalties), strict=True):
        dual = minimize(
            negative_dual,
            np.zeros(len(gap)),
            (penalty,),
            jac=True,
            bounds=[(0, 1)] * len(gap),
            options={"ftol": 0, "gtol": 1e-12},
        )
        assert point.certified
        assert_allclose(objective(loss, penalty, point.beta), -dual.fun, rtol=1e-6)


def test_a_minimum_that_is_not_reached_is_not_certified(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_ROUNDS", 1)
    (point,) = solver.gehan_path(problem(4, 300, 4, "plain"), [Penalty(np.full(4, 0.01), 0.0)])
    assert not point.certified
