"""The Gehan minimum against the linear programme on all pairs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from direct import ALL_COLUMNS, NO_ERRORS, STANFORD, arrays, gehan_loss, gehan_minimum, pairs
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, aftsem, simulate
from aftsem.errors import NotEstimable
from aftsem.numerics.gehan import minimum as solver

KINDS = [
    "plain",
    "weights",
    "one",
    "rounded",
    "categorical",
    "duplicates",
    "censored",
    "tiny",
    "null",
    "outliers",
]

pytestmark = pytest.mark.filterwarnings("ignore:A few extreme rows")


def problem(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n = (
        10
        if kind == "tiny"
        else int(rng.integers(60, 130) if kind == "censored" else rng.integers(20, 90))
    )
    p = 1 if kind == "one" else int(rng.integers(1, 3 if kind == "tiny" else 5))
    x = rng.normal(size=(n, p))
    if kind in ("categorical", "duplicates") or (kind != "plain" and seed % 3 == 0):
        x = rng.integers(0, 2 + seed % 2, (n, p)).astype(float)
    if kind == "outliers":
        x[0] *= 300
    noise = rng.standard_cauchy(n).clip(-30, 30) if kind == "outliers" else rng.normal(size=n)
    time = np.exp(1 + x.clip(-5, 5) @ rng.normal(size=p) * 0.5 * (kind != "null") + noise)
    if kind in ("rounded", "duplicates", "null") or (kind == "categorical" and seed % 2):
        time = np.ceil(time)
    data = pd.DataFrame(x).add_prefix("x").assign(time=time)
    data["status"] = (rng.random(n) < (0.1 if kind == "censored" else 0.7)).astype(int)
    if kind == "duplicates":
        data = data.sample(n, replace=True, random_state=seed).reset_index(drop=True)
    return data, rng.exponential(size=n) if kind == "weights" or seed % 4 == 1 else np.ones(n)


def check(data, w):
    """Whether the problem had a finite fit, after asserting that the fit is the minimum."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is infinite", AftsemWarning)
        try:
            fit = aftsem(ALL_COLUMNS, data, method="gehan", weights=w, control=NO_ERRORS)
        except NotEstimable:
            return None
    y, event, x = arrays(data, list(fit.params.index))
    e = np.maximum(fit.residuals("raw").to_numpy(), -1e6)  # -inf where a level has no events
    u, weight = pairs(e, event, w)
    assert np.sum(weight * np.maximum(u, 0)) / len(y) == pytest.approx(
        gehan_minimum(y, event, x, w), rel=1e-10, abs=1e-12
    )
    return fit


@pytest.mark.parametrize("kind", KINDS)
def test_loss_equals_the_all_pairs_programme(kind):
    fits = [check(*problem(kind, seed)) for seed in range(40)]
    assert sum(fit is not None for fit in fits) >= 30


@pytest.mark.parametrize("kind", ["rounded", "categorical", "duplicates", "null", "tiny"])
def test_a_flat_minimum_gives_one_point_in_any_order_units_or_start(kind):
    for seed in range(25):
        data, w = problem(kind, seed)
        if (fit := check(data, w)) is None or not np.isfinite(fit.params).all():
            continue
        order = np.random.default_rng(seed).permutation(len(data))
        other = data.assign(x0=7 - 1000 * data["x0"]).iloc[order]
        start = np.full(len(fit.params), 0.01)
        again = aftsem(
            ALL_COLUMNS, other, method="gehan", weights=w[order], binit=start, control=NO_ERRORS
        )
        assert_allclose(again.params * np.r_[-1000, np.ones(len(start) - 1)], fit.params, atol=1e-9)


@pytest.mark.parametrize("kind", ["plain", "rounded", "null"])
def test_cutting_planes_reach_the_same_loss(kind, monkeypatch):
    monkeypatch.setattr(solver, "near_ties", lambda *args: None)
    assert all(check(*problem(kind, seed)).converged for seed in range(5))


@pytest.mark.parametrize("algorithm", ["br", "fn", "pfn"])
def test_quantile_methods_agree(stanford, algorithm):
    fit = aftsem(STANFORD, stanford, method="gehan", control={"quantile.method": algorithm})
    assert_allclose(fit.params, [-0.04861196349, -0.06112750442], atol=1e-10)


def test_the_all_pairs_solver_finds_the_minimum_by_itself(stanford):
    from aftsem.numerics.gehan.all_pairs import solve_all_pairs
    from aftsem.numerics.gehan.loss import GehanLoss

    y, event, x = arrays(stanford, ["age", "t5"])
    beta = solve_all_pairs(GehanLoss(y, x, event * 1.0, np.ones(157)), interior_point=False)
    assert gehan_loss(beta, y, event, x, np.ones(157)) == pytest.approx(138.5514679, rel=1e-9)


def test_all_pairs_are_refused_on_large_data():
    with pytest.raises(AftsemError, match=r"limit is 1,000,000.*'auto'"):
        aftsem(
            ALL_COLUMNS,
            simulate.aft_data(3000, seed=1),
            method="gehan",
            control={"quantile_method": "br"},
        )


@pytest.mark.parametrize("days", [False, True])
def test_no_direction_descends_from_a_large_fit(days):
    data = simulate.aft_data(40_000, beta=(1, 0, 0.5), seed=2)
    if days:
        data = data.assign(time=np.ceil(data["time"] / 10), z3=data["z3"].round())
    fit = aftsem(ALL_COLUMNS, data, method="gehan", control=NO_ERRORS)
    y, event, x = arrays(data, ["z1", "z2", "z3"])
    for direction in np.random.default_rng(0).normal(size=(20, 3)):
        order = np.argsort(y - x @ (fit.params.to_numpy() + 1e-9 * direction))
        shift, died = (x @ direction)[order].astype(np.longdouble), event[order]
        above, count = shift[::-1].cumsum()[::-1], np.arange(len(y), 0, -1)
        assert np.sum((count * shift - above)[died]) > -1e-6  # one pair is worth about 1
