"""Reading the user's model into arrays. Nothing here changes the model."""

import copy
import math
from collections.abc import Hashable, Iterable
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
from pyomo_wdro.blocks._block import enclosing_disjunct
from pyomo_wdro.blocks._cost_block import CostBlockData
from pyomo_wdro.blocks._guard import Guard, disjunct_error
from pyomo_wdro.blocks._loss_block import RiskBlockData
from pyomo_wdro.blocks._penalty import sizes_of
from pyomo_wdro.blocks._predictor_block import LinearBlockData
from pyomo_wdro.blocks._risk_block import RobustBlockData
from pyomo_wdro.blocks._row_function import OperationsBlockData
from pyomo_wdro.blocks._rule import LinearRuleData
from pyomo_wdro.blocks._written_rows import HullBlockData
from pyomo_wdro.formulations._cost_term import has_few_lines, is_long
from pyomo_wdro.programs._affine import Affine, with_empty_rows
from pyomo_wdro.programs._program import Program, Rows
from pyomo_wdro.programs._propagation import Bounds, propagated
from pyomo_wdro.solving.backends._extras import Extras, Nonlinear, OrderedSet
from pyomo_wdro.solving.host._big_m import BigCoefficients
from pyomo_wdro.solving.host._components import active_blocks, check_ownership, distinct, domain
from pyomo_wdro.solving.host._conic_rows import conic_form
from pyomo_wdro.solving.host._members import CostMember, LossMember, Member
from pyomo_wdro.solving.host._scaling import distances_from_zero, objective_unit, scale_columns, with_unit

