"""Turnbull's (1976) estimate of a distribution from times that are known to lie in intervals.

The likelihood is maximised by alternating self-consistency (EM) and iterative convex minorant
steps, as Wellner and Zhan (1997) propose. A row covers a run of neighbouring cells, so every sum
over rows and cells is a cumulative sum, and an iteration takes linear time.
"""

from __future__ import annotations

import numpy as np

from ...diagnostics import Diagnostic, emit, not_converged

_TOLERANCE = 1e-9  # of the optimality conditions; it bounds the mean log likelihood still to gain
_MAX_ITERATIONS = 20_000
_MAX_HALVINGS = 30
_NO_MASS = 1e-13
_MAX_LEVELS = 500  # that are free in the information matrix


def turnbull(
    lower: np.ndarray, upper: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`fit_turnbull` for use after a fit: it warns if the iterations do not converge."""
    left, right, masses, diagnostics = fit_turnbull(lower, upper, weights)
    emit(*diagnostics)
    return left, right, masses


def fit_turnbull(
    lower: np.ndarray, upper: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Diagnostic]]:
    """The left ends, right ends and masses of the intervals on which the estimate puts mass.

    A row lies in ``(lower, upper]``, or at that point where the two are equal. Open ends are
    infinite, and so may the outermost ends of the result be. There is no delayed entry.
    """
    weights = np.ones(len(lower)) if weights is None else weights
    kept = weights > 0
    left, right, first, after = _innermost(lower[kept], upper[kept])
    runs, which = np.unique(first * (len(left) + 1) + after, return_inverse=True)
    first, after = np.divmod(runs, len(left) + 1)
    likelihood = _Likelihood(first, after, np.bincount(which, weights[kept]), len(left))
    masses, diagnostics = likelihood.maximise()
    has_mass = masses > _NO_MASS
    return left[has_mass], right[has_mass], masses[has_mass] / masses[has_mass].sum(), diagnostics


def level_variances(
    right: np.ndarray,
    masses: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    weights: np.ndarray,
    units: np.ndarray | None = None,
) -> np.ndarray:
    """The variance of each level between the cells of `turnbull`, from the observed information.

    A row's probability is the difference of two levels, so the information is the sum of squared
    scores. For right-censored times its inverse is Greenwood's formula. With `units`, the codes of
    independent groups of rows, the variance is the sandwich.
    """
    from scipy import sparse

    size, total = len(masses), np.r_[0, masses.cumsum()]
    if size == 1:
        return np.zeros(0)
    first = np.where(lower == upper, right.searchsorted(lower), right.searchsorted(lower, "right"))
    after = right.searchsorted(upper, "right")
    # Of very many levels only some are free, and the others are interpolated linearly.
    knots = np.unique(np.linspace(0, size, min(size, _MAX_LEVELS) + 1).round().astype(int))
    position = np.interp(total, total[knots], np.arange(len(knots)))
    below = np.minimum(position.astype(int), len(knots) - 2)
    entries = np.tile(np.arange(size + 1), 2), np.r_[below, below + 1]
    levels = sparse.csr_array((np.r_[below + 1 - position, position - below], entries))[:, 1:-1]
    kept = np.flatnonzero(after > first)  # all but rows of negligible weight
    first, after, weights = first[kept], after[kept], weights[kept]
    scores = (levels[after] - levels[first]) * (1 / (total[after] - total[first]))[:, None]
    inverse = np.linalg.inv((scores.T @ (scores * weights[:, None])).toarray())
    variances = np.diag(inverse)
    if units is not None:
        by_unit = sparse.csr_array((weights, (units[kept], np.arange(len(kept))))) @ scores
        variances = np.sum(inverse * ((by_unit.T @ by_unit) @ inverse), axis=0)
    return np.asarray(np.interp(total[1:-1], total[knots], np.r_[0, np.maximum(variances, 0), 0]))


def _innermost(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
    """The cells, where a lower end is next to an upper one, and each row's run of them."""
    count, values = len(lower), np.r_[lower, upper]
    # At one value, an exact time opens first; then intervals close; then the others open.
    tie_order = np.r_[np.where(lower == upper, 0, 2), np.ones(count, dtype=int)]
    order = np.lexsort([tie_order, values])
    opens = order < count
    cells = np.flatnonzero(opens[:-1] & ~opens[1:])
    position = np.empty(2 * count, dtype=np.int64)
    position[order] = np.arange(2 * count)
    before = cells.searchsorted(position).astype(np.int64)
    return values[order[cells]], values[order[cells + 1]], before[:count], before[count:]


class _Likelihood:
    """Row i has the cells from ``first[i]`` up to, but without, ``after[i]``."""

    def __init__(self, first: np.ndarray, after: np.ndarray, weights: np.ndarray, size: int):
        self.first, self.after, self.size = first, after, size
        self.weights = weights / weights.sum()
        self.single = np.flatnonzero(after - first == 1)

    def probabilities(self, masses: np.ndarray) -> np.ndarray:
        total = np.r_[0, masses.cumsum()]
        probabilities = total[self.after] - total[self.first]
        probabilities[self.single] = masses[self.first[self.single]]  # avoids cancellation
        return np.asarray(probabilities)

    def _at_ends(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = self.size + 1
        return np.bincount(self.first, values, size), np.bincount(self.after, values, size)

    def maximise(self) -> tuple[np.ndarray, list[Diagnostic]]:
        masses = np.full(self.size, 1 / self.size)
        for _ in range(_MAX_ITERATIONS):
            opening, closing = self._at_ends(self.weights / self.probabilities(masses))
            # At the maximum, the slope is one in the cells that have mass, and no more elsewhere.
            slope = (opening - closing).cumsum()[:-1]
            if slope.max() <= 1 + _TOLERANCE:
                return masses, []
            masses = masses * slope
            masses = self._minorant_step(masses / masses.sum())
        failure = not_converged(
            "Turnbull's curve did not converge: its mean log likelihood may be "
            f"{slope.max() - 1:.1g} below the maximum."
        )
        return masses, [failure]

    def _minorant_step(self, masses: np.ndarray) -> np.ndarray:
        """Newton's step for the distribution function, with a diagonal Hessian, kept monotone."""
        from scipy.optimize import isotonic_regression

        probabilities = self.probabilities(masses)
        opening, closing = self._at_ends(self.weights / probabilities)
        curvature = np.add(*self._at_ends(self.weights / probabilities**2))[1:-1]
        target = masses.cumsum()[:-1] + (closing - opening)[1:-1] / curvature
        monotone = np.clip(isotonic_regression(target, weights=curvature).x, 0, 1)
        step = np.diff(np.r_[0, monotone, 1]) - masses
        # The gain comes from the change itself, which avoids cancellation near the maximum.
        change, drift = self.probabilities(step) / probabilities, step.sum()
        for length in 0.5 ** np.arange(_MAX_HALVINGS):
            if length * change.min() > _TOLERANCE - 1 and (
                self.weights @ np.log1p(length * change) >= length * drift
            ):
                return np.asarray(np.maximum(masses + length * step, 0))
        return masses
