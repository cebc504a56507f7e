"""The AFT model as scikit-learn estimators, with scikit-survival's conventions.

`predict` gives a risk score, which is higher for a shorter life, because scikit-survival's metrics
and scorers expect that. For a time, use `predict_median`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray
from scipy.sparse import issparse

from .results.predictions import Predictions
from .saved import Migrated

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        "aftsem.sklearn needs scikit-learn 1.6.1 or later. Install aftsem with the extra [sklearn]."
    ) from error

from . import aftnet, aftsem
from .aft.control import AftsemControl
from .aft.fitting.curves import origin
from .aft.penalised.splits import as_fold_labels
from .errors import AftsemError, counted, listing
from .formula.language.table import Table, is_frame
from .formula.language.values import ColumnError, as_number, to_column
from .formula.recipe import NewRows
from .numerics.risk_sets.concordance import concordance
from .numerics.risk_sets.sums import RiskSets

__all__ = ["AftnetRegressor", "AftsemRegressor"]

_TIME, _STATUS = "_time_", "_status_"
_FORMULA = f"Surv(log(`{_TIME}`), `{_STATUS}`) ~ ."


@dataclass(frozen=True)
class SubjectCurve(Migrated):
    """One subject's survival. Call it with times, or plot `y` against `x`."""

    x: np.ndarray = field(repr=False)
    _results: Predictions = field(repr=False)
    _row: NewRows = field(repr=False)

    def __call__(self, times: Any) -> Any:
        times = np.asarray(times, dtype=float)
        # A curve from release 0.2.0 holds too little of an unpenalised result to make its record.
        fit = vars(self._results).get("_fit") or self._results._record
        return fit.curves.survival(self._row, times.reshape(-1, 1)).reshape(times.shape)[()]

    @property
    def y(self) -> np.ndarray:
        return np.asarray(self(self.x))


def _fields(y: Any) -> list[Any]:
    """The columns of a target that has several."""
    if not is_frame(y) and not (y := np.asarray(y)).dtype.names:
        return [to_column(column) for column in y.T] if y.ndim == 2 and y.shape[1] > 1 else []
    table = Table(y)
    return [table[name] for name in table.names] if len(table.names) > 1 else []


def _numbers(column: Any) -> np.ndarray:
    try:
        return np.asarray(as_number(column))
    except ColumnError as error:
        raise error.about("y") from None


def _outcomes(y: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The times and the events."""
    if y is None:
        raise AftsemError("This estimator requires y to be passed, but the target y is None.")
    parts = _fields(y)
    flags = [isinstance(part, BooleanArray) for part in parts]
    if not any(flags):  # feature selectors pass a frame on as one array of numbers
        flags = [
            isinstance(part, np.ndarray) and bool(np.isin(part, (0, 1)).all()) for part in parts
        ]
    if sorted(flags) == [False, True]:
        time, event = _numbers(parts[flags.index(False)]), _numbers(parts[flags.index(True)])
        if np.isnan(event).any():
            raise AftsemError("The event in y is missing in some rows. Correct or drop them.")
    elif parts or np.asarray(y).dtype == bool:
        raise AftsemError(
            "y must have two fields: True or False for the event, and the time. Make it with "
            "sksurv.util.Surv.from_arrays(event, time), or as a DataFrame with one boolean column."
        )
    else:
        time = _numbers(to_column(column_or_1d(y, warn=True)))
        event = np.ones(len(time))
    event = event == 1
    if len(time) != count:
        raise AftsemError(f"X has {counted(count, 'row')}, but y has {len(time):,}.")
    if (bad := ~(np.isfinite(time) & (time > 0))).any():
        raise AftsemError(
            f"The time in y is missing, infinite, zero or negative in the rows at positions "
            f"{listing(np.flatnonzero(bad).tolist())}. Its logarithm is modelled, so pass the "
            "times themselves, and correct or drop those rows."
        )
    return time, event


def _weights(sample_weight: Any, count: int) -> np.ndarray | None:
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, dtype=float)
    if weights.shape != (count,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise AftsemError(f"sample_weight must be {count:,} finite numbers, none negative.")
    return weights


class AftRegressor(RegressorMixin, BaseEstimator):
    """What the two estimators share."""

    def _fit(self, frame: pd.DataFrame, weights: np.ndarray | None) -> Any:
        raise NotImplementedError

    def _matrix(self, X: Any, **checks: Any) -> np.ndarray:
        if isinstance(X, pd.DataFrame):
            text = [
                name
                for name, kind in X.dtypes.items()
                if not pd.api.types.is_numeric_dtype(kind) and kind != np.dtype(object)
            ]
            if text:
                raise AftsemError(
                    f"X must be numeric, but {listing(text)} is not. Put "
                    "OneHotEncoder(drop='first') before this step, or use a formula with aftsem()."
                )
        x = validate_data(self, X, dtype=np.float64, accept_sparse="csr", **checks)
        return np.asarray(x.toarray() if issparse(x) else x)

    def _rows(self, X: Any) -> NewRows:
        check_is_fitted(self)
        x = self._matrix(X, reset=False)
        return NewRows(x, np.zeros(len(x)), np.zeros(len(x), dtype=np.intp), pd.RangeIndex(len(x)))

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model to the logarithm of time.

        Parameters
        ----------
        X : array or DataFrame
            Numeric covariates, with no missing value.
        y : structured array or DataFrame
            A boolean field for the event and a numeric one for the time, in either order. A plain
            vector holds times of which none is censored.
        sample_weight : array, optional
        """
        x = self._matrix(X, ensure_min_samples=2)
        time, event = _outcomes(y, len(x))
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(x.shape[1])])
        if {_TIME, _STATUS} & set(names):
            raise AftsemError(f"The names {_TIME!r} and {_STATUS!r} are taken. Rename that column.")
        outcomes = pd.DataFrame({_TIME: time, _STATUS: event})
        frame = pd.concat([pd.DataFrame(x, columns=names), outcomes], axis=1)
        self.results_ = self._fit(frame, _weights(sample_weight, len(x)))
        self.coef_ = self.results_.params.to_numpy()
        self.unique_times_ = np.unique(time)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The risk score ``-X @ coef_``. **A higher score means a shorter life.**"""
        rows = self._rows(X)
        if np.isfinite(self.coef_).all():
            return np.asarray(-rows.x @ self.coef_)
        # Only the rows of a level without events have infinite times, under any coding.
        score, zero = self.results_._record.curves.prognostic_score, origin(self.results_._design)
        return np.asarray(np.nan_to_num(score(zero), posinf=0, neginf=0) - score(rows))

    def predict_median(self, X: Any) -> np.ndarray:
        """The median time. It is infinite where the fitted curve never falls to a half."""
        rows = self._rows(X)
        return np.asarray(self.results_._record.curves.quantile(rows, np.full((1, 1), 0.5))[0])

    def predict_survival_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """A function of time for each row; or, as an array, its values at `unique_times_`."""
        rows, curves, times = self._rows(X), self.results_._record.curves, self.unique_times_
        if return_array:
            return np.asarray(curves.survival(rows, times[:, None]).T)
        each = [SubjectCurve(times, self.results_, rows[k : k + 1]) for k in range(len(rows))]
        return np.array(each, dtype=object)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance: the share of pairs whose order the model predicts correctly."""
        risk = self.predict(X)
        (time, event), weights = _outcomes(y, len(risk)), _weights(sample_weight, len(risk))
        if np.isnan(risk).any():
            return np.nan
        weights = np.ones(len(risk)) if weights is None else weights
        return concordance(-risk, event, weights, RiskSets(time))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = tags.input_tags.sparse = True
        return tags


