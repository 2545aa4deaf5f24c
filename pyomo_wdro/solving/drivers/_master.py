"""The master problem of one route: the host, each risk term, and what completes them."""

from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.formulations._conic_cuts import ConicCuts
from pyomo_wdro.formulations._cost_term import CostTerm, has_many_pieces, is_long
from pyomo_wdro.formulations._enumeration import add_enumeration
from pyomo_wdro.formulations._evaluation import Evaluation
from pyomo_wdro.formulations._formulation import Monolith, Separator
from pyomo_wdro.formulations._hull import add_hull
from pyomo_wdro.formulations._linear_cuts import LinearCuts
from pyomo_wdro.formulations._loss_cones import has_cones
from pyomo_wdro.formulations._loss_cuts import flat_cuts
from pyomo_wdro.formulations._piece_cuts import PieceCuts
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Status
from pyomo_wdro.solving.drivers._progress import Progress
from pyomo_wdro.solving.drivers._relaxation import Relaxation
from pyomo_wdro.solving.drivers._route import Route
from pyomo_wdro.solving.drivers._tangents import OuterCones, OuterSquares
from pyomo_wdro.solving.host._members import Member
from pyomo_wdro.solving.host._repair import settled, snapped, substituted
from pyomo_wdro.solving.host._scaling import objective_unit

# More groups describe the risk better, but each is a column and a row a round. These suit Gurobi's pip licence too.
_FEWEST_GROUPS, _MOST_GROUPS, _GROUPS_PER_COEFFICIENT = 100, 400, 6
# On a continuous host the barrier method's cuts are tight at once, so the groups only matter if it fails.
_CONTINUOUS_GROUPS = 20


