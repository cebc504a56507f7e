"""Augmented contrasts, and the warning that a model-based one misses the observed curves."""

import numpy as np
import pandas as pd
import pytest

from aftsem import AftsemError, AftsemWarning, aftsem, coxph, crr, survfit, survreg

FORMULA = "Surv(time, status) ~ arm + x + z"


def trial(n=80, arms=2, crossing=False, seed=0):
    rng = np.random.default_rng(seed)
    arm, (x, z) = np.arange(n) % arms, rng.normal(size=(2, n))
    noise = rng.exponential(size=n) ** np.where(crossing & (arm == 1), 2.0, 1.0)
    life, end = 3 * np.exp(0.6 * x + 0.3 * arm) * noise, rng.uniform(2, 9, n)
    data = pd.DataFrame({"arm": arm, "x": x, "z": z, "status": 1 * (life < end)})
    return data.assign(
        time=np.minimum(life, end),
        cause=data["status"] * rng.choice([1, 1, 2], n),
        count=rng.integers(1, 4, n),
        pair=np.arange(n) // 2,
    )


def augmented(fit, **options):
    return fit.contrast("arm", **{"times": 2, "tau": 4, "method": "augmented"} | options)


def numbers(fit):
    return augmented(fit)[["estimate", "std_error"]].to_numpy()


def direct_summaries(time, cause, weights):
    """One minus the incidence of cause 1 at time 2, and its area up to 4."""
    free, found = 1.0, np.array([1.0, 4.0])
    for t in np.unique(time):
        at_risk = weights[time >= t].sum()
        drop = free * weights[(time == t) & (cause == 1)].sum() / at_risk
        found -= drop * np.array([t <= 2, max(4 - t, 0)])
        free *= 1 - weights[(time == t) & (cause > 0)].sum() / at_risk
    return found


@pytest.mark.parametrize("status", ["status", "cause"])
def test_it_equals_a_regression_of_the_numerical_jackknife(status):
    data = trial(50).assign(time=lambda d: np.ceil(d["time"] * 8) / 8)
    x = (data[["x", "z"]] - data[["x", "z"]].mean()).to_numpy()
    n, inverse, estimates, parts = len(x), np.linalg.inv(x.T @ x / len(x)), [], []
    for arm in (0, 1):
        inside = (data["arm"] == arm).to_numpy()
        size, outcome = inside.sum(), data.loc[inside, ["time", status]].to_numpy().T
        plain, influence = direct_summaries(*outcome, np.ones(size)), np.zeros((n, 2))
        moved = [direct_summaries(*outcome, 1 + 1e-6 * unit) for unit in np.eye(size)]
        influence[inside] = (moved - plain) / 1e-6
        imbalance = (1 / n - inside / size)[:, None] * x
        shrinkage = 1 / (1 + 4 * np.sum(imbalance @ inverse * imbalance) / (1 - size / n))
        corrections = np.zeros((n, 2))
        for row in range(n):
            others = inside & (np.arange(n) != row)
            slopes = inverse @ x[others].T @ influence[others] * size / others.sum()
            corrections[row] = shrinkage * imbalance[row] @ slopes
        estimates.append(plain + corrections.sum(axis=0))
        parts.append(influence + corrections)
    formula = f"Surv(time, {status}) ~ arm + x + z"
    fit, sign = (
        (coxph(formula, data), 1) if status == "status" else (crr(formula, data, cause=1), -1)
    )
    expected = [sign * (estimates[1] - estimates[0]), np.linalg.norm(parts[1] - parts[0], axis=0)]
    np.testing.assert_allclose(numbers(fit).T, expected, rtol=1e-4)


def test_without_covariates_it_is_kaplan_meier():
    data, formula = trial(90, arms=3), "Surv(time, status) ~ factor(arm)"
    fit, curves = coxph(formula, data), survfit(formula, data)
    columns = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
    np.testing.assert_allclose(
        augmented(fit, times=None)[columns], curves.rmst_difference(4)[columns]
    )
    np.testing.assert_allclose(
        fit.adjusted_survival("arm", [1, 3], method="augmented"), curves.survival_function([1, 3])
    )


def test_without_covariates_the_times_lost_add_up_to_the_restricted_mean():
    data, formula = trial(), "Surv(time, cause) ~ arm"
    found = [augmented(crr(formula, data, cause=k), times=None)["estimate"][0] for k in (1, 2)]
    assert sum(found) == pytest.approx(
        -survfit("Surv(time, status) ~ arm", data).rmst_difference(4)["estimate"].iloc[0]
    )


def test_the_model_and_the_columns_that_involve_the_arm_do_not_matter():
    data = trial()
    expected = numbers(coxph(FORMULA, data))
    for fit in (
        aftsem("Surv(log(time), status) ~ arm * x + z", data),
        coxph("Surv(time, status) ~ strata(arm) + I(2 * z - x) + x", data),
        survreg("Surv(time, status) ~ arm + x", data, spread="~ arm + x + z"),
    ):
        np.testing.assert_allclose(numbers(fit), expected)


