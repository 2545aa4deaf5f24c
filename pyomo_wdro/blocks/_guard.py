"""The two constraints that stop a plain solver from calling a relaxation optimal.

Solvers read a constraint's ``expr``, but so does Pyomo's report of violated rows. So one constraint can be violated and
reported, while the other always holds and raises when it is read.
"""

import sys
from typing import Any, ClassVar, NoReturn

from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.expr import InequalityExpression, as_numeric
from pyomo.core.expr.numeric_expr import NumericExpression

from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._block import enclosing_disjunct

# After a solve, `risk` and the true risk agree only to this fraction.
_ROUNDING = 1e-8


class RiskSurplus(NumericExpression):
    """How far a block's `risk` is above its true worst-case risk. The arguments are `risk` and the coefficients.

    It can be evaluated, printed and searched for variables, which is what Pyomo's reports do. Compiling an expression
    starts with a question about its form, and every such question raises. No writer knows this kind of node either.
    """

    __slots__ = ("_args_",)

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self._args_ = arguments

    @property
    def args(self) -> tuple[Any, ...]:
        return self._args_

    def nargs(self) -> int:
        return len(self._args_)

    def getname(self, *arguments: Any, **keywords: Any) -> str:
        return "risk_surplus"

    def _to_string(self, values: list[str], verbose: bool, symbols: Any) -> str:
        return f"{values[0]} - worst_case_risk({', '.join(values[1:])})"

    def _apply_operation(self, values: list[float]) -> float:
        true_risk = self._block.worst_case().risk
        return float(values[0] - true_risk + _ROUNDING * abs(true_risk))

    @property
    def _block(self) -> Any:
        return self._args_[0].parent_block()

    def _refuse(self, *arguments: Any) -> NoReturn:
        raise _relaxation_error(self._block)

    is_potentially_variable = is_fixed = polynomial_degree = _refuse


class Guard(ScalarConstraint):
    """A constraint that no writer can turn into a row, while its block and the block's `worst_case_rows` are active."""

    _SUMMARY: ClassVar[str]
    lower = lb = 0.0
    upper = ub = None
    equality = False

    def _is_live(self) -> bool:
        """Whether this guard, its block and the block's `worst_case_rows` are all active."""
        block = self.parent_block()
        if not (self.active and self._data and block is not None and block.active):
            return False
        # A transformation may have renamed them.
        parts = block.component_objects(self.ctype, active=True, descend_into=False)
        return any(isinstance(part, WorstCaseRows) for part in parts)

    def to_bounded_expression(self, evaluate_bounds: bool = False) -> Any:
        if self._is_live():
            raise _relaxation_error(self.parent_block())
        return super().to_bounded_expression(evaluate_bounds)

    def set_value(self, expr: Any) -> None:
        """Refuse a second expression. A transformation that rewrites this row would miss those it stands for."""
        if self._is_live() and self._expr is not None:
            raise _relaxation_error(self.parent_block())
        super().set_value(expr)

    def _pprint(self) -> Any:
        return [("Size", 1), ("Active", self.active)], self.items(), ("Body",), lambda key, row: [self._SUMMARY]

    def display(self, prefix: str = "", ostream: Any = None) -> None:
        (ostream or sys.stdout).write(f"{prefix}{self.local_name} : {self._SUMMARY}\n")


class PlainSolverStop(Guard):
    """Raises the error that says how to solve the model. It is declared first, so that solvers meet it first."""

    _SUMMARY = "stops any solver but wdro.solve"

    @property
    def body(self) -> Any:
        return as_numeric(1.0) if self._is_live() else super().body

    @property
    def expr(self) -> Any:
        if self._is_live():
            raise _relaxation_error(self.parent_block())
        return super().expr


class WorstCaseRows(Guard):
    """Stands for the rows that `solve` generates. It is violated where `risk` understates the worst case."""

    _SUMMARY = "exponentially many rows, added as cuts by wdro.solve"

    @property
    def body(self) -> Any:
        if not self._is_live():
            return super().body
        block = self.parent_block()
        return RiskSurplus((block.risk, *block._coefficients))

    @property
    def expr(self) -> Any:
        return InequalityExpression((0.0, self.body), False) if self._is_live() else super().expr


def add_guards(block: Any) -> None:
    """Make a risk block lazy."""
    block._plain_solver_stop = PlainSolverStop(expr=block.risk >= 0)
    block.worst_case_rows = WorstCaseRows(expr=block.risk >= 0)


def guards_of(block: Any) -> list[Guard]:
    """The guards of a lazy block, which must still be in place."""
    rows = block.component("worst_case_rows")
    if not isinstance(rows, WorstCaseRows) or not rows.active:
        raise ModelError(
            f"the constraint 'worst_case_rows' of block '{block.name}' has been deactivated, deleted or renamed, "
            "so nothing ties the risk to the data. Restore it, or deactivate the whole block."
        )
    # A block pickled by an older release has only the second.
    return [guard for guard in (block.component("_plain_solver_stop"), rows) if guard is not None]


def _relaxation_error(block: Any) -> ModelError:
    if enclosing_disjunct(block) is not None:
        return disjunct_error(block)
    # Only a predictor's block has a written twin.
    twin = ", or build it as a BoundedHullRisk" if block._function is None else ""
    return ModelError(
        f"block '{block.name}' is an unfinished relaxation, so a plain solver or writer would give a wrong "
        f"answer. Use wdro.solve(model) or SolverFactory('wdro'){twin}."
    )


def disjunct_error(block: Any) -> ModelError:
    advice = (
        "Use a BoundedHullRisk there." if block._function is None else "Declare it outside, and use its risk there."
    )
    return ModelError(f"block '{block.name}' is inside a Disjunct, where its lazy cuts would be lost. {advice}")
