"""Reading the user's model into arrays. Nothing here changes the model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.blocks._base import RiskBlockData, enclosing_disjunct
from pyomo_wdro.blocks._guard import disjunct_error
from pyomo_wdro.blocks._hull import BoundedHullRiskData
from pyomo_wdro.formulations._term import Term, natural_scales
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving.backends._extras import Extras, Nonlinear, OrderedSet
from pyomo_wdro.solving.host._cones import conic_form
from pyomo_wdro.solving.host._scaling import objective_unit, scale_columns, with_unit
from pyomo_wdro.solving.host._warm_start import WarmStart

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)


@dataclass(frozen=True)
class Member:
    """A risk block and its columns."""

    block: RiskBlockData
    adversary: Adversary
    radius: float
    coefficients: IntArray
    price: int
    risk: int

    @property
    def warm_start(self) -> WarmStart:
        problem = self.block._problem
        if not isinstance(problem.warm_start, WarmStart):
            problem.warm_start = WarmStart()
        return problem.warm_start

    def term(self, program: Program) -> Term:
        return Term(program, self.adversary, self.radius, self.coefficients, self.price, self.risk)


class Host:
    """The model around the risk blocks, as a program to minimise.

    Attributes
    ----------
    variables
        The Pyomo variable of each column.
    constraints
        The Pyomo constraint of each linear row ``lower <= matrix @ x <= upper``, in the user's units.
    sense
        1 or -1: the program minimises `sense` times the user's objective.
    epigraph
        For an objective beyond quadratic, the column that stands for it and the row that defines it.
    """

    def __init__(self, model: BlockData) -> None:
        if not isinstance(model, BlockData):
            raise ModelError(f"expected a Pyomo model, not a {type(model).__name__}.")
        if not model.is_constructed():
            raise ModelError("the model is abstract. Solve model.create_instance(...) instead.")
        self.model, self.extras = model, Extras()
        self.variables: list[Any] = []
        self.constraints: list[Any] = []
        self.epigraph: tuple[int, Nonlinear] | None = None
        blocks = _active_blocks(model)
        self.members = [self._member(block) for block in blocks if isinstance(block, RiskBlockData)]
        body, self.lower, self.upper = self._read_constraints()
        self._read_ordered_sets()
        cost, hessian, offset = self._read_objective()
        self._check_strays()

        self.matrix = body.matrix(len(self.variables))
        self.program = program = Program()
        lower, upper, integer = np.array([_domain(var) for var in self.variables]).reshape(-1, 3).T
        program.add_columns(len(lower), lower, upper, integer=integer)
        program.cost, program.offset = cost.matrix(program.width).toarray()[0], offset
        if len(hessian[0]):
            half = sparse.coo_array((hessian[0], (hessian[1], hessian[2])), shape=(program.width,) * 2)
            program.hessian = (half + half.T).tocsr()
        known = np.zeros(program.width)
        for member in self.members:
            program.lower[[member.price, member.risk]] = 0
            known[member.coefficients], known[member.price], known[member.risk] = natural_scales(member.adversary)
        self.has_huge_integers = bool((np.minimum(known, upper - lower)[program.integer] > 1e6).any())
        self.units = scale_columns(program, self.matrix, known, self.risks)
        program.add_rows(body, self.units, self.lower, self.upper)
        program.objective_unit = objective_unit(program, self.risks)
        rows = [with_unit(row, self.extras, program.scale) for row in self.extras.nonlinear]
        self.extras.nonlinear = [replace(row, conic=conic_form(row, self.extras.columns, program)) for row in rows]

    @property
    def risks(self) -> list[int]:
        return [member.risk for member in self.members]

    @cached_property
    def is_limited(self) -> list[bool]:
        """For each risk, whether the host does anything but pay for it in the objective."""
        program, used = self.program, np.diff(self.matrix.tocsc().indptr) > 0
        return [
            bool(used[j] or program.upper[j] < np.inf or not program.cost[j] or self.extras.nonlinear)
            for j in self.risks
        ]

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
        hessian = self.program.hessian
        if hessian is None:
            return True
        if (2 * hessian.diagonal() >= abs(hessian).sum(axis=1)).all():
            return True
        used = np.unique(hessian.indices)
        size = np.sqrt(np.abs(hessian.diagonal()[used]))
        return bool(
            size.all() and np.linalg.eigvalsh(hessian[used][:, used].toarray() / np.outer(size, size))[0] > -1e-10
        )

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

    def _member(self, block: RiskBlockData) -> Member:
        if enclosing_disjunct(block) is not None and not isinstance(block, BoundedHullRiskData):
            raise disjunct_error(block)
        radius, adversary = block._radius(), block._problem.adversary
        coefficients = np.array([self._column(var) for var in block._coefficients])
        price, risk = self._column(block.transport_price), self._column(block.risk)
        return Member(block, adversary if radius else adversary.nominal, radius, coefficients, price, risk)

    def _read_constraints(self) -> tuple[Affine, FloatArray, FloatArray]:
        columns: list[int] = []
        sizes, coefficients, limits = [], [], []
        for component in self.model.component_objects(pyo.Constraint, active=True):
            block = component.parent_block()
            if isinstance(block, RiskBlockData) and component.local_name in block._own_constraints:
                continue
            for constraint in filter(lambda row: row.active, component.values()):
                try:
                    low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
                    linear = _expanded(body, quadratic=False)
                except (ValueError, ArithmeticError) as error:
                    raise ModelError(f"constraint '{constraint.name}' cannot be evaluated: {error}") from error
                low, high = -math.inf if low is None else low, math.inf if high is None else high
                if (low, high) == (-math.inf, math.inf):
                    continue
                if not linear.is_linear():
                    self._add_nonlinear(Nonlinear(f"constraint '{constraint.name}'", body, low, high, constraint))
                    continue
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
        self.extras.nonlinear.append(row)

    def _read_ordered_sets(self) -> None:
        for sos in self.model.component_data_objects(pyo.SOSConstraint, active=True):
            if items := list(sos.get_items()):
                columns, weights = [self._column(var) for var, _ in items], [pyo.value(w) for _, w in items]
                self.extras.ordered_sets.append(OrderedSet(f"SOS constraint '{sos.name}'", sos.level, columns, weights))

    def _read_objective(self) -> tuple[Affine, tuple[Any, Any, Any], float]:
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            names = ", ".join(f"'{objective.name}'" for objective in objectives)
            raise ModelError(f"the model has several active objectives ({names}). Deactivate all but one.")
        self.objective = objectives[0] if objectives else None
        self.sense = 1 if self.objective is None or self.objective.is_minimizing() else -1
        body = 0 if self.objective is None else self.sense * self.objective.expr
        try:
            parts = _expanded(body, quadratic=True)
        except (ValueError, ArithmeticError) as error:
            raise ModelError(f"objective '{objectives[0].name}' cannot be evaluated: {error}") from error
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

    def _check_strays(self) -> None:
        """A risk without its block's rows would be a free variable."""
        active = {id(member.block) for member in self.members}
        for var in self.variables:
            block = var.parent_block()
            if not isinstance(block, RiskBlockData) or id(block) in active or var is not block.risk:
                continue
            if enclosing_disjunct(block) is None:
                raise ModelError(
                    f"'{var.name}' is used, but its block is deactivated or outside the model being solved, "
                    "so nothing ties it to the data. Activate the block, or stop using its risk."
                )
            if not isinstance(block, BoundedHullRiskData):
                raise disjunct_error(block)


