"""Messages that keep their advice as data, so that it can be shown as keyword arguments or as command-line flags."""

from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Option:
    """A keyword argument that a message recommends. Its value is ``...`` where the user has to choose one."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        return f"{self.name}={_as_python(self.value)}"


@dataclass(frozen=True)
class Wording:
    """Advice that differs between Python and the command line by more than the spelling of an option."""

    python: str
    command: str

    def __str__(self) -> str:
        return str(self.python)


class Message(str):
    """A string, worded for Python, that remembers the text, `Option` and `Wording` parts that it was joined from.

    An f-string would lose the parts. To extend a message, make it a part of another.
    """

    parts: tuple[str | Option | Wording, ...]

    def __new__(cls, *parts: str | Option | Wording) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(inner for part in parts for inner in parts_of(part))
        return message


def parts_of(message: Any) -> tuple[str | Option | Wording, ...]:
    """The parts of a `Message`, or of an error or a warning that was made from one. Plain text is one part."""
    if isinstance(message, BaseException):
        return parts_of(message.args[0]) if len(message.args) == 1 else (str(message),)
    if isinstance(message, Message):
        return message.parts
    return (message if isinstance(message, Option | Wording) else str(message),)


def joined(separator: str, items: list[Any]) -> Message:
    """Like ``separator.join(items)``, for parts and messages."""
    parts = [part for item in items for part in (separator, item)]
    return Message(*parts[1:])


def _as_python(value: Any) -> str:
    """The value as Python source code, with ``...`` in place of ``Ellipsis``."""
    if value is ...:
        return "..."
    if isinstance(value, list):
        return f"[{', '.join(map(_as_python, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_as_python(each)}" for key, each in value.items()) + "}"
    return repr(value)
