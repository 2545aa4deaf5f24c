"""An argument parser whose errors are one line, and whose list options leave the files' names alone."""

import argparse
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from pyomo_wdro.command._messages import note

# A word that ends like a file's name, and is not of the form NAME=FILE.
_FILE_NAME = re.compile(r"[^=]+\.[A-Za-z][A-Za-z0-9]{1,6}")


@dataclass(frozen=True)
class _Words:
    """What one file argument, or one use of a list option, was given."""

    action: argparse.Action
    values: list[str]


class _Record(argparse.Action):
    """Records the words in the order of the command line, so that `Parser` can tell the files from the lists."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        words = _Words(self, values if self.option_strings else [values])
        vars(namespace).setdefault("_words", []).append(words)


class Parser(argparse.ArgumentParser):
    """A parser that lets a file's name follow a list option.

    argparse gives a list option every word up to the next flag. This parser takes back those that are the files.
    """

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break once a similar flag is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self._files: list[argparse.Action] = []

    def add_file(self, name: str, help: str) -> None:
        """Add a positional argument that names a file."""
        action = self.add_argument(name, action=_Record, metavar=name.upper(), help=help)
        action.required = False
        self._files.append(action)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        namespace, unknown = super().parse_known_args(args, namespace)
        if self._files:
            self._assign_words(vars(namespace).pop("_words", []), namespace)
        return namespace, unknown

    def error(self, message: str) -> NoReturn:
        note(f"error: {message.removesuffix('.')}. See {self.prog} --help.")
        self.exit(2)

    def _assign_words(self, given: list[_Words], namespace: argparse.Namespace) -> None:
        """Set each list option and each file argument in `namespace` from the recorded words."""
        lacking = len(self._files) - sum(words.action in self._files for words in given)
        taken = _files_in_lists(given, lacking)
        files: list[str] = []
        for words, count in zip(given, taken, strict=True):
            if words.action in self._files:
                files += words.values
                continue
            end = len(words.values) - count
            setattr(namespace, words.action.dest, [*getattr(namespace, words.action.dest), *words.values[:end]])
            files += words.values[end:]
        if absent := self._files[len(files) :]:
            self.error(f"the following arguments are required: {', '.join(str(each.metavar) for each in absent)}")
        for action, file in zip(self._files, files, strict=True):
            setattr(namespace, action.dest, file)


# The keyword arguments of `add_argument` for an option that takes a list.
LIST: dict[str, Any] = {"nargs": "+", "action": _Record, "default": []}


def _files_in_lists(given: Sequence[_Words], lacking: int) -> list[int]:
    """How many words at the end of each list to take as files, when `lacking` files are still to be found.

    Words that name an existing file are taken first, then words that look like a file's name. Each list keeps a word.
    """
    taken = [0] * len(given)
    for is_file in (_exists, _FILE_NAME.fullmatch):
        for place in reversed(range(len(given))):
            values = given[place].values
            while sum(taken) < lacking and taken[place] < len(values) - 1 and is_file(values[-1 - taken[place]]):
                taken[place] += 1
    return taken


def _exists(word: str) -> bool:
    path = os.path.expanduser(word)
    return os.path.exists(path) and not os.path.isdir(path)
