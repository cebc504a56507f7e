"""``buckley-local`` and ``buckley-weighted``, against direct formulas and invariances."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from aftsem import AftsemError, AftsemWarning, ConvergenceWarning, aftsem, datasets, simulate
from aftsem.aft.methods.buckley_local import LocalEquations

FORMULA = "Surv(log(time), status) ~ x + arm"
LOCAL, WEIGHTED = "buckley-local", "buckley-weighted"
both = pytest.mark.parametrize("method", [LOCAL, WEIGHTED])


def fan(n=200, seed=1, last=4.0):
    rng = np.random.default_rng(seed)
    x, arm = rng.uniform(-1, 1, n), rng.integers(0, 2, n).astype(float)
    predictor = 0.8 * x + 0.4 * arm
    y = predictor + 0.6 * np.exp(0.8 * predictor) * rng.normal(size=n)
    limit = rng.uniform(-2, last, n)
    columns = {"x": x, "arm": arm, "time": np.exp(np.minimum(y, limit)), "status": y <= limit}
    return pd.DataFrame(columns).assign(w=rng.integers(1, 4, n))


DATA = fan()
NEW = pd.DataFrame({"x": [-0.7, 0.7], "arm": [0.0, 1.0]})


def same(first, second, factor=1.0):
    """To a fiftieth of a standard error, since the equations have small jumps."""
    assert np.all(np.abs(first.params * factor - second.params) < 0.02 * second.bse)
    assert_allclose(first.bse * factor, second.bse, rtol=0.02)


def mean_beyond(values, residuals, event, weights, cut):
    """Walk up a Kaplan-Meier curve from `cut`. The largest residual takes what is left."""
    alive, mean = 1.0, 0.0
    for row in np.argsort(residuals):
        if event[row] and residuals[row] > cut:
            jump = alive * weights[row] / weights[residuals >= residuals[row]].sum()
            alive, mean = alive - jump, mean + jump * values[row]
    return mean + alive * values[residuals.argmax()]


def direct_parts(fit):
    x = np.column_stack([np.ones(len(DATA)), DATA[["x", "arm"]]])
    fitted = fit.fittedvalues.to_numpy()
    index = (fitted - fitted.mean()) / fitted.std()
    return x, np.log(DATA["time"].to_numpy()), DATA["status"].to_numpy(), fitted, index


def test_the_local_estimate_solves_the_equations_on_all_pairs():
    fit = aftsem(FORMULA, DATA, method=LOCAL)
    x, y, event, fitted, index = direct_parts(fit)
    residuals = y - fitted
    imputed = residuals.copy()
    for row in np.flatnonzero(~event):
        near = np.exp(-0.5 * ((index - index[row]) / fit.bandwidth) ** 2) + 1 / len(y)
        imputed[row] = mean_beyond(residuals, residuals, event, near, residuals[row])
    assert np.all(np.abs(np.linalg.lstsq(x, imputed, rcond=None)[0][1:]) < 0.02 * fit.bse)
    assert_allclose(fit.resid, imputed, atol=0.05)


def test_the_weighted_estimate_equals_a_direct_iteration():
    fit = aftsem(FORMULA, DATA, method=WEIGHTED)
    x, y, event, _, _ = direct_parts(fit)
    spacing = fit.bandwidth * 6**0.5
    nodes = spacing * np.arange(-np.ceil(3 / spacing), np.ceil(3 / spacing) + 1)
    steps = np.diff(np.eye(len(nodes)), axis=0)
    penalty = steps.T @ steps / (0.25 * spacing)
    beta, logs = np.linalg.lstsq(x, y, rcond=None)[0], np.zeros(len(nodes))
    for _ in range(25):
        index = (x @ beta - (x @ beta).mean()) / (x @ beta).std()
        basis = np.maximum(1 - np.abs(index[:, None] - nodes) / spacing, 0)
        spread = np.exp(basis @ logs)
        scaled = (y - x @ beta) / spread
        moments = np.column_stack([scaled, scaled**2])
        imputed = moments.copy()
        for row in np.flatnonzero(~event):
            imputed[row] = mean_beyond(moments, scaled, event, np.ones(len(y)), scaled[row])
        beta = beta + np.linalg.lstsq(x / spread[:, None], imputed[:, 0], rcond=None)[0]
        score = basis.T @ (imputed[:, 1] - 1) - penalty @ logs
        logs = logs + np.linalg.solve(2 * basis.T @ basis + penalty, score)
    assert np.all(np.abs(fit.params - beta[1:]) < 0.02 * fit.bse)
    assert_allclose(fit.resid, imputed[:, 0] * spread, atol=0.02)


def test_an_endless_bandwidth_makes_the_local_method_buckleys():
    local, plain = (
        aftsem(FORMULA, DATA, method=LOCAL, control={"bandwidth": 1e6}),
        aftsem(FORMULA, DATA),
    )
    assert local.bandwidth == 1e6
    assert_allclose(local.params, plain.params, atol=1e-3)
    assert_allclose(local.predict_rmst(NEW, 3), plain.predict_rmst(NEW, 3), rtol=2e-3)
    assert_allclose(local.predict_median(NEW), plain.predict_median(NEW), rtol=2e-3)
    assert_allclose(local.residuals("martingale"), plain.residuals("martingale"), atol=0.05)


def test_without_censoring_the_local_method_is_least_squares_with_hc3_errors():
    fit = aftsem(FORMULA, DATA.assign(status=True), method=LOCAL)
    x, y, *_ = direct_parts(fit)
    inverse = np.linalg.pinv(x)
    leverage = np.diag(x @ inverse)
    assert_allclose(fit.params, (inverse @ y)[1:])
    assert_allclose(fit.leverage()["leverage"], leverage)
    errors = (y - x @ inverse @ y) / (1 - leverage + 1 / len(y))  # the slopes' own leverage
    assert_allclose(fit.bse, np.sqrt(inverse**2 @ errors**2)[1:], rtol=1e-6)


@both
def test_the_scores_are_the_slopes_of_the_equations_in_the_weights(method):
    solution = aftsem(FORMULA, DATA, method=method, weights="w")._fit.estimate
    equations, point = solution.equations, solution.point
    scores = equations.scores(point, equations.at(point))
    for row in range(0, len(DATA), 9):
        move = 1e-5 * (np.arange(len(DATA)) == row)
        up, down = (equations.reweighted(1 + sign * move).at(point).values for sign in (1, -1))
        assert_allclose(scores[row], (up - down) / 2e-5, atol=1e-6)


@both
def test_row_order_units_and_signs_change_nothing(method):
    fit = aftsem(FORMULA, DATA, method=method)
    shuffled = aftsem(FORMULA, DATA.sample(frac=1, random_state=0), method=method)
    same(fit, shuffled)
    limits = [one.predict_median(NEW, interval=True, resample=40) for one in (fit, shuffled)]
    assert_allclose(*limits, rtol=1e-3)
    same(fit, aftsem(FORMULA, DATA.assign(time=7 * DATA["time"] ** 3), method=method), 3)
    turned = aftsem(FORMULA, DATA.assign(x=1e4 - 1e3 * DATA["x"]), method=method)
    assert_allclose(turned.params * [-1e3, 1], fit.params, atol=2e-3)
    assert_allclose(turned.bse * [1e3, 1], fit.bse, rtol=0.02)


@both
def test_counts_are_repeated_rows_and_sampling_weights_have_no_scale(method):
    repeated = DATA.loc[DATA.index.repeat(DATA["w"])].reset_index()
    counted = aftsem(FORMULA, DATA, method=method, weights="w", robust=False)
    same(counted, aftsem(FORMULA, repeated, method=method))
    sampled = aftsem(FORMULA, DATA, method=method, weights="w")
    same(sampled, aftsem(FORMULA, DATA, method=method, weights=DATA["w"] / 7))
    assert np.all(sampled.bse > 1.3 * counted.bse)


@both
def test_copies_within_a_cluster_add_nothing(method):
    copies = DATA.loc[DATA.index.repeat(3)].reset_index()
    same(
        aftsem(FORMULA, copies, method=method, cluster="index"),
        aftsem(FORMULA, DATA, method=method),
    )


@both
def test_an_offset_is_taken_from_the_response(method):
    moved = DATA.assign(time=DATA["time"] * np.exp(DATA["w"]))
    fit, plain = (
        aftsem(FORMULA + " + offset(w)", moved, method=method),
        aftsem(FORMULA, DATA, method=method),
    )
    same(fit, plain)
    assert_allclose(fit.predict_median(NEW.assign(w=1)), np.e * plain.predict_median(NEW), 1e-3)


@both
def test_resampled_errors_agree_with_the_formula(method):
    fit = aftsem(FORMULA, DATA, method=method, resample=100, seed=0)
    assert fit.cov_type == "resampling" and fit.beta_star.shape == (100, 2)
    assert_allclose(fit.bse, aftsem(FORMULA, DATA, method=method).bse, rtol=0.2)


@both
def test_dfbeta_is_the_change_without_the_row(method):
    fit, rows = aftsem(FORMULA, DATA, method=method), DATA.index[:25]
    changes = [fit.params - aftsem(FORMULA, DATA.drop(row), method=method).params for row in rows]
    misses = fit.residuals("dfbeta").loc[rows].to_numpy() - changes
    assert np.linalg.norm(misses) < 0.35 * np.linalg.norm(changes)


@both
def test_a_large_fan_is_recovered_with_each_rows_own_distribution(method):
    data = fan(20_000, last=6)
    fit = aftsem(FORMULA, data, method=method)
    assert np.all(np.abs(fit.params - [0.8, 0.4]) < 3 * fit.bse)
    assert aftsem(FORMULA, data).params["x"] < 0.8 - 5 * fit.bse["x"]
    predictor, q = (NEW @ [0.8, 0.4]).to_numpy()[:, None], np.array([0.1, 0.5, 0.9])
    truth = predictor + 0.6 * np.exp(0.8 * predictor) * norm.ppf(q)
    for share, true in zip(q, truth.T, strict=True):
        found = fit.predict_quantile(NEW, share, interval=True, resample=40)
        estimate, low, high = np.log(found[["estimate", "conf_low", "conf_high"]].to_numpy().T)
        errors = (high - low) / 4
        assert np.all(np.abs(estimate - true) < 3 * errors) and np.all(errors < 0.15)
    hazard, wide = fit.residuals("cox-snell"), data["x"] > 0.5
    for rows in (wide, ~wide):  # early events are as many as expected, in either part
        early = data["status"][rows] & (hazard[rows] < 0.1)
        assert early.sum() / hazard[rows].clip(upper=0.1).sum() == pytest.approx(1, abs=0.12)


def test_thinned_knots_change_little(monkeypatch):
    data = fan(3000)
    thinned = aftsem(FORMULA, data, method=LOCAL)
    monkeypatch.setattr(LocalEquations, "most_knots", 3000)
    same(thinned, aftsem(FORMULA, data, method=LOCAL))


@both
def test_two_arms_that_differ_only_in_spread(method):
    rng, arm = np.random.default_rng(3), np.arange(600) % 2
    y, limit = rng.normal(size=600) * (0.5 + arm), rng.uniform(-2, 6, 600)
    data = {"y": np.exp(np.minimum(y, limit)), "status": y < limit, "arm": arm}
    fit = aftsem("Surv(log(y), status) ~ arm", data, method=method)
    assert abs(fit.params["arm"]) < 2 * fit.bse["arm"] < 0.25
    quartiles = np.log(fit.predict_quantile({"arm": [0, 1]}, [0.25, 0.75]).to_numpy())
    assert_allclose(np.diff(quartiles)[:, 0] / 1.349, [0.5, 1.5], rtol=0.2)


@both
def test_a_level_without_events_is_infinite_and_leaves_the_rest(method):
    data = DATA.assign(rare=~DATA["status"] & (DATA.index < 20))
    with pytest.warns(AftsemWarning, match="rare"):
        fit = aftsem(FORMULA + " + rare", data, method=method)
    rest = aftsem(FORMULA, data[~data["rare"]], method=method)
    assert fit.params.iloc[2] == np.inf
    assert_allclose(fit.params.iloc[:2], rest.params, atol=2e-3)
    new = NEW.assign(rare=[False, True])
    assert_allclose(fit.predict_rmst(new, 2), [rest.predict_rmst(NEW, 2).iloc[0], 2], rtol=2e-3)
    assert len(fit.residuals("dfbeta")) == len(data)


@both
def test_starts_limits_and_pickles(method):
    fit = aftsem(FORMULA, DATA, method=method)
    for binit in ("gehan", [-1.0, 2.0]):
        same(fit, other := aftsem(FORMULA, DATA, method=method, binit=binit))
    assert_allclose(other.betafirst, [-1, 2])
    with pytest.warns(ConvergenceWarning, match="Raise maxiter"):
        assert aftsem(FORMULA, DATA, method=method, control={"maxiter": 2}).iters == 2
    bare = aftsem(FORMULA, DATA, method=method, control={"variance_estimation": False})
    assert bare.bse.isna().all()
    loaded = pickle.loads(pickle.dumps(fit))
    assert str(loaded.summary()) == str(fit.summary())
    limits = [one.predict(NEW, interval=True, resample=40) for one in (fit, loaded, bare)]
    assert limits[0].equals(limits[1]) and limits[0].equals(limits[2])


@both
def test_a_missing_covariate_gives_a_missing_prediction(method):
    fit, new = aftsem(FORMULA, DATA, method=method), NEW.assign(x=[0.1, np.nan])
    found = (
        fit.predict_rmst(new, 2),
        fit.predict_median(new),
        fit.predict_survival_function(new, [1]),
    )
    for values in found:
        assert np.isnan(np.ravel(values)).tolist() == [False, True]


@both
def test_what_is_refused_says_why(method):
    fit = aftsem(FORMULA, DATA, method=method)
    for kind in ("omnibus", "form", "link", "residual-means", "distance", "spread"):
        with pytest.raises(AftsemError, match="assumes one error distribution"):
            fit.gof(kind)
    with pytest.raises(AftsemError, match="bandwidth"):
        aftsem(FORMULA, DATA, method=method, control={"bandwidth": [0.2, 0.3]})
    for option, value in {"bandwidth": 1e-3, "knots": 6, "r_compatible": True}.items():
        with pytest.raises(AftsemError, match=option):
            aftsem(FORMULA, DATA, method=method, control=replace(fit.control, **{option: value}))


@both
def test_a_short_follow_up_is_pointed_out(method):
    with pytest.warns(AftsemWarning, match="say little about the mean"):
        aftsem(FORMULA, fan(1000, last=-0.3), method=method)


def test_the_local_method_warns_where_an_unseen_tail_biases_it():
    formula = "Surv(log(time), status) ~ z1 + z2 + z3"
    data = simulate.aft_data(1500, censoring=0.4, spread=[0, 0.4, 0.4], seed=0)
    with pytest.warns(AftsemWarning, match="spread changes with .*z2.*z3"):
        local = aftsem(formula, data, method=LOCAL)
    advised = aftsem(formula, data, method="spline", spread="~ z2 + z3")
    assert local.params["z2"] < 1 - 3 * local.bse["z2"]
    assert abs(advised.params["z2"] - 1) < 3 * advised.bse["z2"]


@pytest.mark.parametrize(("method", "spread"), [(LOCAL, 0), (WEIGHTED, 0), (WEIGHTED, 0.3)])
def test_an_unseen_tail_that_does_no_harm_is_not_mentioned(method, spread):
    data = simulate.aft_data(1500, censoring=0.4, spread=[spread] * 3, seed=0)
    with warnings.catch_warnings(action="error"):
        fit = aftsem("Surv(log(time), status) ~ z1 + z2 + z3", data, method=method)
    assert np.all(np.abs(fit.params - 1) < 3 * fit.bse) and "outlive" not in str(fit.summary())


@pytest.mark.parametrize("errors", [True, False])
def test_the_weighted_method_names_a_coefficient_that_it_extrapolates(errors):
    formula, data = "Surv(log(time), status) ~ age + t5", datasets.load("stanford")
    with pytest.warns(AftsemWarning, match="estimate for '?age'? rests mostly on lives"):
        fit = aftsem(formula, data, method=WEIGHTED, control={"variance_estimation": errors})
    assert fit.params["age"] < aftsem(formula, data).conf_int().loc["age"].min()
    with warnings.catch_warnings(action="error"):
        aftsem(formula + " + I(age^2)", data, method=WEIGHTED)


@both
def test_a_perfect_fit_has_no_standard_errors(method):
    exact = DATA.assign(time=np.exp(DATA["x"] + DATA["arm"]), status=True)
    with pytest.warns(AftsemWarning, match="No standard error"):
        fit = aftsem(FORMULA, exact, method=method)
    assert_allclose(fit.params, 1)
    assert fit.bse.isna().all()
