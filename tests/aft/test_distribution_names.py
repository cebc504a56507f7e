"""A distribution under another package's name is sent to the same model, or to none."""

import pytest

from aftsem import AftsemError, compare, survreg

ADVICE = {
    "Did you mean 'loglogistic'": ["llogis", "llogistic", "log-logistic", "LogLogisticAFTFitter"],
    "Did you mean 'lognormal'": ["lnorm", "loggaussian", "log_normal", "LogNormalFitter"],
    "Did you mean 'exponential'": ["exp", "ExponentialFitter"],
    "Did you mean 'weibull'": ["weibullPH", "WeibullAFTFitter", "weibul"],
    "Did you mean 'gengamma'": ["gengamma.orig", "GeneralizedGammaRegressionFitter"],
    "Did you mean 'gaussian'": ["normal"],
    "Did you mean 'logistic'": ["logis", "Logistic"],
    "scale=0.5": ["rayleigh"],
    "not available": ["gompertz", "genf", "ev", "pch", "PiecewiseExponentialRegressionFitter"],
}


@pytest.mark.parametrize("advice", ADVICE)
def test_foreign_names_get_the_right_advice(lung, advice):
    for name in ADVICE[advice]:
        with pytest.raises(AftsemError, match=advice):
            survreg("Surv(time, status) ~ sex", lung, dist=name)
        with pytest.raises(AftsemError, match=advice):
            compare("Surv(log(time), status) ~ sex", lung, methods=[name])
