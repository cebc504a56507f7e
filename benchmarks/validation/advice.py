"""Follow the advice of check() to its end on real cohorts, with a placebo in the model.

Usage: python -m benchmarks.validation.advice

A study is a sample from a cohort of cohorts.py, so Rscript must be installed. It starts from a
Gehan, Weibull or Cox fit, in turn, and makes the first change that check() proposes until none is
left. It keeps influential rows, and stratifies only where nothing else is offered. Advice loops if
it proposes what the model already has, or has not ended after MOST_STEPS. The placebo is judged by
the Wald test of all its coefficients, and counts as significant if it has become a stratum.
DATA_SETS sets the number of studies of each cohort.
"""

from __future__ import annotations

import re
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aftsem import AftsemError, aftsem, coxph, survreg
from benchmarks.common import run, table, trials
from benchmarks.validation.aft import QUICK
from benchmarks.validation.cohorts import IN_VIEW, UNSEEN

STARTS = ("gehan", "weibull", "cox")
MOST_STEPS = 20


@dataclass(frozen=True)
class Model:
    kind: str  # one of STARTS, or "spline"
    terms: tuple[str, ...]
    spread: str | None = None
    cure: str | None = None
    rounding: str = ""  # further arguments of Surv()

    def fit(self, rows: pd.DataFrame) -> Any:
        right = f"status{self.rounding}) ~ {' + '.join(self.terms)}"
        if self.kind == "cox":
            return coxph(f"Surv(time, {right}", rows)
        parts = {"spread": self.spread, "cure": self.cure}
        if self.kind == "weibull":
            return survreg(f"Surv(time, {right}", rows, **parts)
        return aftsem(f"Surv(log(time), {right}", rows, method=self.kind, **parts)

    def by_likelihood(self, **changes: Any) -> Model:
        return replace(
            self, kind={"gehan": "spline", "cox": "weibull"}.get(self.kind, self.kind), **changes
        )

    def with_term(self, old: str, new: str) -> Model:
        """In the interactions too, but not inside a call."""
        terms = (":".join(new if p == old else p for p in term.split(":")) for term in self.terms)
        return replace(self, terms=tuple(terms))


def followed(model: Model, finding: Any, rows: pd.DataFrame) -> Model | None:
    """The model that a finding proposes, or None if it proposes no other model to check."""
    advice, term = finding.remedy, finding.term
    if match := re.match(r"Write (.*) in its place", advice):
        return model.with_term(term, match[1])
    if match := re.match(r"Add (.*) to the formula", advice):
        return replace(model, terms=tuple(dict.fromkeys([*model.terms, match[1]])))
    if match := re.search(r"pass (spread|cure)='(.*?)'", advice):
        return model.by_likelihood(**{match[1]: match[2]})
    if match := re.search(r"with (rounded='\w+').*?(step=\S+)", advice):
        return model.by_likelihood(rounding=f", {match[1]}, {match[2]}")
    if "strata()" not in advice:
        return None
    if model.kind in ("gehan", "weibull"):
        return replace(model, kind="spline")
    if model.kind == "spline":
        return None if model.rounding else Model("cox", model.terms)
    is_grouping = term in model.terms and term in rows and rows[term].nunique() == 2
    if not is_grouping:
        return None
    return replace(model, terms=tuple(f"strata({t})" if t == term else t for t in model.terms))


def placebo_p_value(fit: Any, model: Model) -> float:
    if "strata(placebo)" in model.terms:
        return 0.0
    record = fit._record.with_submodels or fit._record
    recipe = record.design.recipe
    names = [*record.design.names, *recipe.spread_names, *recipe.cure_names]
    assert len(names) == len(record.params)
    chosen = np.array(["placebo" in name for name in names])
    return float(record.wald(np.eye(len(chosen))[chosen]).pvalue)


def study(seed: int, rows: pd.DataFrame, size: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, len(rows), rows.shape[1]])
    model = Model(STARTS[seed % len(STARTS)], ("placebo", *rows.columns[2:]))
    rows = rows.sample(size, replace=True, random_state=rng).reset_index(drop=True)
    rows["placebo"] = rng.integers(0, 2, size)
    fit, seen, problem = model.fit(rows), [model], ""
    before = placebo_p_value(fit, model)
    while not problem:
        findings = fit.check().tidy().query("status == 'found'")
        proposals = (followed(model, finding, rows) for finding in findings.itertuples())
        if (proposed := next(filter(None, proposals), None)) is None:
            break
        if proposed in seen or len(seen) > MOST_STEPS:
            problem = "loop"
            break
        try:
            refit = proposed.fit(rows)
        except AftsemError as error:
            problem = f"refused: {error}"
            break
        if not refit.converged:  # the analyst is told so, and keeps the last model
            problem = "not converged"
            break
        fit, model = refit, proposed
        seen.append(model)
    if problem:
        print(f"Study {seed}, {problem}: {proposed}", file=sys.stderr)
    return {
        "Steps": len(seen) - 1,
        "Refused": problem.startswith("refused"),
        "Not converged": problem == "not converged",
        "Loops": problem == "loop",
        "Placebo before": before < 0.05,
        "Placebo after": placebo_p_value(fit, model) < 0.05,
    }


def advice() -> None:
    """Counts of studies, and the total number of changes made."""
    studies = pd.concat(
        pd.DataFrame(trials(study, QUICK or 48, cohort.load(), cohort.size)).assign(Cohort=name)
        for name, cohort in {**IN_VIEW, **UNSEEN}.items()
    )
    counts = studies.assign(Studies=1).groupby("Cohort", sort=False).sum()
    counts.loc["All"] = counts.sum()
    table(["Cohort", *counts], counts.reset_index().to_numpy())


if __name__ == "__main__":
    run(advice)
