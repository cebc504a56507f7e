"""Kernel sums in linear time."""
