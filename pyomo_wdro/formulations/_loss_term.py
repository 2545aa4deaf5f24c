"""The part of a predictor's risk that every formulation shares: its columns and the rows on numeric moves."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._loss import LossOutcome
from pyomo_wdro.adversary._oracle import Separation
from pyomo_wdro.formulations._loss_cuts import cuts
from pyomo_wdro.formulations._sums import Sums
from pyomo_wdro.formulations._term import Tariff, Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program

# More distinct slopes than this share the surpluses of the steepest ones, which keeps the program small.
MOST_SHARED_SLOPES = 4


def natural_scales(adversary: Adversary) -> tuple[FloatArray, float, float]:
    """Typical sizes of the coefficients, of the price of transport and of the risk."""
    coefficients = np.full(adversary.size, adversary.score_unit)
    coefficients[1 : adversary.first_cell] /= adversary.spread[: adversary.first_cell - 1]
    if adversary.basis is not None:
        # A slope that predicts the target, and an effect that offsets a slope, can be far larger than the errors.
        cells = slice(adversary.first_cell, None)
        offsetting = abs(adversary.basis.mixing[1 + len(adversary.origin) :, : adversary.first_cell])
        coefficients = np.maximum(coefficients, np.abs(adversary.from_design(np.zeros(adversary.size))))
        coefficients[cells] += offsetting @ coefficients[: adversary.first_cell]
    steep = adversary.loss.lipschitz * adversary.score_unit
    residuals = _middle_target(adversary) - adversary.target
    risk = max(float(adversary.weights @ adversary.loss.value(residuals)), 1e-8 * steep)
    if adversary.lines or risk == 1e-8 * steep:
        risk = max(risk, 0.1 * steep)
    return coefficients, steep / adversary.typical_cost, risk


def _middle_target(adversary: Adversary) -> float:
    """The mean, unless far cells may have moved it."""
    return float(adversary.weights @ adversary.target if adversary.basis is None else np.median(adversary.target))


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
        floor = max((b for a, b, _ in adversary.lines if not a), default=0.0)
        super().__init__(program, adversary, radius, tail, coefficients, price, risk, floor)
        self.adversary = adversary
        self.support: dict[float, tuple[Any, IntArray]] = {}
        self.peaks: dict[float, IntArray] = {}
        self.surpluses: dict[float, IntArray] = {}
        self.effects = coefficients[adversary.first_cell :]
        self._derived: tuple[IntArray, Affine] | None = None
        self._add_design_coefficients(program)
        gradient = Affine.stack([Affine.of(coefficients[1 : adversary.first_cell]), Affine.fixed([-1.0])])
        (self._add_separable_rows if adversary.numeric.separable else self._add_conic_rows)(program, gradient)
        others = [self.columns[len(self.beta) :], *(columns for _, columns in self.support.values())]
        self.columns = np.concatenate([self.beta, *others, np.setdiff1d(self.effects, self.beta)])

    def _add_design_coefficients(self, program: Program) -> None:
        """Give `beta` a column of its own for each coefficient of the design matrix that is not one of the user's."""
        adversary, own, first_cell = self.adversary, self.coefficients, self.adversary.first_cell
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
        """Without a closed form, the numeric moves earn what the multipliers at `x` say."""
        if self.adversary.numeric.separable:
            return outcome.respond(price)
        gains = {slope: matrix @ x[columns] for slope, (matrix, columns) in self.support.items()}
        return Separation(self.adversary, outcome.beta, price, gains)

    @property
    def has_slack_cuts(self) -> bool:
        return bool(self.surpluses)

    def start(self, x: FloatArray, program: Program) -> None:
        """The predictor whose scores are constant in the design matrix's basis."""
        super().start(x, program)
        adversary, own = self.adversary, self.coefficients
        constant = adversary.from_design(np.append(_middle_target(adversary), np.zeros(adversary.size - 1)))
        # Centring only shifts the intercept, so this undoes it.
        constant[0] -= adversary.centred(constant)[0] - constant[0]
        x[own] = constant.clip(program.lower[own], program.upper[own])
        x[self.beta] = adversary.for_design(adversary.centred(x[own]))

    def lines(self, label: float) -> list[Affine]:
        """The threshold of a CVaR is above the flat line, and takes its place."""
        adversary, lines, error = self.adversary, [], self._error_form()
        for a, b, flipped in adversary.lines:
            if a or self.threshold is None:
                slope = -a * label if flipped else a * label
                form = slope * error + b * (np.arange(len(error)) == 0)
                multipliers = self.support[slope][1] if slope in self.support else None
                lines.append(
                    self.line(form, adversary.flip_cost if flipped else 0.0, multipliers, self.surpluses.get(slope))
                )
        return lines

    def cuts(self, response: Separation, x: FloatArray, samples: IntArray, sums: Sums) -> Affine:
        return cuts(self, response.moves(samples), response.gains, sums, self.surpluses)

    def risk_floors(self) -> Affine:
        """What the radius costs, since no loss is negative."""
        return self.priced(self.radius / self.tail)

    def add_peaks(self, program: Program) -> None:
        """Bound each plain feature's effects by one column, so that a cut can move it to whichever level is best."""
        adversary = self.adversary
        for sign in sorted({float(np.sign(slope)) for slope in adversary.signed_slopes}):
            self.peaks[sign] = self.add_peak_columns(program, self._effects(sign), adversary.score_unit)
            self.columns = np.concatenate([self.columns, self.peaks[sign][adversary.categories.plain]])

    def share(self, program: Program) -> None:
        """With p > 1 there are only the peaks."""
        categories, slopes = self.adversary.categories, self.adversary.signed_slopes
        self.add_peaks(program)
        if categories.p == 1 and len(categories.movable):
            slopes = slopes if len(slopes) <= MOST_SHARED_SLOPES else [slopes[0], slopes[-1]]
            self.surpluses = self.add_surpluses(program, slopes, Tariff(0.0, categories.cost))
            extra = [columns[categories.movable_cells] for columns in self.surpluses.values()]
            self.columns = np.concatenate([self.columns, *extra])

    def add_surpluses(self, program: Program, slopes: list[float], tariff: Tariff) -> dict[float, IntArray]:
        """For each slope, columns ``>= max(0, slope * gain - price * toll)`` by cell."""
        if not self.peaks:
            self.add_peaks(program)
        found = {}
        for slope in slopes:
            sign, unit = float(np.sign(slope)), abs(slope) * self.adversary.score_unit
            found[slope] = self.add_surplus_columns(
                program, self._effects(sign), self.peaks[sign], abs(slope), tariff, unit
            )
        return found

    def _effects(self, sign: float) -> Affine:
        return Affine.of(self.effects, sign)

    def _add_separable_rows(self, program: Program, gradient: Affine) -> None:
        """No endless move may pay, and each face has one multiplier per slope for all samples."""
        adversary, numeric = self.adversary, self.adversary.numeric
        gentler, steeper = sorted(adversary.steepest * [-1, 1], key=abs)
        self.add_escape_limits(program, steeper * gradient)
        # With both sides of every coordinate open, the steeper slope alone decides.
        if len(numeric.faces):
            self.add_escape_limits(program, gentler * gradient, jointly=False)
            reach = sparse.csr_array(numeric.room * numeric.cost[numeric.faces])
            for slope in adversary.signed_slopes:
                self.support[slope] = reach, self.add_face_multipliers(program, slope * gradient)

    def _add_conic_rows(self, program: Program, gradient: Affine) -> None:
        """Each sample has multipliers for the slopes that it can take."""
        adversary = self.adversary
        for slope in adversary.signed_slopes:
            used = [adversary.labels * (-a if flipped else a) == slope for a, _, flipped in adversary.lines]
            samples, first = np.flatnonzero(np.any(used, axis=0)), program.width
            gain = self.add_conic_multipliers(program, slope * gradient, samples, abs(slope) * adversary.score_unit)
            columns = np.arange(first, program.width)
            self.support[slope] = gain.into(samples, len(adversary)).matrix(program.width)[:, columns], columns
