"""When to stop: the time limit and Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo_wdro.programs._program import Status


class Clock:
    """The time limit of a solve, and whether the user has pressed Ctrl-C. Solvers poll it, and so stop cleanly.

    Parameters
    ----------
    limit
        The seconds allowed from now on, or None for no limit.
    """

    def __init__(self, limit: float | None) -> None:
        self._start = time.perf_counter()
        self._limit = math.inf if limit is None else limit
        # Ctrl-C stops a clock and all that are `limited` from it.
        self._interruption = threading.Event()

    @property
    def interrupted(self) -> bool:
        """Whether a stop was asked for. Once set, it stays set."""
        return self._interruption.is_set()

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        if value:
            self._interruption.set()

    def limited(self, seconds: float) -> "Clock":
        """A clock for a part of the solve, which stops after this long or with the whole."""
        part = Clock(min(seconds, self.remaining))
        part._interruption = self._interruption
        return part

    @property
    def elapsed(self) -> float:
        """The seconds since the clock was made."""
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        """The seconds that are left, which may be zero or infinite."""
        return max(self._limit - self.elapsed, 0.0)

    @property
    def reason(self) -> Status | None:
        """The status with which to stop, or None if the solve may go on."""
        if self.interrupted:
            return "interrupted"
        return None if self.remaining else "time_limit"

    def expired(self) -> bool:
        """Whether the solve must stop, for either reason."""
        return self.reason is not None

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Turn the first Ctrl-C into a request to stop. A second one raises as usual."""

        def on_interrupt(*_: Any) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        # Only the main thread may set a handler, and one that the user has set stays in place.
        is_main_thread = threading.current_thread() is threading.main_thread()
        if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, on_interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
