"""The spline fit finds its maximum without start values, and its errors hold their level."""

import warnings

import numpy as np
import pytest

from aftsem import AftsemWarning, aftsem, datasets, simulate

FORMULAS = {
    "stanford": "Surv(log(time), status) ~ age + t5",
    "stanford2": "Surv(log(time), status) ~ age + I(age^2)",
    "lung": "Surv(log(time), status) ~ age + sex + ph.karno",
    "veteran": "Surv(log(time), status) ~ karno + celltype + trt",
    "nwtco": "Surv(log(edrel), rel) ~ histol + factor(stage) + age",
    "heart": "Surv(log(start), log(stop), event) ~ age + surgery + transplant",
    "diabetic": "Surv(log(time), status) ~ trt + risk + cluster(id)",
    "pbc": "Surv(log(time), status == 2) ~ age + log(albumin) + log(bili) + edema + log(protime)",
    "channing": "Surv(log(entry), log(exit), cens) ~ sex",
    "mgus2": "Surv(log(futime), death, rounded='up') ~ age + sex",
}
OPTIONS = {"heart": {"id": "id"}, "channing": {"subset": "exit > entry"}}
SIMULATED = "Surv(log(time), status) ~ z1 + z2 + z3"


def fit_bundled(name, **control):
    data, options = datasets.load(name), OPTIONS.get(name, {})
    return aftsem(FORMULAS[name], data, method="spline", control=control, **options)


@pytest.mark.parametrize("name", datasets.NAMES)
def test_converges_on_every_bundled_data_set(name):
    fit = fit_bundled(name)
    assert fit.converged
    assert (fit.bse > 0).all()


@pytest.mark.parametrize("name", ["pbc", "stanford", "heart", "nwtco"])
def test_more_knots_never_lose_likelihood_unnoticed(name):
    chosen = fit_bundled(name)
    for knots in (16, 25, 40):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = fit_bundled(name, knots=knots)
        assert fit.converged
        assert fit.llf > chosen.llf - 0.5 or "lower than with" in str(caught[0].message)


def test_too_much_smoothing_on_many_knots_is_noticed():
    data = simulate.aft_data(400, errors="bimodal", seed=1)
    with pytest.warns(UserWarning, match="With 20 knots the log-likelihood is .* lower"):
        aftsem(SIMULATED, data, method="spline", control={"knots": 20, "smoothing": 1e4})


def test_a_median_between_two_humps_is_named():
    data = simulate.aft_data(1000, errors="bimodal", spread=[0.5, 0, 0], seed=1)
    with pytest.warns(UserWarning, match="between two peaks"):
        aftsem(SIMULATED, data, method="spline", spread="~ z1")


def test_a_median_beyond_the_follow_up_is_named():
    data = simulate.aft_data(3000, beta=[0.2], c=2, spread=[0.3], seed=1)
    with pytest.warns(UserWarning, match="beyond the follow-up"):
        aftsem("Surv(log(time), status) ~ z1", data, method="spline", spread="~ z1")


def test_many_slopes_do_not_herd_the_residuals_into_humps():
    formula, beta = "Surv(log(time), status) ~ .", [0.1] * 20
    sets = [simulate.aft_data(200, beta=beta, seed=seed) for seed in range(25)]
    fits = [aftsem(formula, data, method="spline") for data in sets]
    assert np.std([(fit.params - 0.1) / fit.bse for fit in fits]) == pytest.approx(1, abs=0.12)
    with pytest.warns(UserWarning, match="fewer than 5 events for each"):
        aftsem(formula, sets[0][:100], method="spline")


def test_a_level_of_one_patient_is_named():
    formula = "Surv(log(time), status) ~ age + factor(ph.ecog)"
    with pytest.warns(UserWarning, match=r"of 'factor\(ph.ecog\)3' rests on one or two events"):
        aftsem(formula, datasets.load("lung"), method="spline")


def two_arms(record, rows=500):
    rng, arm = np.random.default_rng(0), np.arange(rows) % 2
    life, end = np.exp(0.5 * arm - 0.8) * rng.weibull(1.5, rows), rng.uniform(0, 3, rows)
    return {"time": record(np.minimum(life, end)), "status": life < end, "arm": arm}


def test_spikes_on_quarters_get_a_warning_whose_advice_works():
    data = two_arms(lambda time: np.ceil(4 * time) / 4)
    with pytest.warns(UserWarning, match="'arm' by .*'up', 'down' or 'nearest' and step=0.25 "):
        aftsem("Surv(log(time), status) ~ arm", data, method="spline")
    with pytest.warns(UserWarning, match="rounded to a step of 0.25"):
        aftsem("Surv(log(time), status) ~ 1", data, method="spline")
    fit = aftsem("Surv(log(time), status, rounded='up', step=0.25) ~ arm", data, method="spline")
    assert fit.params["arm"] == pytest.approx(0.5, abs=0.2)  # three standard errors


@pytest.mark.parametrize("visits", [[0.17, 0.3, 0.71, 1.3, 3.1], [0.4]])
def test_ties_at_uneven_visits_get_a_warning(visits):
    def record(time):
        later = np.r_[visits, 0][np.searchsorted(visits, time)]
        return np.maximum(time, later)

    with pytest.warns(UserWarning, match="rounded to a few uneven values.*interval2"):
        aftsem("Surv(log(time), status) ~ arm", two_arms(record), method="spline")


def test_whole_days_are_harmless():
    formula = "Surv(log(time), status) ~ arm"
    exact = aftsem(formula, two_arms(lambda time: 365 * time), method="spline")
    days = aftsem(formula, two_arms(lambda time: np.ceil(365 * time)), method="spline")
    assert days.params["arm"] == pytest.approx(exact.params["arm"], abs=exact.bse["arm"] / 4)


def test_errors_match_the_estimates_and_beat_gehans_under_two_humps():
    sets = [simulate.aft_data(200, errors="bimodal", seed=seed) for seed in range(120)]
    fits = [aftsem(SIMULATED, data, method="spline") for data in sets]
    misses = np.array([fit.params - 1 for fit in fits])
    gehan = np.array([aftsem(SIMULATED, data, method="gehan").params - 1 for data in sets])
    t = misses / np.array([fit.bse for fit in fits])
    assert t.std(axis=0) == pytest.approx(1, abs=0.2)  # three of its standard errors
    assert (np.mean(misses**2, axis=0) < 0.5 * np.mean(gehan**2, axis=0)).all()


@pytest.mark.parametrize("seed", range(3))
def test_censorings_within_very_long_steps_get_a_warning(seed):
    def fit(step):
        data = simulate.aft_data(3000, beta=[1], rounded="up", step=step, seed=seed)
        formula = f"Surv(log(time), status, rounded='up', step={step}) ~ z1"
        return aftsem(formula, data, method="spline")

    with pytest.warns(AftsemWarning, match="where within them"):
        fit(12)  # over half of the events lie in the first step
    fine = fit(3)
    assert abs(fine.params["z1"] - 1) < 3 * fine.bse["z1"]
