"""Every model, with every option, gives each call after the fit its right answer or refuses it.

An option describes one analysis in two independent ways, such as by weights and by repeated rows.
Each call must give the same numbers by both. To add a model, an option or a call, add it to
`MODELS`, `OPTIONS` or `CALLS`. What is refused is listed, so that a new refusal fails.
"""

import pickle
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pytest

from aftsem import (
    AftsemError,
    CrqResults,
    aareg,
    addhaz,
    aftnet,
    aftsem,
    anova,
    coxph,
    coxph_additive,
    crq,
    crr,
    pool,
    survreg,
)

# Advice about the small cohort is not under test. Other warnings, such as NumPy's, are errors.
pytestmark = pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")


def cohort(n=120):
    """Lives with a cured fraction, followed for long enough to show the plateau."""
    rng = np.random.default_rng(4)
    x, z = rng.normal(size=(2, n))
    arm, group = np.arange(n) % 2, np.resize(["a", "a", "b", "b"], n)
    life = np.exp(1 + 0.4 * x + 0.3 * arm + 0.2 * z + 0.6 * rng.normal(size=n))
    life[rng.random(n) < 0.15] = np.inf
    end = np.where(rng.random(n) < 0.2, rng.uniform(1, 6, n), rng.uniform(20, 30, n))
    data = pd.DataFrame({"time": np.minimum(life, end), "status": 1 * (life < end)})
    # Resampling numbers rows by their times. Subjects in that order get the same draws.
    return data.assign(
        cause=data["status"] * rng.choice([1, 1, 1, 2], n),
        x=x, z=z, arm=arm, group=group, count=rng.integers(1, 4, n), start=0.0,
        subject=data["time"].rank().astype(int), family=rng.permutation(n) // 3,
    )  # fmt: skip


PROFILES = pd.DataFrame({"x": [-0.5, 0.4], "z": [0.3, -1], "arm": [0, 1], "group": ["a", "b"]})
PROFILES["count"] = 0
TIMES, QUANTILE = [2.0, 4.0], 0.3


@dataclass(frozen=True)
class Model:
    fit: object
    logarithm: bool = False  # the formula takes it
    status: str = "status"
    counts: dict = field(default_factory=lambda: {"robust": False})  # makes weights count rows


# Breslow's rule for ties is the one under which a weight is a number of repeated rows.
MODELS = {
    "buckley": Model(partial(aftsem, method="buckley"), logarithm=True),
    "gehan": Model(partial(aftsem, method="gehan"), logarithm=True),
    "spline": Model(
        partial(aftsem, method="spline", control={"knots": 5, "smoothing": 10.0}), logarithm=True
    ),
    "survreg": Model(partial(survreg, dist="lognormal")),
    "crq": Model(partial(crq, q=QUANTILE), logarithm=True),
    "aftnet": Model(partial(aftnet, penalties=[0.01], cv=None), logarithm=True, counts={}),
    "coxph": Model(partial(coxph, ties="breslow")),
    "coxph_additive": Model(partial(coxph_additive, ties="breslow", linear=["z"], window=2)),
    "addhaz": Model(addhaz),
    "aareg": Model(partial(aareg, nmin=1), counts={}),
    "crr": Model(partial(crr, cause=1), status="cause"),
    "crr_cengroup": Model(partial(crr, cause=1, cengroup="arm"), status="cause"),
}


@dataclass(frozen=True)
class Analysis:
    """A call to a model, which an option rewrites."""

    model: Model
    data: pd.DataFrame
    covariates: tuple = ("arm", "x", "z")
    specials: tuple = ()
    options: dict = field(default_factory=dict)
    time: str = "time"
    has_start: bool = False

    def given(self, *specials, **options):
        return replace(self, specials=self.specials + specials, options=self.options | options)

    def on(self, data):
        return replace(self, data=data)

    @cached_property
    def result(self):
        times = ["start"] * self.has_start + [self.time]
        times = ", ".join(f"log({time})" if self.model.logarithm else time for time in times)
        terms = " + ".join(self.covariates + self.specials)
        formula = f"Surv({times}, {self.model.status}) ~ {terms}"
        return self.model.fit(formula, self.data, **self.options)

    @cached_property
    def fit(self):
        return self.result.at(QUANTILE) if isinstance(self.result, CrqResults) else self.result


# An option takes the analysis under test and its reference, and returns both rewritten.


def dropped_rows(tested, reference):
    """Rows outside subset= or with a missing value, under a repeated index, change nothing."""
    data = tested.data
    excluded, incomplete = data[:9].assign(x=9.0), data[9:14].assign(x=np.nan)
    return tested.on(pd.concat([excluded, incomplete, data])).given(
        subset="x < 9 | is.na(x)"
    ), reference


