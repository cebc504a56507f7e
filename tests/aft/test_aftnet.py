"""aftnet as a user meets it. The solver's exactness is tested in numerics/."""

import pickle

import numpy as np
import pandas as pd
import pytest
from direct import ALL_COLUMNS
from formulaic import Formula
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, aftnet, aftsem, anova, datasets
from aftsem.formula.language.formulaic_bridge import expand_terms

VETERAN = datasets.load("veteran")
SOME = [0.2, 0.08, 0.03, 0.01]


def genes(rows=40, columns=90, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("g")
    time = np.exp(2 * data["g0"] - 1.5 * data["g1"] + rng.normal(size=rows) / 2)
    return pd.concat([data, pd.DataFrame({"time": time, "status": rng.random(rows) < 0.8})], axis=1)


def pair_losses(residuals, event):
    residuals = np.asarray(residuals)
    return np.asarray(event)[:, None] * np.maximum(residuals - residuals[:, None], 0)


@pytest.fixture(scope="module")
def fit():
    return aftnet(ALL_COLUMNS, VETERAN, penalties=SOME, seed=1)


def test_the_objective_is_never_above_that_of_penaft():
    penalties = [0.25187105721, 0.15099273191, 0.090517764693, 0.042014624584, 0.025187105721]
    theirs = [0.29519330676, 0.27690795031, 0.24325948064, 0.19729886577, 0.17714913175]  # 0.3.2
    side = "age + log(albumin) + log(bili) + edema + log(protime)"
    formula = f"Surv(log(time), status == 2) ~ {side}"
    ours = aftnet(formula, datasets.load("pbc"), penalties=penalties, cv=None).objective
    assert np.all(ours <= theirs)
    assert_allclose(ours, theirs, atol=3e-4)


def test_the_objective_is_that_of_the_path():
    data, weights = genes(), np.linspace(0, 2, 90)
    fit = aftnet(ALL_COLUMNS, data, l1_ratio=0.6, penalties=SOME, penalty_weights=weights, cv=0)
    x = data[fit.path.columns]
    for penalty, params in fit.path.iterrows():
        beta = params * x.std()
        loss = pair_losses(np.log(data["time"]) - x @ params, data["status"]).mean()
        shrinkage = 0.6 * weights @ beta.abs() + 0.2 * beta @ beta
        assert_allclose(fit.objective[penalty], loss + penalty * shrinkage)


def test_no_penalty_is_the_gehan_fit():
    formula = "Surv(log(time), status) ~ karno + age + offset(diagtime / 100)"
    ours, plain = aftnet(formula, VETERAN, penalties=0), aftsem(formula, VETERAN, method="gehan")
    assert_allclose(ours.params, plain.params, atol=1e-7)
    assert_allclose(ours.intercept, plain.intercept, rtol=1e-5)
    new = VETERAN[:5]
    assert_allclose(ours.predict(new), plain.predict(new), rtol=1e-6)
    assert_allclose(ours.predict_rmst(new, 100), plain.predict_rmst(new, 100), rtol=1e-5)


@pytest.mark.parametrize("l1_ratio", [1, 0.3])
@pytest.mark.parametrize("weights", [None, {"g0": 0}])
def test_the_default_path_starts_where_the_first_covariate_enters(l1_ratio, weights):
    fit = aftnet(ALL_COLUMNS, genes(), l1_ratio=l1_ratio, penalty_weights=weights, cv=None)
    penalised = fit.path.drop(columns=list(weights or ()))
    assert fit.converged and len(penalised) == 50
    assert not penalised.iloc[0].any() and penalised.iloc[1].any()
    assert weights is None or fit.path["g0"].all()


def test_units_origins_and_the_order_of_rows_change_nothing(fit):
    data = VETERAN.assign(karno=VETERAN["karno"] * 1e4 + 1e9, time=VETERAN["time"] / 365)
    other = aftnet(ALL_COLUMNS, data.sample(frac=1, random_state=0), penalties=SOME, seed=1)
    assert_allclose(other.path.assign(karno=other.path["karno"] * 1e4), fit.path, atol=1e-5)
    assert_allclose(other.validation, fit.validation, rtol=1e-4)


def test_weights_are_repeated_rows_but_for_the_divisor_of_the_variance():
    counts = np.random.default_rng(0).integers(1, 4, len(VETERAN))
    rows, total = len(counts), counts.sum()
    ratio = np.sqrt(rows / (rows - 1) * (total - 1) / total)
    weighted = aftnet(ALL_COLUMNS, VETERAN, penalties=0.03, weights=counts / 7)
    repeated = aftnet(
        ALL_COLUMNS, VETERAN.loc[VETERAN.index.repeat(counts)], penalties=0.03 * ratio
    )
    assert_allclose(weighted.params, repeated.params, atol=1e-6)
    assert_allclose(
        weighted.predict_median(VETERAN[:3]), repeated.predict_median(VETERAN[:3]), 1e-5
    )


def test_validation_scores_the_pooled_residuals_of_separate_fits():
    data = genes(columns=12)
    fit = aftnet(ALL_COLUMNS, data.assign(part=np.arange(40) % 3), penalties=SOME, cv="part")
    x = data[fit.path.columns] - data[fit.path.columns].mean()
    paths = [aftnet(ALL_COLUMNS, data[fit.folds != k], penalties=SOME, cv=0).path for k in range(3)]
    for penalty, row in fit.validation.iterrows():
        fitted = [x.loc[i] @ paths[k].loc[penalty] for i, k in fit.folds.items()]
        losses = pair_losses(np.log(data["time"]) - fitted, data["status"])
        assert_allclose(row["loss"], losses.mean())
        assert_allclose(row["std_error"], (losses + losses.T).mean(axis=0).std(ddof=1) / 40**0.5)


def test_both_rules_find_the_signal():
    fit = aftnet(ALL_COLUMNS, genes(60), penalties=np.geomspace(0.4, 0.03, 10), rule="1se", seed=0)
    table = fit.validation
    assert fit.penalty_min == table["loss"].idxmin() == fit.at("min").penalty
    limit = table.loc[fit.penalty_min, ["loss", "std_error"]].sum()
    assert fit.penalty == fit.penalty_1se == table.index[table["loss"] <= limit].max()
    assert fit.params.equals(fit.path.loc[fit.penalty])
    assert list(fit.params.abs().nlargest(2).index) == ["g0", "g1"]


def test_folds_keep_clusters_whole_and_events_even(fit):
    assert np.ptp(VETERAN["status"].groupby(fit.folds).sum()) <= 1
    data = VETERAN.assign(ward=VETERAN.index // 4)
    clustered = aftnet(ALL_COLUMNS, data, penalties=SOME[:2], cluster="ward", cv=3, seed=0)
    assert (clustered.folds.groupby(data["ward"]).nunique() == 1).all()
    assert "ward" not in clustered.params and "3 folds of whole clusters" in str(clustered)


def test_fold_labels_follow_the_rows_that_are_dropped():
    data, labels = VETERAN.assign(age=VETERAN["age"].mask(VETERAN.index == 3)), VETERAN.index % 2
    fit = aftnet(ALL_COLUMNS, data, penalties=0.1, cv=labels, subset="karno > 20")
    assert list(fit.folds) == list(fit.folds.index % 2) and 3 not in fit.folds.index


def test_constant_columns_stay_at_zero():
    with pytest.warns(AftsemWarning, match="left at zero: 'flat'"):
        data = VETERAN.assign(flat=0.1, once=VETERAN.index == 0)
        fit = aftnet(ALL_COLUMNS, data, penalties=SOME, penalty_weights={"once": 0}, seed=0)
    assert fit.converged and not fit.path["flat"].any()


def test_a_wide_frame_passes_the_limit_of_other_models():
    data = genes(30, 10_050)
    fit = aftnet(ALL_COLUMNS, data, penalties=0.2)
    linear = data[fit.params.index] @ fit.params
    assert_allclose(fit.fittedvalues, fit.intercept + linear)
    assert len(fit.table().as_frame()) == np.count_nonzero(fit.params) > 0
    with pytest.raises(AftsemError, match="the limit is 10,000"):
        aftsem(ALL_COLUMNS, data)


@pytest.mark.parametrize(
    "algebra", ["(v2 + v10 + v2)", "(((v0 + v1 + v2) - (v0 + v5)) + v0)", "(v1 - (v1 - v1))"]
)
def test_sums_expand_as_in_formulaic(algebra):
    theirs = [(int(str(term)[1:]),) for term in Formula(algebra) if str(term) != "1"]
    assert list(expand_terms(algebra)) == theirs


def test_the_vocabulary_without_intervals(fit):
    new = VETERAN[:4].assign(prior=[0, np.nan, 0, 0])
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.predict_median(new).equals(fit.predict_median(new))
    assert list(fit.predict(new).isna()) == [False, True, False, False]
    assert fit.concordance() > 0.7 and fit.brier_score(times=[100]).iloc[0] < 0.2
    assert np.all(np.diff(fit.adjusted_survival("karno", [60], values=[30, 80]).iloc[0]) > 0)
    with pytest.warns(AftsemWarning, match="no intervals"):
        assert fit.contrast("karno", times=[60], values=[30, 80])["std_error"].isna().all()
    ratios = fit.at(0.08).table().as_frame().set_index("variable")["estimate"]
    assert_allclose(ratios["karno"], fit.at(0.08).time_ratios().loc["karno", "time_ratio"])
    assert "prior" not in ratios and "P>" not in str(fit) and not hasattr(fit, "pvalues")
    for call in (
        lambda: fit.predict_median(new, interval=True),
        lambda: fit.predict(new, interval=True),
        lambda: anova(fit, fit.at(0.2)),
        lambda: fit.conf_int(),
        lambda: fit.wald_test(),
    ):
        with pytest.raises(AftsemError, match="standard errors"):
            call()


def test_plots_show_the_path_and_the_validation(fit):
    lines = {line.get_label(): line for line in fit.plot_path().lines}
    assert_allclose(lines["karno"].get_ydata(), fit.path["karno"] * VETERAN["karno"].std())
    assert_allclose(fit.plot_validation().lines[0].get_ydata(), fit.validation["loss"])
    assert np.ptp(fit.at(0.2).plot_effect("prior").collections[0].get_offsets()[:, 1]) == 0
    with pytest.raises(AftsemError, match="Did you mean 'prior'"):
        fit.at(0.2).plot_effect("priors")
    aftnet(ALL_COLUMNS, VETERAN, penalties=1).plot_path().figure.canvas.draw()


def test_progress_counts_the_penalties_of_all_folds(capsys):
    aftnet(ALL_COLUMNS, VETERAN, penalties=SOME[:2], cv=2, progress=True)
    assert "6/6" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1_ratio": 2}, "from 0"),
        ({"penalties": [0.1, -1]}, "zero or more"),
        ({"penalties": []}, "zero or more"),
        ({"penalty_weights": {"karnos": 0}}, "Did you mean 'karno'"),
        ({"penalty_weights": {"age": -1}}, "that of 'age'"),
        ({"penalty_weights": [1, 2]}, "one for each"),
        ({"penalty_weights": np.zeros(8)}, "nothing to select"),
        ({"cv": 1}, "from 2 up"),
        ({"cv": 500}, "more folds than the 137 rows"),
        ({"cv": [0, 1]}, "one value for each row"),
        ({"cv": np.zeros(137)}, "one fold"),
        ({"cv": np.arange(137) % 2, "cluster": "celltype"}, "splits 4 clusters"),
        ({"cv": None, "rule": "1se"}, "needs cross-validation"),
        ({"rule": "best"}, "Unknown rule"),
        ({"penalties": 0, "subset": "trt == 1"}, "unpenalised terms"),
        ({"penalty_weights": {"trt": 0}, "subset": "trt == 1 | status == 0"}, "'trt' is infinite"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(AftsemError, match=message):
        aftnet(ALL_COLUMNS, VETERAN, **options)


def test_the_summary_and_the_table_share_their_remarks(lung):
    fit = aftnet("Surv(log(time), status) ~ age + sex", lung, penalties=[0.1, 0.01], cv=None)
    for notes in (fit.summary().notes, fit.table().notes):
        assert sum("No penalty was chosen" in text for text in notes) == 1
        assert sum("shrunken by a penalty of 0.01" in text for text in notes) == 1
    other = " ".join(fit.at(0.1).table().notes)
    assert "shrunken by a penalty of 0.1" in other
    assert "No penalty was chosen" not in other
