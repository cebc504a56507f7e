"""The thresholds of the diagnostics of Cox's, Fine and Gray's and the additive hazards models."""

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