# What Pyomo raises for a missing value, a complex or infinite one, or a node that it cannot expand.
_UNREADABLE = (ValueError, ArithmeticError, TypeError, AttributeError, RecursionError, PyomoException)
# A variable that its rows force far from zero is measured in this fraction of that distance. A larger scale would
# hide its differences from others as large, and a smaller one would leave a solver no digits for its tolerance.
_SIZES_FROM_ZERO = 1e3
# A reduced cost within a solver's tolerance can matter over a range of this many times a variable's scale.
_DELICATE = 1e3
# Bounds from a cutoff keep the points that are worse by this fraction too, so that the best one is well inside.
_CUTOFF_MARGIN = 1e-4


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
    units
        The unit of each linear row, in which the `program` has it.
    tight_rows
        The rows with each big-M as low as it can be, in the user's units.
    solver_rows
        Those that the `program` has: the same, but for the weakened ones.
    is_weakened
        The rows whose big-M could not be lowered, and that the program has only in their switched-off form.
    implied
        Bounds on the columns that follow from the rows, and with big-Ms from the `cutoff`.
    plain_nonlinear
        The nonlinear rows in the user's units. Those in `extras` are scaled.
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
        losses = [self._loss(b) for b in blocks if isinstance(b, RiskBlockData) and id(b) not in ordinary]
        costs = [self._cost(b) for b in blocks if isinstance(b, CostBlockData) and id(b) not in ordinary]
        self.members: list[Member] = [*losses, *costs]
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
        for member in self.members:
            program.lower[[member.price, member.risk]] = 0, member.least_risk
        rules = self._used_rules(blocks)
        self._rules = [(rule, np.array(self.columns_of(rule._coefficients))) for rule in rules]
        self.plain_nonlinear = list(self.extras.nonlinear)
        self._formulate(np.zeros(program.width), math.inf, math.inf)

    def variant(
        self,
        program: Program | None = None,
        *,
        sizes: FloatArray | None = None,
        cutoff: float = math.inf,
        big_m: float = math.inf,
        **changes: Any,
    ) -> "Host":
        """A host with another `program`'s columns and objective, or with other values of the attributes in `changes`.

        Parameters
        ----------
        sizes
            Sizes of the variables that are better than a guess, and 0 for the others.
        cutoff
            Points with a higher objective may be lost, if that allows smaller big-M coefficients.
        big_m
            The most that such a coefficient may be, in units of its row. Any point may be lost to this.
        """
        twin = copy.copy(self)
        for name, attribute in vars(Host).items():
            if isinstance(attribute, cached_property):
                vars(twin).pop(name, None)
        vars(twin).update(changes)
        twin.program = (program or self.program).copy()
        twin.program.integer &= twin.program.lower < twin.program.upper
        known = self._sizes if sizes is None else sizes
        twin._formulate(np.pad(known, (0, twin.program.width - len(known))), cutoff, big_m)
        return twin

    def _formulate(self, sizes: FloatArray, cutoff: float, big_m: float) -> None:
        """Scale the program's columns, and give it the rows in the form that solvers take best."""
        program, rows = self.program, self._rows_without_fixed_variables()
        self._sizes, self.cutoff, self.big_m = sizes, cutoff, big_m
        program.rows, program.objective_unit = [], 1.0
        implied = propagated(rows, program.lower, program.upper, program.integer)
        self.units = self._scale(rows, implied)
        program.objective_unit = objective_unit(program, self.risks)
        rows = self._without_bypassed_rows(rows)
        self.is_weakened = np.zeros(len(rows), dtype=bool)
        self.tight_rows = rows
        if big := BigCoefficients(program, rows, self.units):
            implied = implied if implied.is_empty else self._bounds_of_an_optimum(rows, cutoff)
            if not implied.is_empty:
                self.tight_rows = big.lowered(implied.lower, implied.upper, big_m)
            rows, self.is_weakened = BigCoefficients(program, self.tight_rows, self.units).weakened()
        self.implied, self.solver_rows = implied, rows
        program.add_rows(Affine.product(rows.matrix, np.arange(program.width)), self.units, rows.lower, rows.upper)
        scaled = [with_unit(row, self.extras, program) for row in self.plain_nonlinear]
        nonlinear = [replace(row, conic=conic_form(row, self.extras.columns, program)) for row in scaled]
        self.extras = replace(self.extras, nonlinear=nonlinear)

    def _rows_without_fixed_variables(self) -> Rows:
        """The rows, with the variables that their bounds fix moved into the limits. A big-M may be among them."""
        program = self.program
        is_fixed = program.lower == program.upper
        if not is_fixed.any():
            return Rows(self.matrix, self.lower, self.upper)
        constant = self.matrix @ np.where(is_fixed, program.lower, 0.0)
        matrix = sparse.csr_array(self.matrix @ sparse.diags_array(1.0 * ~is_fixed))
        matrix.eliminate_zeros()
        return Rows(matrix, self.lower - constant, self.upper - constant)

    def _without_bypassed_rows(self, rows: Rows) -> Rows:
        """Lift the rows that define constants which no term uses."""
        unused = [m.coefficients[m.cost.places[:, 0]] for m in self.costs if m.bypasses_constants]
        if not unused:
            return rows
        is_bypassed = abs(self.matrix[:, np.concatenate(unused)]).sum(axis=1) > 0
        matrix = with_empty_rows(rows.matrix, is_bypassed)
        return Rows(matrix, np.where(is_bypassed, -np.inf, rows.lower), np.where(is_bypassed, np.inf, rows.upper))

    def _scale(self, rows: Rows, implied: Bounds) -> FloatArray:
        """Set the scales of the program's columns, and return the units of the rows."""
        program, known = self.program, self._sizes.copy()
        for member in self.members:
            known[member.coefficients], known[member.price], known[member.risk] = member.scales()
        self.has_huge_integers = bool((np.minimum(known, program.upper - program.lower)[program.integer] > 1e6).any())
        units = scale_columns(program, rows, known)
        forced = distances_from_zero(program, rows, implied) / _SIZES_FROM_ZERO
        if (is_far := (forced > program.scale) & ~program.integer).any():
            known[is_far] = forced[is_far]
            units = scale_columns(program, rows, known)
        for rule, own in self._rules:
            natural = rule._scales(program.scale[own[0]])
            natural[1 : 1 + len(rule._schema.numeric)] *= [self._overstatement(name) for name in rule._schema.numeric]
            known[own] = np.where(known[own] > 0, known[own], natural)
        return np.minimum(units, scale_columns(program, rows, known)) if self._rules else units

    def _overstatement(self, feature: Hashable) -> float:
        """How many times a numeric feature's standard deviation exceeds the least change in it that matters."""
        ratios = [1.0]
        for member in self.members:
            if feature in member.ball.coordinates:
                k = member.ball.coordinates.index(feature)
                ratios.append(member.block._ball.spread[k] / member.ball.spread[k])
        return max(ratios)

    def _bounds_of_an_optimum(self, rows: Rows, cutoff: float) -> Bounds:
        """Bounds that some optimal point satisfies, if any point is as good as the `cutoff`."""
        program = self.program.copy()
        for member in self.members:
            term = member.term(program)
            program.add_floors(np.full(len(floors := term.risk_floors()), term.risk), floors, term.unit)
        inner = Rows.stack(program.rows, program.width)
        inner = Rows(inner.matrix @ sparse.diags_array(1 / program.scale), inner.lower, inner.upper)

        # Only the linear rows and costs tell what the host's plain variables prefer.
        is_plain = np.arange(program.width) < self.program.width
        is_plain[self.columns_beyond_rows()] = False
        preferred = is_plain & np.array([program.cost >= 0, program.cost <= 0])
        everything = Rows.stack([rows, self.cutoff_row(cutoff), inner], program.width)
        return propagated(everything, program.lower, program.upper, program.integer, preferred)

    def cutoff_row(self, cutoff: float) -> Rows:
        """A linear row that every point as good as the `cutoff` satisfies. A convex quadratic term only adds cost."""
        program = self.program
        limit = cutoff + _CUTOFF_MARGIN * max(abs(cutoff), program.objective_unit) - program.offset
        upper = np.array([limit if self.is_convex else np.inf])
        return Rows(sparse.csr_array(program.cost[None, :]), np.array([-np.inf]), upper)

    def columns_beyond_rows(self) -> list[int]:
        """The columns that a risk, a nonlinear term or an ordered set holds."""
        columns = [] if self.program.hessian is None else self.program.hessian.indices.tolist()
        for member in self.members:
            columns += [*member.coefficients.tolist(), member.price, member.risk]
        for row in self.plain_nonlinear:
            columns += self.columns_of(identify_variables(row.body, include_fixed=False))
        return columns + [column for sos in self.extras.ordered_sets for column in sos.columns]

    @property
    def is_contradictory(self) -> bool:
        """Whether the implied bounds cross, which proves that no point is as good as the `cutoff`."""
        return self.implied.is_empty

    @property
    def losses(self) -> list[LossMember]:
        return [member for member in self.members if isinstance(member, LossMember)]

    @property
    def costs(self) -> list[CostMember]:
        return [member for member in self.members if isinstance(member, CostMember)]

    @property
    def risks(self) -> list[int]:
        return [member.risk for member in self.members]

    @property
    def coefficient_columns(self) -> list[int]:
        """The columns of the predictors' and the rules' coefficients."""
        groups = [*(member.coefficients for member in self.losses), *(own for _, own in self._rules)]
        return [column for group in groups for column in group.tolist()]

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
    def has_dirty_tables(self) -> bool:
        """Whether some table has far cells or nearly dependent columns."""
        return any(member.ball.basis is not None for member in self.members)

    @property
    def is_delicate(self) -> bool:
        """Whether its numbers span so many orders of magnitude that a solver's tolerances may hide a better point."""
        reach = np.maximum(-self.implied.lower, self.implied.upper)[: self.program.width] / self.program.scale
        return self.has_dirty_tables or bool((reach[np.isfinite(reach)] > _DELICATE).any() or self._sizes.any())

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
