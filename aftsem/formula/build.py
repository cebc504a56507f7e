"""From a formula and data to a design. Every model starts here."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..errors import AftsemError, caller, check_choice, warn
from .coding import plan_coding, with_new_levels
from .design import Design, Needs
from .language.evaluate import Evaluator, Memory
from .language.slips import missing_value_codes
from .language.syntax import parse_formula
from .language.table import Table
from .model_frame import ModelFrame
from .recipe import Recipe
from .response import Surv, find_surv
from .terms import Terms, find_terms
from .time_slips import negative_times, response_on_the_right

_REFUSALS = {
    "start": "start-stop times, Surv(start, stop, event). coxph takes them",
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
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> Design:
    if not isinstance(formula, str):
        raise AftsemError(
            f"The formula must be a string such as 'Surv(log(time), status) ~ x', not "
            f"{type(formula).__name__}. It comes first, and the data second."
        )
    check_choice("na_action", na_action, ("omit", "fail"))
    if context is not None and not isinstance(context, Mapping):
        raise AftsemError("context must be a dict of the names that the formula may use.")
    outer = caller()[0]
    scope = ChainMap(dict(outer.f_locals), outer.f_globals) if context is None else context
    left, right = parse_formula(formula)
    surv, table = find_surv(left), Table(data)
    assert left is not None
    taken = {node.value for node in left.walk() if isinstance(node.value, str)}
    taken |= {name for name in (weights, cluster, id, *needs.extras) if isinstance(name, str)}
    terms = find_terms(right, [name for name in table.names if name not in taken], table.names)
    _refuse_unsupported(needs, surv, terms, cluster)
    table.prefetch([node.label for node in terms.variables])
    arguments = {"weights": weights, "cluster": cluster, "id": id}
    frame = ModelFrame(surv, terms, needs, Evaluator(table, Memory(), scope), arguments)
    frame.choose_rows(subset, na_action)
    design = frame.design(frame.learn(" ".join(formula.split())))
    cautions = frame.evaluator.cautions + missing_value_codes(design.columns)
    cautions += response_on_the_right(design)
    if "start" in needs.takes:  # a hazard model; an AFT response may be a logarithm already
        cautions += negative_times(design)
    for caution in cautions:
        warn(caution)
    units = id if design.cluster is None else cluster
    return replace(
        design,
        notes=design.notes + frame.evaluator.notes + cautions,
        units_from=units if isinstance(units, str) else None,
    )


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


def _refuse_unsupported(needs: Needs, surv: Surv, terms: Terms, cluster: Any) -> None:
    present = {"start": surv.start, **terms.specials}
    for feature, refusal in _REFUSALS.items():
        if present[feature] and feature not in needs.takes:
            raise AftsemError(f"{needs.model} does not support {refusal}.")
    if len(terms.specials["cluster"]) + (cluster is not None) > 1:
        raise AftsemError("Clusters are given twice. Use one cluster() term or cluster=, not both.")
