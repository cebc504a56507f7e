"""The curve, spread and rounding that check() proposes can be fitted to the same data."""

import re

import numpy as np
import pandas as pd
import pytest

from aftsem import aftsem, coxph, simulate, survreg
from aftsem.prediction.checks.proposed_spline import proposed_spline

pytestmark = pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")


def remedy(fit, check):
    return fit.check().tidy().query("check == @check and status == 'found'")["remedy"].iloc[0]


def mostly(value, share, rng, others):
    return np.where(rng.random(len(others)) < share, value, others)


COVARIATES = {
    "counts": lambda rng: mostly(0, 0.5, rng, rng.geometric(0.2, 300)),
    "nearly all zero": lambda rng: mostly(0, 0.93, rng, rng.exponential(size=300)),
    "tiny units": lambda rng: mostly(0, 0.4, rng, rng.lognormal(-14, 1, 300)),
    "huge units": lambda rng: mostly(0, 0.4, rng, rng.lognormal(18, 1, 300)),
    "positive": lambda rng: rng.lognormal(size=300),
    "a detection limit": lambda rng: np.maximum(rng.lognormal(size=300), 1.2),
    "negative": lambda rng: mostly(-3, 0.5, rng, rng.exponential(size=300) - 3),
    "a ceiling": lambda rng: np.minimum(rng.integers(5, 15, 300) * 10, 100),
    "a tie in the middle": lambda rng: mostly(0, 0.7, rng, rng.normal(size=300)),
    "four years": lambda rng: mostly(2001, 0.6, rng, rng.integers(2001, 2005, 300)),
}


@pytest.mark.parametrize("kind", COVARIATES)
def test_the_spline_can_be_fitted_to_any_values(kind):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": COVARIATES[kind](rng), "time": rng.exponential(size=300)})
    term = proposed_spline("x", data["x"].to_numpy(float))
    assert term.startswith("ns(")
    fit = coxph(f"Surv(time) ~ {term}", data)
    assert fit.nobs == 300
    assert len(fit.params) > 1
    assert np.isfinite(fit.bse).all()


def test_a_risk_that_levels_off_does_not_turn_round():
    rng = np.random.default_rng(3)
    count = mostly(0, 0.5, rng, rng.geometric(0.2, 2000))
    data = {"count": count, "time": rng.lognormal(1.5 * np.exp(-count / 3))}
    advice = remedy(survreg("Surv(time) ~ count", data, dist="lognormal"), "form")
    term = re.match("Write (.*) in its place", advice)[1]
    assert "log(count + 1)" in term
    fit = survreg(f"Surv(time) ~ {term}", data, dist="lognormal")
    medians = np.ravel(fit.predict_quantile({"count": [0, 2, 5, count.max()]}, 0.5))
    assert (np.diff(medians) < 0).all()


def test_a_spread_that_follows_an_interaction_is_not_sent_back_to_its_parts():
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 2, (2, 1500))
    data = {"a": a, "b": b, "time": rng.lognormal(0, np.where(a == b, 0.5, 1.2))}
    fit = survreg("Surv(time) ~ a * b", data, dist="lognormal", spread="~ a + b")
    spread = re.search("spread='(.*?)'", remedy(fit, "spread"))[1]
    assert spread == "~ a + b + a:b"
    refit = survreg("Surv(time) ~ a * b", data, dist="lognormal", spread=spread)
    assert "found" not in set(refit.check().tidy().query("check == 'spread'")["status"])


def with_some(data, status, time):
    rows = data.index[data["status"] == status][:5]
    return data.assign(time=data["time"].mask(data.index.isin(rows), time))


RECORDS = {
    "whole steps": lambda d: d,
    "censored within a step": lambda d: with_some(d, 0, 0.5),
    "events within a step": lambda d: with_some(with_some(d, 1, 2.4), 0, 0.3),
    "twelfths with two decimals": lambda d: d.assign(time=(d["time"] / 12).round(2)),
    "twelfths": lambda d: d.assign(time=d["time"] / 12),
    "middles of steps": lambda d: d.assign(time=d["time"] - 0.5),
    "middles and others": lambda d: with_some(d.assign(time=d["time"] - 0.5), 0, 0.2),
    "steps of six": lambda d: d.assign(time=d["time"] * 6),
}
CASES = [(aftsem, "log(time)", kind) for kind in RECORDS]
CASES += [(aftsem, "y", kind) for kind in ("whole steps", "middles of steps")]
CASES += [(aftsem, "y", "events within a step"), (aftsem, "log(time)", "zeros")]
CASES += [(coxph, "time", kind) for kind in ("twelfths", "steps of six")]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "response", "kind"), CASES)
def test_each_way_of_rounding_that_is_named_is_accepted(model, response, kind):
    data = simulate.aft_data(1500, seed=2)
    data["time"] = np.ceil(data["time"] / (10 if model is aftsem else 60))
    if kind == "zeros":
        data, first = with_some(data.assign(time=data["time"] - 1), 0, 0.5), "log1p(time)"
    else:
        data, first = RECORDS[kind](data), response
        data["y"] = np.log(data["time"])
    advice = remedy(model(f"Surv({first}, status) ~ z1 + z2", data), "rounding")
    if replaced := re.search(r"replace (\w+) by (.*), and use", advice):
        response = response.replace(*replaced.groups())
    if origin := re.search(r"subtract (\S+) from", advice):
        response = response.replace("time", f"time - {origin[1]}")
    ways, others = re.search(r"rounded=(.*?) and (step=.*?) in Surv", advice).groups()
    for way in re.findall(r"'\w+'", ways):
        formula = f"Surv({response}, status, rounded={way}, {others.replace(' and', ',')}) ~ z1"
        fit = survreg(formula, data) if model is coxph else aftsem(formula, data, method="spline")
        assert fit.converged
        assert fit.nobs == len(data)
