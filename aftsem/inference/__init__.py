"""Tests, tables and resampling that every model shares."""
