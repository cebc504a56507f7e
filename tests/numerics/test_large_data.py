"""The shortcuts for large data give what the plain ways give."""

import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftsem import aftsem, simulate
from aftsem.aft.methods import buckley_weighted
from aftsem.numerics import compiled
from aftsem.numerics.gehan import simplex, sparse_rows
from aftsem.numerics.risk_sets.sums import sort_with_order
from aftsem.numerics.symmetric import weighted_gram

FORMULA = "Surv(log(time), status) ~ ."


@pytest.mark.parametrize("level", [0, -1e12])
def test_values_that_differ_in_their_last_bits_are_sorted(level):
    values = level + np.random.default_rng(1).normal(size=30_000).round(3)
    values[:3] = np.inf, -np.inf, 5e-324
    ordered, order = sort_with_order(values)
    assert_array_equal(ordered, np.sort(values))
    assert_array_equal(values[order], ordered)
    assert_array_equal(np.sort(order), np.arange(len(values)))


@pytest.mark.parametrize("mean", [-1, 1])
def test_a_wide_gram_matrix_takes_weights_of_both_signs(mean):
    rng = np.random.default_rng(1)
    rows, weights = rng.normal(size=(50, 80)), rng.normal(mean, size=80)
    assert_allclose(weighted_gram(rows.T, weights), rows * weights @ rows.T, atol=1e-11)


def test_the_simplex_goes_on_where_it_paused(monkeypatch):
    data = simulate.aft_data(300, seed=1)
    whole = aftsem(FORMULA, data, method="gehan").params
    monkeypatch.setattr(simplex, "_CELLS_UNINTERRUPTED", 1)
    assert_allclose(aftsem(FORMULA, data, method="gehan").params, whole, rtol=1e-12)


def test_thinned_rows_give_the_weighted_fit_of_all(monkeypatch):
    data = simulate.aft_data(30_000, seed=1)
    whole = aftsem(FORMULA, data, method="buckley-weighted")
    monkeypatch.setattr(buckley_weighted, "_MANY_ROWS", 0)
    thinned = aftsem(FORMULA, data, method="buckley-weighted")
    assert np.abs((thinned.params - whole.params) / whole.bse).max() < 0.05
    assert_allclose(thinned.bse, whole.bse, rtol=0.02)


def test_compiling_is_explained_once(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    empty = SimpleNamespace(flush=None, save_overload=None, load_overload=lambda *_: None)
    compiled._explain_the_wait.cache_clear()
    for _ in range(2):
        compiled.MachineCodeCache(empty).load_overload((), None)
    assert capsys.readouterr().err.count("compiling") == 1


@pytest.mark.parametrize("method", ["gehan", "logrank"])
def test_sparse_dummies_give_the_fit_of_dense_ones(method, monkeypatch):
    data = simulate.aft_data(1500, seed=1).assign(g=lambda d: (d.index % 60).astype("category"))
    fit = aftsem(FORMULA, data, method=method)
    assert fit._fit.sample.sparse is not None
    monkeypatch.setattr(sparse_rows, "_FEWEST_COLUMNS", np.inf)
    assert_allclose(
        pickle.loads(pickle.dumps(fit)).params,
        aftsem(FORMULA, data, method=method).params,
        atol=1e-7,
    )
