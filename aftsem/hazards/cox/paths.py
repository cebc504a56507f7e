"""The paths that optimisers take over the partial likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import AftsemError
from ...formula.checks import coefficient_vector
from ...numerics.risk_sets.partial_likelihood import newton
from ...plots.contours import draw_optimisation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .coxph_results import CoxphResults


def plot_paths(
    self: CoxphResults,
    stochastic: Any = None,
    *,
    start: Any = None,
    steps: int = 30,
    ax: Axes | None = None,
) -> Axes:
    """Draw gradient, Newton and stochastic paths over the likelihood's contours.

    The model must have two coefficients.

    Parameters
    ----------
    stochastic : CoxphSgdResults, or a dict of them by label, optional
    start : pair of float, optional
        The default is that of the first stochastic fit, or zero.
    steps : int
        The number of steps of gradient descent, whose rate is the inverse of the largest curvature.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    """
    design, model = self._design, self._at.model
    if len(design.names) != 2 or not np.isfinite(self._params).all():
        raise AftsemError(
            f"plot_paths needs two finite coefficients, and this model has {len(design.names)}."
        )
    fits = stochastic if isinstance(stochastic, Mapping) else {"stochastic": stochastic}
    paths = {
        label: fit.path[design.names].to_numpy() for label, fit in fits.items() if fit is not None
    }
    default = next(iter(paths.values()), np.zeros((1, 2)))[0]
    start = default if start is None else coefficient_vector("start", start, design.names)
    x, offset = design.x - self._whitening.center, design.rows_for(None).offset
    descent = [start]
    rate = 1 / max(
        np.linalg.eigvalsh(at.information(x))[-1] for at in (self._at, model.at(offset + x @ start))
    )
    for _ in range(steps):
        descent.append(descent[-1] + rate * model.at(offset + x @ descent[-1]).score(x))
    paths = {
        "gradient descent": np.array(descent),
        "Newton": newton(model, x, offset, start, 100).path,
        **paths,
    }
    return draw_optimisation(ax, lambda beta: model.at(offset + x @ beta).value, paths, self.params)
