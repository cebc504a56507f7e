"""What is kept from one design to the next, and the short ways through plain numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from aftsem import AftsemError, simulate
from aftsem.formula.build import build_design
from aftsem.formula.design import Needs
from aftsem.formula.response import merge_round_off

NEEDS = Needs("A model", ("cluster",))
FORMULA = "Surv(log(time), status) ~ ."


@pytest.fixture
def data():
    return simulate.aft_data(60, seed=1)


def test_one_formula_follows_the_columns_of_each_frame(data):
    build_design(FORMULA, data, NEEDS).names.clear()
    assert build_design(FORMULA, data, NEEDS).names == ["z1", "z2", "z3"]
    assert build_design(FORMULA, data, NEEDS, cluster="z1").names == ["z2", "z3"]
    assert_array_equal(build_design(FORMULA, data.iloc[:, ::-1], NEEDS).x, data[["z3", "z2", "z1"]])
    lettered = data.assign(z1=np.where(data["z1"], "b", "a"))
    assert build_design(FORMULA, lettered, NEEDS).names == ["z1b", "z2", "z3"]


def test_a_frame_is_checked_again_after_a_change(data):
    assert build_design(FORMULA, data, NEEDS).dropped == 0
    data.loc[3, "z2"] = np.nan
    assert build_design(FORMULA, data, NEEDS).dropped == 1
    data.loc[4, "z3"] = np.inf
    with pytest.raises(AftsemError, match="'z3' is infinite"):
        build_design(FORMULA, data, NEEDS)


def test_the_callers_variables_are_read_at_each_call(data):
    for unit in (2, 4):
        design = build_design("Surv(log(time), status) ~ I(z2 / unit)", data, NEEDS)
        assert_array_equal(design.x[:, 0], data["z2"] / unit)


@pytest.mark.parametrize("right", ["z2", "z2 + z3"])
def test_a_design_shares_no_memory_with_the_frame(data, right):
    design = build_design(f"Surv(time, status) ~ {right}", data, NEEDS, weights="time")
    for part in (design.x, design.time, design.weights, *design.columns.values()):
        assert not any(np.shares_memory(part, data[name].to_numpy()) for name in data)


def test_a_subclass_of_frame_is_read_as_series_to_the_same_design(data):
    class Cohort(pd.DataFrame):
        pass

    data = data.astype({"z1": "int8", "z2": "float32"})
    plain, derived = (build_design(FORMULA, frame, NEEDS) for frame in (data, Cohort(data)))
    assert_array_equal(plain.x, derived.x)


@pytest.mark.parametrize("logged", [True, False])
def test_each_run_of_close_times_becomes_its_least(logged):
    rng = np.random.default_rng(2)
    day = rng.integers(1, 200, 2000)
    times = day + 2e-10 * rng.integers(0, 5, len(day))
    merged, tied = merge_round_off(times, logged)
    assert_array_equal(merged, pd.Series(times).groupby(day).transform("min"))
    assert tied
