"""Thresholds for the diagnostics of the likelihood, quantile and penalised AFT models."""

# The likelihood-ratio statistic that is evidence of a cured fraction. No cure lies on the boundary,
# so its null distribution is an equal mixture of 0 and chi-squared with 1 df (Self and Liang 1987),
# whose 99% point this is.
CURE_LIKELIHOOD_RATIO = 5.41

# A convention for sufficient follow-up: at most one in five uncured subjects is still free of the
# event at its end. Beyond that, the cured fraction depends largely on the assumed tail.
MOST_UNCURED_SURVIVAL = 0.2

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
