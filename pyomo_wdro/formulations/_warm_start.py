"""What a block's last solve leaves for its next one."""

from dataclasses import dataclass, field
from typing import Any

from pyomo_wdro._arrays import IntArray
from pyomo_wdro.programs._affine import Affine


@dataclass(frozen=True)
class StoredCuts:
    """Linear cuts in the places of `LossTerm.columns`, the group that each one bounds, and each sample's group."""

    body: Affine
    owners: IntArray
    groups: IntArray


@dataclass
class WarmStart:
    """Nothing here depends on the radius or the host for its validity.

    Attributes
    ----------
    linear
        By the number of groups, by whether the radius is positive, and by how many columns the term has.
    conic
        The atoms of exact cones, by whether the radius is positive.
    iterate
        An early iterate of the barrier method. The model's first block keeps it.
    """

    linear: dict[tuple[int | None, bool, int], StoredCuts] = field(default_factory=dict)
    conic: dict[bool, IntArray] = field(default_factory=dict)
    iterate: Any = None

    def __copy__(self) -> "WarmStart":
        return WarmStart(dict(self.linear), dict(self.conic), self.iterate)
