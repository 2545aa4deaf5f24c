"""The dual of a predictor's worst-case loss: its columns, its rows on numeric moves, and its cuts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._gains import Gains
from pyomo_wdro.adversary._loss import LossOutcome
from pyomo_wdro.adversary._oracle import Moves, Separation
from pyomo_wdro.formulations._secants import Secant
from pyomo_wdro.formulations._sums import Sums
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program

# More distinct slopes than this share the surpluses of the steepest ones, which keeps the program small.
MOST_SHARED_SLOPES = 4


def middle_target(adversary: Adversary) -> float:
    """The mean of the centred target, or its median where far cells may have moved the mean."""
    return float(adversary.weights @ adversary.target if adversary.basis is None else np.median(adversary.target))


def sloped_lines(adversary: Adversary) -> Iterator[Moves]:
    """For each line of the loss that is not flat, the moves in which every sample keeps its own levels."""
    count = len(adversary)
    unchanged = np.zeros(count, dtype=np.int32)
    for slope, intercept, is_flipped in adversary.lines:
        if slope:
            label = -adversary.labels if is_flipped else adversary.labels
            cost = np.full(count, adversary.flip_cost if is_flipped else 0.0)
            constant = intercept - slope * adversary.target
            samples = np.arange(count)
            yield Moves(samples, label, unchanged, unchanged, np.zeros(count), slope * label, constant, cost, cost)


class LossTerm(Term):
    """The worst-case risk of a predictor: the paper's θ and its set Θ.

    Attributes
    ----------
    effects
        The columns of the user's effects, in which changes of category are written.
    support
        By signed slope, a matrix and columns whose product is each sample's gain from numeric moves.
    peaks
        By sign, the column that bounds each plain feature's effects times that sign, or -1. Set by `add_peaks`.
    surpluses
        By signed slope, the column that bounds what leaving each cell earns, or -1. Set by `share`.
    """

    def __init__(
        self,
        program: Program,
        adversary: Adversary,
        radius: float,
        tail: float,
        coefficients: IntArray,
        price: int,
        risk: int,
    ) -> None:
        # The flat line of the loss needs no rows.
        floor = max((intercept for slope, intercept, _ in adversary.lines if not slope), default=0.0)
        super().__init__(program, adversary, radius, tail, coefficients, price, risk, floor)
        self.adversary = adversary
        self.support: dict[float, tuple[Any, IntArray]] = {}
        self.peaks: dict[float, IntArray] = {}
        self.surpluses: dict[float, IntArray] = {}
        self.effects = coefficients[adversary.first_cell :]
        # The columns of the user's coefficients that follow from `beta`, and how.
        self._derived: tuple[IntArray, Affine] | None = None
        self._add_design_coefficients(program)
        gradient = Affine.stack([Affine.of(coefficients[1 : adversary.first_cell]), Affine.fixed([-1.0])])
        if adversary.numeric.separable:
            self._add_separable_rows(program, gradient)
        else:
            self._add_conic_rows(program, gradient)
        others = [self.columns[len(self.beta) :], *(columns for _, columns in self.support.values())]
        self.columns = np.concatenate([self.beta, *others, np.setdiff1d(self.effects, self.beta)])

    def _add_design_coefficients(self, program: Program) -> None:
        """Give `beta` a column of its own for each coefficient of the design matrix that is not one of the user's."""
        adversary = self.adversary
        own = self.coefficients
        first_cell = adversary.first_cell
        if adversary.basis is None:
            if adversary.origin.any():
                self.beta[0] = program.add_columns(1, scale=adversary.score_unit)[0]
                raw = Affine.of(own[None, :first_cell], np.append(1, adversary.center))
                program.add_floors(self.beta[:1], raw - adversary.target_center, adversary.score_unit, exact=True)
            return
        entries = np.union1d(0, adversary.basis.mixed_entries)
        places = np.where(entries < first_cell, entries, entries - adversary.regression)
        self.beta[places] = program.add_columns(
            len(places), scale=adversary.score_unit * adversary.design_scales[entries]
        )
        # The user's coefficients follow from these without cancellation, but not the other way round.
        form = self._error_form().mixed(adversary.basis.unmixing)
        centring = np.zeros((1, len(form)))
        centring[0, 1 : 1 + len(adversary.origin)] = adversary.origin
        definitions = (form - form.mixed(centring).into(np.zeros(1, dtype=int), len(form)))[entries]
        program.add_floors(own[places], definitions, program.scale[own[places]], exact=True)
        self._derived = own[places], definitions

    def _error_form(self) -> Affine:
        """``score - target`` as coefficients of the columns of `Ball.one_hot`."""
        leading, effects = map(Affine.of, np.split(self.beta, [self.adversary.first_cell]))
        return Affine.stack([leading, Affine.fixed([-1.0] * self.adversary.regression), effects])

    def settle(self, x: FloatArray) -> None:
        if self._derived is not None:
            columns, definitions = self._derived
            x[columns] = definitions.at(x)

    def scores(self, samples: IntArray, cells: IntArray) -> Affine:
        """The scores of `samples` after they move to `cells`."""
        own = self.adversary.categories.cells[samples]
        movers, features = np.nonzero(cells != own)
        shifts = Affine.of(self.effects[cells[movers, features]]) - Affine.of(self.effects[own[movers, features]])
        return Affine.product(self.adversary.design[samples], self.beta) + shifts.into(movers, len(samples))

    def outcome(self, x: FloatArray) -> LossOutcome:
        return LossOutcome(self.adversary, self.adversary.centred(x[self.coefficients]))

    def respond(self, outcome: LossOutcome, x: FloatArray, price: float) -> Separation:
        """The oracle's answer. Under a support without a closed form, numeric moves earn what `x`'s multipliers say."""
        if self.adversary.numeric.separable:
            return outcome.respond(price)
        gains = {slope: matrix @ x[columns] for slope, (matrix, columns) in self.support.items()}
        return Separation(self.adversary, outcome.beta, price, gains)

    @property
    def has_slack_cuts(self) -> bool:
        return bool(self.surpluses)

    @property
    def freedom(self) -> int:
        return self.adversary.freedom

    def start(self, x: FloatArray, program: Program) -> None:
        """Start from the predictor whose scores are constant in the design matrix's basis."""
        super().start(x, program)
        adversary = self.adversary
        own = self.coefficients
        constant = adversary.from_design(np.append(middle_target(adversary), np.zeros(adversary.size - 1)))
        # Centring only shifts the intercept, so this undoes it.
        constant[0] -= adversary.centred(constant)[0] - constant[0]
        x[own] = constant.clip(program.lower[own], program.upper[own])
        x[self.beta] = adversary.for_design(adversary.centred(x[own]))

    def lines(self, label: float) -> list[Affine]:
        adversary = self.adversary
        error = self._error_form()
        lines = []
        for slope, intercept, is_flipped in adversary.lines:
            if not slope and self.threshold is not None:
                # The threshold of a CVaR is above the flat line, and takes its place.
                continue
            signed = -slope * label if is_flipped else slope * label
            form = signed * error + intercept * (np.arange(len(error)) == 0)
            multipliers = self.support[signed][1] if signed in self.support else None
            flip_cost = adversary.flip_cost if is_flipped else 0.0
            lines.append(self.line(form, flip_cost, multipliers, self.surpluses.get(signed)))
        return lines

    def cuts(self, response: Separation, x: FloatArray, samples: IntArray, sums: Sums) -> Affine:
        return self.cuts_of_moves(response.moves(samples), response.gains, sums, self.surpluses)

    def cuts_of_moves(self, moves: Moves, gains: Gains | None, sums: Sums, surpluses: dict[float, IntArray]) -> Affine:
        """The left sides of the paper's ``(n, i, z)`` rows for these moves, added up by `sums`.

        With `surpluses`, a change of category is written in the shared hull's variables. A line whose
        slope has its own surpluses then holds for every z at once, and no `gains` are needed.
        """
        design = self.adversary.design
        total = sums.of_rows(design, moves.samples, moves.slope, self.beta) + sums.of(moves.constant)
        cost = moves.cost
        lacks_changes = moves.depth > 0
        for slope, (matrix, columns) in self.support.items():
            total += sums.of_rows(matrix, moves.samples, moves.slope == slope, columns)
        for slope, columns in surpluses.items():
            has_slope = moves.slope == slope
            if has_slope.any():
                by_design_column = np.append(np.full(self.adversary.first_cell, -1), columns)
                total += sums.of_rows(design, moves.samples, has_slope, by_design_column)
                cost = np.where(has_slope, moves.flip_cost, cost)
                lacks_changes = lacks_changes & ~has_slope
        total += self.priced(-sums.of(cost))
        if gains is None or not lacks_changes.any():
            return total
        return total + _merged(self._changes(moves, np.flatnonzero(lacks_changes), gains, sums, surpluses))

    def _changes(
        self, moves: Moves, movers: IntArray, gains: Gains, sums: Sums, surpluses: dict[float, IntArray]
    ) -> Affine:
        """What the changes of category in some of the moves add to their lines, added up by `sums`."""
        categories = self.adversary.categories
        changes = (moves.samples[movers], moves.up[movers], moves.depth[movers])
        which, features = np.nonzero(gains.changed(*changes))
        # From here on there is an entry for each changed feature of each move.
        movers = movers[which]
        new_cells = gains.destinations(*changes)[which, features]
        old_cells = categories.cells[moves.samples[movers], features]
        weight = sums.weights[movers] * moves.slope[movers]
        columns = np.column_stack([self.effects[new_cells], self.effects[old_cells]])
        factors = np.column_stack([weight, -weight])
        for is_upward, slope in enumerate((min(surpluses), max(surpluses)) if surpluses else ()):
            # Where a change pays, gain = (surplus + price * cost) / slope. Where it does not, this
            # overstates the gain but still earns less than staying, so the cut holds for a gentler slope.
            # With level costs the surplus may come from another change, at another cost.
            if (slope > 0) == is_upward:
                lifted = np.flatnonzero((moves.up[movers] == is_upward) & np.isin(features, categories.plain))
                cost = categories.kappa * categories.weight[old_cells[lifted]]
                columns[lifted, 0] = surpluses[slope][old_cells[lifted]]
                columns[lifted, 1] = self.price
                factors[lifted] = np.column_stack([weight[lifted], weight[lifted] * cost]) / slope
        return Affine.of(columns, factors).into(sums.groups[movers], sums.count)

    def constant_cuts(self) -> Affine:
        """Zero, and what the adversary earns by flipping each label with a chance of one half.

        The second decides the optimum at a large radius, where every sample sits on a kink.
        """
        adversary = self.adversary
        cuts = [Affine.fixed([0.0])]
        if len(adversary.flips) > 1:
            cuts.append(self.priced(-adversary.flip_cost / 2) + adversary.loss.value(np.zeros(1)))
        return Affine.stack(cuts)

    def risk_floors(self) -> Affine:
        """The price of the whole radius, since no loss is negative."""
        return self.priced(self.radius / self.tail)

    def add_peaks(self, program: Program) -> None:
        """Bound each plain feature's effects by one column, so that a cut can move it to whichever level is best."""
        adversary = self.adversary
        for sign in sorted({float(np.sign(slope)) for slope in adversary.signed_slopes}):
            self.peaks[sign] = self.add_peak_columns(program, self._effects(sign), adversary.score_unit)
            self.columns = np.concatenate([self.columns, self.peaks[sign][adversary.categories.plain]])

    def share(self, program: Program) -> None:
        """Add the peaks and, if p = 1, the surpluses."""
        categories = self.adversary.categories
        slopes = self.adversary.signed_slopes
        self.add_peaks(program)
        if categories.p == 1 and len(categories.movable):
            slopes = slopes if len(slopes) <= MOST_SHARED_SLOPES else [slopes[0], slopes[-1]]
            self.surpluses = self.add_surpluses(program, slopes, Secant(0.0, categories.cost))
            extra = [columns[categories.movable_cells] for columns in self.surpluses.values()]
            self.columns = np.concatenate([self.columns, *extra])

    def add_surpluses(self, program: Program, slopes: list[float], secant: Secant) -> dict[float, IntArray]:
        """For each slope, add a column for each cell that is at least ``max(0, slope * gain - price * cost)``."""
        if not self.peaks:
            self.add_peaks(program)
        found = {}
        for slope in slopes:
            sign = float(np.sign(slope))
            unit = abs(slope) * self.adversary.score_unit
            found[slope] = self.add_surplus_columns(
                program, self._effects(sign), self.peaks[sign], abs(slope), secant, unit
            )
        return found

    def _effects(self, sign: float) -> Affine:
        return Affine.of(self.effects, sign)

    def _add_separable_rows(self, program: Program, gradient: Affine) -> None:
        """Keep endless moves from paying, and give each face one multiplier per slope for all samples."""
        adversary = self.adversary
        numeric = adversary.numeric
        gentler, steeper = sorted(adversary.steepest * [-1, 1], key=abs)
        self.add_escape_limits(program, steeper * gradient)
        # With both sides of every coordinate open, the steeper slope alone decides.
        if len(numeric.faces):
            self.add_escape_limits(program, gentler * gradient, jointly=False)
            reach = sparse.csr_array(numeric.room * numeric.cost[numeric.faces])
            for slope in adversary.signed_slopes:
                self.support[slope] = reach, self.add_face_multipliers(program, slope * gradient)

    def _add_conic_rows(self, program: Program, gradient: Affine) -> None:
        """Give each sample the support's multipliers for the slopes that its loss can take."""
        adversary = self.adversary
        for slope in adversary.signed_slopes:
            used = [adversary.labels * (-a if flipped else a) == slope for a, _, flipped in adversary.lines]
            samples = np.flatnonzero(np.any(used, axis=0))
            first = program.width
            gain = self.add_conic_multipliers(program, slope * gradient, samples, abs(slope) * adversary.score_unit)
            columns = np.arange(first, program.width)
            self.support[slope] = gain.into(samples, len(adversary)).matrix(program.width)[:, columns], columns


def _merged(affine: Affine) -> Affine:
    """A single expression with one term for each column. Several expressions are left as they are."""
    if len(affine) > 1:
        return affine
    dense = np.bincount(affine.columns, affine.coefficients)
    columns = np.flatnonzero(dense)
    return Affine.of(columns[None, :], dense[None, columns]) + affine.constant
