"""Jin, Lin and Ying (2006): the Buckley–James iteration from a consistent start, Gehan's."""

from .buckley import Buckley


class Jin(Buckley):
    title = "least squares from the Gehan estimate"
    options = Buckley.options | {"quantile_method"}
    default_start = "gehan"
