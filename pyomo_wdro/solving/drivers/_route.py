"""One way to solve a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo_wdro.blocks._bounded_hull_risk import BoundedHullRiskData
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving.backends._backend import Backend
from pyomo_wdro.solving.backends._clarabel import Clarabel
from pyomo_wdro.solving.host._host import Host


@dataclass(frozen=True)
class Route:
    """A solver, a method and a kind of cuts.

    Attributes
    ----------
    keeps_hulls
        A `BoundedHullRisk` stays in the form it was built in.
    """

    solver: str
    backend: Callable[..., Backend]
    method: str
    cuts: str | None
    options: Mapping[str, Any]
    keeps_hulls: bool

    @property
    def has_cones(self) -> bool:
        return self.backend is Clarabel

    @property
    def generates_pieces(self) -> bool:
        """Whether a cost with many pieces gets only those that it needs."""
        return self.keeps_hulls or self.method in ("cutting_plane", "lazy")

    def for_host(self, host: Host) -> Callable[[Program], Backend]:
        """A solver for the host alone, which has no loop to supply tangents to a quadratic objective."""
        curved = host.program.hessian is not None or (self.method == "barrier" and host.extras.nonlinear)
        return lambda program: (Clarabel if curved and host.is_conic else self.backend)(program, host.extras, {})

    def method_for(self, block: Any) -> str:
        if self.keeps_hulls and isinstance(block, BoundedHullRiskData):
            return "hull_per_sample" if block._per_sample else "hull"
        return self.method

    def __str__(self) -> str:
        return f"{self.method} on {self.solver}" + (f" with {self.cuts} cuts" if self.cuts else "")
