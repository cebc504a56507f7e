"""The thresholds that decide whether a diagnostic is given, each with its derivation or source."""

import math

# ---- Data and formulas ----

# A convention. The time of a fit grows with the cube of the number of columns, and a factor with
# more levels than this is usually an identifier.
MANY_FACTOR_LEVELS = 1000

# A covariate is taken for a copy of the time if it is monotone over this many distinct times.
# Without ties, an unrelated column is so with probability 2 / 24!, which is below 1e-23.
MONOTONE_COVARIATE_TIMES = 24

# A convention: times count as heavily tied if more than this share repeats an earlier value.
MANY_TIES_SHARE = 0.02

# Conventions: an untransformed response looks like a time, and not like its logarithm, if its mean
# exceeds its median by this many standard deviations (0.31 for an exponential distribution), or if
# it exceeds this value (exp(25) seconds are over 2,000 years).
RAW_TIME_SKEWNESS = 0.2
LARGEST_PLAUSIBLE_LOG_TIME = 25

# A convention: unchanged columns verify the rows of a fit if their distinct combinations number at
# least this share of the rows.
IDENTIFYING_DISTINCT_SHARE = 0.9

# Conventions for times that are missing mostly for one outcome: the relative change in the odds of
# that outcome that is tolerated, and the level of Fisher's exact test, divided among the outcomes.
MISSING_TIMES_ODDS_CHANGE = 0.05
MISSING_TIMES_TEST_LEVEL = 0.01

# Conventions for a planned end of follow-up among rounded times: the largest ratio of unplanned
# censorings in neighbouring steps (even a steep density rarely doubles), and the level of the
# binomial test, divided among the steps.
NEIGHBOURING_CENSORINGS_RATIO = 2
PLANNED_END_TEST_LEVEL = 0.005

# The share of the rows that must have a copy. In a bootstrap sample a share 1/e has none, and this
# allows about a third of that.
REPEATED_ROWS_SHARE = 7 / 8
# A convention: with fewer distinct rows, a bootstrap sample can reach that share by chance.
REPEATED_ROWS_MIN_DISTINCT = 20
# A convention: the standard errors allowed on the number of rows that occur k times. The square
# root of a Poisson count has a standard error of 1/2.
REPEATED_ROWS_STANDARD_ERRORS = 3
# A convention: how much more often than under independence two events may agree in both time and
# covariates. Covariates that fixed the decile of the time would give this factor.
REPEATED_ROWS_DEPENDENCE = 10
# A convention: data are sparse if at most this share of the possible rows occurs. A table of
# counts has most of them.
REPEATED_ROWS_SPARSE_SHARE = 1 / 4

# ---- Files ----

# Conventions, not derived. A few cells beyond this many empty rows or columns of a sheet are taken
# for accidental entries: they are left out of the table, with a warning. More cells are kept.
STRAY_CELL_ROW_GAP = 1000
STRAY_CELL_COLUMN_GAP = 100
MOST_STRAY_CELLS = 3

# ---- The methods of aftsem() ----

# In standard errors: a bias of this size lowers a coverage of 0.95 to 0.92.
HARMFUL_SHIFT = 0.5

# Rounded times.
# A convention: check() ignores a shift below 1% of the response's standard deviation.
NEGLIGIBLE_ROUNDING_SHIFT = 0.01
# In standard errors: the width of a 95% interval, which may then miss the lattice of the ties.
COARSE_TIME_STEP = 4
# A convention, as a share of the events: the few shortest times of any study lie far apart.
SHARE_ON_WIDE_STEPS = 0.1

# The spread of the error term.
# A convention: one false alarm in 1,000 fits, a fifth of those allowed, as the far tail of the
# test's null distribution is approximate.
SPREAD_TEST_LEVEL = 0.001
# Where the spread is this many times the typical one, a 95% interval is a 90% interval.
LARGE_SPREAD_RATIO = 1.960 / 1.645
# A convention, in the log spread: a tenth more or less of an unobserved tail is negligible.
NOTABLE_LOG_SPREAD = 0.1
# The share that outlives the follow-up. Such tails lie at one end of the linear predictor. Cutting
# a fifth off a normal distribution there lowers its mean by a tenth of its spread: about the
# standard error from a few hundred rows.
NOTABLE_UNOBSERVED_TAIL = 0.05
# If more than this share outlives the follow-up, not even the median is reached.
MOSTLY_UNOBSERVED = 0.5
# The margin on that share, in binomial standard errors: it is exceeded by chance 0.5% of the time.
UNOBSERVED_SHARE_MARGIN = 2.576

# The Wald test and the score test lead to different conclusions if their p-values lie on either
# side of the conventional 5%; or of 1%, and also differ by an order of magnitude.
CONCLUSION_LEVEL = 0.05
STRONG_EVIDENCE_LEVEL = 0.01
P_VALUE_RATIO = 10