class AftsemRegressor(AftRegressor):
    """`aftsem` as a scikit-learn estimator.

    Parameters
    ----------
    method, control
        As in `aftsem`.

    Attributes
    ----------
    coef_ : ndarray
        Effects on the logarithm of time. A positive one means a longer life.
    results_ : AftsemResults
        The whole fit, with its summary and standard errors.
    unique_times_ : ndarray

    Examples
    --------
    >>> from aftsem import datasets
    >>> data = datasets.load("stanford")
    >>> y = data[["status", "time"]].astype({"status": bool})
    >>> AftsemRegressor(method="gehan").fit(data[["age", "t5"]], y).coef_.round(4)
    array([-0.0486, -0.0611])
    """

    def __init__(
        self, method: str = "buckley", *, control: AftsemControl | Mapping[str, Any] | None = None
    ) -> None:
        self.method, self.control = method, control

    def _fit(self, frame: pd.DataFrame, weights: np.ndarray | None) -> Any:
        return aftsem(
            _FORMULA, frame, method=self.method, control=self.control, weights=weights, context={}
        )


class AftnetRegressor(AftRegressor):
    """`aftnet` as a scikit-learn estimator.

    Parameters
    ----------
    penalty : float, optional
        One penalty, as for a grid search. Without it, cross-validation chooses among `penalties`.
    l1_ratio, penalties, penalty_weights, rule
        As in `aftnet`.
    cv : int, array, splitter or list of splits
        As in `aftnet`. A stratified splitter balances the events.
    random_state : int or RandomState, optional
        The seed that assigns rows to folds.

    Attributes
    ----------
    coef_ : ndarray
        Effects on the logarithm of time, at the chosen penalty.
    penalty_ : float
    results_ : AftnetResults
    unique_times_ : ndarray
    """

    def __init__(
        self,
        penalty: float | None = None,
        *,
        l1_ratio: float = 1.0,
        penalties: Any = None,
        penalty_weights: Any = None,
        cv: Any = 5,
        rule: str = "min",
        random_state: Any = None,
    ) -> None:
        self.penalty, self.l1_ratio, self.penalties = penalty, l1_ratio, penalties
        self.penalty_weights, self.cv, self.rule = penalty_weights, cv, rule
        self.random_state = random_state

    def _fit(self, frame: pd.DataFrame, weights: np.ndarray | None) -> Any:
        if self.penalty is not None and self.penalties is not None:
            raise AftsemError("Give one penalty, or the penalties to choose among, but not both.")
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = int(seed.randint(2**31 - 1))
        results = aftnet(
            _FORMULA,
            frame,
            l1_ratio=self.l1_ratio,
            penalties=self.penalties if self.penalty is None else [self.penalty],
            penalty_weights=self.penalty_weights,
            cv=as_fold_labels(self.cv, frame, frame[_STATUS]) if self.penalty is None else None,
            rule=self.rule,
            seed=seed,
            weights=weights,
            progress=False,
            context={},
        )
        self.penalty_ = results.penalty
        return results
