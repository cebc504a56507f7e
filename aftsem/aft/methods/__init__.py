"""The estimators: arrays in, a frozen estimate out. A new one is a module and a line here."""

from ..fitting.sample import Method
from . import buckley, gehan, gehan_heller, gehan_poly, jin, kernel
from . import logrank as weighted_rank

METHODS: dict[str, Method] = {
    "buckley": buckley.METHOD,
    "jin": jin.METHOD,
    "gehan": gehan.METHOD,
    "gehan-poly": gehan_poly.METHOD,
    "gehan-heller": gehan_heller.METHOD,
    "logrank": weighted_rank.LOGRANK,
    "prentice": weighted_rank.PRENTICE,
    "kernel": kernel.METHOD,
}

# What is compared when no methods are named.
CLASSIC_METHODS = tuple(name for name in METHODS if name != "kernel")
