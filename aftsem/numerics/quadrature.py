"""The tanh-sinh rule on (0, 1), which copes with a quantile function's infinite ends."""

from __future__ import annotations

import numpy as np
from scipy import special

_STEPS = np.linspace(-3, 3, 31)
QUADRATURE_NODES = special.expit(np.pi * np.sinh(_STEPS))
_DENSITY = np.cosh(_STEPS) * QUADRATURE_NODES * QUADRATURE_NODES[::-1]
QUADRATURE_WEIGHTS = _DENSITY / _DENSITY.sum()
