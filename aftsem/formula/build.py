"""From a formula and data to a design. Every model starts here."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from types import ModuleType
from typing import Any

from ..diagnostics import emit, note
from ..errors import AftsemError, NotEstimable, caller, check_choice
from .baseline import coded_against_baseline
from .checks import check_sides, ignored_in_formula, negative_times, response_on_the_right
from .coding import plan_coding, with_new_levels
from .design import Design, Needs
from .language.evaluate import Evaluator, Memory
from .language.functions import constants_with
from .language.pitfalls import alike_levels, missing_value_codes
from .language.syntax import parse_formula
from .language.table import Table
from .model_frame import ModelFrame
from .recipe import Recipe
from .repeated_rows import repeated_rows
from .response import Surv, find_surv
from .terms import Terms, find_terms

_LIKELIHOOD_MODELS = 'aftsem(..., method="spline") or survreg'
_REFUSALS = {
    "strata": "strata(). Enter the variable as a factor, or use coxph",
    "offset": "offset(). Remove it from the formula",
    "cluster": "cluster(). Remove it from the formula",
}


def build_design(
    formula: str,
    data: Any,
    needs: Needs,
    *,
    subset: Any = None,
    weights: Any = None,
    cluster: Any = None,
    id: Any = None,
    folds: Any = None,
    cengroup: Any = None,
    spread: str | None = None,
    cure: str | None = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
    warns: bool = True,
) -> Design:
    if not isinstance(formula, str):
        raise AftsemError(
            f"The formula must be a string such as 'Surv(log(time), status) ~ x', not "
            f"{type(formula).__name__}. It comes first, and the data second."
        )
    if isinstance(na_action, str):
        na_action = na_action.removeprefix("na.")  # R's na.omit and na.fail
    check_choice("na_action", na_action, ("omit", "fail"))
    if context is not None and not isinstance(context, Mapping):
        raise AftsemError("context must be a dict of the names that the formula may use.")
    outer = caller()[0]
    scope = ChainMap(outer.f_locals, outer.f_globals) if context is None else context
    left, right = parse_formula(formula)
    surv, table = find_surv(left), Table(data)
    named = [name for name in (weights, cluster, id, folds, *needs.extras) if isinstance(name, str)]
    formulas = [text for text in (formula, spread, cure) if isinstance(text, str)]
    # Unlike the named columns, those of these arguments remain covariates in "~ .".
    conditions = [text for text in (subset, cengroup) if isinstance(text, str)]
    names = names_used(*formulas, *named, *conditions)
    respelt = table.answer_to([name for name in names if name in table or _is_free(name, scope)])
    others = _other_columns(surv, table.names, tuple(named))
    terms = find_terms(right, others, table.names, needs.selects)
    _refuse_unsupported(needs, surv, terms, cluster, {"spread": spread, "cure": cure})
    spread_terms = _side_terms("spread", spread, others, table.names)
    spread_terms = spread_terms if spread_terms and spread_terms.terms else None
    cure_terms = _side_terms("cure", cure, others, table.names)
    arguments = {
        "weights": weights,
        "cluster": cluster,
        "id": id,
        "cv": folds,
        "cengroup": cengroup,
    }
    evaluator = Evaluator(table, Memory(), scope)
    frame = ModelFrame(surv, terms, needs, evaluator, arguments, spread_terms, cure_terms)
    frame.choose_rows(subset, na_action)
    units = cluster if "cluster" in frame.single else id
    try:
        recipe = frame.learn(" ".join(formula.split()))
        for coding in (recipe.coding, recipe.spread_coding, recipe.cure_coding):
            if coding is not None and not needs.streaming and any(coding.levels):
                evaluator.diagnostics += coding.many_levels_warnings()
        design = frame.design(recipe, units_from=units if isinstance(units, str) else None)
    except NotEstimable as error:
        if reasons := frame.missing_times():  # the events may all have been dropped
            raise NotEstimable(f"{error} {reasons[0]}") from None
        raise
    has_risk_sets = needs.is_hazard_model and not needs.groups
    if isinstance(cengroup, str):
        needs_quotes = cengroup in table and not cengroup.isidentifier()
        design = replace(
            design, censoring_groups_from=f"`{cengroup}`" if needs_quotes else cengroup
        )
    has_baselines = needs.by_method or (needs.causes is not None and not needs.groups)
    if (has_risk_sets and not needs.streaming) or (has_baselines and design.strata is not None):
        design = coded_against_baseline(design, frame.values)
    recipe.memory.labels = table.labels(design.columns)
    check_sides(design)
    found = [
        note("column spelling", f"{name!r} is the column {column!r}.")
        for name, column in respelt.items()
    ]
    found += evaluator.diagnostics + missing_value_codes(design.columns)
    found += alike_levels(design.columns) + response_on_the_right(design, has_risk_sets)
    found += ignored_in_formula(left, right)
    found += frame.lost_censorings(design) or frame.missing_times()
    found += repeated_rows(design, table, frame.used, "cluster" in needs.takes)
    if needs.is_hazard_model:  # an AFT response may be a logarithm already
        found += negative_times(design)
    # An expression that is evaluated twice is reported once.
    design.diagnostics.extend(dict.fromkeys(found))
    if warns:
        emit(*design.diagnostics)
    return design


@lru_cache(maxsize=64)
def names_used(*texts: str) -> tuple[str, ...]:
    """The names that may be columns, in formulas, expressions and bare names of columns."""
    names = []
    for text in texts:
        names.append(text)  # a name such as "case weight" is no expression
        with suppress(AftsemError):
            sides = filter(None, parse_formula(text if "~" in text else f"~ {text}"))
            names += [node.value for side in sides for node in side.walk() if node.kind == "name"]
    return tuple(dict.fromkeys(names[1:]))


def _is_free(name: str, scope: Mapping[str, Any]) -> bool:
    """Whether the name is undefined, or only that of a module, such as time."""
    head = name.partition(".")[0]
    known = [
        names[key]
        for names in (scope, constants_with(name))
        for key in {name, head}
        if key in names
    ]
    return all(isinstance(value, ModuleType) for value in known)


def next_design(recipe: Recipe, data: Any, needs: Needs, grow: bool) -> Design:
    """Another batch, coded as the earlier ones. With `grow`, a new level adds a column."""
    evaluator = recipe.evaluator(data)
    evaluator.admits_new_levels = grow
    frame = ModelFrame(recipe.surv, recipe.terms, needs, evaluator, {})
    frame.choose_rows(None, "omit")
    if grow:
        levels = list(map(with_new_levels, recipe.coding.levels, frame.values))
        if levels != recipe.coding.levels:
            recipe = replace(recipe, coding=plan_coding(recipe.terms, frame.values, levels, True))
    return frame.design(recipe)


def _refuse_unsupported(
    needs: Needs, surv: Surv, terms: Terms, cluster: Any, sides: dict[str, Any]
) -> None:
    """What a model does not take from a formula, and which model does."""
    model = needs.model
    if needs.by_method and "bounds" not in needs.takes:
        model = "This method of the AFT model"
    if surv.is_bounded and "bounds" not in needs.takes:
        found = "rounded=" if surv.rounded else f"{surv.kind!r} censoring"
        raise AftsemError(
            f"{model} does not support {found}: it takes exact and right-censored times only. "
            f"Use {_LIKELIHOOD_MODELS} for {surv.text}, or survfit for its curves."
        )
    if surv.start and "start" not in needs.takes:
        raise AftsemError(
            f"{model} does not support start-stop times, Surv(start, stop, event). For delayed "
            f"entry or covariates that change, use {_LIKELIHOOD_MODELS}, or coxph"
            + (" with status == cause." if needs.causes else ".")
        )
    for name, side in sides.items():
        if side is not None and name not in needs.takes:
            raise AftsemError(f"{model} does not support {name}=. Use {_LIKELIHOOD_MODELS}.")
    if needs.by_method and terms.specials["strata"] and "strata" not in needs.takes:
        raise AftsemError(
            "This method of the AFT model does not support strata(). Use method='gehan', "
            "'logrank' or 'buckley', or enter the variable as a factor."
        )
    for feature, refusal in _REFUSALS.items():
        if terms.specials[feature] and feature not in needs.takes:
            raise AftsemError(f"{needs.model} does not support {refusal}.")
    if needs.groups and (crossed := terms.crossed_strata):
        raise AftsemError(
            f"In {needs.model}, {crossed[0].text} cannot be part of an interaction. Use '+'."
        )
    if len(terms.specials["cluster"]) + (cluster is not None) > 1:
        raise AftsemError("Clusters are given twice. Use one cluster() term or cluster=, not both.")


@lru_cache(maxsize=16)
def _other_columns(surv: Surv, columns: tuple[str, ...], named: tuple[str, ...]) -> tuple[str, ...]:
    """What ``.`` stands for: the columns that neither the response nor an argument takes."""
    parts = [node for column in surv.columns for node in column.walk()]
    taken = {node.value for node in parts if isinstance(node.value, str)}.union(named)
    return tuple(name for name in columns if name not in taken)


def _side_terms(
    name: str, text: Any, others: tuple[str, ...], columns: tuple[str, ...]
) -> Terms | None:
    """The terms of the formula in spread= or cure=."""
    if text is None:
        return None
    usage = f"{name} must be a formula with nothing before '~', such as {name}='~ arm'."
    if not isinstance(text, str):
        raise AftsemError(usage)
    left, right = parse_formula(text if "~" in text else f"~ {text}")
    if left is not None:
        raise AftsemError(usage)
    terms = find_terms(right, others, columns)
    for special, nodes in terms.specials.items():
        if nodes:
            raise AftsemError(
                f"{name}= takes plain covariates, not {special}(). For a {name} in each group, "
                f"write {name}='~ factor(group)'."
            )
    return terms
