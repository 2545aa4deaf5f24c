"""The barrier method's use of the cores: BLAS keeps to one thread, and large independent passes run side by side.

NumPy and SciPy each bring their own BLAS. Between the many small products of a step, the idle threads of one
spin on the cores that the other needs, which made steps three times as slow.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# The passes are bound by memory, so more threads than this gain nothing.
_MOST_THREADS = 4
# Held while a solve reads or changes the number of BLAS threads.
_LOCK = threading.Lock()
# The threads that BLAS had when this solve began, which is how joblib and users say how many cores it may take.
_CORES: ContextVar[int] = ContextVar("cores", default=1)


@cache
def _blas() -> Any:
    """A controller for the BLAS libraries of this process. Finding them is slow, so it is done once."""
    return ThreadpoolController().select(user_api="blas")


def _thread_counts() -> list[int]:
    return [library["num_threads"] for library in _blas().info()]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and lift the limit from the same thread.

    Most BLAS libraries have one setting for the whole process, which only one thread at a time may control. So a solve
    that finds it limited already, or cannot change it, leaves it alone and has nothing to restore.
    """
    limit = ExitStack()
    with _LOCK:
        before = _thread_counts()
        if max(before, default=1) > 1:
            limit.enter_context(_blas().limit(limits=1))
            if _thread_counts() == before:
                limit.close()
    token = _CORES.set(min(before, default=1))
    try:
        yield
    finally:
        _CORES.reset(token)
        with _LOCK:
            limit.close()


def side_by_side(tasks: list[Callable[[], None]]) -> None:
    """Run tasks on this thread and a few more. An executor would refuse them once the main thread has ended."""
    waiting = deque(tasks)
    failures: list[BaseException] = []

    def work() -> None:
        while not failures:
            try:
                task = waiting.popleft()
            except IndexError:
                return
            try:
                task()
            except BaseException as failure:
                failures.append(failure)

    started = []
    # Where Python starts no more threads, this one does all the work.
    with suppress(RuntimeError):
        for _ in range(min(_CORES.get(), _MOST_THREADS) - 1):
            thread = threading.Thread(target=work)
            thread.start()
            started.append(thread)
    work()
    for thread in started:
        thread.join()
    if failures:
        raise failures[0]
