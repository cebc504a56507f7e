"""Each kind of simulated data, against the distribution that it is drawn from."""

import numpy as np
import pytest
from scipy import stats

from aftsem import AftsemError, datasets, simulate

HUMP = stats.norm(0, 0.19**0.5)
DISTRIBUTIONS = {
    "weibull": stats.gumbel_l.cdf,
    "gumbel": stats.gumbel_r.cdf,
    "t": stats.t(3).cdf,
    "bimodal": lambda e: (HUMP.cdf(e - 0.9) + HUMP.cdf(e + 0.9)) / 2,
}


def draw(**options):
    return simulate.aft_data(20_000, seed=1, **options)


def error(data, time):
    return np.log(time) - 2 - data["z1"] - data["z2"] - data["z3"]


def follows(values, distribution):
    return stats.kstest(values, distribution).pvalue > 0.001


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_error_distributions(distribution):
    data = draw(errors=distribution, censoring=0)
    assert follows(error(data, data["time"]), DISTRIBUTIONS[distribution])


@pytest.mark.parametrize(
    "options",
    [
        {"errors": "t"},
        {"errors": "weibull"},
        {"spread": [1, 0, 0]},
        {"entry": 20},
        {"treatment": 1},
    ],
)
def test_censored_share(options):
    assert draw(censoring=0.4, **options)["status"].sum() / 20_000 == pytest.approx(0.6, abs=0.012)


def test_spread():
    data = draw(spread=[0.6, -0.2, 0], censoring=0)
    assert follows(error(data, data["time"]) / np.exp(0.6 * data["z1"] - 0.2 * data["z2"]), "norm")


@pytest.mark.parametrize(("way", "least"), [("up", 0), ("down", -0.5), ("nearest", -0.25)])
def test_rounding(way, least):
    time = draw(rounded=way, step=0.5)["time"]
    assert (time % 0.5 == 0).all()
    assert (time - draw()["time"]).between(least, least + 0.5).all()


def test_visits_enclose_the_event():
    data, life = draw(visits=3), draw(censoring=0)["time"]
    assert not ((life <= data["lower"]) | (life > data["upper"])).any()
    assert (data["upper"] - data["lower"]).dropna().between(1.5, 4.5).all()
    assert data[["lower", "upper"]].isna().sum(axis=1).max() == 1
    assert data["upper"][draw()["status"] == 0].notna().mean() < 0.05  # found at the first visit


def test_late_entry_truncates():
    data = draw(entry=20, censoring=0)
    assert len(data) == 20_000
    at_exit, at_entry = (stats.norm.sf(error(data, data[end])) for end in ("time", "entry"))
    assert follows(at_exit / at_entry, "uniform")


def test_treatment_runs_on_one_clock():
    data = draw(treatment=0.7, censoring=0)
    used = (data["stop"] - data["start"]) * np.exp(-0.7 * data["treated"])
    last = data.groupby("id").last()
    assert follows(error(last, used.groupby(data["id"]).sum()), "norm")
    assert last["status"].sum() == data["status"].sum() == 20_000
    assert (data["start"] == data.groupby("id")["stop"].shift(fill_value=0)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"visits": 1, "entry": 1}, "together"),
        ({"step": 2}, "rounded="),
        ({"spread": [1]}, "each of the 3"),
        ({"entry": 1e9}, "live to enter"),
        ({"treatment": True}, "coefficient"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(AftsemError, match=message):
        draw(**options)


def test_a_study_takes_what_its_methods_can_fit():
    scenario = {"n": 60, "spread": [0.5, 0, 0], "rounded": "up"}
    assert len(simulate.study(scenario, ["gehan"], replications=2, seed=1)) == 3
    with pytest.raises(AftsemError, match="spline"):
        simulate.study({"n": 60, "visits": 2})


def test_channing():
    data = datasets.load("channing")
    assert (len(data), (data["exit"] <= data["entry"]).sum()) == (462, 5)
