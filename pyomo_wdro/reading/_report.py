"""A record of what the reader left out or reinterpreted, from which it makes one warning."""

from collections.abc import Iterable

from pyomo_wdro._advice import Message, Option, joined
from pyomo_wdro._wording import listing


class ReadingReport:
    """Phrases such as "left out the title on line 1". One that is added twice, as on a second pass, appears once."""

    def __init__(self) -> None:
        # Each phrase, with the lines that it is about.
        self._phrases: dict[str, set[int]] = {}

    def add(self, *phrase: str | Option) -> None:
        """Add a phrase, given as the parts of a `Message`."""
        self._phrases.setdefault(Message(*phrase), set())

    def add_lines(self, phrase: str, lines: Iterable[int]) -> None:
        """Add a phrase that ends in line numbers, such as "left out the notes on". With no lines, add nothing."""
        if numbers := set(lines):
            self._phrases.setdefault(phrase, set()).update(numbers)

    def message(self) -> Message:
        """All the phrases between semicolons, or empty text if there are none."""
        phrases = []
        for phrase, lines in self._phrases.items():
            noun = "lines" if len(lines) > 1 else "line"
            phrases.append(f"{phrase} {noun} {listing(sorted(lines), 6)}" if lines else phrase)
        return joined("; ", phrases)
