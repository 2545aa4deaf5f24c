"""The master problem of one route: the host, each risk term, and what completes them."""

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.formulations._cones import has_cones
from pyomo_wdro.formulations._enumeration import add_enumeration
from pyomo_wdro.formulations._hull import add_hull
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.solving._descent import Descent
from pyomo_wdro.solving._host import Member
from pyomo_wdro.solving._local_model import LocalModel
from pyomo_wdro.solving._path import likely_point
from pyomo_wdro.solving._progress import Progress
from pyomo_wdro.solving._reading import Reading
from pyomo_wdro.solving._repair import substituted
from pyomo_wdro.solving._routes import Route
from pyomo_wdro.solving._scaling import objective_unit
from pyomo_wdro.solving.cuts._base import Monolith, Separator, memory_key, shared_slopes
from pyomo_wdro.solving.cuts._conic import ConicCuts
from pyomo_wdro.solving.cuts._fixed import FixedCuts
from pyomo_wdro.solving.cuts._outer import OuterCones, OuterSquares
from pyomo_wdro.solving.cuts._pooled import PooledCuts


class Master:
    """A relaxation of the user's model that cuts make exact.

    Attributes
    ----------
    center
        Where the stabilised steps ended, if the route takes any.
    has_squares
        Whether tangents stand in for the host's quadratic objective.
    is_hopeful
        False if those steps went so badly that the next route should take over.
    """

    def __init__(self, route: Route, progress: Progress) -> None:
        self.route, self.progress, self.host = route, progress, progress.host
        self.program = self.host.program.copy()
        self.terms = [member.term(self.program) for member in self.host.members]
        if progress.x is not None:
            self._rescale([float(progress.x[term.risk]) for term in self.terms])
        self.center: FloatArray | None = None
        self.is_hopeful = True
        models: list[LocalModel | None] = [None] * len(self.terms)
        if route.cuts == "grouped" and self.terms:
            for term in self.terms:
                term.share(self.program, shared_slopes(term.adversary))
            if all(term.adversary.numeric.separable for term in self.terms):
                models = list(self._descend())
        self.separators = [self._separator(*parts) for parts in zip(self.host.members, self.terms, models, strict=True)]
        self._outer: list[OuterCones | OuterSquares] = []
        if self.program.cones and not route.has_cones:
            self._outer.append(OuterCones(self.program))
        self.has_squares = (
            self.program.hessian is not None and route.solver in ("highs", "scip") and self.host.is_convex
        )
        if self.has_squares:
            self._outer.append(OuterSquares(self.program))
        if self.center is not None:
            self.program.add_rows(Affine.stack([outer.around(self.center) for outer in self._outer]))

    def read(self, x: FloatArray) -> list[Reading]:
        """Ask the oracle about a point."""
        self.progress.passes += 1
        return [Reading(term, x) for term in self.terms]

    def offer(self, readings: list[Reading], x: FloatArray) -> FloatArray | None:
        """Offer `x` with its true risks. Return it in full, fit to start a solver, if it is the best so far."""
        point = substituted(self.host, x, [reading.risk for reading in readings])
        if point is None:
            return None
        for reading in readings:
            point[reading.term.price] = reading.feasible_price
        if not self.progress.offer(point):
            return None
        full = np.concatenate([point, x[len(point) :]])
        if len(full) == self.program.width:
            for outer in self._outer:
                outer.complete(full)
            for separator, reading in zip(self.separators, readings, strict=True):
                separator.complete(full, reading)
        return full

    def tangents(self, x: FloatArray, tolerance: float) -> Affine:
        """The tangents that `x` violates, of cones and squares that the solver does not take as they are."""
        return Affine.stack([outer.violated(x, tolerance) for outer in self._outer])

    def refine(self, readings: list[Reading], x: FloatArray, tolerance: float) -> int:
        """Add the cuts that `x` violates, and count them."""
        tangents = self.tangents(x, tolerance)
        self.program.add_rows(tangents)
        pairs = zip(self.separators, readings, strict=True)
        return len(tangents) + sum(separator.refine(self.program, reading, tolerance) for separator, reading in pairs)

    def remember(self, x: FloatArray) -> None:
        """Leave the cuts with the blocks, for their next solve."""
        x = np.append(x, np.zeros(self.program.width - len(x)))
        for member, separator in zip(self.host.members, self.separators, strict=True):
            separator.remember(member.block._problem.memory, x)

    def _rescale(self, risks: list[float]) -> None:
        """Measure each term's rows, and the objective, in the size that the risk turns out to have."""
        program, natural = self.program, self.host.program.scale
        for term, risk in zip(self.terms, risks, strict=True):
            term.unit = float(np.clip(risk, 1e-5 * natural[term.risk], 1e5 * natural[term.risk]))
        program.rescale(np.array(self.host.risks, dtype=int), [term.unit for term in self.terms])
        if program.cost[self.host.risks].any():
            program.objective_unit = objective_unit(program, self.host.risks)

    def _start(self) -> tuple[FloatArray, bool]:
        """Where the stabilised steps begin, and whether that comes from earlier solves."""
        program, warm = self.program, True
        start = np.zeros(program.width)
        for member in self.host.members:
            adversary, point = member.adversary, likely_point(member.block._problem.memory, member.radius)
            if point is None:
                point, warm = np.zeros(adversary.size + 1), False
                point[[0, -1]] = (
                    adversary.target_center + adversary.weights @ adversary.target,
                    program.scale[member.price],
                )
            start[[*member.coefficients, member.price]] = point
        start = start.clip(program.lower, program.upper)
        for term in self.terms:
            start[term.beta] = term.adversary.centred(start[term.coefficients])
        return start, warm

    def _descend(self) -> list[LocalModel]:
        host, progress = self.host, self.progress

        def report(x: FloatArray, readings: list[Reading]) -> None:
            if not host.is_integer:
                point = substituted(host, x, [reading.risk for reading in readings])
                progress.offer(point)
            progress.record("descent", len(readings))

        relaxation = self.program.copy()
        if not host.is_convex:
            relaxation.hessian = None
        descent = Descent(relaxation, self.terms, host.is_limited, *self._start())
        for member, model in zip(host.members, descent.models, strict=True):
            if known := member.block._problem.memory.get(memory_key(model.term, "totals")):
                model.totals += [(known[[row]].renumbered(model.term.columns), 0.0) for row in range(len(known))[-2:]]
        freedom = sum(term.adversary.freedom for term in self.terms)
        accuracy = 1e-5 if host.is_integer else max(0.1 * progress.rel_gap / freedom, 1e-11)
        self.is_hopeful = descent.run(progress.clock, accuracy, 5 if self.route.is_impatient else 1000, report)
        progress.passes += descent.passes
        self._rescale([model.center.risk for model in descent.models])
        progress.hints = {model.term.risk: model.center.reply for model in descent.models}
        self.center = descent.x if descent.steps else None
        return descent.models

    def _separator(self, member: Member, term: Term, model: LocalModel | None) -> Separator:
        program, route, memory = self.program, self.route, member.block._problem.memory
        method = route.method_for(member.block)
        if method in ("hull", "hull_per_sample", "enumerate"):
            if method == "enumerate":
                losses = add_enumeration(program, term)
            else:
                losses = add_hull(program, term, method == "hull_per_sample")
            return Monolith(program, term, losses)
        if route.cuts == "per_sample":
            if route.has_cones and has_cones(term.adversary.loss):
                return ConicCuts(program, term, memory, self.progress.hints.get(term.risk))
            return FixedCuts(program, term, None, memory)
        if method == "lazy" or self.host.is_integer:
            return FixedCuts(program, term, _group_count(term, len(self.terms)), memory)
        return PooledCuts(program, term, model, 0.2 * max(self.progress.rel_gap, 1e-9) * term.unit)


def _group_count(term: Term, terms: int) -> int:
    return int(np.clip(6 * term.adversary.freedom, 100, max(400 // terms, 100)))
