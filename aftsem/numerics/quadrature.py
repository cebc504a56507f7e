"""The tanh-sinh rule on (0, 1), which copes with a quantile function's infinite ends."""

from __future__ import annotations

import numpy as np
from scipy import special

_STEPS = np.linspace(-3, 3, 31)
SHARES = special.expit(np.pi * np.sinh(_STEPS))
_DENSITY = np.cosh(_STEPS) * SHARES * SHARES[::-1]
SHARE_WEIGHTS = _DENSITY / _DENSITY.sum()
