"""Pickling for objects that hold a user's functions."""

from __future__ import annotations

import pickle
from types import FunctionType
from typing import Any


class CarriesFunctions:
    """Plain pickle cannot carry a lambda, or a function that was defined in a notebook."""

    def __getstate__(self) -> bytes:
        import cloudpickle

        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


def snapshot(function: Any) -> Any:
    """A copy of a notebook's function that later changes to its global variables do not reach."""
    if not isinstance(function, FunctionType):
        return function
    import cloudpickle

    try:
        return pickle.loads(cloudpickle.dumps(function))
    except (pickle.PicklingError, TypeError):  # it holds something like an open file
        return function
