"""Each function and operator of a formula gives R's result, or refuses."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from direct import reference
from numpy.testing import assert_allclose
from pandas.arrays import BooleanArray

from aftsem import AftsemError
from aftsem.formula.language.dates import is_date
from aftsem.formula.language.evaluate import Evaluator, Memory
from aftsem.formula.language.functions import LEARNING, PLAIN
from aftsem.formula.language.syntax import _PRECEDENCE, parse_expression
from aftsem.formula.language.table import Table
from aftsem.formula.language.values import Basis, Factor, as_factor, as_number, is_column, to_series

R = reference("functions")
LEVELS = ["IV", "II", "III", "I"]
DATA = {
    **R["data"],
    "f": pd.Categorical(R["data"]["f"], LEVELS),
    "o": pd.Categorical(R["data"]["f"], LEVELS, ordered=True),
    "d": pd.to_datetime(R["data"]["d"]),
}
NOT_FROM_R = {"exp2", "center", "standardize", "cr", "cs", "cc"}
# What R computes and we refuse: text and factors as numbers, and arguments that we do not take.
REFUSED = re.compile(
    r"(as.logical|!|-|mean|median|sd|min|max|IQR|quantile)\([sf]\b|as.(numeric|integer)\(s"
    r"|\(d - .*\) - d|d \* \("
    r"|mean\(x, TRUE|s (==|!=) 4|s [<>]|m [<>]=? '|o [<>]=? 4|.*(exclude|type)="
)
PRAGUE = pd.date_range("2020-01-01 00:30", periods=3, tz="Europe/Prague")


def value(text, data=DATA, **scope):
    with np.errstate(all="ignore"):
        return Evaluator(Table(data), Memory(), scope).evaluate(parse_expression(text))


def cautions(text, data=DATA):
    evaluator = Evaluator(Table(data), Memory(), {})
    evaluator.evaluate(parse_expression(text))
    return " ".join(str(found) for found in evaluator.diagnostics if found.severity == "warning")


def unpadded(labels):
    """R's cut() writes "(0, Inf]" but "(0,2]". Our labels never have the space."""
    return [label.replace(", Inf", ",Inf") for label in labels]


def described(ours):
    if isinstance(ours, Factor):
        return "factor" if ours.declared else "text", ours.spread(ours.levels, "NA").tolist()
    if isinstance(ours, Basis):
        return "number", ours.matrix.ravel("F")
    if is_date(ours):
        days = (pd.Series(ours) - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1)
        return "date", days.to_numpy()
    return "logical" if isinstance(ours, BooleanArray) else "number", np.ravel(as_number(ours))


@pytest.mark.parametrize("text", R["cases"])
def test_result_is_rs(text):
    expected = R["cases"][text]
    if expected is None or REFUSED.match(text):
        with pytest.raises(AftsemError):
            value(text)
        return
    ours = value(text)
    kind, values = described(ours)
    assert kind == expected[0] or (not is_column(ours) and expected[0] == "logical")
    wanted = ["NA" if item is None else item for item in expected[1]]
    if kind in ("factor", "text"):
        assert values == unpadded(wanted)
        assert kind == "text" or list(ours.levels) == unpadded(expected[2])
    else:
        numbers = [np.nan if item == "NA" else float(item) for item in wanted]
        assert_allclose(values, numbers, rtol=1e-10, atol=1e-12)


def test_every_function_and_operator_has_a_case():
    compared = [text for text, result in R["cases"].items() if result and not REFUSED.match(text)]
    nodes = [node for text in compared for node in parse_expression(text).walk()]
    assert {*PLAIN, *LEARNING} - {node.function for node in nodes} == NOT_FROM_R
    assert {op for node in nodes if node.kind == "chain" for op in node.value} == set(_PRECEDENCE)


def in_polars(columns):
    """polars 1.0 turns a list of zoned times to UTC."""
    return pl.DataFrame(columns).with_columns(pl.col("z").dt.convert_time_zone("Europe/Prague"))


@pytest.mark.parametrize("frame", [pd.DataFrame, in_polars, pa.table])
def test_a_zone_is_kept(frame):
    data = frame(
        {"z": PRAGUE.to_pydatetime().tolist(), "n": list(pd.date_range("2020", periods=3).date)}
    )
    assert value("z >= '2020-01-02'", data).tolist() == [False, True, True]
    assert value("as.Date(z) == n", data).all()
    assert to_series(value("pmin(z + 1, max(z))", data)).tolist() == list(PRAGUE[[1, 2, 2]])
    assert to_series(value("ifelse(z > min(z), z, NA)", data))[1:].tolist() == list(PRAGUE[1:])
    for mixed in ("z - n", "z > n", "pmax(z, n)", "z > as.Date('2020-01-02')"):
        assert "read as UTC" in cautions(mixed, data)
    assert_allclose(as_number(value("z - n", data)), -0.5 / 24)


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
def test_single_precision_is_read_as_typed(dtype):
    typed = [0.1, 0.2, 0.0, 123.456, 1e-5, -7.3e9]
    data = {"x": pd.Series(typed, dtype=dtype)}
    assert value("x", data).tolist() == typed
    assert value("x == limit", data, limit=np.float32(0.2)).sum() == 1


@pytest.mark.parametrize("first", [10**17, 2**63 + 1])
@pytest.mark.parametrize("gap", [[], [None]])
@pytest.mark.parametrize("library", ["list", "polars", "arrow"])
def test_long_identifiers_stay_distinct(first, gap, library):
    ids = [first, first + 1, first + 2, *gap]
    columns = {"polars": pl.Series(ids, dtype=pl.UInt64), "arrow": pa.array(ids, pa.uint64())}
    data = {"id": columns.get(library, ids)}
    assert is_column(value("id", data)) and len(as_factor(value("id", data)).used()) == 3
    assert value(f"id == {first + 1}", data).sum() == 1
    assert value(f"id %in% c({first}, {first + 2})", data).sum() == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rcs(x, 4)", r"rcs\(\) is not supported. ns"),
        ("frailty.gaussian(k)", "cluster"),
        ("I(rep(1, 8))", r"rep\(\) is not supported"),
        ("C(f, contr.sum(4))", "number of levels"),
        ("as.Date(k)", "origin"),
        ("d + difftime(d, d, units='weeks')", "units out"),
        ("d > '01/02/20'", "year first"),
        ("factor(k, c(1, 2, 3, 10), 1:4, 10)", "exclude"),
        ("seq(0, 1, 1e-9)", "the limit"),
        ("seq(0, 1, length.out=1e12)", "the limit"),
        ("1:1e10", "the limit"),
        ("np.arange(1e10)", "the limit"),
        ("np.ones([100000, 100000])", "the limit"),
        ("ns(x, 90000)", "the limit"),
        ("cr(x, df=1e8)", "the limit"),
        ("bs(x, degree=90000)", "the limit"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(AftsemError, match=message):
        value(text)
