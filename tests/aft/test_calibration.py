"""Small versions of benchmarks/validation/aft.py. Each bound is three Monte Carlo errors wide."""

import warnings

import numpy as np
import pandas as pd
import pytest

from aftsem import AftsemWarning
from benchmarks.validation import aft as aft_validation
from benchmarks.validation.designs import DESIGNS

METHODS = ["buckley", "gehan", "logrank"]


def rates(outcomes, count):
    """The methods take turns, so that `count` data sets try them all."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AftsemWarning)
        seen = [outcomes(seed, METHODS[seed % 3]) for seed in range(count)]
    return pd.DataFrame([{name: hit for (_, name), hit in row.items()} for row in seen]).mean()


def assert_near(found, rate, count):
    assert len(found)
    assert np.all(np.abs(found - rate) < 3 * np.sqrt(0.95 * 0.05 / count)), found


@pytest.mark.parametrize(
    "design",
    ["Two arms of 20", "A level of 2 in 150", "A skewed covariate", "10 clusters of 30"],
)
def test_intervals_and_wald_tests_hold_their_level(design):
    def outcomes(seed, method):
        trial = DESIGNS[design](np.random.default_rng(seed))
        return aft_validation.of_coefficients(trial, aft_validation.fits(trial, [method]))

    found = rates(outcomes, 450)
    assert_near(found.filter(like="covers"), 0.95, 450)
    assert_near(found.filter(like="Wald"), 0.05, 450)


@pytest.mark.parametrize("design", ["A skewed covariate", "20 clusters of 15"])
def test_predictions_and_checks_hold_their_level(design):
    found = rates(lambda seed, m: aft_validation.predicted_and_checked(seed, design, [m]), 150)
    assert_near(found.filter(regex="survival|median"), 0.95, 150)
    assert_near(found[aft_validation.CHECKS[1:]], 0.05, 150)
