"""Raising Python's recursion limit for as long as any solve needs it."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Python frames allowed while a model is read. Each link in a chain of named Expressions takes a few.
_FRAMES = 200_000
_LOCK = threading.Lock()
# The limit that each solve under way found. The limit belongs to the process, so only the first entry is the user's.
_LIMITS_FOUND: list[int] = []


@contextmanager
def deep_expressions() -> Iterator[None]:
    """Let recursion go as deep as a user's expressions do. Calls between Python functions need no machine stack.

    The last solve to finish restores the limit, unless someone else has set another one meanwhile.
    """
    with _LOCK:
        _LIMITS_FOUND.append(sys.getrecursionlimit())
        if _LIMITS_FOUND[-1] < _FRAMES:
            sys.setrecursionlimit(_FRAMES)
    try:
        yield
    finally:
        with _LOCK:
            limit = _LIMITS_FOUND.pop()
            if not _LIMITS_FOUND and sys.getrecursionlimit() == _FRAMES:
                sys.setrecursionlimit(limit)
