"""Printing messages on standard error, with their advice worded as flags."""

import shlex
import sys

from pyomo_wdro._advice import Option, Wording, parts_of

# Flags that are not simply a keyword argument's name with dashes.
_FLAGS = {"method": "--methods"}


def note(text: str) -> None:
    """Print the text as one line on standard error, after the command's name."""
    print("pyomo-wdro:", " ".join(text.splitlines()), file=sys.stderr)


def in_flags(message: str | BaseException) -> str:
    """A message, an error or a warning of the library, with its ways out as flags in place of keyword arguments."""
    return "".join(map(_spelled, parts_of(message)))


def _spelled(part: str | Option | Wording) -> str:
    if isinstance(part, Wording):
        return in_flags(part.command)
    return _flag(part) if isinstance(part, Option) else part


def _flag(option: Option) -> str:
    """The option as it is typed in a shell."""
    if option.name == "day_first":
        return "--day-first" if option.value else "--month-first"
    flag = _FLAGS.get(option.name, "--" + option.name.replace("_", "-"))
    if option.name == "one_hot":
        values = [name if columns == [...] else f"{name}={','.join(columns)}" for name, columns in option.value.items()]
    else:
        values = option.value if isinstance(option.value, list) else [option.value]
    texts = ["..." if value is ... else str(value) for value in values]
    # Apart from its flag, a value that starts with a dash would be read as another flag.
    if any(text.startswith("-") for text in texts):
        return " ".join(f"{flag}={shlex.quote(text)}" for text in texts)
    return f"{flag} {shlex.join(texts)}"
