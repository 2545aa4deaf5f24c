"""The method's use of the cores: BLAS keeps to one thread, and large independent passes run side by side.

NumPy and SciPy each bring their own BLAS. Between the many small products of a step, the idle threads of one
spin on the cores that the other needs, which made steps three times as slow.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# The passes are bound by memory, so more threads than this gain nothing.
_MOST_THREADS = 4
_LOCK = threading.Lock()
# For each solve under way, its limit and the threads that BLAS had. The last to finish lifts the first limit.
_LIMITS: list[tuple[Any, int]] = []


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _LOCK:
        threads = min((library["num_threads"] for library in _blas().info()), default=1)
        _LIMITS.append((_blas().limit(limits=1), threads))
    try:
        yield
    finally:
        with _LOCK:
            _LIMITS.pop()[0].restore_original_limits()


def side_by_side(tasks: list[Callable[[], None]]) -> None:
    """Run tasks on as many threads as BLAS had, which is how joblib and users say how many cores a solve may take."""
    with _LOCK:
        threads = _LIMITS[0][1] if _LIMITS else 1
    with ThreadPoolExecutor(min(threads, _MOST_THREADS)) as pool:
        for future in [pool.submit(task) for task in tasks]:
            future.result()
