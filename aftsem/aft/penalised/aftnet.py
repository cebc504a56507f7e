"""The penalised AFT model, and the checks of its options."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic, not_converged, warning
from ...errors import AftsemError, NotEstimable, check_choice, counted, listing, suggestion
from ...formula.build import build_design
from ...formula.checks import coefficient_vector, whitened
from ...formula.design import Design, Needs
from ...inference.options import Options
from ...inference.parallel import Runner, Seed, generator
from ...inference.refits import front_door
from ...numerics.separation import find_separation
from ..checks.notes import raw_time
from ..fit import AftOptions
from ..fitting.problem import separated_limits
from .path import CoefficientPath, PenaltyShape, default_penalties, fit_path
from .results import AftnetResults
from .splits import as_fold_labels
from .validation import check_folds, fold_count, random_folds, validate

_NEEDS = Needs("aftnet", ("offset", "cluster"), selects=True)


@dataclass(frozen=True, kw_only=True)
class AftnetOptions(Options):
    l1_ratio: float
    penalties: np.ndarray | None
    penalty_weights: Any
    fold_count: int | None  # None where the design has folds that the user gave
    rule: str
    seed: Seed = None
    runner: Runner = field(default_factory=Runner)

    def for_bootstrap(self, rng: np.random.Generator) -> Self:
        return replace(self, seed=rng, runner=Runner(progress=False))

    def for_calibration_slope(self) -> AftOptions:
        return AftOptions(method="gehan")

    def fit(self, design: Design) -> AftnetResults:
        l1_ratio, rule = self.l1_ratio, self.rule
        sizes, count, seed = self.penalties, self.fold_count, generator(self.seed)
        _check_design(design)
        shape = PenaltyShape(l1_ratio, _checked_weights(self.penalty_weights, design))
        unpenalised = (shape.weights == 0) & (l1_ratio == 1)
        _check_unpenalised(design, unpenalised | (sizes is not None and sizes[-1] == 0))
        if sizes is None:
            if not shape.weights.any():
                raise AftsemError(
                    "All penalty_weights are zero, so there is nothing to select. Use aftsem() "
                    "with method='gehan', or l1_ratio=0 without penalty_weights for a ridge."
                )
            sizes = default_penalties(design, shape)

        folds = random_folds(design, count, seed) if count and len(sizes) > 1 else design.folds
        samples: list[slice | np.ndarray] = [slice(None)]
        if folds is not None:
            check_folds(design, folds)
            samples += [folds != fold for fold in range(folds.max() + 1)]
        task, shares = partial(fit_path, design, shape, sizes), [len(sizes)] * len(samples)
        path, *others = self.runner.run(task, samples, shares, "Penalties")
        validation = None if folds is None else validate(design, folds, others)
        index = len(sizes) - 1 if validation is None else validation.chosen_index(rule)

        cautions = raw_time(design)
        if constant := [design.names[k] for k in np.flatnonzero(path.spreads == 0)]:
            statement = f"Constant in the rows used, and so left at zero: {listing(constant)}."
            cautions.append(warning("constant covariate", statement, terms=constant))
        failure = _uncertified([path, *others])
        return AftnetResults(
            _design=design,
            _options=replace(self, seed=None, runner=Runner()),
            _diagnostics=cautions + failure,
            _params=path.coefficients[index],
            _covariance=np.zeros((0, 0)),
            cov_type="none",
            converged=not failure,
            rule=None if validation is None else rule,
            _shape=shape,
            _path=path,
            _validation=validation,
            _place=index,
        )


@front_door
def aftnet(
    formula: str,
    data: Any = None,
    *,
    l1_ratio: float = 1.0,
    penalties: Any = None,
    penalty_weights: Any = None,
    cv: Any = 5,
    rule: str = "min",
    seed: Seed = None,
    weights: Any = None,
    cluster: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    context: Mapping[str, Any] | None = None,
) -> AftnetResults:
    """Select and shrink the covariates of an AFT model, of which there may be more than rows.

    On standardised columns, it minimises the mean Gehan loss over all pairs of rows plus
    ``penalty * (l1_ratio * sum(penalty_weights * abs(b)) + (1 - l1_ratio) * sum(b**2) / 2)``.

    Parameters
    ----------
    formula, data
        As in `aftsem`. ``"Surv(log(time), status) ~ ."`` takes all other columns.
    l1_ratio : float
        1 is the lasso, 0 is ridge regression, and the values between are the elastic net.
    penalties : float or list of float, optional
        The default is 50 of them, down from one that keeps all penalised coefficients at zero.
    penalty_weights : dict or array, optional
        By term or coefficient, as in ``{"age": 0}``; the others get 1. A weight of 0 keeps a term
        in the model. The weights act on the lasso's part alone, and are not rescaled.
    cv : int, str, array, splitter, list of splits or None
        The number of folds, which keep clusters whole; or each row's fold, as a column's name or
        an array; or a scikit-learn splitter or its splits, which must hold out each row of `data`
        once. None or 0 skips validation, and `params` is then that of the smallest penalty.
        A single penalty is validated only on folds that you label.
    rule : {"min", "1se"}
        Choose the penalty with the least validation loss, or the largest one whose loss is within
        a standard error of that.
    seed : int or numpy.random.Generator, optional
        For the folds.
    weights : str or array, optional
        Sampling weights, whose scale changes nothing.
    cluster, subset, na_action, progress, context
        As in `aftsem`.
    n_jobs : int, optional
        Workers for the folds. Results never depend on it.

    Returns
    -------
    AftnetResults

    Examples
    --------
    >>> from aftsem import aftnet, datasets
    >>> fit = aftnet("Surv(log(time), status) ~ .", datasets.load("veteran"), penalties=0.15)
    >>> list(fit.params.index[fit.params != 0])
    ['karno']
    """
    cv = as_fold_labels(cv, data)
    l1_ratio, count, runner = _checked_l1_ratio(l1_ratio), fold_count(cv), Runner(n_jobs, progress)
    check_choice("rule", rule, ("min", "1se"))
    sizes = None if penalties is None else _checked_penalties(penalties)
    if count == 0 and rule != "min" and (sizes is None or len(sizes) > 1):
        raise AftsemError(f"rule={rule!r} needs cross-validation. Give cv=, or drop rule=.")
    seed = generator(seed)
    design = build_design(
        formula,
        data,
        _NEEDS,
        subset=subset,
        weights=weights,
        cluster=cluster,
        folds=cv if count is None else None,
        na_action=na_action,
        context=context,
    )
    options = AftnetOptions(
        l1_ratio=l1_ratio,
        penalties=sizes,
        penalty_weights=deepcopy(penalty_weights),
        fold_count=count,
        rule=rule,
        seed=seed,
        runner=runner,
    )
    return options.fit(design)


def _check_design(design: Design) -> None:
    if not design.names:
        raise AftsemError("The formula has no covariates. Add some after '~', or '.' for all.")
    if not np.ptp(design.x, axis=0).any():
        raise NotEstimable(
            f"Every covariate is constant in the {counted(len(design), 'row')} used, so there is "
            "nothing to select."
        )


def _uncertified(paths: list[CoefficientPath]) -> list[Diagnostic]:
    doubtful = ~np.all([path.certified for path in paths], axis=0)
    if not doubtful.any():
        return []
    statement = (
        f"The minimum could not be confirmed at the penalty {listing(paths[0].penalties[doubtful])}"
        f"{' (on all rows, or in a fold)' if len(paths) > 1 else ''}. The best point found is used."
    )
    return [not_converged(statement)]


def _checked_l1_ratio(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise AftsemError(f"l1_ratio must be from 0 (ridge) to 1 (lasso), not {value!r}.")
    return float(value)


def _checked_penalties(given: Any) -> np.ndarray:
    """Distinct, and from the largest down."""
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim > 1 or not values.size or not np.all(np.isfinite(values) & (values >= 0)):
        raise AftsemError(
            "penalties must be a finite number of zero or more, a list of such numbers, or None "
            "for a path that is chosen for you."
        )
    return np.unique(values)[::-1].copy()


def _checked_weights(given: Any, design: Design) -> np.ndarray:
    """From a vector, or by the names of coefficients or terms. Those not named get 1."""
    names = design.names
    weights = np.ones(len(names))
    if isinstance(given, pd.Series) and not any(isinstance(key, str) for key in given.index):
        given = given.to_numpy()
    if isinstance(given, (Mapping, pd.Series)):
        of_terms = design.recipe.coding.term_columns
        columns: dict[str, Any] = {name: k for k, name in enumerate(names)} | of_terms
        # Whole terms come first, so that one of their coefficients can differ.
        for key, value in sorted(given.items(), key=lambda item: item[0] not in of_terms):
            name = next((n for n in (str(key), f"`{key}`") if n in columns), None)
            if name is None:
                raise AftsemError(
                    f"penalty_weights names {key!r}, which is no term or coefficient of the "
                    f"formula.{suggestion(key, columns)}"
                )
            weights[columns[name]] = value if isinstance(value, numbers.Real) else np.nan
    elif given is not None:
        weights = coefficient_vector("penalty_weights", given, names)
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        raise AftsemError(
            "penalty_weights must be finite numbers of zero or more, unlike that of "
            f"{listing(names[k] for k in np.flatnonzero(bad))}. To exclude a term, remove it from "
            "the formula."
        )
    return weights


def _check_unpenalised(design: Design, free: np.ndarray) -> None:
    """The columns without a penalty must have finite estimates when fitted alone."""
    if not free.any():
        return
    names = [design.names[k] for k in np.flatnonzero(free)]
    recipe = replace(design.recipe, coding=replace(design.recipe.coding, names=names))
    alone = replace(design, recipe=recipe, x=design.x[:, free])
    try:
        whitening, z = whitened(alone)
    except NotEstimable as error:
        raise NotEstimable(f"The unpenalised terms cannot be fitted. {error}") from None
    if (separation := find_separation(z, design.event)) is not None:
        infinite = np.flatnonzero(separated_limits(alone, whitening, separation) != 0)
        raise NotEstimable(
            f"Without a penalty, the coefficient of {listing(names[k] for k in infinite)} is "
            "infinite: it separates some rows from the events, as a level without events does. "
            "Penalise it, or merge levels."
        )
