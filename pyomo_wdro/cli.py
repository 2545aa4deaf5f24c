"""The ``pyomo-wdro`` command."""

import importlib
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from pyomo_wdro._errors import DataWarning, WdroError
from pyomo_wdro.command import _arguments
from pyomo_wdro.command._messages import in_flags, note

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv
        The arguments, by default those of the process.

    Returns
    -------
    int
        The exit code: 0, 1 after an error, 2 after wrong usage, or 130 after Ctrl-C.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # On Windows, a redirected stream uses a code page that cannot encode most non-English labels.
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        arguments = _arguments.parse(argv)
        # The slow imports happen from here on, inside the try, so that Ctrl-C during them prints no traceback.
        _check_usage(arguments)
        command = importlib.import_module(f"pyomo_wdro.command._{arguments.command}")
        with warnings.catch_warnings(action="default", category=DataWarning):
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {in_flags(message)}")
            command.run(arguments)
        sys.stdout.flush()
    except SystemExit as stop:
        return int(stop.code or 0)
    except WdroError as error:
        note(f"error: {in_flags(error)}")
        return 1
    except MemoryError:
        note("error: out of memory. Use fewer rows or columns.")
        return 1
    except KeyboardInterrupt:
        note("interrupted")
        return 130
    except BrokenPipeError:
        # Python flushes standard output once more on exit, which would raise the same error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0


def _check_usage(arguments: Namespace) -> None:
    """Exit with a usage error, as the argument parser does, if a flag has a value that cannot be right."""
    from pyomo_wdro.command import _usage

    try:
        _usage.check(arguments)
    except WdroError as error:
        arguments.parser.error(in_flags(error))
