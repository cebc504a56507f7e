"""The Gehan programme on all pairs, as the R package poses it. For comparison only."""

from __future__ import annotations

import numpy as np

from ...errors import AftsemError
from ..risk_sets.strata import grouped_by_stratum
from .loss import GehanLoss

MAX_PAIRS = 1_000_000
MAX_CELLS = 20_000_000


def solve_all_pairs(loss: GehanLoss, interior_point: bool) -> np.ndarray | None:
    """The dual has one bounded variable for each pair, and one equality for each coefficient."""
    from scipy.optimize import linprog

    count, p = loss.z.shape
    events = np.flatnonzero(loss.a)
    strata = np.zeros(len(events), np.intp) if loss.strata is None else loss.strata[events]
    partners = np.diff(loss.bounds)[strata]
    pairs, most = int(partners.sum()), min(MAX_PAIRS, MAX_CELLS // p)
    if pairs > most:
        raise AftsemError(
            f"quantile_method 'br' and 'fn' form all {pairs:,} pairs of an event and a row; the "
            f"limit is {most:,}. Use quantile_method='auto', which finds the same minimum."
        )
    positions = np.arange(pairs) + np.repeat(loss.bounds[strata + 1] - partners.cumsum(), partners)
    i, j = np.repeat(events, partners), grouped_by_stratum(np.arange(count), loss.strata)[positions]
    once = (i < j) | (loss.a[j] == 0)
    i, j = i[once], j[once]
    solution = linprog(
        loss.y[i] - loss.y[j],
        A_eq=(loss.z[j] - loss.z[i]).T,
        b_eq=np.zeros(p),
        bounds=np.column_stack([-loss.a[j] * loss.w[i], loss.a[i] * loss.w[j]]),
        method="highs-ipm" if interior_point else "highs-ds",
        options={"presolve": False},
    )
    return -np.asarray(solution.eqlin.marginals) if solution.success else None
