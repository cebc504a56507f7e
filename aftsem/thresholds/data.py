"""Thresholds for the warnings and notes about a formula and its data."""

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
