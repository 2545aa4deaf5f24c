"""The part of the risk that every formulation shares: its columns and the rows on numeric moves."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._adversary import Adversary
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
    categories = adversary.categories
    costs = np.concatenate([adversary.numeric.cost * adversary.spread, categories.cost(categories.weights)])
    costs = costs[np.isfinite(costs)]
    return coefficients, steep / (float(np.exp(np.log(costs).mean())) if len(costs) else 1.0), risk


class Term:
    """One worst-case risk inside a program: the paper's θ and its set Θ.

    Attributes
    ----------
    beta
        The columns of the centred coefficients. `price` and `risk` are columns too.
    unit
        A typical size of the risk, in which rows are measured.
    support
        By signed slope, a matrix and columns whose product is each sample's gain from numeric moves.
    peaks
        By sign, the column that bounds each feature's effects times that sign, or -1. Set by `add_peaks`.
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
        coefficients: IntArray,
        price: int,
        risk: int,
    ) -> None:
        self.adversary, self.radius, self.price, self.risk = adversary, radius, price, risk
        self.coefficients, self.beta = coefficients, coefficients.copy()
        self.unit = float(program.scale[risk])
        self.support: dict[float, tuple[Any, IntArray]] = {}
        self.peaks: dict[float, IntArray] = {}
        self.surpluses: dict[float, IntArray] = {}
        if adversary.center.any() or adversary.target_center:
            self.beta[0] = program.add_columns(1, scale=adversary.score_unit)[0]
            raw = Affine.of(coefficients[None, : adversary.first_cell], np.append(1, adversary.center))
            program.add_rows(raw - adversary.target_center - Affine.of(self.beta[0]), adversary.score_unit, lower=0)
        if adversary.numeric.separable:
            self._add_separable_rows(program)
        else:
            self._add_conic_rows(program)
        self.columns = np.concatenate([self.beta, [price], *(columns for _, columns in self.support.values())])

    def priced(self, cost: Any) -> Affine:
        """``price * cost``."""
        return Affine.of(self.price, np.atleast_1d(cost))

    def covered(self, expected_loss: Affine) -> Affine:
        """``radius * price + expected_loss - risk``, which must not be positive."""
        count = len(expected_loss)
        return expected_loss + self.priced(np.full(count, self.radius)) - Affine.of(np.full(count, self.risk))

    def portable(self, body: Affine) -> Affine:
        """Expressions in the places of `columns`, so that they outlive the program. `renumbered` brings them back."""
        places = np.zeros(self.columns.max() + 1, dtype=int)
        places[self.columns] = np.arange(len(self.columns))
        return body.renumbered(places)

    def add_peaks(self, program: Program) -> None:
        """Bound each feature's effects by one column, so that a cut can move it to whichever level is best."""
        adversary, categories = self.adversary, self.adversary.categories
        for sign in sorted({float(np.sign(slope)) for slope in adversary.signed_slopes}):
            self.peaks[sign] = np.full(len(categories.sizes), -1)
            columns = program.add_columns(len(categories.movable), scale=adversary.score_unit)
            self.peaks[sign][categories.movable] = columns
            program.add_rows(-self._gains(sign), adversary.score_unit)
            self.columns = np.concatenate([self.columns, columns])

    def share(self, program: Program) -> None:
        """Let cuts use the shared hull's variables, so that one cut covers every change of category.

        With p > 1 there are only the peaks.
        """
        categories, slopes = self.adversary.categories, self.adversary.signed_slopes
        self.add_peaks(program)
        if categories.p == 1 and len(categories.movable):
            slopes = slopes if len(slopes) <= MOST_SHARED_SLOPES else [slopes[0], slopes[-1]]
            self.surpluses = self.add_surpluses(program, slopes, [categories.kappa * categories.weight])[0]
            extra = [columns[categories.movable_cells] for columns in self.surpluses.values()]
            self.columns = np.concatenate([self.columns, *extra])

    def add_surpluses(
        self, program: Program, slopes: list[float], tolls: list[FloatArray]
    ) -> list[dict[float, IntArray]]:
        """For each toll by cell and each slope, columns ``>= max(0, slope * gain - price * toll)``."""
        adversary, categories = self.adversary, self.adversary.categories
        if not self.peaks:
            self.add_peaks(program)
        cells, rows = categories.movable_cells, []
        found = []
        for toll in tolls:
            found.append({slope: np.full(len(categories.feature), -1) for slope in slopes})
            for slope, columns in found[-1].items():
                unit = abs(slope) * adversary.score_unit
                columns[cells] = program.add_columns(len(cells), 0, scale=unit)
                earned = abs(slope) * self._gains(float(np.sign(slope))) - self.priced(toll[cells])
                rows.append((earned - Affine.of(columns[cells])) * (1 / unit))
        program.add_rows(Affine.stack(rows))
        return found

    def _gains(self, sign: float) -> Affine:
        """How far each movable cell's effect is from its feature's peak in this direction."""
        adversary, cells = self.adversary, self.adversary.categories.movable_cells
        peaks = self.peaks[sign][adversary.categories.feature[cells]]
        return Affine.of(peaks) - sign * Affine.of(self.beta[adversary.first_cell + cells])

    def _rates(self, coordinates: IntArray) -> Affine:
        """The rise of ``score - target`` per unit of cost along each of `coordinates`."""
        is_slope = coordinates < self.adversary.first_cell - 1
        columns = self.beta[np.where(is_slope, 1 + coordinates, 0)]
        return (Affine.of(columns, is_slope) - 1.0 * ~is_slope) * (1 / self.adversary.numeric.cost[coordinates])

    def _add_separable_rows(self, program: Program) -> None:
        """No endless move may pay, and each face has one multiplier per slope for all samples."""
        adversary, numeric = self.adversary, self.adversary.numeric
        unit = float(program.scale[self.price])
        alone = np.isin(numeric.openings, numeric.movable if numeric.additive else numeric.target)
        rates = self._rates(numeric.openings[alone]) * numeric.open_sides[alone]
        down, up = adversary.steepest
        # With both sides of a coordinate open, the steeper slope alone decides.
        slopes = {-down, up} if len(numeric.faces) else {max(down, up)}
        program.add_rows(Affine.stack([a * rates - self.priced(np.ones(len(rates))) for a in slopes]), unit)
        if not numeric.additive:
            entries = [max(down, up) * self._rates(np.array([k])) for k in numeric.features]
            program.add_norm_limit(entries, self.priced(1), numeric.dual_norm, unit)
        if count := len(numeric.faces):
            reach = sparse.csr_array(numeric.room * numeric.cost[numeric.faces])
            rates = self._rates(numeric.faces) * numeric.sides
            for slope in adversary.signed_slopes:
                columns = program.add_columns(count, 0, scale=unit)
                program.add_rows(slope * rates - self.priced(np.ones(count)) - Affine.of(columns), unit)
                self.support[slope] = reach, columns

    def _add_conic_rows(self, program: Program) -> None:
        """The multipliers q of Appendices A and B, for each sample and slope."""
        adversary, numeric, region = self.adversary, self.adversary.numeric, self.adversary.numeric.region
        norms = np.linalg.norm(region.normals * adversary.spread, axis=1)
        faces = np.flatnonzero(region.normals[:, numeric.movable].any(axis=1))
        for slope in adversary.signed_slopes:
            used = [adversary.labels * (-a if flipped else a) == slope for a, _, flipped in adversary.lines]
            samples = np.flatnonzero(np.any(used, axis=0))
            count, points, first = len(samples), numeric.points[samples], program.width
            size = abs(slope) * adversary.score_unit
            q = program.add_columns(count * len(faces), 0, scale=np.tile(size / norms[faces], count))
            q = q.reshape(count, len(faces))
            gain, pulls = Affine.of(q, region.room(points)[:, faces]), [(q, region.normals[faces])]
            for shape, center in region.ellipsoids:
                head = Affine.of(program.add_columns(count, 0, scale=size))
                tail = program.add_columns(count * len(shape), scale=size).reshape(count, -1)
                program.add_norm_limit([Affine.of(column) for column in tail.T], head, 2, size)
                gain = gain + head - Affine.of(tail, (points - center) @ shape.T)
                pulls.append((tail, shape))
            for group in (numeric.features, numeric.target):
                entries = [
                    slope * self._rates(np.full(count, k))
                    - sum(Affine.of(columns, matrix[:, k] / numeric.cost[k]) for columns, matrix in pulls)
                    for k in group
                ]
                program.add_norm_limit(
                    entries, self.priced(np.ones(count)), numeric.dual_norm, program.scale[self.price]
                )
            columns = np.arange(first, program.width)
            self.support[slope] = (
                gain.into(samples, len(adversary)).matrix(program.width)[:, columns],
                columns,
            )
