"""The semiparametric accelerated failure time model, and the hazard models it is compared with.

>>> from aftsem import aftsem, datasets
>>> fit = aftsem("Surv(log(time), status) ~ age + sex", datasets.load("lung"), method="gehan")
>>> ratios = fit.time_ratios()  # how many times as long, for one unit of each covariate
>>> report = fit.check()  # what does not fit, and the call that fixes it
>>> ax = fit.plot_survival({"age": [60, 60], "sex": [1, 2]})

Choose ``method="gehan"`` for exact and right-censored times. Choose ``method="spline"`` for rounded
or interval-censored times, delayed entry, covariates that change, ``spread=`` or ``cure=``. The
default, ``"buckley"``, is R's.

Time ratios       aftsem; survreg (an assumed distribution); crq (by quantile); aftnet (lasso)
Curves            survfit, survdiff
Hazards           coxph, coxph_additive, coxph_sgd, aareg, addhaz
Competing risks   cuminc, crr
Planning a trial  power, sample_size
Before a fit      read_table, split_follow_up, datasets, simulate
Several fits      compare, anova, plot_time_ratios, pool

The names in ``__all__``, `aftsem.datasets`, `aftsem.simulate` and `aftsem.sklearn` are public.
Every other module is internal.
"""

from . import datasets, saved, simulate
from .aft.api import aftsem
from .aft.checks.result import GofResult
from .aft.compare import compare, plot_time_ratios
from .aft.control import AftsemControl
from .aft.likelihood.survreg import survreg
from .aft.likelihood.survreg_results import SurvregResults
from .aft.penalised.aftnet import aftnet
from .aft.penalised.results import AftnetResults
from .aft.quantiles.crq import crq
from .aft.quantiles.results import CrqResults, QuantileResults
from .aft.results import AftsemResults
from .errors import AftsemError, AftsemWarning, ConvergenceWarning
from .formula.splitting import split_follow_up
from .hazards.additive.aalen import aareg
from .hazards.additive.aalen_results import AaregResults
from .hazards.additive.lin_ying import addhaz
from .hazards.additive.lin_ying_results import AddhazResults
from .hazards.competing.crr import crr
from .hazards.competing.crr_results import CrrResults
from .hazards.competing.cuminc import CumincResults, cuminc
from .hazards.cox.additive import coxph_additive
from .hazards.cox.additive_results import CoxphAdditiveResults
from .hazards.cox.coxph import coxph
from .hazards.cox.coxph_results import CoxphResults
from .hazards.curves.survdiff import SurvdiffResults, survdiff
from .hazards.curves.survfit import survfit
from .hazards.curves.survfit_results import SurvfitResults
from .hazards.planning.trial import power, sample_size
from .hazards.streaming.sgd import CoxphSgdResults, coxph_sgd
from .inference.hypotheses import HypothesisTest
from .prediction.checks.report import CheckReport
from .reading import read_table
from .reporting.summary import Summary
from .results.nested import anova
from .results.pooled import PooledResults, pool

__version__ = "0.4.0.dev0"

saved.restore_old_homes()

__all__ = [
    "AaregResults",
    "AddhazResults",
    "AftnetResults",
    "AftsemControl",
    "AftsemError",
    "AftsemResults",
    "AftsemWarning",
    "CheckReport",
    "ConvergenceWarning",
    "CoxphAdditiveResults",
    "CoxphResults",
    "CoxphSgdResults",
    "CrqResults",
    "CrrResults",
    "CumincResults",
    "GofResult",
    "HypothesisTest",
    "PooledResults",
    "QuantileResults",
    "Summary",
    "SurvdiffResults",
    "SurvfitResults",
    "SurvregResults",
    "aareg",
    "addhaz",
    "aftnet",
    "aftsem",
    "anova",
    "compare",
    "coxph",
    "coxph_additive",
    "coxph_sgd",
    "crq",
    "crr",
    "cuminc",
    "datasets",
    "plot_time_ratios",
    "pool",
    "power",
    "read_table",
    "sample_size",
    "simulate",
    "split_follow_up",
    "survdiff",
    "survfit",
    "survreg",
]
