"""What a block's last solve leaves for its next one."""

from dataclasses import dataclass, field
from typing import Any

from pyomo_wdro._arrays import IntArray
from pyomo_wdro.programs._affine import Affine


@dataclass(frozen=True)
class StoredCuts:
    """Linear cuts that outlive their program.

    Attributes
    ----------
    body
        The cuts, written in places among `Term.columns` rather than in columns.
    owners : (cuts,)
        The group whose variable each cut bounds.
    groups : (samples,)
        Each sample's group.
    """

    body: Affine
    owners: IntArray
    groups: IntArray


@dataclass
class WarmStart:
    """Cuts and an iterate from earlier solves. They stay valid when the radius or the host changes.

    Attributes
    ----------
    linear
        Linear cuts, by the number of groups, whether the radius is positive, and the number of the term's columns.
    conic
        The moves that have exact cones, by whether the radius is positive.
    iterate
        An early iterate of the barrier method, which only that method reads. The model's first risk keeps it.
    """

    linear: dict[tuple[int | None, bool, int], StoredCuts] = field(default_factory=dict)
    conic: dict[bool, IntArray] = field(default_factory=dict)
    iterate: Any = None

    def __copy__(self) -> "WarmStart":
        return WarmStart(dict(self.linear), dict(self.conic), self.iterate)

    def clear(self) -> None:
        """Make the next solve a cold one."""
        self.linear.clear()
        self.conic.clear()
        self.iterate = None
