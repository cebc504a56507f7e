"""Tests of whether a larger model fits better than one that it contains."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from ..diagnostics import emit, warning
from ..errors import AftsemError, listing
from ..formula.design import Design
from ..formula.subjects import successive_rows
from ..inference.hypotheses import HypothesisTest
from ..inference.record import Record, same_rows
from .base import Results
from .regression import RegressionResults

_IN_SPAN = 1e-7  # of a column's sd: what is left of it after regression on a larger design


def anova(*fits: Any) -> pd.DataFrame:
    """Test each fit against the one before it, which it must contain or be contained in.

    The test is by likelihood ratio where the model has a likelihood and model-based standard
    errors. Otherwise it is a Wald test in the larger fit, or a score test if that fit has
    ``inference="score"``. A line is nested in a spline, although they share no coefficient.

    Parameters
    ----------
    *fits : results
        Two or more fits of one kind of model, to the same rows.

    Returns
    -------
    DataFrame
        A row for each fit, with its ``n_params`` and ``llf``. From the second row on, it has the
        ``test``, ``statistic``, ``df``, ``df_denom`` and ``p_value``. The statistic is an F where
        ``df_denom`` is finite, and a chi-square otherwise.

    Examples
    --------
    >>> from aftsem import anova, coxph, datasets
    >>> lung = datasets.load("lung")
    >>> fits = [coxph(f"Surv(time, status) ~ {side}", lung) for side in ("age", "age + sex")]
    >>> anova(*fits)["p_value"].round(4).tolist()
    [nan, 0.0017]
    """
    if len(fits) == 1 and isinstance(fits[0], (list, tuple)):
        fits = tuple(fits[0])
    for fit in fits:
        if isinstance(fit, Results) and "anova" in fit._record.refusals:
            raise AftsemError(fit._record.refusals["anova"])
    if len(fits) < 2 or not all(isinstance(fit, RegressionResults) for fit in fits):
        raise AftsemError(
            "anova needs two or more fits that have coefficients, as in anova(small, large). To "
            "test each term of one fit, use its wald_test_terms()."
        )
    fits = tuple(fit._record for fit in fits)
    rows: list[dict[str, Any]] = [{"n_params": f.parameter_count, "llf": f.llf} for f in fits]
    for row, pair in zip(rows[1:], pairwise(fits), strict=True):
        test = _test(*sorted(pair, key=lambda fit: fit.parameter_count))
        row |= {"test": test.name, "statistic": test.statistic, "df": test.df}
        row |= {"df_denom": test.df_denom, "p_value": test.pvalue}
    return pd.DataFrame(rows, [_label(fit) for fit in fits])


def _label(fit: Record) -> str:
    recipe, label = fit.design.recipe, fit.design.recipe.formula.partition("~")[2].strip()
    for side, nodes in ("spread", recipe.spread_variables), ("cure", recipe.cure_variables):
        label += f"; {side}: {', '.join(node.text for node in nodes)}" if nodes else ""
    return label


def _test(small: Record, large: Record) -> HypothesisTest:
    _refuse_unlike(small, large)
    aligned = _aligned(small.design, large.design)
    if small.is_accelerated:
        _require_same_clocks(aligned, large.design)
    if not (small.strata_are_scales and large.strata_are_scales):
        _require_same_strata(aligned, large.design)
    if small.strata_are_scales or large.strata_are_scales:
        _require_nested_spread(aligned, large.design)
        _require_nested_cure(aligned, large.design)
    matrix, values = _restriction(aligned, large.design)
    gained = large.parameter_count - small.parameter_count
    if not gained:
        raise AftsemError("Two of the fits are the same model, so there is nothing to test.")
    by_likelihood = small.has_likelihood_ratio and large.has_likelihood_ratio
    for fit in (small, large):
        if not fit.converged:
            fault = f"The fit of {_label(fit)!r} did not converge"
            if by_likelihood:
                raise AftsemError(f"{fault}, so it gives no likelihood ratio. Fix that fit first.")
            emit(warning("unconverged fit", f"{fault}, so the test may mean nothing."))
    if by_likelihood:
        statistic = float(max(2 * (large.llf - small.llf), 0.0))
        if large.likelihood_ratio is not None:
            statistic = large.likelihood_ratio(small, large)
        return HypothesisTest("likelihood ratio", statistic, gained)
    if gained != len(matrix):
        raise AftsemError(
            "With robust standard errors the test is Wald's, so the fits may differ only in the "
            "terms of their formulas."
        )
    test = large.joint_test(matrix, values)
    name = "score" if large.inference == "score" else "Wald"
    return HypothesisTest(name, test.statistic, test.df, test.df_denom)


def _refuse_unlike(small: Record, large: Record) -> None:
    if not same_rows(small, large):
        lost = [*small.design.dropped_for, *large.design.dropped_for]
        cause = f"Values of {listing(dict.fromkeys(lost))} are missing. " if lost else ""
        raise AftsemError(
            f"The fits used different rows or weights ({small.nobs:,} and {large.nobs:,} rows). "
            f"{cause}Keep the rows that all the fits can use, and refit."
        )
    if reason := _why_not_nested(small, large):
        raise AftsemError(f"The fits cannot be compared: {reason}")


def _why_not_nested(small: Record, large: Record) -> str | None:
    """What but its covariates keeps one fit from being a special case of another."""
    if small.why_not_nested is not None:
        return small.why_not_nested(small, large)
    if small.kind is not large.kind:
        return f"{small.method} and {large.method} are different models."
    if small.settings.get("ties") != large.settings.get("ties"):
        return "they treat ties differently."
    if small.design.recipe.causes != large.design.recipe.causes:
        return "they are of different causes."
    return None


def _are_equal(first: Any, second: Any) -> bool:
    if first is None or second is None:
        return first is second
    return np.allclose(first, second, 1e-8, 0)


def _aligned(small: Design, large: Design) -> Design:
    """The small design, with its rows in the order of the large one's."""
    if not small.index.equals(large.index) and small.index.is_unique:
        small = small.take(small.index.get_indexer(large.index))
    responses = [(d.time, d.start, d.event, d.ends) for d in (small, large)]
    if not all(map(_are_equal, *responses)):
        raise AftsemError("The fits have different responses, so neither contains the other.")
    return small