def test_strata_are_covariates_and_pairs_are_units():
    data = trial(120).assign(centre=lambda d: d["pair"] % 3)
    for special, same in (("centre", "factor(centre)"), ("pair", "cluster(pair)")):
        np.testing.assert_allclose(
            numbers(coxph(f"{FORMULA} + strata({special})", data)),
            numbers(coxph(f"{FORMULA} + {same}", data)),
        )


def test_counts_equal_repeated_rows():
    data = trial()
    repeated = data.loc[data.index.repeat(data["count"])]
    expected = numbers(coxph(FORMULA, repeated, robust=False))
    np.testing.assert_allclose(
        numbers(coxph(FORMULA, data, weights="count", robust=False)), expected
    )


def test_curves_fall_within_bounds_and_give_the_contrast():
    fit = coxph(FORMULA, trial(40))
    curves = fit.adjusted_survival("arm", method="augmented", interval=True).dropna()
    assert ((curves >= 0) & (curves <= 1)).all(axis=None)
    assert (np.diff(curves["estimate"], axis=0) <= 0).all()
    at_two = fit.adjusted_survival("arm", 2, method="augmented").iloc[0]
    assert at_two[1] - at_two[0] == pytest.approx(numbers(fit)[0, 0])


def test_the_output_says_that_it_assumes_randomisation():
    fit = coxph(FORMULA, trial())
    assert "assumes randomisation" in str(augmented(fit))
    assert "assumes randomisation" in str(fit.adjusted_survival("arm", 2, method="augmented"))
    for difference in (False, True):
        ax = fit.plot_adjusted_survival("arm", method="augmented", difference=difference)
        assert "assumes randomisation" in ax.get_ylabel()


def test_late_times_are_nan_with_a_warning():
    data = trial().assign(status=lambda d: d["status"] * (d["time"] < 5))
    with pytest.warns(AftsemWarning, match="Follow-up ends"):
        table = augmented(coxph(FORMULA, data), times=[2, 20], tau=20)
    assert table["estimate"].isna().tolist() == [False, True, True]


def test_what_it_cannot_do_is_refused():
    data = trial()
    fit = coxph(FORMULA, data)
    for options, message in (
        ({"newdata": data}, "subset="),
        ({"values": [0, 2]}, "No subject has arm"),
        ({"method": "augment"}, "augmented"),
    ):
        with pytest.raises(AftsemError, match=message):
            augmented(fit, **options)
    with pytest.raises(AftsemError, match="measurement"):
        fit.contrast("x", values=[0, 1], times=2, method="augmented")
    half, formula = data["time"] / 2, "Surv(start, time, status) ~ arm + x"
    split = pd.concat([data.assign(start=0, time=half, status=0, x=0), data.assign(start=half)])
    with pytest.raises(AftsemError, match="change within subjects"):
        augmented(coxph(formula, split.reset_index(), id="index"))
    with pytest.raises(AftsemError, match="entered late"):
        augmented(coxph(formula, data.assign(start=half)))
    visits = data.assign(upper=(2 * data["time"]).where(data["status"] == 1))
    with pytest.raises(AftsemError, match="within intervals"):
        augmented(survreg("Surv(time, upper, type='interval2') ~ arm + x", visits))


@pytest.mark.filterwarnings("ignore:(?!The model misses):aftsem.AftsemWarning")
@pytest.mark.parametrize("model", [coxph, survreg])
def test_a_model_that_misses_the_curves_names_the_option(model):
    fit = model(FORMULA, trial(2000, crossing=True))
    with pytest.warns(AftsemWarning, match='method="augmented"'):
        fit.contrast("arm", times=0.5, resample=20)
    with pytest.warns(AftsemWarning, match="mean survival time up to 1 "):
        fit.contrast("arm", tau=1, resample=20)
    with pytest.warns(AftsemWarning, match='method="augmented"'):
        fit.adjusted_survival("arm", 0.5)


def test_a_gap_that_censoring_explains_gives_no_warning():
    data = trial(4000)
    end = np.where((data["x"] > 0) & (data["arm"] == 1), 0.5, np.inf)
    data = data.assign(
        time=data["time"].clip(upper=end), status=data["status"] * (data["time"] < end)
    )
    observed = survfit("Surv(time, status) ~ arm", data).survival_function([3]).iloc[0, 1]
    assert coxph(FORMULA, data).adjusted_survival("arm", 3).iloc[0, 1] - observed > 0.1


def test_one_large_centre_among_many_small_ones_is_a_covariate():
    data = trial(400).assign(centre=lambda d: np.maximum(d["pair"] - 80, 0))
    np.testing.assert_allclose(
        numbers(coxph(f"{FORMULA} + strata(centre)", data)),
        numbers(coxph(f"{FORMULA} + I(centre == 0)", data)),
    )


def test_an_arm_with_few_events_so_far_gives_a_warning():
    data = trial(200)
    data.loc[(data["arm"] == 1) & (data["time"] < 2.5), "status"] = 0
    fit = coxph(FORMULA, data)
    with pytest.warns(AftsemWarning, match="fewer than 5 events with arm = 1"):
        augmented(fit)
    with pytest.warns(AftsemWarning, match="fewer than 5 events with arm = 1"):
        fit.adjusted_survival("arm", [2], method="augmented", interval=True)
