"""The warning that a cure fraction depends on the assumed tail."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from aftsem import aftsem, survreg

FORMULA = "Surv(time, status) ~ arm"


def trial(end, size=800):
    """Log-normal times, and 40% cured."""
    rng = np.random.default_rng(8)
    arm = np.arange(size) % 2
    life = np.where(rng.random(size) < 0.4, np.inf, rng.lognormal(0.4 * arm))
    limit = rng.uniform(0, end, size)
    return pd.DataFrame({"time": np.minimum(life, limit), "status": life <= limit, "arm": arm})


def fitted(data, model="weibull", cure="~ 1", **options):
    """The fit, and the text of its warning about the tail."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if model == "spline":
            fit = aftsem("Surv(log(time), status) ~ arm", data, method=model, cure=cure, **options)
        else:
            fit = survreg(FORMULA, data, dist=model, cure=cure, **options)
    return fit, " ".join(str(w.message) for w in caught if "depends on the tail" in str(w.message))


@pytest.mark.parametrize(
    ("model", "cure", "options"),
    [("weibull", "~ 1", {}), ("lognormal", "~ arm", {"scale": 0.7}), ("spline", "~ arm", {})],
)
@pytest.mark.slow
def test_it_gives_the_fractions_of_fits_under_the_other_tails(model, cure, options):
    data = trial(end=5)
    fit, message = fitted(data, model, cure, **options)
    own, other = re.search(r"mean is (\S+) .* (\S+) under a log-normal", message).groups()
    expected = fitted(data, "lognormal", cure)[0].cure_fraction().mean()
    assert float(own) == pytest.approx(fit.cure_fraction().mean(), abs=1e-3)
    assert float(other) == pytest.approx(expected, abs=2e-3)
    assert message in fit.summary().notes


@pytest.mark.parametrize("model", ["weibull", "lognormal", "loglogistic", "gengamma", "spline"])
def test_long_follow_up_is_silent(model):
    assert not fitted(trial(end=100), model)[1]


def test_a_tail_that_the_data_reject_raises_no_doubt():
    data = trial(end=8, size=3000)
    fit, message = fitted(data, "lognormal")
    wrong, advice = fitted(data, "weibull")
    assert wrong.cure_fraction().mean() - fit.cure_fraction().mean() > 0.02
    assert not message
    assert "dist='lognormal' fits these data clearly better" in advice


def test_the_units_of_time_and_of_sampling_weights_do_not_matter():
    data = trial(end=5).assign(weight=1.0)
    _, message = fitted(data, weights="weight", robust=True)
    rescaled = data.assign(time=365 * data["time"], weight=50.0)
    assert message
    assert fitted(rescaled, weights="weight", robust=True)[1] == message


def test_counts_act_as_repeated_rows():
    data = trial(end=5, size=400)
    _, message = fitted(data.assign(count=2), weights="count")
    assert message
    assert fitted(pd.concat([data, data], ignore_index=True))[1] == message
