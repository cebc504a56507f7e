"""Hold BLAS to one thread while fits and tasks run, and then give back the count that it had.

Our matrices are too small to gain from threads, and beside another busy process each product would
wait for its slowest thread. A threaded BLAS also adds in another order, and workers get fewer
threads than their parent.
"""

from __future__ import annotations

import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_changed = threading.Condition()
_holders: list[str] = []
_found: list[int] = []  # the counts before the first holder came


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _held(run: str) -> Iterator[None]:
    """Most counts belong to the process, so a limit may save, and restore, another thread's 1."""
    limit = ExitStack()
    with _changed:
        if not _holders:
            _found[:] = [library.num_threads for library in _libraries().lib_controllers]
        # Only as a context does a limit free the count for other threads when it ends.
        limit.enter_context(_libraries().limit(limits=1))
        _holders.append(run)
    try:
        yield
    finally:
        with _changed:
            _holders.remove(run)
            limit.close()
            if not _holders:
                _put_back()
            _changed.notify_all()


def _put_back() -> None:
    for library, count in zip(_libraries().lib_controllers, _found, strict=True):
        if library.num_threads != count:
            library.set_num_threads(count)
            # Setting makes this thread the count's owner in threadpoolctl. Ending a limit frees it.
            with _libraries().limit(limits=1):
                pass


@contextmanager
def single_threaded_run() -> Iterator[str]:
    """Hold the limit in the calling thread, and name the run for `on_one_thread`."""
    run = uuid.uuid4().hex
    with _held(run):
        try:
            yield run
        finally:
            # After an error, joblib returns while its other threads are still at their tasks.
            with _changed:
                _changed.wait_for(lambda: _holders.count(run) == 1)


def on_one_thread(run: str, task: Callable[[Any], Any], item: Any) -> Any:
    with _held(run):
        return task(item)


def single_threaded(model: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(model)
    def held(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with _held(model.__name__):
            return model(*args, **kwargs)

    return held
