"""The block for inequalities that hold for every possible row."""

import logging
from collections.abc import Hashable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core.base.block import declare_custom_block

from pyomo_wdro._arrays import BoolArray, FloatArray, spread
from pyomo_wdro._errors import ModelError
from pyomo_wdro._wording import listing
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._cost import MAX_PIECES
from pyomo_wdro.adversary._cost_parts import CostParts, best_separation
from pyomo_wdro.adversary._extreme import inside_box, worst_row, worst_row_by_parts
from pyomo_wdro.adversary._outcome import Atoms
from pyomo_wdro.adversary._region import Region, region_of
from pyomo_wdro.adversary._worst_case import WorstCase, described
from pyomo_wdro.blocks._block import WdroBlockData, taking_a_rule
from pyomo_wdro.blocks._forms import largest_violation, too_many_pieces
from pyomo_wdro.blocks._row_function import RowFunction, add_row_function, call_on_row, checked_function
from pyomo_wdro.blocks._table_of_support import table_of_support
from pyomo_wdro.blocks._uncertainty import Uncertainty
from pyomo_wdro.blocks._written_rows import write_program
from pyomo_wdro.formulations._robust_rows import add_for_all, add_for_all_by_parts
from pyomo_wdro.problem._data import MixedData, arranged_like, encoded
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.programs._program import Program

_LOGGER = logging.getLogger("pyomo_wdro")
# Some point of the support must lie this fraction of its radius inside each ellipsoid.
_LEAST_DEPTH = 1e-6
# Up to this many pieces are written one by one, each in a unit of its own.
_FEW_PIECES = 16
# The columns that a sum's maxima share may have this many combinations of levels and ends.
_MOST_SCENARIOS = 1024


