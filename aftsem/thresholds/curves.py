"""Thresholds for the diagnostics of survival curves and cumulative incidence."""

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
