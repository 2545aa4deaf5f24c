"""The adversary of a second stage. A quick ascent finds harmful moves, and branch-and-bound proves the worst.

The stage's least cost is a maximum of affine functions of the row, one for each vertex of its dual. Along one of them
the best move has a closed form, and one linear program at the row so reached gives a vertex that is at least as good.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro._errors import ModelError, require
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._dual_bounds import MoveBounds
from pyomo_wdro.adversary._exact_risk import bracket_price, tail_mean, tail_start
from pyomo_wdro.adversary._move_tree import MoveTrees, Verdict
from pyomo_wdro.adversary._outcome import Atoms, Line, Outcome
from pyomo_wdro.adversary._priced_moves import PricedMoves
from pyomo_wdro.adversary._split_stage import SplitStage
from pyomo_wdro.adversary._stage import Stage
from pyomo_wdro.adversary._stage_oracle import Breach, StageOracle
from pyomo_wdro.adversary._stage_solver import StageSolver
from pyomo_wdro.programs._clock import Clock

# The most linear programs that one ascent solves for a sample.
_ASCENT_STEPS = 4
# A move is better than another if it gains this fraction of the cost's size.
_TOLERANCE = 1e-9
# A risk is exact once a distribution in the ball comes within this fraction of its proven bound.
_EXACT = 1e-7
# A proof looks at this many samples for each worker before it first asks whether it is still needed.
_BATCH = 4


def check_support(ball: Ball, name: str) -> None:
    """Refuse a ball whose worst rows may lie elsewhere than at the ends of a box."""
    numeric = ball.numeric
    if len(numeric.movable) and not numeric.region.is_box:
        kind = "an Ellipsoid" if numeric.region.ellipsoids else "a Polyhedron"
        raise ModelError(f"block '{name}' has a second stage, and cannot take {kind} as its support. Use a Box.")
    if not numeric.additive:
        raise ModelError(
            f"block '{name}' has a second stage, so its numbers must move under the 1-norm, not norm={numeric.norm}. "
            "Give it GroundMetric(norm=1)."
        )


@dataclass
class StageResponse:
    """A move for each sample, with a point of the dual that bounds the stage's cost there from below.

    Attributes
    ----------
    multipliers : (samples, forms)
    costs, distances : (samples,)
        That bound, and the ground distance of the move.
    """

    price: float
    rows: Atoms
    multipliers: FloatArray
    costs: FloatArray
    distances: FloatArray
    value: FloatArray = field(init=False)

    def __post_init__(self) -> None:
        self.value = self.costs - self.price * self.distances

    def spent(self) -> FloatArray:
        return self.distances

    def atoms(self) -> Atoms:
        return self.rows

    def replaced(self, samples: IntArray, other: "StageResponse") -> "StageResponse":
        """This response with the moves of `other`, which has one for each of the `samples`."""

        def merged(own: Any, new: Any) -> Any:
            result = own.copy()
            result[samples] = new
            return result

        points = merged(self.rows.points, other.rows.points)
        rows = replace(self.rows, points=points, cells=merged(self.rows.cells, other.rows.cells))
        multipliers = merged(self.multipliers, other.multipliers)
        return StageResponse(
            self.price, rows, multipliers, merged(self.costs, other.costs), merged(self.distances, other.distances)
        )

    def __getitem__(self, which: Any) -> "StageResponse":
        return StageResponse(
            self.price, self.rows[which], self.multipliers[which], self.costs[which], self.distances[which]
        )


class RecourseOutcome(Outcome):
    """A stage's least cost at fixed decisions. It learns: `respond` offers the best of the moves found so far.

    Attributes
    ----------
    forms
        The entries of the stage's forms.
    breaches
        The proofs of infeasibility found so far.
    """

    def __init__(self, oracle: StageOracle, forms: FloatArray) -> None:
        self.ball = oracle.ball
        self.unit = oracle.stage.unit
        self.forms = forms
        self.breaches: list[Breach] = []
        self._oracle = oracle
        self._responses: list[StageResponse] = []
        self._solved: dict[bytes, FloatArray] = {}

    def size(self, risk: float) -> float:
        """A cost may be near zero by accident."""
        return max(abs(risk), self._oracle.stage.least_size)

    def on(self, ball: Ball) -> "RecourseOutcome":
        if ball is self.ball:
            return self
        return RecourseOutcome(StageOracle(self._oracle.stage, ball, self._oracle.n_jobs), self.forms)

    def of(self, atoms: Atoms) -> FloatArray:
        designs = self._oracle.stage.forms.design(atoms.points, atoms.cells)
        multipliers = self._multipliers(designs)
        return np.where(multipliers[:, -1] > 0, self._products(multipliers, designs), np.inf)

    def respond(self, price: float) -> StageResponse:
        best = replace(self._nominal, price=price)
        for response in self._responses:
            best = self._better(best, replace(response, price=price))[0]
        return best

    def lowest_price(self) -> float:
        multipliers, directions = self.endless_moves
        return float(self._products(multipliers, directions).max(initial=0.0))

    def escapes(self) -> FloatArray:
        multipliers, directions = self.endless_moves
        is_steepest = self._products(multipliers, directions) >= (1 - 1e-9) * self.lowest_price()
        return directions[is_steepest, 1 : 1 + len(self.ball.origin)]

    def lines(self) -> Iterator[Line]:
        raise NotImplementedError("a stage has a line for each vertex of its dual, and those are too many to list.")

    @cached_property
    def endless_moves(self) -> tuple[FloatArray, FloatArray]:
        """For each open side of the support, the vertex that holds far out, and a move of unit cost as a design."""
        numeric = self.ball.numeric
        directions = np.zeros((len(numeric.openings), self.forms.shape[1]))
        directions[np.arange(len(directions)), 1 + numeric.openings] = numeric.open_sides
        # Each move is made so long that it shifts some right-hand side by a unit, which no tolerance can hide.
        shifts = np.abs(directions @ self.forms[:-1].T / self._oracle.stage.row_units).max(axis=1, initial=0)
        moves = directions / np.where(shifts > 0, shifts, 1)[:, None]
        multipliers = self._multipliers(moves)
        is_feasible = self._note_breaches(multipliers, moves)
        return multipliers[is_feasible], (directions / numeric.cost[numeric.openings, None])[is_feasible]

    def along_the_pool(self, price: float) -> StageResponse:
        """Each sample's best move along any vertex in the pool. It takes no linear program."""
        moves = self._oracle.moves
        pool = self._oracle.pool
        forms = pool @ self.forms
        chosen = moves.scores(forms, price).argmax(axis=0)
        return self._response(price, moves.moves(forms[chosen], np.arange(len(self.ball)), price), pool[chosen])

    def ascend(self, price: float) -> StageResponse:
        """Look for harmful moves along the vertices in the pool, and along those that such moves lead to."""
        best = self.respond(price)
        for _ in range(_ASCENT_STEPS):
            best, movers = self._better(best, self.along_the_pool(price))
            if not len(movers):
                break
            best = best.replaced(movers, self._solved_response(best[movers]))
        self._responses.append(best)
        return best

    def risk_of(self, response: StageResponse, radius: float, tail: float) -> float:
        """The dual objective at a response's price. It bounds the risk if no sample has a better move."""
        if self.breaches:
            return math.inf
        return radius * response.price / tail + tail_mean(response.value, self.ball.weights, tail)

    def prove(self, price: float, radius: float, tail: float, clock: Clock, enough: float = math.inf) -> float:
        """A value that the risk does not exceed, at a price that is at least the lowest.

        It is infinite if the stage is infeasible, if time is up, or as soon as it is known to be above `enough`.
        """
        oracle = self._oracle
        response = self.respond(price)
        if self.breaches:
            return math.inf
        tolerance = _TOLERANCE * self._size(response)
        moves = PricedMoves(self.ball, self.forms, oracle.moves.design, self._move_bounds, price)
        trees = MoveTrees(moves, oracle.solver, oracle.split_stage(moves.most_options), tolerance, clock)
        for samples in self._batches():
            # Outcomes below the tail do not count, however they change down there.
            targets = np.maximum(response.value[samples], tail_start(response.value, self.ball.weights, tail))
            verdicts = self._search(trees, samples, response.value[samples] if tail == 1 else targets)
            if self._learn(response, samples, verdicts):
                response = self.ascend(price)
            if not all(verdict.is_proven for verdict in verdicts) or self.risk_of(response, radius, tail) > enough:
                return math.inf
        return self.risk_of(response, radius, tail)

    def exact(
        self, radius: float, tail: float, clock: Clock, known: tuple[float, float] = (math.inf, 0.0)
    ) -> tuple[float, float]:
        """The risk and a price that attains it, given a `known` proven bound with its price.

        The moves found so far bound the risk from below. Proofs at the best price for those bound it from above. If
        time is up before the two meet, the result is the best upper bound.
        """
        best = known if radius else (known[0], 0.0)
        price = max(best[1], self.lowest_price())
        self.ascend(price)
        while not self.breaches and not clock.expired():
            if radius:
                price = min(bracket_price(self, radius, tail, price), key=lambda probe: probe.risk).price
            least = self.risk_of(self.respond(price), radius, tail)
            enough = least + _EXACT * self.size(least)
            if best[0] <= enough:
                break
            if self.risk_of(self.ascend(price), radius, tail) <= enough:
                best = min(best, (self.prove(price, radius, tail, clock, enough), price))
        return (math.inf, price) if self.breaches else best

    # Linear programs.

    @cached_property
    def _nominal(self) -> StageResponse:
        """The samples where they are."""
        rows = Atoms.empirical(self.ball)
        any_vertex = np.tile(self._oracle.pool[-1], (len(self.ball), 1))
        return self._solved_response(self._response(0.0, rows, any_vertex))

    def _solved_response(self, response: StageResponse) -> StageResponse:
        """The same moves with their own best vertices. A move to an infeasible row keeps the vertex that it has."""
        designs = self._oracle.stage.forms.design(response.rows.points, response.rows.cells)
        multipliers = self._multipliers(designs)
        is_feasible = self._note_breaches(multipliers, designs)
        vertices = np.where(is_feasible[:, None], multipliers, response.multipliers)
        self._oracle.keep(vertices)
        return replace(response, multipliers=vertices, costs=self._products(vertices, designs))

    def _multipliers(self, designs: FloatArray) -> FloatArray:
        """The best point or a ray of the dual at each design. None is solved twice."""
        keys = [design.tobytes() for design in designs]
        for key, design in zip(keys, designs, strict=True):
            if key not in self._solved:
                self._solved[key] = self._oracle.solver.multipliers(self.forms @ design)
        return np.array([self._solved[key] for key in keys]).reshape(len(designs), len(self.forms))

    def _note_breaches(self, multipliers: FloatArray, designs: FloatArray) -> BoolArray:
        """Turn the rays among the multipliers into breaches, and return which of them are points instead."""
        is_feasible = multipliers[:, -1] > 0
        is_direction = designs[:, 0] == 0
        for k in np.flatnonzero(~is_feasible & is_direction):
            self._add_breach(Breach(multipliers[k], designs[k]))
        for ray in np.unique(multipliers[~is_feasible & ~is_direction], axis=0):
            self._add_breach(self._deepest(ray))
        return is_feasible

    def _deepest(self, ray: FloatArray) -> Breach:
        """The breach at the reachable row where a ray's product is largest."""
        moves = self._oracle.moves
        form = ray[None] @ self.forms
        row = moves.moves(form, moves.scores(form, 0.0).argmax(axis=1), 0.0)
        return Breach(ray, self._oracle.stage.forms.design(row.points, row.cells)[0])

    def _add_breach(self, breach: Breach) -> None:
        if not self.breaches:
            self._oracle.last_breach = breach
        self.breaches.append(breach)

    # Responses.

    def _response(self, price: float, rows: Atoms, vertices: FloatArray) -> StageResponse:
        designs = self._oracle.stage.forms.design(rows.points, rows.cells)
        return StageResponse(price, rows, vertices, self._products(vertices, designs), rows.cost(self.ball))

    def _products(self, multipliers: FloatArray, designs: FloatArray) -> FloatArray:
        return ((multipliers @ self.forms) * designs).sum(axis=1)

    def _better(self, best: StageResponse, other: StageResponse) -> tuple[StageResponse, IntArray]:
        """Each sample's better move of two, and the samples for which that is the `other`."""
        samples = np.flatnonzero(other.value > best.value + 1e-3 * _TOLERANCE * self._size(best))
        return best.replaced(samples, other[samples]), samples

    def _size(self, response: StageResponse) -> float:
        return self.size(float(self.ball.weights @ np.abs(response.value)))

    # Trees.

    @cached_property
    def _move_bounds(self) -> MoveBounds:
        return self._oracle.dual_bounds.at(self.forms)

    def _batches(self) -> Iterator[IntArray]:
        """All samples in batches that double, from where the last proof stopped."""
        oracle = self._oracle
        order = np.roll(np.arange(len(self.ball)), -oracle.next_sample)
        size = _BATCH * self._workers
        while len(order):
            batch, order = np.split(order, [size])
            oracle.next_sample = int(batch[-1]) + 1
            yield batch
            size *= 2

    @property
    def _workers(self) -> int:
        n_jobs = self._oracle.n_jobs
        return 1 if n_jobs is None else int(require("joblib", "sklearn").effective_n_jobs(n_jobs))

    def _search(self, trees: MoveTrees, samples: IntArray, targets: FloatArray) -> list[Verdict]:
        tasks = list(zip(samples.tolist(), targets.tolist(), strict=True))
        if self._workers == 1:
            return [trees.search(sample, target) for sample, target in tasks]
        joblib = require("joblib", "sklearn")
        seconds = 0.0 if trees.clock.expired() else trees.clock.remaining
        shared = (self._oracle.stage, trees.moves, trees.tolerance, seconds)
        size = math.ceil(len(tasks) / self._workers)
        parts = joblib.Parallel(self._oracle.n_jobs)(
            joblib.delayed(_search_apart)(*shared, tasks[first : first + size]) for first in range(0, len(tasks), size)
        )
        return [verdict for part in parts for verdict in part]

    def _learn(self, response: StageResponse, samples: IntArray, verdicts: list[Verdict]) -> bool:
        """Keep the moves and the breaches that trees have found, and return whether there is a new move."""
        found = []
        for sample, verdict in zip(samples, verdicts, strict=True):
            if verdict.design is not None:
                found.append((sample, verdict.multipliers, verdict.design))
            elif verdict.multipliers is not None:
                self._add_breach(self._deepest(verdict.multipliers))
        if not found:
            return False
        movers, vertices, designs = map(np.array, zip(*found, strict=True))
        moved = self._solved_response(self._response(response.price, self._rows_at(movers, designs), vertices))
        self._responses.append(response.replaced(movers, moved))
        return True

    def _rows_at(self, samples: IntArray, designs: FloatArray) -> Atoms:
        """The samples moved to these designs, in which each number has stayed or has gone to an end of its box."""
        numeric = self.ball.numeric
        rows = Atoms.empirical(self.ball)[samples]
        steps = (designs - self._oracle.moves.design[samples])[:, 1 + numeric.faces]
        movers, faces = np.nonzero(steps * numeric.sides > 0)
        rows.points[movers, numeric.faces[faces]] = numeric.ends[faces]
        cells = np.nonzero(designs[:, 1 + len(self.ball.origin) :])[1]
        return replace(rows, cells=cells.reshape(rows.cells.shape))


def _search_apart(
    stage: Stage, moves: PricedMoves, tolerance: float, seconds: float, tasks: list[tuple[int, float]]
) -> list[Verdict]:
    """Search some samples' trees in a worker, which needs a solver and a clock of its own."""
    trees = MoveTrees(moves, StageSolver(stage), SplitStage(stage, moves.most_options), tolerance, Clock(seconds))
    return [trees.search(sample, target) for sample, target in tasks]