# Convergence.
# A convention: one unconverged refit in twenty has little effect on a resampled variance.
TOLERATED_REFIT_FAILURES = 0.05
# A cycle of estimates fails if it is as wide as a harmful bias.
WIDE_CYCLE = HARMFUL_SHIFT
# A convention: a cycle below 1% of the mean response's standard error is not examined.
NEGLIGIBLE_CYCLE = 0.01
# Whitened parameters have standard errors of about one scale over the root of the events. Where
# the likelihood only levels off, Newton's method stops at 1e5 scales and more.
UNDETERMINED_STANDARD_ERROR = 1e3
# Beyond this the gamma variable's shape, 1/Q², is below 0.01, and the distribution is almost its
# limit: a power function for positive Q, and Pareto's for negative Q.
EXTREME_GAMMA_Q = 10.0

# Smoothing by kernels.
# A convention, in robust scales of the residuals: such a kernel covers almost all of them.
WIDE_BANDWIDTH = 3
# Relative to the default bandwidth: the curvature's noise then has 2**5 times its variance.
NARROW_BANDWIDTH = 0.5
# At this ratio of curvatures, the bandwidths shape the likelihood as much as the data do.
DISTORTED_CURVATURE = 2.0
# The stricter of the usual minimums, because the error's density is estimated too.
KERNEL_EVENTS_PER_COEFFICIENT = 10
# A convention: with a smaller share of events, only a tail of the error's distribution is seen.
KERNEL_EVENT_SHARE = 0.2

# Likelihoods.
# The usual minimum for a likelihood (Vittinghoff and McCulloch 2007).
SPLINE_EVENTS_PER_COEFFICIENT = 5
# A convention: from three events on, a mean of error terms is taken as approximately normal.
FEWEST_SUPPORTING_EVENTS = 2.5
# At this ratio of densities, the median's standard error doubles from a peak to the valley.
DEEP_DENSITY_VALLEY = 2.0
# The mean gain in log-likelihood from a parameter that has no effect.
NOTABLE_LIKELIHOOD_LOSS = 0.5
# A convention, as a share of the late entries: by chance, few start where another row stops.
CONTINUED_ROW_SHARE = 0.5

# ---- survreg(), crq() and aftnet() ----

# The likelihood-ratio statistic that is evidence of a cured fraction. No cure lies on the boundary,
# so its null distribution is an equal mixture of 0 and chi-squared with 1 df (Self and Liang 1987),
# whose 99% point this is.
CURE_LIKELIHOOD_RATIO = 5.41

# A convention for sufficient follow-up: at most one in five uncured subjects is still free of the
# event at its end. Beyond that, the cured fraction depends largely on the assumed tail.
MOST_UNCURED_SURVIVAL = 0.2

# The shift of a cure fraction under another tail, in standard errors. A 95% interval with a bias
# of b standard errors covers Phi(1.96 - b) - Phi(-1.96 - b), which is 90% at this b.
CURE_TAIL_SHIFT = 0.65

# The likelihood-ratio statistic c at which the data reject a tail. That of a wrong model against
# the true one is about normal, with mean -m and variance 4m. Whatever m, it exceeds c with a
# probability of at most Phi(-sqrt(c)), which is 2.5% here.
REJECTED_TAIL_LIKELIHOOD_RATIO = 3.84

# A convention: if more of a predicted mean accrues after the longest follow-up, the assumed tail
# can change its leading digits.
MOST_EXTRAPOLATED_SHARE_OF_MEAN = 0.1

# Events for each parameter on either side of a regression quantile. It is the usual condition for
# the normal approximation to a binomial count, applied to each parameter.
FEWEST_EVENTS_BESIDE_QUANTILE = 5

# A convention: if a larger share of the events is tied at one time, the quantile function is flat
# over a range of levels this wide, and the density that its standard errors need does not exist.
MOST_TIED_SHARE_FOR_QUANTILES = 0.05

# The convention of ten events for each coefficient (Harrell, Lee and Mark 1996). With fewer, the
# residuals of a fit are noticeably smaller than those of new rows.
MOST_SELECTED_PER_EVENT = 0.1

# ---- Hazard regressions ----

# A coefficient has thin support if removing this many rows or clusters leaves less than this share
# of its information. The count is a convention. A quarter of the information means that the
# standard error would more than double; hazards/robustness.py derives the bound.
THIN_SUPPORT_UNITS = 2
THIN_SUPPORT_INFORMATION_LEFT = 0.25

# A robust variance below this multiple of the model-based variance counts as zero. It is a ratio of
# standard errors of 1e-10: above the round-off in scores that are zero, and below any real ratio.
ZERO_ROBUST_VARIANCE_RATIO = 1e-20

# Where a share q of those at risk fail together, Breslow's method shrinks a coefficient by about
# q/2, so 0.1 means a bias of about 5%. Efron's method is less biased; its limit is a convention.
LARGE_TIED_SHARE = {"breslow": 0.1, "efron": 0.3}

