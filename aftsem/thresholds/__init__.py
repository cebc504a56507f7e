"""The thresholds of the diagnostics, each with its derivation or source."""
