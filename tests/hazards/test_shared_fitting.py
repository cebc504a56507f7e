"""What the hazard regressions share: their limits, their guards and their diagnostics."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, addhaz, coxph, coxph_additive, crr
from aftsem.numerics.risk_sets.monotone import LimitingLikelihood
from aftsem.numerics.risk_sets.partial_likelihood import PartialLikelihood
from aftsem.numerics.risk_sets.subdistribution import SubdistributionSets


def competing_risks(size=150):
    rng = np.random.default_rng(4)
    return pd.DataFrame(
        {
            "time": np.ceil(rng.exponential(10, size)),
            "status": rng.integers(0, 3, size),
            "x": rng.normal(size=size),
            "rare": (np.arange(size) % 5 == 0) * 1.0,
            "w": rng.integers(1, 4, size),
            "centre": np.arange(size) % 25,
        }
    )


DATA = competing_risks()


def fine_gray(formula, data, **options):
    with warnings.catch_warnings():  # as counts, weights make chance differences significant
        warnings.filterwarnings("ignore", "The censoring depends")
        return crr(formula, data, cause=1, **options)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"weights": "w", "cluster": "centre"}])
@pytest.mark.parametrize("sign", [-1, 1])
def test_an_infinite_fine_gray_coefficient_acts_as_a_huge_offset(sign, options):
    if sign < 0:  # the level has only censorings and competing events
        data = DATA.assign(status=DATA["status"].mask(DATA.eval("rare == 1 and status == 1"), 2))
    else:  # the level has left the risk sets before any other row has an event
        data = DATA.assign(
            status=DATA["status"].mask(DATA.eval("rare == 1 and status == 2"), 1),
            time=DATA["time"] + 100 * DATA.eval("rare == 0 and status == 1"),
        )
    with pytest.warns(AftsemWarning, match="'rare' is infinite"):
        limit = fine_gray("Surv(time, status) ~ x + rare", data, **options)
    data = data.assign(shift=sign * 22 * data["rare"])
    near = fine_gray("Surv(time, status) ~ x + offset(shift)", data, **options)
    assert limit.converged and limit.params["rare"] == sign * np.inf
    assert_allclose(limit.params["x"], near.params["x"], rtol=1e-6)
    assert_allclose(limit.bse["x"], near.bse["x"], rtol=1e-6)
    assert_allclose(
        limit.predict_incidence(data[:6], [5, 20]),
        near.predict_incidence(data[:6], [5, 20]),
        atol=1e-6,
    )


def test_a_competing_event_stays_at_risk_and_so_prevents_separation():
    def limit(status):
        risk = SubdistributionSets(np.arange(4.0), status == 2, status == 0, np.ones(4))
        model = PartialLikelihood(risk, status == 1, np.ones(4), efron=False)
        return LimitingLikelihood.find(model, np.array([[3.0], [2], [1], [0]]))

    assert limit(np.array([0, 1, 1, 0])).direction[0] > 0
    assert limit(np.array([2, 1, 1, 0])) is None


@pytest.mark.parametrize("model", [coxph, coxph_additive, fine_gray])
def test_an_offset_that_overflows_is_refused(model):
    data = DATA.assign(shift=-1000 * DATA["time"], status=DATA["status"].clip(upper=1))
    with pytest.raises(AftsemError, match="overflow. Use a smaller offset"):
        model("Surv(time, status) ~ x + offset(shift)", data)


@pytest.mark.filterwarnings("ignore:.*rests on one or two")
@pytest.mark.parametrize(
    ("model", "terms"),
    [(coxph, "x"), (coxph, "1"), (coxph_additive, "x"), (addhaz, "x"), (fine_gray, "x")],
)
def test_cautions_about_standard_errors_reach_the_summary(model, terms):
    data = DATA.assign(centre=DATA["centre"] % 6, w=DATA["w"] / 2)
    if model is not fine_gray:
        data["status"] = data["status"] == 1
    cautions = {
        "from 6 clusters": {"cluster": "centre"},
        "not whole numbers": {"weights": "w", "robust": False},
    }
    for words, options in cautions.items():
        with pytest.warns(AftsemWarning, match=words) as raised:
            fit = model(f"Surv(time, status) ~ {terms}", data, **options)
        assert sum(words in str(warning.message) for warning in raised) == 1
        assert sum(words in note for note in fit.summary().notes) == 1


def test_fine_gray_gives_no_standard_error_of_zero():
    # The clusters are copies of each other, so each has a score of zero at the estimate.
    data = pd.concat([DATA.assign(centre=k) for k in range(10)], ignore_index=True)
    with pytest.warns(AftsemWarning, match="comes out as zero"):
        fit = fine_gray(
            "Surv(time, status) ~ x", data.assign(x=0.0 + data["rare"]), cluster="centre"
        )
    assert fit.bse.isna().all()
