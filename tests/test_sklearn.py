"""The estimators among scikit-learn's tools, and under scikit-survival's scores."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import RFE, RFECV
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, PredefinedSplit, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sksurv import metrics
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from aftsem import AftsemError, AftsemWarning, aftnet, aftsem, datasets, simulate
from aftsem.sklearn import AftnetRegressor, AftsemRegressor

FORMULA = "Surv(log(time), status) ~ ."
DATA = simulate.aft_data(240, beta=[1, 1, 0, 0], seed=1)
X, Y = DATA.drop(columns=["time", "status"]), Surv.from_arrays(DATA["status"], DATA["time"])
ESTIMATORS = [AftsemRegressor(method="gehan"), AftnetRegressor(0.01)]
# That check has 30 columns for 15 rows. Weights are tested against the formula's below.
TOO_WIDE = {
    f"check_sample_weight_equivalence_on_{kind}_data": "more coefficients than events"
    for kind in ("dense", "sparse")
}


@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning", "ignore::aftsem.ConvergenceWarning")
@parametrize_with_checks(
    [AftsemRegressor(), AftnetRegressor(0.01)],
    expected_failed_checks=lambda model: TOO_WIDE if isinstance(model, AftsemRegressor) else {},
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_fits_equal_those_of_the_formula():
    weights = np.arange(len(DATA)) % 3 + 1
    fit = aftsem(FORMULA, DATA, method="gehan", weights=weights)
    model = AftsemRegressor(method="gehan").fit(X.to_numpy(), Y, sample_weight=weights)
    assert_allclose(model.coef_, fit.params)
    short = DATA["z2"] < 0
    assert_allclose(model.predict_median(X.to_numpy())[short], fit.predict_median(DATA[short]))
    curve = model.predict_survival_function(X.to_numpy()[:2])[1]
    assert_allclose(curve([1, 5]), fit.predict_survival_function(DATA[:2], [1, 5])[1])
    assert_allclose(curve.y, model.predict_survival_function(X.to_numpy(), True)[1])
    path = aftnet(FORMULA, DATA, cv=3, seed=1, rule="1se")
    chosen = AftnetRegressor(cv=3, random_state=1, rule="1se").fit(X, Y)
    assert chosen.penalty_ == path.penalty
    assert_allclose(chosen.coef_, path.params)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_scikit_survival_does_not_score_us_backwards(estimator):
    model, cox = clone(estimator).fit(X, Y), CoxPHSurvivalAnalysis().fit(X, Y)
    harrell = metrics.concordance_index_censored(Y["event"], Y["time"], model.predict(X))[0]
    assert model.score(X, Y) == pytest.approx(harrell)
    assert harrell == pytest.approx(cox.score(X, Y), abs=0.01)
    times = np.quantile(Y["time"], [0.25, 0.5, 0.75])
    for wrapper, options in [
        (metrics.as_concordance_index_ipcw_scorer, {"tau": times[-1]}),
        (metrics.as_cumulative_dynamic_auc_scorer, {"times": times}),
        (metrics.as_integrated_brier_score_scorer, {"times": times}),
    ]:
        ours, theirs = (wrapper(clone(m), **options).fit(X, Y).score(X, Y) for m in (model, cox))
        assert ours == pytest.approx(theirs, abs=0.01)


def test_a_grid_search_over_a_pipeline_prefers_a_penalty_that_keeps_the_signal():
    pipeline = make_pipeline(StandardScaler(), AftnetRegressor())
    search = GridSearchCV(pipeline, {"aftnetregressor__penalty": [10, 0.01]}, cv=3).fit(X, Y)
    assert search.cv_results_["mean_test_score"][0] == 0.5
    assert search.best_params_ == {"aftnetregressor__penalty": 0.01}


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_permutation_importance_finds_the_true_covariates(estimator):
    found = permutation_importance(clone(estimator).fit(X, Y), X, Y, random_state=0)
    assert found.importances_mean[:2].min() > 5 * np.abs(found.importances_mean[2:]).max()


def test_factors_need_an_encoder():
    data = datasets.load("veteran").astype({"celltype": "category"})
    x, y = data[["celltype", "karno"]], data[["time", "status"]].astype({"status": bool})
    with pytest.raises(AftsemError, match=r"'celltype' is not.*OneHotEncoder"):
        AftsemRegressor().fit(x, y)
    encode = make_column_transformer(
        (OneHotEncoder(drop="first"), ["celltype"]), remainder="passthrough"
    )
    fit = aftsem("Surv(log(time), status) ~ celltype + karno", data)
    assert_allclose(make_pipeline(encode, AftsemRegressor()).fit(x, y)[-1].coef_, fit.params)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (DATA[["time", "status"]] + 1, "True or False for the event"),
        (Y["event"], "True or False for the event"),
        (Y[:-1], "X has 240 rows, but y has 239"),
        (pd.DataFrame({"event": Y["event"], "time": np.log(Y["time"])}), "zero or negative"),
    ],
)
def test_a_bad_response_is_refused(y, message):
    with pytest.raises(AftsemError, match=message):
        AftsemRegressor().fit(X, y)


@pytest.fixture
def cohort(veteran):
    return veteran[["karno", "age", "diagtime"]], veteran[["time"]].assign(e=veteran["status"] == 1)


def test_other_spellings_of_x_and_y(cohort):
    x, y = cohort
    medians = AftsemRegressor().fit(x, y).predict_median(x)
    for same in (y.assign(time=pd.to_timedelta(y["time"], "D")), pl.from_pandas(y), y.astype(int)):
        assert_allclose(AftsemRegressor().fit(x, same).predict_median(x), medians)
    sparse = csr_array(x.to_numpy())
    assert_allclose(AftsemRegressor().fit(sparse, y).predict_median(sparse), medians)


@pytest.mark.parametrize(
    "selector", [RFE, partial(RFECV, scoring=lambda fit, x, y: fit.score(x, y))]
)
def test_feature_elimination(cohort, selector):
    x, y = cohort
    assert selector(AftsemRegressor()).fit(x / x.std(), y).support_[0]


def test_scikit_learns_splits_are_folds(cohort):
    x, y = cohort
    folds = np.arange(len(x)) % 3
    expected = AftnetRegressor(penalties=[0.1, 0.01], cv=folds).fit(x, y).results_.validation
    for cv in (PredefinedSplit(folds), list(PredefinedSplit(folds).split())):
        found = AftnetRegressor(penalties=[0.1, 0.01], cv=cv).fit(x, y).results_.validation
        assert_allclose(found, expected)
    with pytest.raises(AftsemError, match="each row once"):
        AftnetRegressor(cv=ShuffleSplit(random_state=0)).fit(x, y)


@pytest.mark.parametrize("recode", [lambda g: g, lambda g: 1 - g, lambda g: g - 0.3])
def test_a_level_without_events_leaves_the_others_ranked(cohort, recode):
    x, y = cohort
    spared = ~y["e"] & (y.index < 30)
    with pytest.warns(AftsemWarning, match="infinite"):
        risk = AftsemRegressor().fit(z := x.assign(g=recode(1.0 * spared)), y).predict(z)
    others = AftsemRegressor().fit(x[~spared], y[~spared]).predict(x[~spared])
    assert np.all(risk[spared] == -np.inf)
    assert_allclose(np.diff(risk[~spared]), np.diff(others), atol=1e-3)
