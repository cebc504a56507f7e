"""The thresholds of the model checks, and of the warnings that all models share."""

# Tukey's convention for a value that is "far out", in interquartile ranges beyond a quartile.
FAR_FENCE_IQRS = 3
# Outlying rows decide a coefficient if they hold this share of its information: should they follow
# no trend, the slope shrinks by a quarter.
DECISIVE_INFORMATION_SHARE = 0.25
# From n equally informative rows, a sandwich standard error has a relative error of 1 / sqrt(2n),
# which is a sixth at 20.
FEW_EXTREME_ROWS = 20
