"""Copies of users' functions, for a fit to keep."""

from __future__ import annotations

import pickle
from types import FunctionType
from typing import Any


def snapshot(function: Any) -> Any:
    """A copy of a notebook's function that later changes to its global variables do not reach."""
    if not isinstance(function, FunctionType):
        return function
    import cloudpickle

    try:
        return pickle.loads(cloudpickle.dumps(function))
    except (pickle.PicklingError, TypeError):  # it holds something like an open file
        return function