class Master:
    """A relaxation of the user's model that cuts make exact.

    Attributes
    ----------
    center
        Where the barrier method ended, if it ran.
    verdict
        Its finding, if that is that the relaxation is infeasible or unbounded.
    has_squares
        Whether tangents stand in for the host's quadratic objective.
    """

    def __init__(self, route: Route, progress: Progress, relaxation: Relaxation) -> None:
        self.route, self.progress, self.host = route, progress, progress.host
        self.program = self.host.program.copy()
        self.terms = [member.term(self.program) for member in self.host.members]
        separable = all(term.ball.numeric.separable for term in self.terms)
        self.uses_barrier = route.cuts == "grouped" and separable and self.host.has_few_lines
        self.center: FloatArray | None = None
        self._is_solved = False
        self.verdict: Status | None = None
        if route.cuts == "grouped" or (route.cuts and relaxation.has_run):
            # These are the columns that the barrier method has, in its order.
            for term in self.terms:
                if not isinstance(term, CostTerm) or self.host.has_few_lines:
                    term.share(self.program)
            if self.uses_barrier or relaxation.has_run:
                status = relaxation.run()
                self._is_solved, self.center = status == "optimal", relaxation.x
                self.verdict = status if status in ("infeasible", "unbounded") else None
        if (known := self.center if self._is_solved else progress.x) is not None:
            self._rescale([term.outcome(known).size(float(known[term.risk])) for term in self.terms])
        self.separators = [self._separator(*pair) for pair in zip(self.host.members, self.terms, strict=True)]
        self._outer: list[OuterCones | OuterSquares] = []
        self._linearize_cones()
        self.has_squares = (
            self.program.hessian is not None and route.solver in ("highs", "scip") and self.host.is_convex
        )
        if self.has_squares:
            self._outer.append(OuterSquares(self.program))
        if self.center is not None:
            self.program.add_rows(self._cuts_of(relaxation))
        if not self._is_solved:
            self.center = None

    def solve_at_integers(self, x: FloatArray) -> tuple[Affine, FloatArray | None]:
        """The cuts that are tight at the best point with the integers of `x`, and what `offer` makes of it."""
        host = self.host.program
        held = tuple(np.where(host.integer, x[: host.width].round(), ends) for ends in (host.lower, host.upper))
        # Most of the allowed gap must be left to the tree.
        restriction = Relaxation(self.progress, self.progress.rel_gap / 10, (held[0], held[1]))
        restriction.run()
        if restriction.x is None:
            return Affine.stack([]), None
        point = snapped(self.host, np.pad(restriction.x, (0, self.program.width - len(restriction.x))), self.terms)
        return self._cuts_of(restriction), self.offer(self.evaluate(point), point)

    def solve_branch(self, bounds: tuple[FloatArray, FloatArray], rel_gap: float) -> tuple[Affine, float]:
        """One cut on each risk, which together prove a bound within narrower bounds on the host's variables."""
        branch = Relaxation(self.progress, rel_gap, bounds)
        branch.run()
        cuts = [branch.cuts(k, np.zeros(len(term.ball), dtype=int)) for k, term in enumerate(self.terms)]
        rows = [t.covered(cut.renumbered(t.columns)) * (1 / t.unit) for t, cut in zip(self.terms, cuts, strict=True)]
        return Affine.stack(rows), branch.bound

    def evaluate(self, x: FloatArray, proposed: FloatArray | None = None) -> list[Evaluation]:
        """Ask the oracle about a point."""
        self.progress.passes += 1
        if proposed is None and self.host.has_dirty_tables:
            x = settled(x, self.terms)
        return [Evaluation(term, x, proposed) for term in self.terms]

    def offer(self, evaluations: list[Evaluation], x: FloatArray) -> FloatArray | None:
        """Offer `x` with its true risks. Return it in full, fit to start a solver, if it is the best so far."""
        point = substituted(self.host, x, [evaluation.risk for evaluation in evaluations])
        if point is None:
            return None
        for evaluation in evaluations:
            point[evaluation.term.price] = evaluation.feasible_price
        if not self.progress.offer(point):
            return None
        full = np.concatenate([point, x[len(point) :]])
        if len(full) == self.program.width:
            for outer in self._outer:
                outer.complete(full)
            for separator, evaluation in zip(self.separators, evaluations, strict=True):
                separator.complete(full, evaluation)
        return full

    def tangents(self, x: FloatArray, tolerance: float) -> Affine:
        """The tangents that `x` violates, of cones and squares that the solver does not take as they are."""
        return Affine.stack([outer.violated(x, tolerance) for outer in self._outer])

    def refine(self, evaluations: list[Evaluation], x: FloatArray, tolerance: float) -> int:
        """Add the cuts that `x` violates, and count them."""
        tangents = self.tangents(x, tolerance)
        self.program.add_rows(tangents)
        pairs = zip(self.separators, evaluations, strict=True)
        added = sum(separator.refine(self.program, evaluation, tolerance) for separator, evaluation in pairs)
        self._linearize_cones()
        return len(tangents) + added

    def remember(self, x: FloatArray) -> None:
        """Leave the cuts with the blocks, for their next solve."""
        x = np.append(x, np.zeros(self.program.width - len(x)))
        for member, separator in zip(self.host.members, self.separators, strict=True):
            separator.remember(member.warm_start, x)

    def _linearize_cones(self) -> None:
        """Hand the cones that the solver cannot take, which a new piece may have brought, over to tangents."""
        if self.program.cones and not self.route.has_cones:
            self._outer.append(OuterCones(self.program))

    def _rescale(self, risks: list[float]) -> None:
        """Measure each term's rows, and the objective, in the size that the risk turns out to have."""
        program, natural = self.program, self.host.program.scale
        for term, risk in zip(self.terms, risks, strict=True):
            term.unit = float(np.clip(risk, 1e-5 * natural[term.risk], 1e5 * natural[term.risk]))
        program.rescale(np.array(self.host.risks, dtype=int), [term.unit for term in self.terms])
        if program.cost[self.host.risks].any():
            program.objective_unit = objective_unit(program, self.host.risks)

    def _cuts_of(self, relaxation: Relaxation) -> Affine:
        """The barrier method's cuts on the risks, and tangents around its point."""
        linear = [(k, separator) for k, separator in enumerate(self.separators) if isinstance(separator, LinearCuts)]
        parts = [separator.adopt(relaxation, k) for k, separator in linear]
        if relaxation.x is not None:
            parts += [outer.around(relaxation.x) for outer in self._outer]
        return Affine.stack(parts)

    def _separator(self, member: Member, term: Any) -> Separator:
        program, route = self.program, self.route
        if isinstance(term, CostTerm):
            if self.uses_barrier and is_long(term.ball, term.cost):
                return self._grouped(member, term, len(term.columns))
            if route.generates_pieces and has_many_pieces(term.ball, term.cost):
                return PieceCuts(program, term)
            return Monolith(program, term, term.add_hull(program))
        method = route.method_for(member.block)
        if method in ("hull", "hull_per_sample", "enumerate"):
            if method == "enumerate":
                losses = add_enumeration(program, term)
            else:
                losses = add_hull(program, term, method == "hull_per_sample")
            return Monolith(program, term, losses)
        if route.cuts == "per_sample":
            if route.has_cones and has_cones(term.adversary.loss):
                return ConicCuts(program, term, member.warm_start, self.center)
            return LinearCuts(program, term, None, member.warm_start)
        program.add_rows(term.covered(flat_cuts(term)), term.unit)
        return self._grouped(member, term, term.adversary.freedom)

    def _grouped(self, member: Member, term: Term, freedom: int) -> LinearCuts:
        most = max(_MOST_GROUPS // len(self.terms), _FEWEST_GROUPS)
        count = int(np.clip(_GROUPS_PER_COEFFICIENT * freedom, _FEWEST_GROUPS, most))
        if self._is_solved and self.host.is_conic:
            count = _CONTINUOUS_GROUPS
        return LinearCuts(self.program, term, count, member.warm_start)
