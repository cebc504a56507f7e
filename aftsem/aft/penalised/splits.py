"""scikit-learn's splitters and splits, as a fold's label for each row."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import AftsemError


def as_fold_labels(cv: Any, data: Any, status: Any = None) -> Any:
    """A splitter is applied to `data` and `status`. Any other kind of `cv` is returned as it is."""
    if not isinstance(cv, (str, bytes)) and callable(getattr(type(cv), "split", None)):
        try:
            cv = list(cv.split(data, status))
        except (TypeError, ValueError) as error:
            if status is None and any("Stratified" in c.__name__ for c in type(cv).__mro__):
                raise AftsemError(
                    f"The {type(cv).__name__} in cv needs each row's status, which aftnet does not "
                    "pass to a splitter. Give a number of folds, as in cv=5, which balances the "
                    "events between them too; or pass cv=list(splitter.split(data, status))."
                ) from None
            raise AftsemError(
                f"The {type(cv).__name__} in cv cannot split these data: {str(error).rstrip('.')}. "
                "Pass its splits instead, as in cv=list(splitter.split(data, status, groups))."
            ) from None
    if isinstance(cv, Iterator):
        cv = list(cv)
    if isinstance(cv, (list, tuple)) and any(isinstance(s, (list, tuple, np.ndarray)) for s in cv):
        return _labels(cv)
    return cv


def _labels(splits: list[Any] | tuple[Any, ...]) -> np.ndarray:
    try:
        pairs = [(_positions(train), _positions(test)) for train, test in splits]
    except (TypeError, ValueError):
        raise AftsemError(
            "Each split in cv must be a pair (train, test) of arrays of row positions, as in "
            "cv=list(KFold(5).split(data))."
        ) from None
    held_out = np.concatenate([test for _, test in pairs])
    rows = np.arange(len(held_out))
    partitions = [held_out, *map(np.concatenate, pairs)]
    if not all(np.array_equal(np.sort(partition), rows) for partition in partitions):
        raise AftsemError(
            "The splits in cv must hold out each row once and train on all others, as KFold's do. "
            "For other splits, search over the penalty= of aftsem.sklearn.AftnetRegressor with "
            "GridSearchCV."
        )
    labels = np.repeat(np.arange(len(pairs)), [len(test) for _, test in pairs])
    return labels[held_out.argsort()]


def _positions(rows: Any) -> np.ndarray:
    rows = np.asarray(rows)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "biu"):
        raise TypeError("neither positions nor a mask")
    return np.flatnonzero(rows) if rows.dtype == bool else np.asarray(rows, dtype=int)
