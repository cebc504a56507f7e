"""Competing risks: cumulative incidence, and its regression."""
