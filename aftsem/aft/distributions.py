"""The laws that survreg offers, under R's names."""

from __future__ import annotations

from dataclasses import dataclass

from .likelihood.laws import ExtremeLaw, Law, LogisticLaw, NormalLaw


@dataclass(frozen=True)
class Distribution:
    law: Law
    of_logarithm: bool
    scale: float | None = None  # where it is held


DISTRIBUTIONS = {
    "weibull": Distribution(ExtremeLaw(), of_logarithm=True),
    "exponential": Distribution(ExtremeLaw(), of_logarithm=True, scale=1.0),
    "lognormal": Distribution(NormalLaw(), of_logarithm=True),
    "loglogistic": Distribution(LogisticLaw(), of_logarithm=True),
    "gaussian": Distribution(NormalLaw(), of_logarithm=False),
    "logistic": Distribution(LogisticLaw(), of_logarithm=False),
    "extreme": Distribution(ExtremeLaw(), of_logarithm=False),
}
