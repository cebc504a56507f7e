"""The thresholds that decide whether an AFT fit is given a diagnostic."""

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
# Relative to the model-based variance: what round-off leaves of scores that are zero.
ZERO_ROBUST_VARIANCE = 1e-20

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
