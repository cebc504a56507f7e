"""The hazard models against the stored output of R's survival."""

import numpy as np
import pytest
from direct import reference
from numpy.testing import assert_allclose

from aftsem import AftsemWarning, aareg, coxph, datasets, survdiff, survfit

R = reference("survival")


def cases(name):
    return pytest.mark.parametrize(
        "r", R[name], ids=[f"{k}-{r['data']}" for k, r in enumerate(R[name])]
    )


def load(r):
    data = datasets.load(r["data"])
    whole = 1 + (data.index + 1) % 3
    return data.assign(whole=whole, part=whole / 1.7)


def close(ours, theirs):
    assert_allclose(
        np.squeeze(np.asarray(ours, float)),
        np.squeeze(np.array(theirs, float)),
        rtol=1e-7,
        atol=1e-9,
    )


def fit_cox(r):
    return coxph(r["formula"], load(r), ties=r["ties"], weights=r.get("weights"))


@cases("coxph")
def test_cox_estimates(r):
    fit = fit_cox(r)
    assert fit.model.exog_names == r["names"]
    close(fit.params, r["params"])
    close(fit.cov_params(), r["cov"])
    close([fit.llnull, fit.llf], r["loglik"])
    close(fit.likelihood_ratio_test().statistic, 2 * np.diff(r["loglik"]))
    close(fit.score_test().statistic, r["score_test"])
    close(fit.wald_test().statistic, r["wald_test"])
    close(fit.concordance(), r["concordance"])


@cases("robust_score")
def test_cox_robust_score_test(r):
    fit = coxph(r["formula"], load(r), ties=r["ties"], weights=r.get("weights"), robust=True)
    for one in (fit, fit_cox(r)):
        test = one.score_test(robust=True)
        close(test.statistic, r["statistic"])
        assert test.df == len(fit.params)
        assert ("Robust score test" in str(one.summary())) == (one.cov_type == "robust")
    assert fit.score_test().statistic == fit_cox(r).score_test(robust=False).statistic


def test_a_coefficient_that_rests_on_a_row_keeps_its_error():
    r = R["lone_row"]
    with pytest.warns(AftsemWarning, match=r"of 'factor\(ph.ecog\)3' rests on .* \(index 27\)"):
        close(coxph(r["formula"], load(r), robust=True).cov_params(), r["cov"])


@cases("coxph")
def test_cox_residuals(r):
    fit = fit_cox(r)
    for kind in ("martingale", "deviance", "score", "dfbeta"):
        close(fit.residuals(kind).iloc[r["rows"]], r[kind])
    close(fit.residuals("schoenfeld").iloc[r["events"]], r["schoenfeld"])
    if fit.cov_type == "nonrobust":
        for transform, statistics in r["zph"].items():
            close(fit.test_proportionality(transform)["statistic"], statistics)


@cases("coxph")
def test_cox_curves(r):
    fit, data = fit_cox(r), load(r)
    for row, curve in zip((1, 99), r["curves"], strict=True):
        ours = fit.predict_survival_function(data.iloc[[row]], r["times"], interval=True).to_numpy()
        # R's limits take sampling weights for counts, and so change with their scale.
        parts = 1 if r.get("weights") == "part" else 3
        close(ours[:, :parts], np.array(curve, float)[:, :parts])


@cases("survfit")
def test_survfit(r):
    fit = survfit(
        r["formula"],
        load(r),
        method=r["method"],
        conf_type=r["conf_type"],
        weights=r.get("weights"),
    )
    ours, theirs = fit.tidy().iloc[r["rows"], 1:].to_numpy(), np.array(r["table"], float)
    inner = (theirs[:, 4] > 0) & (theirs[:, 4] < 1)
    close(ours[inner], theirs[inner])
    close(ours[:, :5], theirs[:, :5])
    for q, quantiles in zip((0.25, 0.5), r["quantiles"], strict=True):
        close(fit.quantile(q).replace(np.inf, np.nan), quantiles)
    # R's error of a restricted mean is Greenwood's, whatever the method, weights or clusters.
    parts = 2 if "Greenwood" in str(fit) else 1
    close(fit.rmst(60).iloc[:, :parts], np.array(r["rmst"])[:, :parts])


@cases("survdiff")
def test_survdiff(r):
    test = survdiff(r["formula"], load(r), rho=r["rho"])
    close(test.statistic, r["statistic"])
    close(test.tidy()[["observed", "expected"]].T, [r["observed"], r["expected"]])
    assert test.df == len(r["observed"]) - 1


@cases("aareg")
def test_aareg(r):
    fit = aareg(r["formula"], load(r))
    close(fit.cumulative_coefficients(r["times"]), r["cumulative"])
    variance = fit.tidy().pivot(index="time", columns="term", values="variance")
    close(variance.loc[r["times"], fit.tvalues.index], r["variance"])
    close(fit.tvalues, r["z"])
    close(fit.overall_test().statistic, r["chisq"])
