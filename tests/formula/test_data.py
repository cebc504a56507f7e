"""The response and the frame, as people bring them."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from direct import STANFORD
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, aftsem

LUNG = "Surv(log(time), status) ~ age + sex + ph.ecog + fit"


@pytest.fixture
def patients(lung):
    lung["sex"] = lung["sex"].map({1: "male", 2: "female"}).mask(lung.index == 5)
    lung["fit"] = (lung["ph.karno"] > 70).astype(object).mask(lung["ph.karno"].isna())
    lung["status"] = lung["status"].mask(lung.index == 9)
    return lung


def as_lists(frame):
    return {name: [None if pd.isna(v) else v for v in column] for name, column in frame.items()}


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"sex": "category", "age": "int8", "ph.ecog": "float32"}),
        lambda d: d.set_axis(np.zeros(len(d), int)),
        lambda d: d.set_index(["inst", "wt.loss"]),
        lambda d: d.assign(age=d["age"].map(decimal.Decimal)),
        lambda d: {name: column.to_numpy() for name, column in d.items()},
        lambda d: dict(d.items()),
        as_lists,
        lambda d: pl.DataFrame(as_lists(d)),
        lambda d: pl.DataFrame(as_lists(d)).with_columns(pl.col("sex").cast(pl.Categorical)),
    ],
)
def test_containers_and_dtypes(patients, convert):
    clean = patients.dropna(subset=["status", "sex", "ph.ecog", "fit"]).astype({"fit": bool})
    expected = aftsem(LUNG, clean)
    fit = aftsem(LUNG, convert(patients))
    assert list(fit.params.index) == ["age", "sexmale", "ph.ecog", "fitTRUE"]
    assert_allclose(fit.params, expected.params)
    assert "224 used, 4 dropped" in str(fit)
    assert np.isnan(fit.predict(convert(patients))).sum() == 3


def test_the_users_data_are_neither_changed_nor_shared(stanford):
    before = stanford.copy()
    fit = aftsem(STANFORD, stanford, ties="jitter", weights="age")
    pd.testing.assert_frame_equal(stanford, before)
    fitted = fit.fittedvalues
    stanford.loc[:, ["age", "time"]] = 1
    pd.testing.assert_series_equal(fit.fittedvalues, fitted)


def test_narrow_integers_do_not_overflow(stanford):
    formula = "Surv(log(time), status) ~ I(age^2) + np.square(age + 1)"
    assert_allclose(
        aftsem(formula, stanford.astype({"age": "int8"})).params, aftsem(formula, stanford).params
    )


def test_categories_keep_their_order_and_lose_unused_levels(veteran):
    levels = ["squamous", "unused", "smallcell", "adeno", "large"]
    formula = "Surv(log(time), status) ~ celltype"
    enum = pl.DataFrame(as_lists(veteran)).with_columns(pl.col("celltype").cast(pl.Enum(levels)))
    veteran["celltype"] = pd.Categorical(veteran["celltype"], levels, ordered=True)
    for data in (veteran, enum):
        assert aftsem(formula, data).model.exog_names == [
            "celltypesmallcell",
            "celltypeadeno",
            "celltypelarge",
        ]
    fit = aftsem(formula, veteran, subset="celltype > 'squamous'")
    assert fit.model.exog_names == ["celltypeadeno", "celltypelarge"]


def test_missing_values_drop_rows_jointly(stanford):
    weights, cluster = np.ones(157), stanford["id"].astype(str)
    weights[0], weights[3], cluster[1], stanford.loc[2, "time"] = np.nan, 0, None, np.nan
    fit = aftsem(STANFORD, stanford, weights=weights, cluster=cluster)
    assert_allclose(fit.params, aftsem(STANFORD, stanford[4:]).params)
    assert fit.resid.index.equals(stanford.index[4:])
    assert "3 dropped" in str(fit)
    assert "1 row of weight zero" in str(fit)
    with pytest.raises(AftsemError, match=r"missing in 1 row \(index 2\)"):
        aftsem(STANFORD, stanford, na_action="fail")


@pytest.mark.parametrize(
    "term",
    [
        "I(t5 > 1)",
        "np.where(t5 > 1, 1, 0)",
        "ifelse(t5 > 1, 'a', 'b')",
        "cut(t5, 2)",
        "ns(t5, 2)",
        "pmin(t5, 1)",
    ],
)
def test_a_missing_value_stays_missing_through_a_call(stanford, term):
    stanford.loc[:9, "t5"] = np.nan
    assert aftsem(f"Surv(log(time), status) ~ {term}", stanford).nobs == 147


@pytest.mark.parametrize(
    ("surv", "status"),
    [
        ("Surv(log(time), status)", [False, True]),
        ("Surv(log(time), status)", [1, 2]),
        ("Surv(event = status == 2, time = log(time))", [0, 2]),
        ("Surv(log(time), status == 'dead')", ["alive", "dead"]),
        ("Surv(log(time), 1 - status)", [1, 0]),
    ],
)
def test_status_codings(stanford, surv, status):
    coded = stanford.assign(
        status=stanford["status"].map(dict(enumerate(status))).mask(stanford.index == 0)
    )
    fit = aftsem(surv + " ~ age + t5", coded)
    assert_allclose(fit.params, aftsem(STANFORD, stanford[1:]).params)
    assert ("coded 1/2" in str(fit)) == (status == [1, 2])


def test_all_ones_are_events_but_not_in_a_subset_of_ones_and_twos(lung):
    formula = "Surv(log(time), status) ~ age"
    assert aftsem(formula, lung.assign(status=1)).nevents == 228
    with pytest.raises(AftsemError, match="no events"):
        aftsem(formula, lung, subset="status == 1")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"status": lambda d: d["id"] % 3}, r"values 0, 1, 2.*status == 2"),
        (
            {"status": lambda d: d["status"].map({0: "alive", 1: "dead"})},
            "'alive', 'dead'.*status == \"dead\"",
        ),
        (
            {"time": lambda d: d["time"].mask(d.index == 3, 0).mask(d.index == 8, -1)},
            r"2 rows \(index 3, 8\)",
        ),
        (
            {"time": lambda d: d["time"].astype(float).mask(d.index == 3, np.inf)},
            r"infinite in 1 row",
        ),
        (
            {"t5": lambda d: d["t5"].mask(d.index == 3, np.inf)},
            r"'t5' is infinite in 1 row \(index 3\)",
        ),
        (
            {"t5": lambda d: d["t5"].astype(str).str.replace(".", ",")},
            "'t5' holds numbers as text, because of '0,0'",
        ),
        (
            {"t5": lambda d: d["t5"].astype(object).mask(d.index == 3, "n/a")},
            "'t5' holds numbers as text, because of 'n/a'",
        ),
        (
            {"t5": lambda d: (d["id"] % 3).astype(str).mask(d.index == 3, "?")},
            "'t5' holds numbers as text",
        ),
        ({"age": lambda d: d["age"].astype(str)}, "'age' holds numbers as text, such as"),
        ({"time": lambda d: d["time"].astype(str)}, "'time' holds numbers as text"),
        ({"time": pd.Timestamp("2020-01-01")}, "'time' holds dates.*end - start"),
        ({"t5": np.nan}, "No rows are left.*'t5'"),
    ],
)
def test_bad_columns(stanford, change, message):
    with pytest.raises(AftsemError, match=message):
        aftsem(STANFORD, stanford.assign(**change))


def test_bad_vectors(stanford):
    for options, message in [
        ({"weights": stanford["t5"] - 0.1}, "negative in"),
        ({"weights": stanford["age"][::-1]}, "index of 'weights' differs"),
        ({"cluster": [1, 2]}, "2 values, but the data have 157 rows"),
        ({"subset": np.arange(157)}, "True or False"),
        ({"subset": "age > 100"}, "selects none"),
        ({"subset": "age = 50"}, "=="),
    ]:
        with pytest.raises(AftsemError, match=message):
            aftsem(STANFORD, stanford, **options)
    with pytest.raises(AftsemError, match="index of 'age' differs"):
        aftsem(STANFORD, {**dict(stanford.items()), "age": stanford["age"][::-1]})
    with pytest.raises(AftsemError, match="several columns named 'age'"):
        aftsem(STANFORD, pd.concat([stanford, stanford["age"]], axis=1))


def test_a_zero_time_outside_the_subset_is_harmless(stanford):
    stanford.loc[0, "time"] = 0
    assert aftsem(STANFORD, stanford, subset="time > 0").nobs == 156


def test_durations_and_dates_count_in_days(stanford):
    expected = aftsem(STANFORD, stanford)
    span = pd.to_timedelta(stanford["time"], unit="D")
    data = stanford.assign(span=span, start=pd.Timestamp("1970-03-01", tz="Europe/Prague"))
    data["end"] = data["start"] + span
    for time in ("span", "end - start", "as.numeric(end - start)", "(end - start).dt.days"):
        fit = aftsem(f"Surv(log({time}), status) ~ age + t5", data)
        assert fit.intercept == pytest.approx(expected.intercept)
        assert "in days" in str(fit)


def test_the_scale_is_stated_and_raw_time_warns_once(stanford):
    with pytest.warns(AftsemWarning, match=r"raw time.*Surv\(log\(time\)") as caught:
        raw = aftsem("Surv(time, status) ~ age", stanford)
    assert len(caught) == 1
    assert "no logarithm" in str(raw)
    with pytest.raises(AftsemError, match="logarithm"):
        raw.time_ratios()
    assert_allclose(aftsem("Surv(I(time), status) ~ age", stanford).params, raw.params)
    assert aftsem("Surv(y, status) ~ age", stanford.assign(y=np.log(stanford["time"]))).converged


@pytest.mark.parametrize(
    "response", ["log10(time)", "np.log2(time)", "log(time, base=3)", "I(log(time))"]
)
def test_time_ratios_and_medians_know_the_base(stanford, response):
    expected = aftsem(STANFORD, stanford, method="gehan")
    fit = aftsem(f"Surv({response}, status) ~ age + t5", stanford, method="gehan")
    assert_allclose(fit.time_ratios()["time_ratio"], np.exp(expected.params))
    assert_allclose(fit.predict_median(stanford[:3]), expected.predict_median(stanford[:3]))


def test_round_off_makes_no_difference(veteran):
    formula = "Surv(log(time), status) ~ celltype"
    noisy = veteran.assign(
        time=veteran["time"] * (1 + 1e-10 * np.random.default_rng(0).random(137))
    )
    fit, expected = (aftsem(formula, data, method="logrank") for data in (noisy, veteran))
    assert fit.concordance() == pytest.approx(expected.concordance(), abs=1e-12)
    assert_allclose(fit.params, expected.params, atol=1e-8)


def test_text_that_may_be_a_slip_warns(stanford):
    data = stanford.assign(state=stanford["status"].map({0: "alive", 1: "dead"}))
    with pytest.warns(AftsemWarning, match="is never 'Alive'"):
        aftsem("Surv(log(time), state != 'Alive') ~ age", data)
    data.loc[:4, "state"] = " "
    assert aftsem("Surv(log(time), state == 'dead') ~ age", data).nobs == 152
    data.loc[:4, "state"] = "n/a"
    with pytest.warns(AftsemWarning, match="holds 'n/a'"):
        aftsem("Surv(log(time), state == 'dead') ~ age", data)


def test_comparisons_in_new_data_use_the_levels_of_the_fit(stanford):
    stanford["band"] = pd.cut(stanford["age"], [0, 35, 48, 99], labels=["young", "middle", "old"])
    fit = aftsem("Surv(log(time), status) ~ I(band >= 'middle')", stanford)
    for new in (["young", "old"], pd.Categorical(["young", "old"], ordered=True)):
        assert_allclose(
            fit.predict({"band": new}), fit.intercept + fit.params.iloc[0] * np.array([0, 1])
        )
    with pytest.raises(AftsemError, match="level 'Old'"):
        fit.predict({"band": ["Old"]})


def test_bands_are_levels_and_a_float32_sum_is_collinear(stanford):
    bands = np.where(stanford["age"] > 45, ">45", "<=45")
    assert aftsem("Surv(log(time), status) ~ bands", stanford.assign(bands=bands)).converged
    stanford["both"] = (stanford["age"] + 3 * stanford["t5"]).astype("float32")
    with pytest.raises(AftsemError, match="'both' is collinear with 'age', 't5'"):
        aftsem(STANFORD + " + both", stanford)


def test_a_function_that_fills_gaps_is_noted_and_cannot_predict(lung):
    fit = aftsem(
        "Surv(log(time), status) ~ fill(ph.ecog)",
        lung,
        context={"fill": lambda x: x.fillna(x.mean())},
    )
    assert "1 row where ph.ecog is missing" in str(fit)
    with pytest.raises(AftsemError, match="depends on the other rows"):
        fit.predict(lung)
