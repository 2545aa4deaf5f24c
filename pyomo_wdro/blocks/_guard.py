"""The constraint that stops a plain solver from calling a relaxation optimal."""

import sys
from typing import Any, NoReturn

from pyomo.core.base.constraint import ScalarConstraint

from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._block import enclosing_disjunct

_SUMMARY = "exponentially many rows, added as cuts by wdro.solve"


class WorstCaseRows(ScalarConstraint):
    """Stands for the rows that `solve` generates. Every solver and writer reads it, and gets an error."""

    def _refuse(self) -> NoReturn:
        block = self.parent_block()
        if enclosing_disjunct(block) is not None:
            raise disjunct_error(block)
        raise ModelError(
            f"block '{block.name}' is an unfinished relaxation, so a plain solver or writer would give a wrong "
            "answer. Use wdro.solve(model) or SolverFactory('wdro'), or build it as a BoundedHullRisk."
        )

    def _is_live(self) -> bool:
        block = self.parent_block()
        return bool(self.active and block is not None and block.active and self._data)

    @property
    def expr(self) -> Any:
        return self._refuse() if self._is_live() else super().expr

    def to_bounded_expression(self, evaluate_bounds: bool = False) -> Any:
        return self._refuse() if self._is_live() else super().to_bounded_expression(evaluate_bounds)

    @property
    def body(self) -> Any:
        """For Pyomo's report of violated rows, how far `risk` is above the true one.

        Older interfaces compile `body`, and would take a number for a row that always holds. So who asks matters.
        """
        if not (self._is_live() and sys._getframe(1).f_globals.get("__name__") == "pyomo.util.infeasible"):
            return super().body
        block = self.parent_block()
        if any(var.value is None for var in (block.risk, *block._coefficients)):
            return None
        # After a solve the two agree only to rounding, which is large where the risk is.
        return float(block.risk.value - (1 - 1e-8) * block.worst_case().risk)

    lower = lb = 0.0
    upper = ub = None
    equality = False

    def _pprint(self) -> Any:
        return [("Size", 1), ("Active", self.active)], self.items(), ("Body",), lambda key, row: [_SUMMARY]

    def display(self, prefix: str = "", ostream: Any = None) -> None:
        (ostream or sys.stdout).write(f"{prefix}{self.local_name} : {_SUMMARY}\n")


def disjunct_error(block: Any) -> ModelError:
    return ModelError(
        f"block '{block.name}' is inside a Disjunct, where its lazy cuts would be lost. Use a BoundedHullRisk there."
    )