def _active_blocks(model: BlockData) -> list[BlockData]:
    """The active blocks, after refusing any active component that would otherwise be ignored."""
    blocks = list(model.block_data_objects(active=True))
    for block in blocks:
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype
            if kind in _UNDERSTOOD or not hasattr(component, "deactivate"):
                continue
            if any(part.active for part in component.values()):
                raise ModelError(
                    f"'{component.name}' is an active {kind.__name__}, which no solver takes as it is. Transform the "
                    "model first, for a Disjunct with TransformationFactory('gdp.bigm'), or deactivate it."
                )
    return blocks


def _expanded(body: Any, quadratic: bool) -> Any:
    parts = generate_standard_repn(body, compute_values=True, quadratic=quadratic)
    if not all(map(math.isfinite, (parts.constant, *parts.linear_coefs, *parts.quadratic_coefs))):
        raise ValueError("it has a coefficient that is infinite or not a number.")
    return parts


def _domain(var: Any) -> tuple[float, float, bool]:
    if var.fixed:
        if var.value is None or not math.isfinite(var.value):
            raise ModelError(f"'{var.name}' is fixed without a finite value. Give it one, or unfix it.")
        return var.value, var.value, False
    if not var.is_continuous() and not var.is_integer():
        raise ModelError(
            f"the domain of '{var.name}' is not an interval of reals or of integers. Model it with binaries."
        )
    low, high = var.bounds
    return -math.inf if low is None else low, math.inf if high is None else high, not var.is_continuous()
