"""Several categorical features as one, with a level for every combination."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import product
from typing import Any

from pyomo_wdro._errors import DataError
from pyomo_wdro.problem._columns import MAX_LEVELS


@dataclass(frozen=True)
class Combined:
    """A categorical feature whose levels are all combinations of the levels of several columns.

    Attributes
    ----------
    parts
        The levels of each original column. In the combinations, the last column changes fastest.
    """

    parts: dict[Hashable, tuple[Any, ...]]

    @property
    def name(self) -> str:
        """The names of the columns, joined by colons."""
        return ":".join(map(str, self.parts))

    @property
    def levels(self) -> tuple[str, ...]:
        """A label such as ``"x:y"`` for each combination."""
        if (count := math.prod(map(len, self.parts.values()))) > MAX_LEVELS:
            raise DataError(
                f"the combination {self.name!r} would have {count:,} levels, and the limit is {MAX_LEVELS:,}. "
                "Combine fewer features, or merge their rare levels."
            )
        combinations = list(product(*self.parts.values()))
        levels = tuple(":".join(map(str, each)) for each in combinations)
        # A colon inside a level can make two combinations read alike.
        return levels if len(set(levels)) == count else tuple(":".join(map(repr, each)) for each in combinations)
