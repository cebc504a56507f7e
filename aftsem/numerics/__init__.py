"""Algorithms on plain arrays. Nothing here knows pandas or a formula."""
