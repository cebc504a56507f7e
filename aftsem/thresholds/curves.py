"""Thresholds for the diagnostics of survival curves and cumulative incidence."""

# An event among n at risk removes 1/n of the whole later curve. By convention, a risk set is large
# enough once that is at most a tenth.
MIN_AT_RISK_UNDER_DELAYED_ENTRY = 10

# A convention: a column with more distinct values is a measurement, and is not searched for status
# codes that an expression has merged.
MAX_STATUS_CODES = 50
