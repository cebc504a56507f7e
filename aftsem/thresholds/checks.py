"""The thresholds of the model checks, and of the warnings that all models share."""

import math

# A check reports a departure only if it is both significant and large. These significance levels
# hold over all of a check's terms, by Bonferroni's rule. They are conventions: together they give
# a false alarm for at most about one correct model in 75.
FORM_LEVEL = 0.005
RATIO_LEVEL = 0.002
PLATEAU_LEVEL = 0.001
CURVES_LEVEL = 0.005

# What counts as large. Each is a convention unless a reason is given.
LARGE_FORM_MISFIT = 0.1  # in the log hazard: that of a typical row is off by a tenth
LARGE_CHANGE = math.log(1.5)  # a ratio changes by half from the early events to the late ones
LARGE_INFLUENCE = math.sqrt(0.5)  # in standard errors: one row then makes half of the variance
LARGE_SURVIVAL_GAP = 0.05  # five percentage points between fitted and observed survival
PLATEAU_RATE_RATIO = 0.8  # the late event rate is a fifth below the earlier one
LOWEST_PLATEAU = 0.2  # at lower survival, the hazard of a heavy tail such as Student's falls too

# A parabola passes through any three values, so a fourth is needed for it to be a shape.
FEWEST_VALUES_FOR_FORM = 4
# A convention: it leaves two events for each of the five periods that the checks compare.
FEWEST_EVENTS_TO_CHECK = 10

# A convention: the share of bootstrap refits that validate() may leave out without a warning.
TOLERATED_VALIDATION_FAILURES = 0.05
# A convention. From g equal clusters, an uncorrected robust variance is too small by at least 1/g
# and has g - 1 degrees of freedom, so at 10 a normal 95% interval covers about 90%.
FEWEST_UNCORRECTED_CLUSTERS = 10

# Tukey's convention for a value that is "far out", in interquartile ranges beyond a quartile.
FAR_FENCE_IQRS = 3
# Outlying rows decide a coefficient if they hold this share of its information: should they follow
# no trend, the slope shrinks by a quarter.
DECISIVE_INFORMATION_SHARE = 0.25
# From n equally informative rows, a sandwich standard error has a relative error of 1 / sqrt(2n),
# which is a sixth at 20.
FEW_EXTREME_ROWS = 20
