"""A line on the terminal that says what the command is doing, and for how long."""

import contextlib
import io
import shutil
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any

# The time between two drawings of the line, in seconds.
_INTERVAL = 0.25


@contextlib.contextmanager
def showing(activity: str) -> Iterator[bool]:
    """Show a status line during the ``with`` block, if standard error is a terminal. It yields whether it does.

    Pass that to `solve` as ``tee``. The solve's log is then not printed, but gives the line its step and its gap.
    """
    if not sys.stderr.isatty():
        yield False
        return
    log = _SolveLog()
    line = _StatusLine(activity, log)
    show_warning = warnings.showwarning

    def show_on_a_clean_line(*arguments: Any, **keywords: Any) -> None:
        with line.erased():
            show_warning(*arguments, **keywords)

    warnings.showwarning = show_on_a_clean_line
    line.start()
    try:
        with contextlib.redirect_stdout(log):
            yield True
    finally:
        line.stop()
        warnings.showwarning = show_warning


class _SolveLog(io.StringIO):
    """A stand-in for standard output that reads the logs of solves. `summary` describes their latest iteration."""

    def __init__(self) -> None:
        super().__init__()
        self.summary = ""
        self._headings: list[str] = []
        self._solves = 0

    def write(self, text: str) -> int:
        cells = text.split()
        if cells[:1] == ["iteration"]:
            self._headings = cells
            self._solves += 1
        elif cells and cells[0].isdigit() and len(cells) == len(self._headings):
            row = dict(zip(self._headings, cells, strict=True))
            summary = f"step {row['iteration']}, gap {row['gap']}"
            self.summary = f"solve {self._solves}, {summary}" if self._solves > 1 else summary
        return len(text)


class _StatusLine:
    """The line on the terminal. A thread redraws it, so that its clock runs while a solver is silent."""

    def __init__(self, activity: str, log: _SolveLog) -> None:
        self._activity = activity
        self._solve_log = log
        self._terminal = sys.stderr
        self._started = time.monotonic()
        self._width = 0
        self._lock = threading.Lock()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._redraw, daemon=True)

    def start(self) -> None:
        self._draw()
        self._thread.start()

    def stop(self) -> None:
        self._done.set()
        self._thread.join()
        self._erase()

    @contextlib.contextmanager
    def erased(self) -> Iterator[None]:
        """Keep the line away while something else is printed."""
        with self._lock:
            self._erase()
            yield

    def _redraw(self) -> None:
        while not self._done.wait(_INTERVAL):
            self._draw()

    def _draw(self) -> None:
        seconds = f"{time.monotonic() - self._started:.0f} s"
        details = ", ".join(filter(None, [self._solve_log.summary, seconds]))
        # A line that wraps could not be overwritten.
        text = f"{self._activity}: {details}"[: shutil.get_terminal_size().columns - 1]
        with self._lock:
            print("\r" + text.ljust(self._width), end="", file=self._terminal, flush=True)
            self._width = len(text)

    def _erase(self) -> None:
        print("\r" + " " * self._width + "\r", end="", file=self._terminal, flush=True)
        self._width = 0
