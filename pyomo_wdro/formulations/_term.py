"""The part of a predictor's risk that every formulation shares: its columns and the rows on numeric moves."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._loss import LossOutcome
from pyomo_wdro.adversary._oracle import Separation
from pyomo_wdro.formulations._dual import Dual, Tariff
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program

# More distinct slopes than this share the surpluses of the steepest ones, which keeps the program small.
MOST_SHARED_SLOPES = 4


def natural_scales(adversary: Adversary) -> tuple[FloatArray, float, float]:
    """Typical sizes of the coefficients, of the price of transport and of the risk."""
    coefficients = np.full(adversary.size, adversary.score_unit)
    coefficients[1 : adversary.first_cell] /= adversary.spread[: adversary.first_cell - 1]
    steep = adversary.loss.lipschitz * adversary.score_unit
    residuals = adversary.weights @ adversary.target - adversary.target
    risk = max(float(adversary.weights @ adversary.loss.value(residuals)), 1e-8 * steep)
    if adversary.lines or risk == 1e-8 * steep:
        risk = max(risk, 0.1 * steep)
    return coefficients, steep / adversary.typical_cost, risk


class Term(Dual):
    """The worst-case risk of a predictor: the paper's θ and its set Θ.

    Attributes
    ----------
    support
        By signed slope, a matrix and columns whose product is each sample's gain from numeric moves.
    peaks
        By sign, the column that bounds each plain feature's effects times that sign, or -1. Set by `add_peaks`.
    surpluses
        By signed slope, the column that bounds what leaving each cell earns, or -1. Set by `share`.
    columns
        Every column that a cut may hold, in an order that is the same in every solve.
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
        if adversary.origin.any():
            self.beta[0] = program.add_columns(1, scale=adversary.score_unit)[0]
            raw = Affine.of(coefficients[None, : adversary.first_cell], np.append(1, adversary.center))
            program.add_floors(self.beta[:1], raw - adversary.target_center, adversary.score_unit, exact=True)
        gradient = Affine.stack([Affine.of(self.beta[1 : adversary.first_cell]), Affine.fixed([-1.0])])
        (self._add_separable_rows if adversary.numeric.separable else self._add_conic_rows)(program, gradient)
        own = [price] if self.threshold is None else [price, self.threshold]
        self.columns = np.concatenate([self.beta, own, *(columns for _, columns in self.support.values())])

    def outcome(self, x: FloatArray) -> LossOutcome:
        return LossOutcome(self.adversary, self.adversary.centred(x[self.coefficients]))

    def respond(self, outcome: LossOutcome, x: FloatArray, price: float) -> Separation:
        """Without a closed form, the numeric moves earn what the multipliers at `x` say."""
        if self.adversary.numeric.separable:
            return outcome.respond(price)
        gains = {slope: matrix @ x[columns] for slope, (matrix, columns) in self.support.items()}
        return Separation(self.adversary, outcome.beta, price, gains)

    def portable(self, body: Affine) -> Affine:
        """Expressions in the places of `columns`, so that they outlive the program. `renumbered` brings them back."""
        places = np.zeros(self.columns.max() + 1, dtype=int)
        places[self.columns] = np.arange(len(self.columns))
        return body.renumbered(places)

    def add_peaks(self, program: Program) -> None:
        """Bound each plain feature's effects by one column, so that a cut can move it to whichever level is best."""
        adversary = self.adversary
        for sign in sorted({float(np.sign(slope)) for slope in adversary.signed_slopes}):
            self.peaks[sign] = self.add_peak_columns(program, self._effects(sign), adversary.score_unit)
            self.columns = np.concatenate([self.columns, self.peaks[sign][adversary.categories.plain]])

    def share(self, program: Program) -> None:
        """Let cuts use the shared hull's variables, so that one cut covers every change of category.

        With p > 1 there are only the peaks.
        """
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
        return Affine.of(self.beta[self.adversary.first_cell :], sign)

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