def weights(tested, reference):
    repeated = reference.data.iloc[
        np.repeat(np.arange(len(reference.data)), reference.data["count"])
    ]
    copy = repeated.groupby(level=0).cumcount()
    repeated = repeated.assign(subject=3 * repeated["subject"] + copy).reset_index(drop=True)
    counts = {} if "cluster" in tested.options else tested.model.counts
    return tested.given(weights="count", **counts), reference.on(repeated).given(**counts)


def sampling_weights(tested, reference):
    """Their unit is arbitrary."""
    return (
        tested.given(weights="count / 7", robust=True),
        reference.given(weights="count * 1.5", robust=True),
    )


def clusters(tested, reference):
    renamed = reference.data.assign(family=[f"family {k:02}" for k in reference.data["family"]])
    return tested.given(cluster="family"), reference.on(renamed).given("cluster(family)")


def clusters_of_one(tested, reference):
    robust = {"robust": True} if tested.model.counts else {}
    return tested.given(cluster="subject"), reference.given(**robust)


def strata(tested, reference):
    """The strata of a parametric model are its scales. Otherwise, their order is reversed."""
    if tested.model is MODELS["survreg"]:
        return tested.given("strata(group)"), reference.given(spread="~ group")
    return tested.given("strata(group)"), reference.given("strata(group == 'a')")


def split_rows(tested, reference):
    data = tested.data
    cut = data["time"] * (0.2 + 0.6 * (data["subject"] % 7) / 7)
    halves = [data.assign(time=cut, status=0, cause=0), data.assign(start=cut)]
    split = replace(tested, data=pd.concat(halves, ignore_index=True), has_start=True)
    return split.given(id="subject"), reference


def spread(tested, reference):
    return tested.given(spread="~ x"), reference.given(spread="~ I(3 - 2 * x)")


def cure(tested, reference):
    return tested.given(cure="~ group"), reference.given(cure="~ I(group == 'a')")


def offset(tested, reference):
    """An offset along a covariate only moves that covariate's coefficient."""
    return tested.given("offset(z / 4)"), reference


def shifted_response(tested, reference):
    """In an AFT model, an offset divides the time."""
    shifted = replace(reference, time="time / exp(count / 4)")
    return tested.given("offset(count / 4)"), shifted


OPTIONS = {
    "dropped": dropped_rows,
    "weights": weights,
    "sampling": sampling_weights,
    "clusters": clusters,
    "singletons": clusters_of_one,
    "strata": strata,
    "id": split_rows,
    "spread": spread,
    "cure": cure,
    "offset": offset,
    "shift": shifted_response,
}
CASES = [
    *OPTIONS,
    "clusters+weights",
    "strata+weights",
    "strata+clusters+offset",
    "strata+weights+id",
    "strata+clusters+offset+id",
    "spread+cure+weights+id",
    "spread+cure+clusters+offset",
]


# A call takes an analysis and returns numbers.

EFFECT = ["estimate", "conf_low", "conf_high", "p_value"]


def effect_of_arm(analysis):
    return analysis.fit.table().as_frame()[EFFECT].iloc[0]


def subgroups(analysis):
    return analysis.fit.subgroups("arm", "group", analysis.data).as_frame()[EFFECT][2:]


def filtered_fits(analysis):
    options = dict(analysis.options)
    if "group" in options.get("cure", ""):
        options["cure"] = "~ 1"
    if "group" in options.get("spread", ""):
        del options["spread"]
    specials = tuple(term for term in analysis.specials if "group" not in term)
    within = replace(analysis, options=options, specials=specials)
    return [effect_of_arm(within.on(rows)) for _, rows in analysis.data.groupby("group")]


def imputed_fits(analysis):
    other = analysis.data.assign(x=analysis.data["x"] + np.cos(analysis.data["z"] * 50) / 4)
    other["x"] = other["x"].where(analysis.data["x"] < 9, analysis.data["x"])
    return [analysis.fit, analysis.on(other).fit]


def pooled(analysis):
    fit = pool(imputed_fits(analysis))
    return [fit.params["arm"], fit.bse["arm"] ** 2]


def rubins_rules(analysis):
    estimates, errors = np.array(
        [(f.params["arm"], f.bse["arm"]) for f in imputed_fits(analysis)]
    ).T
    return [estimates.mean(), np.mean(errors**2) + 1.5 * estimates.var(ddof=1)]


def nested_test(analysis):
    smaller = replace(analysis, covariates=("x", "z"))
    return anova(smaller.fit, analysis.fit)[["statistic", "p_value"]].iloc[1]


def score_test(analysis):
    """Of the arm. Cox's is of all the coefficients."""
    terms = ["arm"] * analysis.model.logarithm
    return analysis.fit.score_test(*terms).statistic


