"""scikit-learn's splits give the fit that the same folds give as labels."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    PredefinedSplit,
    ShuffleSplit,
    StratifiedGroupKFold,
    StratifiedKFold,
)

from aftsem import AftsemError, aftnet
from aftsem.sklearn import AftnetRegressor

FORMULA = "Surv(log(time), status) ~ age + wt.loss"  # wt.loss has missing values
LABELS = np.random.default_rng(0).integers(0, 3, 228)
SPLITS = list(PredefinedSplit(LABELS).split())


def test_splits_count_the_rows_before_any_are_dropped(lung):
    def validation(cv):
        data = lung.set_axis(lung.index[::-1])
        return aftnet(FORMULA, data, penalties=[0.1, 0.01], cv=cv, subset="age > 50").validation

    masks = [(k != LABELS, k == LABELS) for k in range(3)]
    lists = tuple([train.tolist(), test.tolist()] for train, test in SPLITS)
    for cv in (SPLITS, iter(SPLITS), PredefinedSplit(LABELS), masks, lists):
        assert_array_equal(validation(cv), validation(LABELS))


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (ShuffleSplit(random_state=0), "each row once"),
        (SPLITS[:2], "each row once"),
        ([(train + 1, test + 1) for train, test in SPLITS], "each row once"),
        ([(np.arange(len(train)), test) for train, test in SPLITS], "each row once"),
        ([test for _, test in SPLITS], "must be a pair"),
        (list(KFold(3).split(np.zeros(100))), "one value for each row"),
        (GroupKFold(3), "Pass its splits"),
        (KFold(500), "Pass its splits"),
        (KFold, "number of folds"),
    ],
)
def test_other_splits_are_refused(lung, cv, message):
    with pytest.raises(AftsemError, match=message):
        aftnet(FORMULA, lung, cv=cv)
    outcome = lung[["status", "time"]].assign(status=lung["status"] == 2)
    with pytest.raises(AftsemError, match=message):
        AftnetRegressor(cv=cv).fit(lung[["age"]], outcome)


@pytest.mark.parametrize("splitter", [StratifiedKFold(3), StratifiedGroupKFold(3)])
def test_a_splitter_that_needs_the_status_says_how_to_give_it(lung, splitter):
    with pytest.raises(AftsemError, match=r"needs each row's status.*splitter\.split"):
        aftnet(FORMULA, lung, cv=splitter)


@pytest.mark.parametrize("as_splits", [False, True])
def test_both_remedies_for_a_stratified_splitter_balance_the_events(lung, as_splits):
    cv = list(StratifiedKFold(3).split(lung, lung["status"])) if as_splits else 3
    fit = aftnet("Surv(log(time), status) ~ age", lung, penalties=[0.1, 0.01], cv=cv, seed=0)
    assert (lung["status"] == 2).groupby(fit.folds).sum().tolist() == [55, 55, 55]
