"""What a reading left out or reinterpreted."""

from collections.abc import Iterable

from pyomo_wdro._advice import Message, Option, joined
from pyomo_wdro._wording import listing


class Report:
    """Facts for one line of text. A fact that is noted twice, as on a second pass over the file, is told once."""

    def __init__(self) -> None:
        self._facts: dict[str, set[int]] = {}

    def add(self, *fact: str | Option) -> None:
        self._facts.setdefault(Message(*fact), set())

    def lines(self, fact: str, lines: Iterable[int]) -> None:
        """Note a fact that the numbers of some lines complete, if there are any."""
        if numbers := set(lines):
            self._facts.setdefault(fact, set()).update(numbers)

    def message(self) -> Message:
        """All the facts, or empty text if there are none."""
        facts = []
        for fact, lines in self._facts.items():
            noun = "lines" if len(lines) > 1 else "line"
            facts.append(f"{fact} {noun} {listing(sorted(lines), 6)}" if lines else fact)
        return joined("; ", facts)
