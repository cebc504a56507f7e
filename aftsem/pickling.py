"""Pickling for objects that hold a user's functions."""

from __future__ import annotations

import pickle


class CarriesFunctions:
    """Plain pickle cannot carry a lambda, or a function that was defined in a notebook."""

    def __getstate__(self) -> bytes:
        import cloudpickle

        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))
