"""Predictions for single subjects."""
