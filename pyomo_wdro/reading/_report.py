"""What a reading left out or reinterpreted."""

from collections.abc import Iterable

from pyomo_wdro._wording import listing


class Report:
    """Facts for one line of text. A fact that is noted twice, as on a second pass over the file, is told once."""

    def __init__(self) -> None:
        self._facts: dict[str, set[int]] = {}

    def add(self, fact: str) -> None:
        self._facts.setdefault(fact, set())

    def lines(self, fact: str, lines: Iterable[int]) -> None:
        """Note a fact that the numbers of some lines complete, if there are any."""
        if numbers := set(lines):
            self._facts.setdefault(fact, set()).update(numbers)

    def __str__(self) -> str:
        return "; ".join(
            f"{fact} line{'s' * (len(lines) > 1)} {listing(sorted(lines), 6)}" if lines else fact
            for fact, lines in self._facts.items()
        )
