"""The semiparametric accelerated failure time model, and the hazard models it is compared with.

The names in ``__all__``, `aftsem.datasets` and `aftsem.simulate` are public. Every other module
is internal.
"""

from . import datasets, simulate
from .aft.api import aftsem
from .aft.comparison import compare, plot_time_ratios
from .aft.control import AftsemControl
from .aft.results import AftsemResults
from .errors import AftsemError, AftsemWarning, ConvergenceWarning
from .reading import read_table

__version__ = "0.1.0"

__all__ = [
    "AftsemControl",
    "AftsemError",
    "AftsemResults",
    "AftsemWarning",
    "ConvergenceWarning",
    "aftsem",
    "compare",
    "datasets",
    "plot_time_ratios",
    "read_table",
    "simulate",
]