def martingale_residuals(analysis):
    """By subject, and for each of the observations that a weight counts."""
    fit, data = analysis.fit, analysis.data.query("x < 9")
    totals = fit.residuals("martingale").groupby(data["z"].to_numpy()).sum()
    return totals / data.groupby("z")["subject"].nunique()


def influence(analysis):
    """On the coefficient of arm, for each subject of weight 1."""
    data = analysis.data.query("x < 9")
    totals = analysis.fit.residuals("dfbeta")["arm"].groupby(data["z"].to_numpy()).sum()
    return totals[data.groupby("z")["count"].first() == 1]


def survival(fit, **options):
    predict = getattr(fit, "predict_incidence", None) or fit.predict_survival_function
    return predict(PROFILES, TIMES, **options)


def adjusted(fit):
    return (getattr(fit, "adjusted_incidence", None) or fit.adjusted_survival)("arm", TIMES)


def reopened(analysis):
    fit = pickle.loads(pickle.dumps(analysis.fit))
    assert str(fit.summary()) == str(analysis.fit.summary())
    return coefficients(fit)


def coefficients(fit):
    if hasattr(fit, "cumulative_coefficients"):
        return fit.cumulative_coefficients(TIMES)
    return fit.params[["arm", "x"]]


def checks(analysis, of_curves=False):
    """A departure that the model itself has set to zero has no test."""
    report = analysis.fit.check().tidy()
    report = report[(report["check"] == "curves") == of_curves]
    return report["p_value"].where(report["size"].abs() > 1e-9)


CALLS = {
    "params": lambda a: coefficients(a.fit),
    "cov_params": lambda a: a.fit.cov_params(),
    "table": effect_of_arm,
    "univariable": lambda a: a.fit.table(univariable=True).as_frame()["univariable_estimate"][:1],
    "anova": nested_test,
    "score_test": score_test,
    "survival": lambda a: survival(a.fit),
    "limits": lambda a: survival(a.fit, interval=True, resample=20),
    "quantile": lambda a: a.result.predict_quantile(PROFILES, QUANTILE),
    "rmst": lambda a: a.fit.predict_rmst(PROFILES, 4),
    "martingale": martingale_residuals,
    "dfbeta": influence,
    "adjusted": lambda a: adjusted(a.fit),
    "contrast": lambda a: a.fit.contrast("arm", times=TIMES, resample=20)["estimate"],
    "contrast_se": lambda a: a.fit.contrast("arm", times=TIMES, resample=20)["std_error"],
    "augmented": lambda a: a.fit.contrast("arm", times=TIMES, tau=4, method="augmented")[EFFECT],
    "concordance": lambda a: a.fit.concordance(),
    "brier_score": lambda a: a.fit.brier_score(times=TIMES),
    "validate": lambda a: a.fit.validate(2, seed=0).loc["concordance"],
    "check": checks,
    "check_curves": partial(checks, of_curves=True),
    "subgroups": subgroups,
    "pool": pooled,
    "pickle": reopened,
}
# Where the reference has a more direct route than the same call.
REFERENCE_CALLS = {"subgroups": filtered_fits, "pool": rubins_rules, "pickle": CALLS["params"]}

REFUSED_OPTIONS = {
    "buckley": "id spread cure",
    "gehan": "id spread cure",
    "spline": "strata",
    "survreg": "",
    "crq": "strata id spread cure",
    "aftnet": "sampling strata id spread cure",
    "coxph": "spread cure",
    "coxph_additive": "id spread cure",
    "addhaz": "strata id spread cure offset",
    "aareg": "sampling clusters singletons strata id spread cure offset",
    "crr": "id spread cure",
    "crr_cengroup": "id spread cure",
}


def cells(models, options, calls):
    """Each argument lists names, or is "*" for all. Options joined by + must hold together."""

    def contains(model, case, call):
        chosen = {"*", *case.split("+")}
        return (
            (models == "*" or model in models.split())
            and any(chosen.issuperset(each.split("+")) for each in options.split())
            and (calls == "*" or call in calls.split())
        )

    return contains


OF_CURVES = "survival limits rmst adjusted contrast contrast_se augmented brier_score"
REFUSED_CALLS = [
    cells("crq", "*", f"{OF_CURVES} martingale dfbeta concordance validate check check_curves"),
    cells("aftnet", "*", "cov_params univariable anova limits contrast_se subgroups pool"),
    cells(
        "coxph_additive",
        "*",
        "univariable anova limits contrast_se dfbeta check check_curves subgroups pool",
    ),
    cells("aareg", "*", "cov_params table univariable anova validate subgroups pool"),
    cells("addhaz aareg", "*", "limits contrast_se"),
    cells("aftnet addhaz aareg crr crr_cengroup", "*", "martingale dfbeta check check_curves"),
    cells("crr crr_cengroup", "*", "rmst"),
    cells(
        "spline survreg crq aftnet coxph_additive addhaz aareg crr crr_cengroup", "*", "score_test"
    ),
    cells("*", "id", "brier_score"),
]

