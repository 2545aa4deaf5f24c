"""What the search needs from a solver."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.programs._duality import certified
from pyomo_wdro.programs._program import Program, Rows, Solution
from pyomo_wdro.solving.backends._extras import Extras


class Callback(Protocol):
    """The oracle's side of a branch-and-cut search. Points and bounds are in the solver's units."""

    def cuts(self, x: FloatArray, *, integral: bool, bound: float) -> Rows:
        """The rows that `x` violates. An integral point is feasible if there are none."""

    def wants_fractional(self, nodes: int) -> bool:
        """Whether to separate the relaxation at this node."""

    def repaired(self) -> FloatArray | None:
        """A feasible point that the solver has not seen."""


@dataclass(frozen=True)
class Request:
    """How to solve the program this time.

    Attributes
    ----------
    bounds
        Lower and upper bounds in place of the program's own.
    relaxed
        Ignore integrality.
    gap, abs_gap
        How closely to solve an integer program.
    start
        A feasible point.
    near
        The first columns of a point near the optimum, from which a solver may measure to keep its digits.
    """

    clock: Clock
    bounds: tuple[FloatArray, FloatArray] | None = None
    relaxed: bool = False
    gap: float = 1e-7
    abs_gap: float = 0.0
    start: FloatArray | None = None
    near: FloatArray | None = None
    callback: Callback | None = None


class Backend(ABC):
    """A solver attached to a program that gains columns and rows between solves.

    The flags say what it can represent. `tolerance` is the violation of a row that it may overlook.
    """

    name: str
    integers: ClassVar[bool] = True
    integer_quadratic: ClassVar[bool] = True
    nonlinear: ClassVar[bool] = True
    cones: ClassVar[bool] = False
    callbacks: ClassVar[bool] = False
    tolerance: ClassVar[float] = 1e-9

    def __init__(self, program: Program, extras: Extras, options: Mapping[str, Any]) -> None:
        self.program, self.extras, self.options = program, extras, options
        self._batches = 0

    @abstractmethod
    def solve(self, request: Request) -> Solution:
        """Solve the program as it now is."""

    def close(self) -> None:  # noqa: B027
        """Release what the solver holds."""

    def _new_rows(self) -> Rows:
        rows, self._batches = self.program.rows[self._batches :], len(self.program.rows)
        return Rows.stack(rows, self.program.width)

    def _domains(self, request: Request) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Lower bounds, upper bounds and integrality as the solver sees them."""
        program = self.program
        lower, upper = request.bounds or (program.lower, program.upper)
        integer = np.zeros(program.width, dtype=bool) if request.relaxed else program.integer
        return lower / program.scale, upper / program.scale, integer

    def _certified(self, request: Request, x: Any, duals: Any) -> Solution:
        """An optimal solution of a continuous program without extras, with the bound that its duals prove."""
        x, duals = np.asarray(x, dtype=float), np.asarray(duals, dtype=float)
        return certified(self.program, x, duals, *self._domains(request)[:2])

    @property
    def _offset(self) -> float:
        """The objective's constant, which a solver needs to judge a relative gap."""
        return self.program.offset / self.program.objective_unit