def _require_same_strata(small: Design, large: Design) -> None:
    strata = [None if d.strata is None else pd.factorize(d.strata)[0] for d in (small, large)]
    if not _are_equal(*strata):
        raise AftsemError("The fits have different strata, so neither contains the other.")


def _require_same_clocks(small: Design, large: Design) -> None:
    """Where covariates change, a row's likelihood depends on the subject's earlier rows."""
    coded = np.column_stack([small.x, small.rows_for(None).offset])

    def pasts(design: Design) -> np.ndarray:
        """For each row with changes in its subject, the row before it."""
        earlier, later = successive_rows(design)
        before = np.full(len(design), -1)
        if design.subject is not None:
            changes = design.subject[later[(coded[earlier] != coded[later]).any(axis=1)]]
            before[later] = np.where(np.isin(design.subject[later], changes), earlier, -1)
        return before

    if not np.array_equal(pasts(small), pasts(large)):
        raise AftsemError(
            "The fits join rows into subjects differently, so neither contains the other. Give "
            "both the same id=."
        )


def _regress(targets: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the standardised x, and which targets are outside its span."""
    targets, columns = targets - targets.mean(axis=0), (x - x.mean(axis=0)) / x.std(axis=0)
    mix = np.linalg.lstsq(columns, targets, rcond=None)[0]
    return mix, (targets - columns @ mix).std(axis=0) > _IN_SPAN * targets.std(axis=0) + 1e-300


def _scale_columns(design: Design) -> np.ndarray:
    rows = design.rows_for(None)
    strata = 1.0 * (rows.strata[:, None] == np.arange(1, len(design.recipe.strata)))
    return strata if rows.spread is None else np.hstack([strata, rows.spread])


def _require_nested_spread(small: Design, large: Design) -> None:
    if (outside := _regress(_scale_columns(small), _scale_columns(large))[1]).any():
        names = np.array([*small.recipe.strata[1:], *small.recipe.spread_names])
        raise AftsemError(
            "The fits are not nested: the larger one's spread= and strata do not contain "
            f"{listing(names[outside])}. Compare such models by aic."
        )


def _require_nested_cure(small: Design, large: Design) -> None:
    if small.cure is None and large.cure is None:
        return
    if small.cure is None or large.cure is None:
        raise AftsemError(
            "Only one of the fits has cure=. No cure lies on the edge of that model, where the "
            "usual test does not hold. Compare them by aic."
        )
    if (outside := _regress(small.cure, large.cure)[1]).any():
        raise AftsemError(
            "The fits are not nested: the larger one's cure= does not contain "
            f"{listing(np.array(small.recipe.cure_names)[outside])}. Compare such models by aic."
        )


def _restriction(small: Design, large: Design) -> tuple[np.ndarray, np.ndarray]:
    """R and q for which ``R b = q`` makes the large model the small one."""
    targets = np.column_stack([small.x, small.rows_for(None).offset - large.rows_for(None).offset])
    mix, outside = _regress(targets, large.x)
    if outside.any():
        names = np.array([*small.names, "the offset"])[outside]
        raise AftsemError(
            f"The fits are not nested: {large.recipe.formula!r} does not contain "
            f"{listing(names)}. Compare such models by aic, or on new data."
        )
    kept = mix[:, :-1] / np.linalg.norm(mix[:, :-1], axis=0)
    matrix = null_space(kept.T).T if kept.size else np.eye(len(mix))
    matrix[np.abs(matrix) < _IN_SPAN] = 0  # so an infinite coefficient spoils only its own test
    return matrix * large.x.std(axis=0), matrix @ mix[:, -1]
