"""The only module that imports numba.

Compiled functions keep to plain loops over scalars: an array expression or an assignment to a slice
would each add up to a second to the one-off compilation. They make no arrays either, and are handed
their scratch space, so that numba can leave out its counting of references.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ..errors import is_interactive

Function = TypeVar("Function", bound=Callable[..., Any])

_jit: Any = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _explain_the_wait() -> None:
    if is_interactive():
        print("aftsem is compiling its inner loops. This takes seconds, once.", file=sys.stderr)


class MachineCodeCache:
    """A wrapper of numba's cache, so that a damaged file or a full disk cannot stop a fit."""

    def __init__(self, wrapped: Any) -> None:
        self._wrapped, self._flush = wrapped, wrapped.flush
        self._load, self._save = wrapped.load_overload, wrapped.save_overload

    def __getattr__(self, name: str) -> Any:
        return getattr(self._wrapped, name)

    def load_overload(self, *args: Any, **kwargs: Any) -> Any:
        try:
            found = self._load(*args, **kwargs)
        except Exception:  # a damaged pickle can raise anything
            found = None
            with suppress(OSError):
                self._flush()
        if found is None:
            _explain_the_wait()
        return found

    def save_overload(self, *args: Any, **kwargs: Any) -> None:
        with suppress(Exception):
            self._save(*args, **kwargs)


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, and cache its machine code on disk if possible."""
    # numba notices changes to a function's file alone, although it stores the callees' code too.
    # It names the stored files after the function, so this ties them to all our source.
    function.__qualname__ = f"{function.__name__}_{_source_digest()}"
    try:
        dispatcher = _jit(function, cache=True)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, _jit(function))
    # These attributes are private. If numba renames them, its cache serves without the wrapper.
    with suppress(AttributeError):
        dispatcher._cache = MachineCodeCache(dispatcher._cache)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code may call. It is cached with its callers."""
    return cast(Function, _jit(function, no_cpython_wrapper=True))


def _dot(first: Any, second: Any) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


# Adding in any order lets the processor add several terms at once.
dot = _jit(_dot, no_cpython_wrapper=True, fastmath={"reassoc", "contract"})


def plain(values: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """A contiguous, writeable array. Any other layout would need a separate compilation."""
    values = np.ascontiguousarray(values, dtype)
    return values if values.flags.writeable else values.copy()
