"""The block that is complete as built."""

import operator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import declare_custom_block
from pyomo.repn import generate_standard_repn

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.blocks._base import RiskBlockData, detach_on_error
from pyomo_wdro.blocks._expressions import linear_expressions, row_relations
from pyomo_wdro.formulations._hull import add_hull
from pyomo_wdro.formulations._term import Term, natural_scales
from pyomo_wdro.programs._program import Program, Rows


@declare_custom_block("BoundedHullRisk", rule="_build")
class BoundedHullRiskData(RiskBlockData):
    """The same risk as `MixedWassersteinRisk`, in ordinary constraints for any solver, writer or Disjunct.

    It takes the same arguments, with a piecewise-affine loss, and one more.

    Parameters
    ----------
    form : "shared" or "per_sample"
        Whether the variables for changes of category are shared by all samples, or are the paper's.
    """

    def _build(self, *index: Any, form: Any = "shared", **options: Any) -> None:
        try:
            form = self._argument("form", form, index)
            if form not in ("shared", "per_sample"):
                raise ModelError(f"form must be 'shared' or 'per_sample', not {form!r}.")
            self._per_sample = form == "per_sample"
            self._declare(index, options)
            with PauseGC():
                self._add_constraints()
        except BaseException:
            detach_on_error(self)
            raise

    def _add_constraints(self) -> None:
        adversary = self._problem.adversary
        program, term, losses = hull_program(adversary, self._per_sample)
        members = [*self._coefficients, self.transport_price, self.risk]
        first = len(members)
        lower = program.lower[first:] / program.scale[first:]
        self._auxiliary = pyo.Var(range(len(lower)))
        for var, bound in zip(self._auxiliary.values(), lower.tolist(), strict=True):
            var.setlb(bound if bound > -np.inf else None)

        # The auxiliary variables stay in the solver's units; the members are in the user's.
        variables, factor = [*members, *self._auxiliary.values()], np.ones(program.width)
        factor[:first] = 1 / program.scale[:first]
        self._rows = pyo.ConstraintList()
        for relation in row_relations(Rows.stack(program.rows, program.width), variables, factor):
            self._rows.add(relation)
        for batch in program.cones:
            entries = linear_expressions(program.scaled(batch.entries, 1.0).matrix, variables, factor)
            entries = [entry + c for entry, c in zip(entries, batch.entries.constant.tolist(), strict=True)]
            self._add_cones(entries, batch.size)
        shares = pyo.quicksum(w * variables[j] for w, j in zip(adversary.weights.tolist(), losses, strict=True))
        self._total = pyo.Constraint(expr=(self.risk - self.radius * self.transport_price) / term.unit >= shares)
        self._as_built = self._state()

    def _own_constraints(self) -> list[Any]:
        return [self._rows, self._total]

    def _inner_variables(self) -> list[Any]:
        return [var for name in ("_auxiliary", "_cone_entries") for var in (self.component(name) or {}).values()]

    def _state(self) -> tuple[list[Any], list[Any]]:
        """The objects that make up the formulation, and the facts about them that can be changed."""
        parts = [self.component(name) for name in ("_rows", "_total", "risk", "transport_price")]
        rows = [row for part in parts[:2] if part is not None for row in part.values()]
        inner = self._inner_variables()
        facts = [*(row.active for row in rows), *((var.bounds, var.fixed, var.is_continuous()) for var in inner)]
        return [*parts, vars(self).get("radius"), *(row.expr for row in rows), *inner], facts

    def _is_as_built(self) -> bool:
        """Whether the rows still say what the data says, so that `solve` may formulate them afresh."""
        (objects, facts), (built, were) = self._state(), vars(self).get("_as_built", ([], None))
        return facts == were and len(objects) == len(built) and all(map(operator.is_, objects, built))

    def _add_cones(self, entries: list[Any], size: int) -> None:
        """Solvers recognise a cone only as a sum of squared variables, so each entry gets its own."""
        if self.component("_cone_entries") is None:
            self._cone_entries = pyo.VarList()
            self._cone_definitions = []
        for first in range(0, len(entries), size):
            head, *tail = named = [self._cone_entries.add() for _ in range(size)]
            head.setlb(0)
            for var, entry in zip(named, entries[first : first + size], strict=True):
                self._rows.add(var == entry)
                self._cone_definitions.append((var, entry))
            self._rows.add(sum(var**2 for var in tail) <= head**2)

    def _inner_values(self, auxiliary: FloatArray, members: ComponentMap) -> ComponentMap:
        """The values of the inner variables, from those of the hull's auxiliary columns and of the members."""
        found = ComponentMap(zip(self._auxiliary.values(), auxiliary.tolist(), strict=True))
        for var, entry in vars(self).get("_cone_definitions", ()):
            parts = generate_standard_repn(entry, compute_values=True, quadratic=False)
            terms = zip(parts.linear_coefs, parts.linear_vars, strict=True)
            found[var] = parts.constant + sum(a * (found[v] if v in found else members[v]) for a, v in terms)
        return found


def hull_program(adversary: Adversary, per_sample: bool) -> tuple[Program, Term, IntArray]:
    """The hull alone. Its columns are the coefficients, the price, the risk and then the auxiliary ones."""
    program = Program()
    scales, price_scale, risk_scale = natural_scales(adversary)
    coefficients = program.add_columns(adversary.size, scale=scales)
    price, risk = program.add_columns(2, 0, scale=[price_scale, risk_scale]).tolist()
    term = Term(program, adversary, 0.0, coefficients, price, risk)
    return program, term, add_hull(program, term, per_sample)


# Pyomo's decorator puts the component class into this module.
BoundedHullRisk: Any = globals()["BoundedHullRisk"]
BoundedHullRisk.__doc__ = BoundedHullRiskData.__doc__
