"""Reading the user's model into arrays. Nothing here changes the model."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._base import RiskBlockData
from pyomo_wdro.blocks._block import enclosing_disjunct
from pyomo_wdro.blocks._cost import CostBlockData
from pyomo_wdro.blocks._guard import Guard, disjunct_error
from pyomo_wdro.blocks._linear import LinearBlockData
from pyomo_wdro.blocks._monolith import HullBlockData
from pyomo_wdro.blocks._operations import OperationsBlockData
from pyomo_wdro.blocks._penalty import sizes_of
from pyomo_wdro.blocks._robust import RobustBlockData
from pyomo_wdro.blocks._rule import LinearRuleData
from pyomo_wdro.formulations._cost_term import has_few_lines, is_long
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving.backends._extras import Extras, Nonlinear, OrderedSet
from pyomo_wdro.solving.host._components import active_blocks, check_ownership, distinct, domain
from pyomo_wdro.solving.host._cones import conic_form
from pyomo_wdro.solving.host._members import CostMember, LossMember, Member
from pyomo_wdro.solving.host._scaling import objective_unit, scale_columns, with_unit

# What Pyomo raises for a missing value, a complex or infinite one, or a node that it cannot expand.
_UNREADABLE = (ValueError, ArithmeticError, TypeError, AttributeError, RecursionError, PyomoException)


class Host:
    """The model around the risk blocks, as a program to minimise.

    With `hulls_as_rows`, every block that is complete as built is read as ordinary constraints.

    Attributes
    ----------
    members
        The blocks that `solve` formulates: the risk blocks, which are `losses`, and then the `costs`.
    penalised
        The blocks with a penalty on absolute values.
    variables
        The Pyomo variable of each column.
    constraints
        The Pyomo constraint of each linear row ``lower <= matrix @ x <= upper``, in the user's units.
    idle_constraints
        Active constraints that are no row: those without a finite limit, and the lazy blocks' own.
    changed_hulls
        The hull blocks that are no longer as built. They are no `members`, and their rows are the host's.
    sense
        1 or -1: the program minimises `sense` times the user's objective.
    epigraph
        For an objective beyond quadratic, the column that stands for it and the row that defines it.
    """

    def __init__(self, model: BlockData, *, hulls_as_rows: bool = False) -> None:
        blocks = active_blocks(model)
        self.model = model
        self.epigraph: tuple[int, Nonlinear] | None = None
        for block in blocks:
            if isinstance(block, OperationsBlockData):
                block._check_factors()
        hulls = [block for block in blocks if isinstance(block, HullBlockData)]
        self.changed_hulls = [block for block in hulls if not block._is_as_built()]
        self._read_model(blocks, hulls if hulls_as_rows else self.changed_hulls)
        if used := [block for block in hulls if self._uses_inner_variables(block)]:
            self.changed_hulls += used
            self._read_model(blocks, self.changed_hulls)

    def _read_model(self, blocks: list[BlockData], as_rows: list[HullBlockData]) -> None:
        self.extras = Extras()
        self.variables: list[Any] = []
        self.constraints: list[Any] = []
        self.idle_constraints: list[Any] = []
        ordinary = set(map(id, as_rows))
        self.losses = [self._loss(b) for b in blocks if isinstance(b, RiskBlockData) and id(b) not in ordinary]
        self.costs = [self._cost(b) for b in blocks if isinstance(b, CostBlockData) and id(b) not in ordinary]
        self.members: list[Member] = [*self.losses, *self.costs]
        body, self.lower, self.upper = self._read_constraints()
        self._read_ordered_sets()
        cost, hessian, offset = self._read_objective()
        self._read_decisions(blocks)
        self.penalised = [b for b in blocks if isinstance(b, LinearBlockData) and self.columns_of(sizes_of(b))]
        check_ownership(self.model, self.variables, blocks)

        self.matrix = body.matrix(len(self.variables))
        self.program = program = Program()
        lower, upper, integer = np.array([domain(var) for var in self.variables]).reshape(-1, 3).T
        program.add_columns(len(lower), lower, upper, integer=integer)
        program.cost, program.offset = cost.matrix(program.width).toarray()[0], offset
        if len(hessian[0]):
            half = sparse.coo_array((hessian[0], (hessian[1], hessian[2])), shape=(program.width,) * 2)
            program.hessian = (half + half.T).tocsr()
        known = np.zeros(program.width)
        for member in self.members:
            program.lower[[member.price, member.risk]] = 0, member.least_risk
            known[member.coefficients], known[member.price], known[member.risk] = member.scales()
        self.has_huge_integers = bool((np.minimum(known, upper - lower)[program.integer] > 1e6).any())
        limits = np.minimum(np.abs(self.lower), np.abs(self.upper))
        self.units = scale_columns(program, self.matrix, limits, known)
        if rules := self._used_rules(blocks):
            for rule in rules:
                own = np.array([self._column(var) for var in rule._coefficients])
                known[own] = np.where(known[own] > 0, known[own], rule._scales(program.scale[own[0]]))
            self.units = np.minimum(self.units, scale_columns(program, self.matrix, limits, known))
        program.add_rows(body, self.units, self.lower, self.upper)
        program.objective_unit = objective_unit(program, self.risks)
        rows = [with_unit(row, self.extras, program.scale) for row in self.extras.nonlinear]
        self.extras.nonlinear = [replace(row, conic=conic_form(row, self.extras.columns, program)) for row in rows]

    @property
    def risks(self) -> list[int]:
        return [member.risk for member in self.members]

    @property
    def sizes(self) -> list[int]:
        """The columns of the penalties' absolute values."""
        return [column for block in self.penalised for column in self.columns_of(sizes_of(block))]

    def columns_of(self, variables: Iterable[Any]) -> list[int]:
        """The columns of those variables that have one."""
        return [self.extras.columns[id(var)] for var in variables if id(var) in self.extras.columns]

    @cached_property
    def is_limited(self) -> list[bool]:
        """For each risk, whether the host does anything but pay for it in the objective."""
        program, used = self.program, np.diff(self.matrix.tocsc().indptr) > 0
        return [
            bool(used[j] or program.upper[j] < np.inf or not program.cost[j] or self.extras.nonlinear)
            for j in self.risks
        ]

    @property
    def has_few_lines(self) -> bool:
        """Whether the barrier method can take every cost."""
        return all(has_few_lines(member.ball, member.cost) for member in self.costs)

    @property
    def has_long_costs(self) -> bool:
        """Whether it can, and some cost is long enough for that to pay."""
        return self.has_few_lines and any(is_long(member.ball, member.cost) for member in self.costs)

    @property
    def is_integer(self) -> bool:
        return bool(self.program.integer.any() or self.extras.ordered_sets)

    @property
    def is_conic(self) -> bool:
        """Whether the host is continuous and convex, with no rows but linear ones and second-order cones."""
        return not self.is_integer and not self.extras.beyond_cones and self.is_convex

    @cached_property
    def is_convex(self) -> bool:
        """Whether the quadratic part of the objective is convex."""
        return self.program.is_convex()

    @cached_property
    def unbounded_in_nonconvex_terms(self) -> IntArray:
        """The columns that lack a bound and are in a nonlinear term which is not known to be convex."""
        columns = [] if self.is_convex else self.program.hessian.indices.tolist()
        for row in self.extras.beyond_cones:
            curved = generate_standard_repn(row.body, compute_values=True, quadratic=False).nonlinear_vars
            columns += [self.extras.columns[id(var)] for var in curved]
        found = np.unique(columns).astype(int)
        return found[np.isinf(self.program.upper - self.program.lower)[found]]

    @cached_property
    def has_followers(self) -> bool:
        """Whether a constraint ties a risk to a continuous variable of the host's own."""
        own = ~self.program.integer
        for member in self.members:
            own[[*member.coefficients, member.risk]] = False
        rows = abs(self.matrix[:, self.risks]).sum(axis=1) > 0
        return bool(self.extras.nonlinear or (abs(self.matrix) @ own)[rows].any())

    def _column(self, var: Any) -> int:
        column = self.extras.columns.setdefault(id(var), len(self.variables))
        if column == len(self.variables):
            self.variables.append(var)
        return column

    def _member_fields(self, block: RobustBlockData) -> tuple[float, float, IntArray, int, int]:
        block._check_members()
        coefficients = np.array([self._column(var) for var in block._coefficients])
        price, risk = self._column(block.transport_price), self._column(block.risk)
        return block._radius(), block._tail(), coefficients, price, risk

    def _loss(self, block: RiskBlockData) -> LossMember:
        if enclosing_disjunct(block) is not None and not isinstance(block, HullBlockData):
            raise disjunct_error(block)
        return LossMember(block, *self._member_fields(block))

    def _cost(self, block: CostBlockData) -> CostMember:
        fields, linear, nonlinear = self._member_fields(block), [], {}
        for k, expression in enumerate(block._definitions):
            try:
                parts = _expanded(expression, quadratic=False)
            except _UNREADABLE as error:
                raise _unreadable(f"the coefficient {expression} in block '{block.name}'", error) from error
            columns = np.array([[self._column(var) for var in parts.linear_vars]], dtype=int)
            linear.append(Affine.of(columns, parts.linear_coefs) + parts.constant)
            if not parts.is_linear():
                nonlinear[k] = Nonlinear(f"block '{block.name}'", expression, -math.inf, math.inf)
        sized = block._sized(block._ball.conditioned(block._radius()))
        return CostMember(block, *fields, Affine.stack(linear), nonlinear, *sized)

    def _read_decisions(self, blocks: list[BlockData]) -> None:
        """Give a column to what an operations block or a rule needs a value of, even if no row holds it now."""
        for block in blocks:
            if isinstance(block, OperationsBlockData):
                for expression in block._definitions:
                    for var in identify_variables(expression, include_fixed=False):
                        self._column(var)
        for rule in self._used_rules(blocks):
            for var in rule._coefficients:
                self._column(var)

    def _used_rules(self, blocks: list[BlockData]) -> list[LinearRuleData]:
        rules = [block for block in blocks if isinstance(block, LinearRuleData)]
        return [rule for rule in rules if self.columns_of(rule._coefficients)]

    def _read_constraints(self) -> tuple[Affine, FloatArray, FloatArray]:
        columns: list[int] = []
        sizes, coefficients, limits = [], [], []
        own = {id(component) for member in self.members for component in member.block._own_constraints()}
        for constraint in distinct(self.model.component_data_objects(pyo.Constraint, active=True)):
            if id(constraint.parent_component()) in own:
                if isinstance(constraint, Guard):
                    self.idle_constraints.append(constraint)
                continue
            try:
                low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
                linear = _expanded(body, quadratic=False)
            except _UNREADABLE as error:
                raise _unreadable(f"constraint '{constraint.name}'", error) from error
            low, high = -math.inf if low is None else low, math.inf if high is None else high
            if (low, high) == (-math.inf, math.inf):
                self.idle_constraints.append(constraint)
            elif not linear.is_linear():
                self._add_nonlinear(Nonlinear(f"constraint '{constraint.name}'", body, low, high, constraint))
            else:
                self.constraints.append(constraint)
                sizes.append(len(linear.linear_vars))
                columns += map(self._column, linear.linear_vars)
                coefficients += linear.linear_coefs
                limits.append((low - linear.constant, high - linear.constant))
        rows = np.repeat(np.arange(len(sizes)), sizes) if sizes else np.empty(0, dtype=int)
        body = Affine(
            rows, np.array(columns, dtype=np.int64), np.array(coefficients, dtype=float), np.zeros(len(sizes))
        )
        lower, upper = np.array(limits, dtype=float).reshape(-1, 2).T
        return body, lower, upper

    def _add_nonlinear(self, row: Nonlinear) -> None:
        for var in identify_variables(row.body, include_fixed=False):
            self._column(var)
        self.extras.check(row)
        self.extras.nonlinear.append(row)

    def _read_ordered_sets(self) -> None:
        for sos in distinct(self.model.component_data_objects(pyo.SOSConstraint, active=True)):
            if items := list(sos.get_items()):
                columns, weights = [self._column(var) for var, _ in items], [pyo.value(w) for _, w in items]
                if sos.level not in (1, 2) or len(set(weights)) < len(weights):
                    raise ModelError(
                        f"SOS constraint '{sos.name}' must have level 1 or 2 and distinct weights, since no solver "
                        "here takes any other. Model it with binaries."
                    )
                self.extras.ordered_sets.append(OrderedSet(f"SOS constraint '{sos.name}'", sos.level, columns, weights))

    def _read_objective(self) -> tuple[Affine, tuple[Any, Any, Any], float]:
        objectives = distinct(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            names = ", ".join(f"'{objective.name}'" for objective in objectives)
            raise ModelError(f"the model has several active objectives ({names}). Deactivate all but one.")
        self.objective = objectives[0] if objectives else None
        self.sense = 1 if self.objective is None or self.objective.is_minimizing() else -1
        body = 0 if self.objective is None else self.sense * self.objective.expr
        try:
            parts = _expanded(body, quadratic=True)
        except _UNREADABLE as error:
            raise _unreadable(f"objective '{objectives[0].name}'", error) from error
        if parts.nonlinear_expr is not None:
            stand_in = pyo.Var()
            stand_in.construct()
            row = Nonlinear(f"objective '{objectives[0].name}'", body - stand_in, -math.inf, 0.0)
            self._add_nonlinear(row)
            self.epigraph = self._column(stand_in), row
            parts = _expanded(stand_in, quadratic=True)
        # A variable whose cost happens to be zero still needs a value, or the objective would have none.
        for var in identify_variables(body, include_fixed=False):
            self._column(var)
        pairs = np.array([[self._column(var) for var in pair] for pair in parts.quadratic_vars], dtype=int)
        cost = Affine.of(np.array([[self._column(var) for var in parts.linear_vars]], dtype=int), parts.linear_coefs)
        return (
            cost,
            (np.array(parts.quadratic_coefs, dtype=float), pairs.ravel()[::2], pairs.ravel()[1::2]),
            float(parts.constant),
        )

    def _uses_inner_variables(self, block: HullBlockData) -> bool:
        """Whether the host refers to variables of a hull that would be solved in place of its rows."""
        is_member = any(member.block is block for member in self.members)
        return is_member and any(id(var) in self.extras.columns for var in block._inner_variables())


def _unreadable(name: str, error: Exception) -> ModelError:
    return error if isinstance(error, ModelError) else ModelError(f"{name} cannot be evaluated: {error}")


def _expanded(body: Any, quadratic: bool) -> Any:
    parts = generate_standard_repn(body, compute_values=True, quadratic=quadratic)
    if not all(map(math.isfinite, (parts.constant, *parts.linear_coefs, *parts.quadratic_coefs))):
        raise ValueError("it has a coefficient that is infinite or not a number.")
    return parts