# Where the two routes are not the same analysis. The call must still answer.
WITH_T_TESTS = "table anova limits subgroups contrast_se"
NOT_COMPARABLE = [
    # A weight and its repeated rows get different random numbers.
    cells("*", "weights", "validate"),
    cells("coxph crr crr_cengroup", "weights", "contrast_se"),
    cells("crr crr_cengroup", "weights", "limits"),
    # So do strata, and the rows of a robust fit, in another order.
    cells("coxph", "strata sampling singletons", "contrast_se"),
    cells("crr crr_cengroup", "strata", "limits contrast_se"),
    # The df are the clusters' with cluster=, and the events' without.
    cells("buckley gehan spline crq", "singletons", WITH_T_TESTS),
    # With clusters, weights are sampling weights. The df, the bandwidths, the spline's penalty and
    # the noise of Cox's baseline then depend on the number of rows.
    cells("buckley gehan coxph", "clusters+weights", WITH_T_TESTS),
    cells("crq", "clusters+weights", f"{WITH_T_TESTS} cov_params pool"),
    cells("spline", "clusters+weights", "*"),
    cells("*", "clusters+weights", "check check_curves"),
    # Its weights are always sampling weights.
    cells("aftnet", "weights", "augmented"),
    # The smoother's nodes and windows are set by the rows, whatever their weights.
    cells("coxph_additive", "weights", "*"),
    # As in R, this test takes weights as counts, and its hypothesis includes the offset.
    cells("coxph", "sampling offset", "score_test"),
    # As in R, this is the influence of one unit of weight.
    cells("survreg", "sampling", "dfbeta"),
    # Pairs are compared within strata, but across the groups of spread=.
    cells("survreg", "strata", "concordance validate check check_curves"),
    # The offset stays in a model without its covariate, and is not penalised.
    cells("*", "offset", "univariable"),
    cells("aftnet", "offset", "*"),
    # These are about the times of the fit's rows, which the shift has changed.
    cells("*", "shift", "augmented"),
    cells(
        "*",
        "shift",
        "adjusted contrast contrast_se concordance brier_score validate check check_curves",
    ),
]


def analyses(model, case):
    tested = reference = Analysis(MODELS[model], cohort())
    for option in case.split("+"):
        tested, reference = OPTIONS[option](tested, reference)
    return tested, reference.on(reference.data.sample(frac=1, random_state=0))


def is_listed(table, *cell):
    return any(contains(*cell) for contains in table)


def answer(call, analysis):
    """The numbers, or None if the fit refuses the call, lacks it, or gives only NaN."""
    try:
        numbers = np.asarray(call(analysis), dtype=float)
    except AftsemError:
        return None
    except AttributeError as error:
        if error.obj is analysis.fit and not error.name.startswith("_"):
            return None
        raise
    return None if np.isnan(numbers).all() else numbers


def fault_of(model, case, name, tested, reference):
    found = answer(CALLS[name], tested)
    if is_listed(REFUSED_CALLS, model, case, name):
        return None if found is None else "is listed as refused, but answers"
    if found is None:
        CALLS[name](tested)  # to show the reason
        return "gives only NaN"
    if is_listed(NOT_COMPARABLE, model, case, name):
        return None
    expected = np.asarray(REFERENCE_CALLS.get(name, CALLS[name])(reference), dtype=float)
    if found.shape == expected.shape and np.allclose(found, expected, 1e-5, 1e-9, equal_nan=True):
        return None
    return f"gives {found.ravel()[:24]}, and not {expected.ravel()[:24]}"


def applies(model, case):
    """Only where the model is one of time does an offset shift the response."""
    return case != "shift" or MODELS[model].logarithm or model == "survreg"


@pytest.mark.parametrize(
    ("model", "case"), [(model, case) for model in MODELS for case in CASES if applies(model, case)]
)
def test_each_call_equals_an_independent_route_or_is_refused(model, case):
    tested, reference = analyses(model, case)
    if set(case.split("+")) & set(REFUSED_OPTIONS[model].split()):
        with pytest.raises((AftsemError, TypeError), match=r"does not support|unexpected keyword"):
            _ = tested.fit
        return
    faults = {name: fault_of(model, case, name, tested, reference) for name in CALLS}
    report = [f"{name} {fault}" for name, fault in faults.items() if fault]
    assert not report, "\n".join(report)