@declare_custom_block("ForAll", rule="_build")
class ForAllData(WdroBlockData):
    """Inequalities that hold for every combination of levels and every point of a support, in ordinary constraints.

    ``ForAll(*index_sets, holds, data=None, support=None)``

    Parameters
    ----------
    holds
        ``holds(model, *index, row)`` returns an inequality, an equality, or a list, an array or a dict of them. It is
        called once, and may be given as ``rule``.
    data : MixedData
        It gives the columns and their levels. Its rows need not lie in the support. Without it, the row has the
        numeric columns that the support names.
    support : Box, Polyhedron, Ellipsoid or a list of them
        A numeric column that it does not bound takes any value, so a slope on it can only be zero.

    Raises
    ------
    ModelError
        If an inequality is not convex in the row, or the support is empty.
    SizeLimitError
        If the inequalities have more than 1,024 pieces, and are not one sum of maxima that separates over a Box.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = wdro.MixedData(pd.DataFrame({"demand": [8.0, 12], "fair": ["no", "yes"]}))
    >>> m = pyo.ConcreteModel()
    >>> m.capacity = pyo.Var()
    >>> m.enough = wdro.ForAll(
    ...     holds=lambda m, row: m.capacity >= row["demand"] + 5 * (row["fair"] == "yes"),
    ...     data=days,
    ...     support=wdro.Box({"demand": (0, 20)}),
    ... )
    >>> m.objective = pyo.Objective(expr=m.capacity)
    >>> round(wdro.solve(m).objective, 3)
    25.0
    """

    _REQUIRED = ("holds",)
    _OPTIONAL = ("data", "support")
    _RULE = "holds"

    # Its rows may lie outside the support, so the uncertainty has none and `_support` holds it.
    _uncertainty: Uncertainty
    _function: RowFunction

    @property
    def data(self) -> MixedData:
        """The rows that gave the columns and their levels. Without a table, these are points that span the support."""
        return self._uncertainty.data

    def set_data(self, data: MixedData) -> None:
        """Take new rows with the same columns and levels. They change no constraint, only `worst_case`."""
        self._uncertainty = replace(self._uncertainty, data=arranged_like(self.data, data))

    def realized(self, frame: Any) -> BoolArray:
        """Whether each row of a table satisfies all the inequalities, at the present values of the decisions."""
        return checked_function(self).is_satisfied(self._uncertainty, frame)

    def worst_case(self) -> WorstCase:
        """The possible row that comes nearest to breaking an inequality, as the one atom of a `WorstCase`.

        Its ``risk`` is by how much it does so: zero or less if all hold. It is made from the worst row of the data.

        Raises
        ------
        ModelError
            If an inequality fails without end along a column that the support does not bound.
        """
        function = checked_function(self)
        ball = self._uncertainty.new_ball(merge=False)
        outcome: Any = function.outcome(ball)
        if function.separation is None:
            atom = worst_row(outcome, self._region, function.unit(self._ball))
        else:
            atom = worst_row_by_parts(outcome.on(inside_box(ball, self._region)), function.unit(self._ball))
        if atom is None:
            raise ModelError(f"block '{self.name}' fails without end along an unbounded column. It needs a support.")
        nominal = float(outcome.of(Atoms.empirical(outcome.ball)).max())
        return described(outcome, atom, float(outcome.of(atom)[0]), nominal, 0.0, True)

    def _declare(self, holds: Any, data: Any = None, support: Any = None) -> None:  # type: ignore[override]
        if data is None:
            data = table_of_support(support)
        violation = largest_violation(call_on_row("holds", holds, data), equalities=True)
        # The parts depend on the support, so `_write_rows` finds them.
        add_row_function(self, violation, Uncertainty(data, _metric_by_size(data), None), lambda cost, ball: None)
        self._write_rows(support)
        if columns := self._certainly_unbounded():
            _LOGGER.warning(
                f"Block '{self.name}' cannot hold for every value of {listing(columns)}. It needs a support."
            )

    def _write_rows(self, support: Any) -> None:
        """Write the robust counterpart of the inequalities over this support."""
        ball = self._ball
        self._support = tuple(support) if isinstance(support, list) else support
        region = self._region
        if not region.is_everything:
            _check_region(region, ball.weights @ ball.numeric.points, ball.spread)
        separation = self._separation()
        self._function = replace(self._function, separation=separation)
        program = self._rows_by_pieces() if separation is None else self._rows_by_parts(separation)
        write_program(self, program, self._coefficients)

    def _separation(self) -> CostParts | None:
        """The parts of a long sum of maxima over a box, or None if the pieces are to be listed."""
        cost = self._function.cost
        if cost.count > _FEW_PIECES and self._region.is_box:
            separation = best_separation(cost, inside_box(self._ball, self._region), _MOST_SCENARIOS)
            if separation is not None:
                return separation
        if cost.count > MAX_PIECES:
            raise too_many_pieces(cost.count)
        return None

    def _rows_by_parts(self, separation: CostParts) -> Program:
        ball = inside_box(self._ball, self._region)
        cost = self._function.cost
        unit = self._function.unit(ball)
        scales = cost.scales(ball.spread, unit)
        program = Program()
        add_for_all_by_parts(program, ball, cost, separation, program.add_columns(len(scales), scale=scales), unit)
        return program

    def _rows_by_pieces(self) -> Program:
        ball = self._ball
        cost = self._function.cost
        units = self._units_of_inequalities()
        unit_of_form = np.full(len(cost.places), np.inf)
        np.minimum.at(unit_of_form, cost.pieces, units[:, None])
        scales = cost.scales(ball.spread, 1.0) * unit_of_form[np.nonzero(cost.places >= 0)[0]]
        program = Program()
        add_for_all(program, ball, self._region, cost, program.add_columns(len(scales), scale=scales), units)
        return program

    def _units_of_inequalities(self) -> FloatArray:
        """A typical size of the changes in each of the function's pieces. They may be in different units."""
        function = self._function
        pieces = [replace(function.cost, maxima=tuple(forms[:, None])) for forms in function.cost.pieces]
        guesses = np.array(
            [[each.variation(forms, self._ball) for each in pieces] for forms in function.typical_forms()]
        )
        return np.select(guesses > 0, guesses, function.unit(self._ball))

    @property
    def _ball(self) -> Ball:
        return self._uncertainty.ball

    @property
    def _region(self) -> Region:
        ball = self._ball
        region = region_of(self._support, self.data, ball.coordinates)
        return region.within_reach(ball.weights @ ball.numeric.points, ball.spread)

    def _certainly_unbounded(self) -> list[Hashable]:
        """The columns along which some inequality fails without end, whatever the decisions."""
        cost = self._function.cost
        coordinates = self._ball.coordinates
        slopes = 1 + np.arange(len(coordinates))
        is_unbounded = np.zeros(len(coordinates), dtype=bool)
        for side, is_open in zip((-1, 1), self._region.open_sides(), strict=True):
            # The steepest piece among those whose slope no decision can change.
            rates = np.where(cost.places[:, slopes] < 0, side * cost.numbers[:, slopes], -np.inf)
            is_unbounded |= is_open & (sum(rates[forms].max(axis=0) for forms in cost.maxima) > 0)
        return list(compress(coordinates, is_unbounded & ~self._region.linked))


def _check_region(region: Region, middle: FloatArray, scale: FloatArray) -> None:
    """Refuse a region on which duality may fail. It holds if some point is strictly inside every ellipsoid."""
    replace(region, ellipsoids=()).check_room(middle, scale)
    shrunk = tuple((shape / (1 - _LEAST_DEPTH), center) for shape, center in region.ellipsoids)
    if not shrunk or replace(region, ellipsoids=shrunk).farthest(0 * middle, middle, scale) is not None:
        return
    if region.farthest(0 * middle, middle, scale) is None:
        raise ModelError("the support is empty: its constraints contradict each other. Loosen one.")
    raise ModelError("the support has no interior: it only touches an Ellipsoid, so duality may fail. Widen it.")


def _metric_by_size(data: MixedData) -> GroundMetric:
    """A metric whose only job is to give a constant column a scale, namely its size. Moves are free in a ForAll."""
    rows = encoded(data)

    def size(column: FloatArray) -> float:
        return float(spread(column, rows.weights, abs(rows.weights @ column) or 1.0))

    weights = {name: 1 / size(column) for name, column in zip(data.numeric, rows.values.T, strict=True)}
    target = rows.numeric_target()
    return GroundMetric(kappa_y=1, weights=weights, target_unit=1.0 if target is None else size(target))


# Pyomo's decorator puts the component class into this module.
ForAll: Any = taking_a_rule(globals()["ForAll"])
ForAll.__doc__ = ForAllData.__doc__
