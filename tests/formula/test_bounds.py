"""Responses that are censored on either side, rounded or entered late, and spread=."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from aftsem import AftsemError, aftsem, coxph, coxph_sgd, datasets, survdiff
from aftsem.formula.build import build_design
from aftsem.formula.design import Needs
from aftsem.formula.subjects import require_unbroken_histories
from aftsem.prediction.validation.outcomes import Outcomes
from aftsem.results import nested
from aftsem.results.base import Results

R = json.loads((Path(__file__).parents[1] / "reference" / "intervals.json").read_text())
TAKES = ("start", "bounds", "spread")
AS_WRITTEN = Needs("model", TAKES)
LOGGING = Needs("survreg", TAKES, takes_logarithm=True)
INTERVALS = "Surv(log(a), log(b), type='interval2')"
ROWS = "Surv(log(a), log(b), s)"


def outcomes_of(design, data):
    return Outcomes.of(Results(design, [])._record, data)


def read(response, needs=AS_WRITTEN, id=None, **columns):
    return build_design(f"{response} ~ 1", pd.DataFrame(columns), needs, id=id)


@pytest.mark.parametrize(
    ("response", "needs"), [(INTERVALS, AS_WRITTEN), ("Surv(a, b, type='interval2')", LOGGING)]
)
def test_missing_infinite_and_zero_ends_are_open(response, needs):
    design = read(response, needs, a=[1, nan, 0, 2, 3, 4, nan], b=[2, 3, 4, nan, inf, 4, nan])
    assert_allclose(np.exp(design.bounds), [[1, 0, 0, 2, 3, 4], [2, 3, 4, inf, inf, 4]])
    assert design.event.tolist() == [True, True, True, False, False, True]
    assert np.isfinite(design.time).all()
    assert design.dropped == 1
    assert_array_equal(design.take([3, 0]).bounds, np.array(design.bounds)[:, [3, 0]])


def test_status_codes_of_left_and_interval():
    design = read(
        "Surv(a, b, s, type='interval')", a=[1, 2, 3, 4], b=[nan, 0, nan, 5], s=[0, 1, 2, 3]
    )
    assert_array_equal(design.bounds, [[1, 2, -inf, 4], [inf, 2, 3, 5]])
    design = read("Surv(a, s, type='left')", a=[1, 2], s=[0, 1])
    assert_array_equal(design.bounds, [[-inf, 2], [1, 2]])


@pytest.mark.parametrize(
    ("way", "months", "lower", "upper"),
    [
        ("down", [0, 7, 0, 7], [0, 7, 0.5, 7.5], [1, 8, inf, inf]),
        ("up", [1, 7, 1, 7], [0, 6, 0.5, 6.5], [1, 7, inf, inf]),
        ("nearest", [0, 7, 0, 7], [0, 6.5, 0.25, 7], [0.5, 7.5, inf, inf]),
    ],
)
def test_rounding(way, months, lower, upper):
    years = np.round(np.array(months) / 12, 5)
    design = read(f"Surv(log2(t), s, rounded='{way}', step=1/12)", t=years, s=[1, 1, 0, 0])
    assert_allclose(12 * np.exp2(design.bounds), [lower, upper])


def test_only_the_last_stop_of_a_subject_is_rounded():
    columns = {"a": [0, 2.5, 3], "b": [2.5, 2, 3], "s": [0, 1, 0], "who": [1, 1, 2]}
    design = read("Surv(a, b, s, rounded='down')", LOGGING, id="who", **columns)
    assert_allclose(np.exp(design.bounds), [[2.5, 2.5, 3.5], [inf, 3, inf]])
    require_unbroken_histories(design)


@pytest.mark.parametrize(("response", "needs"), [(ROWS, AS_WRITTEN), ("Surv(a, b, s)", LOGGING)])
def test_an_entry_of_zero_is_none(response, needs):
    columns = {"a": [0, 1], "b": [2, 3], "s": [1, 0]}
    design = read(response, needs, **columns)
    assert design.bounds is None
    for found in (design, outcomes_of(design, pd.DataFrame(columns)).design):
        assert_array_equal(found.start, [-inf, 0])
        assert_allclose(found.time, np.log([2, 3]))


@pytest.mark.parametrize(
    ("response", "needs", "message"),
    [
        ("Surv(b, a, type='interval2')", AS_WRITTEN, r"above the upper end 'a' in 2 rows"),
        ("Surv(log(a), b, type='interval2')", AS_WRITTEN, "different scales"),
        ("Surv(a, log(b), s)", AS_WRITTEN, "different scales"),
        ("Surv(a - 1, b, type='interval2')", LOGGING, r"negative in 1 row \(index 0\)"),
        ("Surv(a, b, b, type='interval')", AS_WRITTEN, r"3.5 in 1 row \(index 1\)"),
        ("Surv(b, s, rounded='up')", AS_WRITTEN, r"no multiple of step=1 in 1 row \(index 1\)"),
        ("Surv(log(a), s, rounded='up')", AS_WRITTEN, "never zero"),
        ("Surv(a, s, rounded='half')", AS_WRITTEN, "rounded must be one of"),
        ("Surv(a, s, rounded='up', step=0)", AS_WRITTEN, "one positive number"),
        ("Surv(a, s, step=2)", AS_WRITTEN, "needs rounded="),
        ("Surv(b, b, s)", LOGGING, "not after 'b' in 2 rows"),
        ("Surv(log(b), s)", LOGGING, r"Write Surv\(b, s\)"),
        ("Surv(a, s)", LOGGING, "rounded="),
        ("Surv(log(a), s)", AS_WRITTEN, "rounded="),
    ],
)
def test_bad_responses(response, needs, message):
    with pytest.raises(AftsemError, match=message):
        read(response, needs, a=[0, 1], b=[2, 3.5], s=[1, 0])


@pytest.mark.parametrize(
    ("entry", "first_status", "message"),
    [(1, 0, "overlap"), (3, 0, r"gap .* \(index 0, 1\)"), (2, 1, r"last row in 1 row \(index 0")],
)
def test_broken_histories(entry, first_status, message):
    design = read(ROWS, id="who", a=[0, entry], b=[2, 4], s=[first_status, 1], who=[1, 1])
    with pytest.raises(AftsemError, match=message):
        require_unbroken_histories(design)


def test_spread_is_coded_for_old_and_new_rows():
    data = pd.DataFrame({"t": [1, 2, 3, 4], "arm": ["a", "b", None, "c"], "x": [3, 1, 2, 5]})
    design = build_design("Surv(t) ~ x", data, LOGGING, spread="~ arm")
    assert design.recipe.spread_names == ["armb", "armc"]
    assert_array_equal(design.spread, [[0, 0], [1, 0], [0, 1]])
    assert design.dropped_for == ["arm"]
    assert "arm" in design.columns
    assert_array_equal(design.rows_for({"x": 1, "arm": ["c", "a"]})[:1].spread, [[0, 1]])
    assert len(outcomes_of(design, data).rows) == 3
    assert "x" in build_design("Surv(t) ~ .", data, LOGGING, spread="~ x").names
    with pytest.raises(AftsemError, match="collinear"):
        build_design("Surv(t) ~ 1", data, LOGGING, spread="~ x + I(2 * x)")


@pytest.mark.parametrize("model", [aftsem, coxph, survdiff])
@pytest.mark.parametrize("option", ["type='left'", "rounded='down'"])
def test_other_models_point_the_way(model, option):
    with pytest.raises(AftsemError, match='method="spline"'):
        model(f"Surv(log(time), status, {option}) ~ sex", datasets.load("lung"))


def test_intervals_have_no_order_to_score():
    outcomes = outcomes_of(read(INTERVALS, a=[1, 2], b=[3, 4]), None)
    with pytest.raises(AftsemError, match="interval-censored"):
        outcomes.check_ordered("score")


@pytest.mark.parametrize(("kind", "columns"), [("interval2", "a, b"), ("interval", "a, b, s")])
@pytest.mark.filterwarnings("ignore:The upper end")
def test_every_pairing_of_ends_is_read_as_r_reads_it(kind, columns):
    data = {name: np.array(values, dtype=float) for name, values in R[kind]["data"].items()}
    design = read(f"Surv({columns}, type='{kind}')", **data)
    kept = np.flatnonzero(~np.array(R[kind]["missing"]))
    time, time2, status = (np.array(R[kind][k], float)[kept] for k in ("time", "time2", "status"))
    assert_array_equal(design.index, kept)
    assert_array_equal(design.ends[0], np.where(status == 2, -inf, time))
    assert_array_equal(design.ends[1], np.select([status == 0, status == 3], [inf, time2], time))


def test_a_hazard_model_takes_a_zero_entry_under_a_logarithm():
    heart = datasets.load("heart")
    heart.loc[0, "age"] = nan  # in a row that starts at zero
    logged = coxph("Surv(log(start), log(stop), event) ~ age", heart)
    plain = coxph("Surv(start, stop, event) ~ age", heart)
    assert_allclose(logged.params, plain.params)
    assert_allclose([logged.concordance(), logged.concordance(heart)], plain.concordance())


def test_new_outcomes_are_rounded_by_the_step_of_the_fit():
    data = pd.DataFrame({"t": [0, 2, 4], "s": [1, 0, 1]})
    formula = "Surv(log(t), s, rounded='down', step=width) ~ 1"
    design = build_design(formula, data, AS_WRITTEN, context={"width": np.int64(2)})
    outcomes = outcomes_of(design, data[1:])
    assert_allclose(np.exp(outcomes.design.bounds), [[3, 4], [inf, 6]])
    outcomes.check_ordered("score")
    with pytest.raises(AftsemError, match="rounded start-stop"):
        outcomes_of(read("Surv(a, b, s, rounded='up')", a=[0, 1], b=[2, 3], s=[1, 0]), None)


def test_batches_take_a_zero_entry_under_a_logarithm():
    heart = datasets.load("heart")
    logged, plain = (
        coxph_sgd(f"{response} ~ age", [heart, heart])
        for response in ("Surv(log(start), log(stop), event)", "Surv(start, stop, event)")
    )
    assert_allclose(logged.params, plain.params)


def test_anova_tells_intervals_with_the_same_middles_apart():
    wide = read("Surv(a, b, type='interval2')", a=[1, 2], b=[5, 6])
    narrow = read("Surv(a, b, type='interval2')", a=[2, 3], b=[4, 5])
    assert_array_equal(nested._aligned(wide.take([1, 0]), wide).bounds, wide.bounds)
    with pytest.raises(AftsemError, match="different responses"):
        nested._aligned(narrow, wide)


def test_anova_needs_nested_spreads():
    data = {"t": [1, 2, 3, 4], "x": [3, 1, 2, 5], "z": [0, 1, 1, 0]}
    none, x, z, both = (
        build_design("Surv(t) ~ 1", data, LOGGING, spread=spread)
        for spread in (None, "~ x", "~ z", "~ I(x + z) + z")
    )
    assert nested._restriction(none, x)[0].size == 0
    nested._require_nested_spread(x, both)
    for large in (none, z):
        with pytest.raises(AftsemError, match="do not contain"):
            nested._require_nested_spread(x, large)
