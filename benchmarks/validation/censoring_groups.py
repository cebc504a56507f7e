"""Fine and Gray's model when follow-up differs: false effects, and how often a warning is given.

No covariate changes either cause.

Usage: python -m benchmarks.validation.censoring_groups
"""

import ast
import re
import warnings

import numpy as np
import pandas as pd

from aftsem import crr
from benchmarks.validation.aft import QUICK

STUDIES, ROWS = QUICK or 200, 1000
NOISE = [f"z{k}" for k in range(10)]
# The covariates, of which the first is tested; the longest follow-up; and the true groups.
DESIGNS = {
    "equal follow-up": (["arm"], lambda d: 6, "arm"),
    "equal, 12 covariates": (["arm", "era", *NOISE], lambda d: 6, "arm"),
    "by arm": (["arm"], lambda d: 6 - 4 * d["arm"], "arm"),
    "by arm, 12 covariates": (["arm", "era", *NOISE], lambda d: 6 - 4 * d["arm"], "arm"),
    "by era": (["era"], lambda d: 6 - 5.5 * d["era"], "cut(era, 5)"),
}


def fit_and_advice(formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = crr(formula, data, cause=1, **options)
    found = [re.search(r"cengroup=(.*)\.$", str(each.message)) for each in caught]
    return fit, next((ast.literal_eval(match[1]) for match in found if match), None), len(caught)


def study(rng, terms, follow_up, groups):
    data = pd.DataFrame(rng.normal(size=(ROWS, len(NOISE))), columns=NOISE)
    data["arm"], data["era"] = rng.integers(0, 2, ROWS), rng.uniform(size=ROWS)
    life, limit = rng.exponential(size=ROWS), rng.uniform(0, follow_up(data), ROWS)
    data["time"] = np.minimum(life, limit)
    data["end"] = (life < limit) * (1 + (rng.random(ROWS) < 0.6))
    formula = f"Surv(time, end) ~ {' + '.join(terms)}"
    plain, advice, _ = fit_and_advice(formula, data)
    grouped, _, complaints = fit_and_advice(formula, data, cengroup=advice or groups)
    return {
        "significant": plain.pvalues.iloc[0] < 0.05,
        "warned": advice is not None,
        "significant with groups": grouped.pvalues.iloc[0] < 0.05,
        "warned with groups": complaints > 0,
    }


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    rates = {
        name: pd.DataFrame([study(rng, *design) for _ in range(STUDIES)]).mean()
        for name, design in DESIGNS.items()
    }
    print(f"{STUDIES} studies of {ROWS} rows")
    print(pd.DataFrame(rates).T.round(3).to_string())
