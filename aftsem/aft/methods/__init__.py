"""The methods of `aftsem`. A new one is a module here, and a line in this table."""

from ..fitting.method import Method
from . import (
    buckley,
    buckley_local,
    buckley_weighted,
    gehan,
    gehan_heller,
    gehan_induced,
    gehan_poly,
    huber,
    jin,
    kernel,
    logrank,
    prentice,
    spline,
)

METHODS: dict[str, type[Method]] = {
    "buckley": buckley.Buckley,
    "jin": jin.Jin,
    "gehan": gehan.Gehan,
    "gehan-poly": gehan_poly.GehanPoly,
    "gehan-heller": gehan_heller.GehanHeller,
    "logrank": logrank.Logrank,
    "prentice": prentice.Prentice,
    "gehan-induced": gehan_induced.GehanInduced,
    "huber": huber.Huber,
    "kernel": kernel.Kernel,
    "buckley-local": buckley_local.BuckleyLocal,
    "buckley-weighted": buckley_weighted.BuckleyWeighted,
    "spline": spline.Spline,
}

# What is compared when no methods are named.
CLASSIC_METHODS = tuple(METHODS)[:7]
