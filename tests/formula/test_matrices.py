"""Columns of a matrix or a data frame, selected as in R."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, coxph

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(60, 3)), columns=list("abc")).assign(
    g=list("uv") * 30, t=RNG.exponential(size=60)
)
X = DATA[["a", "b", "c"]]
NAMES = {"Z": X.to_numpy(), "X": X, "D": DATA, "Y": X**2, "t": DATA["t"], "j": 3}


def fitted(side):
    return coxph(f"Surv(t) ~ {side}", context=NAMES)


@pytest.mark.parametrize(
    ("side", "plain"),
    [
        ("Z[,1] + Z[, 2]", "a + b"),
        ("Z[, j] + exp(Z[, 1, drop=FALSE])", "c + exp(a)"),
        ("Z[:, 1]", "b"),
        ("Z[, c(3, 1)]", "c + a"),
        ("Z[, -2]", "a + c"),
        ("Z[, c(FALSE, TRUE, TRUE)]", "b + c"),
        ("as.matrix(Z)", "a + b + c"),
        ("X", "a + b + c"),
        ("as.matrix(X)", "a + b + c"),
        ("X[, 2] * D[, 'g']", "b * g"),
        ("D[, c('c', 'a')]", "c + a"),
        ("D[, 1:2]", "a + b"),
    ],
)
def test_a_selection_fits_and_predicts_as_its_columns_do(side, plain):
    fit, expected = pickle.loads(pickle.dumps(fitted(side))), coxph(f"Surv(t) ~ {plain}", DATA)
    assert_allclose(fit.params, expected.params)
    backwards = DATA.iloc[5:8, ::-1]
    new = {"Z": NAMES["Z"][5:8], "X": backwards, "D": backwards}
    assert_allclose(fit.predict(new), expected.predict(backwards))


def test_new_data_may_hold_the_columns_of_a_frame_themselves():
    fit = fitted("X[, 1] + X[, 2:3]")
    assert fit.params.index.tolist() == ["X[, 1]", "X[, 2:3]b", "X[, 2:3]c"]
    assert_allclose(fit.predict(DATA.iloc[:4, ::-1]), fit.predict()[:4])


@pytest.mark.parametrize(
    ("side", "new", "message"),
    [
        ("Z[, 1]", {"Z": np.ones((2, 2))}, "had 3 columns in the fit, but has 2"),
        ("Z", {"Z": np.ones(3)}, "had 3 columns in the fit, but has 1"),
        ("Z[, 1]", DATA, "no column 'Z'"),
        ("X", DATA[["a"]], "no column 'b', 'c'"),
        ("X[, 1] + Y[, 1]", DATA, "both have the column 'a'"),
    ],
)
def test_new_data_that_do_not_match_are_refused(side, new, message):
    with pytest.raises(AftsemError, match=message):
        fitted(side).predict(new)


def test_a_frame_among_the_data_keeps_its_order():
    fit = coxph("Surv(t) ~ M", {"t": DATA["t"], "M": X})
    with pytest.raises(AftsemError, match="same order"):
        fit.predict({"M": X.iloc[:, ::-1]})


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("Z[, 0]", "from 1 to 3"),
        ("Z[, 4]", "from 1 to 3"),
        ("Z[, c(1, -2)]", "from 1 to 3"),
        ("Z[1, ]", "subset="),
        ("Z[, 'a']", "has no names"),
        ("X[, 'd']", "not a column"),
        ("D", "'g', which is not numeric"),
        ("j[, 1]", "a row for each observation"),
    ],
)
def test_other_selections_are_refused(side, message):
    with pytest.raises(AftsemError, match=message):
        fitted(side)
