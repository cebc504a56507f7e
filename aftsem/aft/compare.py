"""Several fits side by side."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..diagnostics import emit, warning
from ..errors import AftsemError, check_choice, listing
from ..formula.language.syntax import parse_formula
from ..formula.response import find_surv, under_logarithm
from ..inference.record import same_rows
from ..plots.labelling import labels_in_force
from ..results.regression import RegressionResults
from .api import aftsem
from .control import as_control
from .likelihood.distribution_names import check_distribution
from .likelihood.survreg import survreg
from .likelihood.survreg_results import DISTRIBUTIONS
from .methods import CLASSIC_METHODS, METHODS
from .options import shared_control
from .time_ratios import TimeRatioResults, time_ratio_forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _labelled(fits: Any) -> dict[str, Any]:
    labelled = _by_label(fits)
    first, *others = labelled.values()
    if not all(same_rows(first._record, other._record) for other in others):
        sizes = ", ".join(f"{label!r} {fit.nobs:,} rows" for label, fit in labelled.items())
        emit(
            warning(
                "different rows",
                f"These fits used different rows: {sizes}. A gap between their estimates may come "
                "from that.",
                "To compare models, drop the rows that any of them lacks, and refit.",
            )
        )
    return labelled


def _by_label(fits: Any) -> dict[str, Any]:
    if isinstance(fits, RegressionResults):
        fits = [fits]
    named = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))
    if not named or not all(isinstance(fit, RegressionResults) for fit in named.values()):
        raise AftsemError("Give a list of fitted models, or a dict of them by label.")
    if isinstance(fits, Mapping):
        return {str(label): fit for label, fit in named.items()}
    methods = [fit.method for fit in named.values()]
    return {
        method if methods.count(method) == 1 else f"{method} ({index + 1})": named[index]
        for index, method in enumerate(methods)
    }


def _fit(
    name: str, among: list[str], formula: str, data: Any, options: dict[str, Any]
) -> RegressionResults:
    if name in METHODS:
        control = shared_control(as_control(options.get("control")), name, among)
        options = {**options, "control": control}
        return aftsem(formula, data, method=name, **options)
    aftsem_only = (
        inspect.signature(aftsem).parameters.keys() - inspect.signature(survreg).parameters.keys()
    )
    options = {key: value for key, value in options.items() if key not in aftsem_only}
    if options.get("weights") is not None and options.get("robust") is None:
        options["robust"] = True  # so that the weights mean the same in every column
    if DISTRIBUTIONS[name].of_logarithm:
        formula = _in_plain_time(formula, name)
    return survreg(formula, data, dist=name, **options)


def _default_methods(formula: str) -> list[str]:
    has_strata = any(node.function == "strata" for node in parse_formula(formula)[1].walk())
    return [name for name in CLASSIC_METHODS if not has_strata or "strata" in METHODS[name].takes]


def _in_plain_time(formula: str, dist: str) -> str:
    surv = find_surv(parse_formula(formula)[0])
    plain = surv.text
    for node in filter(None, (surv.start, surv.time, surv.upper)):
        if node.function != "log" or len(node.args) != 2:
            raise AftsemError(
                f"{dist} models the natural logarithm of time. To compare it with the methods, "
                "write the response as they take it, as in Surv(log(time), status)."
            )
        plain = plain.replace(node.text, under_logarithm(node).text)
    return formula.replace(surv.text, plain, 1)


def compare(
    fits: Any,
    data: Any = None,
    *,
    methods: Iterable[str] | None = None,
    values: str | list[str] = "estimate",
    **options: Any,
) -> pd.DataFrame:
    """Tabulate several fits side by side, or fit one formula by several methods and do so.

    Parameters
    ----------
    fits : list of results, dict of results by label, or str
        Fitted models, or a formula to fit to `data`.
    data : DataFrame, optional
    methods : list of str, optional
        With a formula: the methods to fit. They may be any of `aftsem`'s, and distributions of
        `survreg` such as ``weibull``. The default is the seven from ``buckley`` to ``prentice``,
        without ``gehan-heller`` if the formula has ``strata()``.
    values : str or list of str
        Columns of ``tidy()`` to show, such as ``["estimate", "std_error"]``.
    **options
        With a formula: passed to `aftsem`, and to `survreg` where it has them. Each method gets
        those options of ``control`` that it uses.

    Returns
    -------
    DataFrame
        A column for each fit, and a row for each term, or for each term and value.

    Examples
    --------
    >>> from aftsem import compare, datasets
    >>> formula = "Surv(log(time), status) ~ age + t5"
    >>> compare(formula, datasets.load("stanford"), methods=["gehan", "buckley"]).round(4)
          gehan  buckley
    age -0.0486  -0.0342
    t5  -0.0611  -0.0064
    """
    if isinstance(fits, str):
        methods = _default_methods(fits) if methods is None else methods
        names = [methods] if isinstance(methods, str) else list(methods)
        for name in names:
            check_distribution("method", name, [*METHODS, *DISTRIBUTIONS])
        fits = {name: _fit(name, names, fits, data, options) for name in names}
    elif data is not None or methods is not None or options:
        raise AftsemError(
            "Give the fits as one list, as in compare([first, second]), or give a formula and data."
        )
    labelled = _labelled(fits)
    tables = {
        label: fit.tidy().set_index("term").rename_axis(None) for label, fit in labelled.items()
    }
    of_time = [label for label, fit in labelled.items() if fit._record.is_accelerated]
    if 0 < len(of_time) < len(labelled):
        emit(
            warning(
                "opposite scales",
                "These columns have opposite scales. A positive estimate means a longer life in "
                f"{listing(of_time)}, and a higher hazard, so a shorter life, in the others.",
            )
        )
    wanted = [values] if isinstance(values, str) else list(values)
    for value in wanted:
        check_choice("value", value, next(iter(tables.values())).columns)
    terms = list(dict.fromkeys(term for table in tables.values() for term in table.index))
    index = terms if isinstance(values, str) else pd.MultiIndex.from_product([terms, wanted])
    columns = {
        label: table.reindex(terms)[wanted].to_numpy().ravel() for label, table in tables.items()
    }
    return pd.DataFrame(columns, index=index)


def plot_time_ratios(
    fits: Any,
    *,
    terms: str | Iterable[str] | None = None,
    numbers: bool = True,
    labels: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the time ratios of several AFT fits in one forest plot.

    Parameters
    ----------
    fits : list or dict
        Results of `aftsem` or `survreg`. The keys of a dict are their labels.
    terms : str or list of str, optional
        The terms or coefficients to draw, in this order. The default is all of them.
    numbers : bool
        Print each ratio and its interval beside its line.
    labels : dict, optional
        Names for variables and levels, as in a regression's ``table()``.
    alpha : float
        The intervals have the confidence level ``1 - alpha``.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
    """
    labelled = _labelled(fits)
    if not all(isinstance(fit, TimeRatioResults) for fit in labelled.values()):
        raise AftsemError("Only AFT fits have time ratios. compare() tabulates any kind of fit.")
    with labels_in_force([fit._recipe for fit in labelled.values()], labels):
        return time_ratio_forest(labelled, alpha, ax, terms, numbers)