# The two-sided 0.1% point of the normal distribution, for the association between being in the
# validation subset and the outcome.
NONRANDOM_VALIDATION_Z = 3.3

# Batches count as sorted by time if more than this share of them do not overlap the one before.
# The share is a convention. Two random batches of m rows fail to overlap with probability
# 2 / choose(2m, m), which is about 1e-5 at the smallest size that is counted.
SORTED_BATCHES_SHARE = 1 / 3
SORTED_BATCHES_MIN_ROWS = 10

# Censoring that depends on a covariate in Fine and Gray's model.
# A convention: the level over all covariates, by Bonferroni's rule.
CENSORING_TEST_LEVEL = 0.01
# Five groups remove about 90% of the bias from a continuous variable (Cochran 1968).
CENSORING_GROUPS = 5
# A convention: a ratio that changes by less than 2% is unaffected, however small its standard
# error. It is taken between the two values of a column, or else over two standard deviations.
NEGLIGIBLE_CENSORING_SHIFT = math.log(1.02)
# A convention: each step of a curve from m rows is at least 1 / m, and a tenth is tolerated.
FEWEST_ROWS_PER_CENSORING_CURVE = 10
# A convention that bounds the search: so many continuous covariates already give 15,625 curves.
MOST_CENSORING_COVARIATES = 6

# ---- Curves of groups ----

# An event among n at risk removes 1/n of the whole later curve. By convention, a risk set is large
# enough once that is at most a tenth.
MIN_AT_RISK_UNDER_DELAYED_ENTRY = 10

# A convention: a column with more distinct values is a measurement, and is not searched for status
# codes that an expression has merged.
MAX_STATUS_CODES = 50

# The level of the two tests for rows that start where an event ends another. By convention, each
# wrongly warns of at most about one in a thousand data sets with plain delayed entry.
ROWS_AFTER_EVENTS_LEVEL = 0.001

# The conventional 5% suffices if every delayed entry directly follows such a row. Plain delayed
# entry can only look so when very few rows enter late, and then no smaller p-value is attainable.
ALL_ROWS_AFTER_EVENTS_LEVEL = 0.05

# ---- All regressions, and check() ----

# A check reports a departure only if it is both significant and large. These significance levels
# hold over all of a check's terms, by Bonferroni's rule. They are conventions: together they give
# a false alarm for at most about one correct model in 45.
FORM_LEVEL = 0.005
INTERACTION_LEVEL = 0.005
OUTLIER_LEVEL = 0.005
RATIO_LEVEL = 0.002
PLATEAU_LEVEL = 0.001
CURVES_LEVEL = 0.005

# What counts as large. Each is a convention unless a reason is given.
LARGE_FORM_MISFIT = 0.1  # in the log hazard: that of a typical row is off by a tenth
LARGE_INTERACTION = LARGE_FORM_MISFIT  # on the same scale
MOST_OUTLYING_SHARE = 0.1  # more times than this are a part of the distribution, and not errors
LARGE_CHANGE = math.log(1.5)  # a ratio changes by half from the early events to the late ones
LARGE_INFLUENCE = math.sqrt(0.5)  # in standard errors: one row then makes half of the variance
LARGE_SURVIVAL_GAP = 0.05  # five percentage points between fitted and observed survival
PLATEAU_RATE_RATIO = 0.8  # the late event rate is a fifth below the earlier one
LOWEST_PLATEAU = 0.2  # at lower survival, the hazard of a heavy tail such as Student's falls too

# A model-based contrast or adjusted curve against the groups' observed curves.
# A convention: the level over all groups, differences and times of one call, by Bonferroni's rule.
MISFIT_LEVEL = 0.02
# A convention, in standard deviations of being alive: 2.5 percentage points at a survival of one
# half, and 1 at 0.96. It equals a group's standard error at 400 subjects.
NOTABLE_MISFIT = 0.05
# The usual condition for the normal approximation to a count.
FEWEST_EXPECTED_EVENTS = 5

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

# In standard errors: how far induced smoothing may move a coefficient from Gehan's. The two agree
# in large samples, so the move is a bias. At this size, a 95% interval still covers 94.3%.
LARGEST_SMOOTHING_SHIFT = 0.25

# The expected events in each arm of a planned trial. It is the usual convention for taking a count
# as normal: a Poisson count with a mean of 10 has a skewness of about 0.3.
FEWEST_PLANNED_EVENTS = 10

# Least squares in s strata of n rows in all. Imputing from m = n / s rows biases it by a multiple
# of 1 / m, and its standard error falls as 1 / sqrt(n), so their ratio is c s / sqrt(n). With half
# of the rows censored, benchmarks/validation/strata.py finds c up to 1/5. At this value of
# s / sqrt(n) the bias is then 0.4 standard errors, and a 95% interval covers 93%.
BIASING_STRATA = 2
# The variance formula takes each stratum's curve as known, which errs by a term in 1 / m however
# few the strata are. A convention: a tenth is tolerated.
SMALL_STRATUM_ROWS = 10
