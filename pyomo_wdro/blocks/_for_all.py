"""Inequalities that hold for every possible row."""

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
from pyomo_wdro.adversary._extreme import worst_row
from pyomo_wdro.adversary._outcome import Atoms
from pyomo_wdro.adversary._region import Region, region_of
from pyomo_wdro.adversary._worst_case import WorstCase, described
from pyomo_wdro.blocks._forms import excesses
from pyomo_wdro.blocks._row_function import OperationsBlockData
from pyomo_wdro.formulations._robust_rows import add_for_all
from pyomo_wdro.problem._data import MixedData, arranged_like, encoded
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._symbols import as_term, maximum
from pyomo_wdro.programs._program import Program

_LOGGER = logging.getLogger("pyomo_wdro")


@declare_custom_block("ForAll", rule="_build")
class ForAllData(OperationsBlockData):
    """Inequalities that hold for every combination of levels and every point of a support, in ordinary constraints.

    ``ForAll(*index_sets, holds, data, support=None)``

    Parameters
    ----------
    holds
        ``holds(model, *index, row)`` returns an inequality, an equality or a list of them. It is called once.
    data : MixedData
        It gives the columns and their levels. Its rows need not lie in the support.
    support : Box, Polyhedron, Ellipsoid or a list of them
        A numeric column that it does not bound takes any value, so a slope on it can only be zero.
    """

    _REQUIRED, _OPTIONAL = ("holds", "data"), ("support",)

    def _declare(self, holds: Any, data: MixedData, support: Any = None) -> None:  # type: ignore[override]
        violations = list(excesses(self._call("holds", holds, data), equalities=True))
        self._add_function(maximum(violations or [as_term(0)]), data, _by_size(data), None)
        self._confine(support)
        if columns := self._certainly_unbounded():
            _LOGGER.warning(
                f"Block '{self.name}' cannot hold for every value of {listing(columns)}. It needs a support."
            )

    def _confine(self, support: Any) -> None:
        ball, cost, whole = self._ball, self._cost, self._unit()
        self._support = tuple(support) if isinstance(support, list) else support
        if not (region := self._region).is_everything:
            region.check_room(ball.weights @ ball.numeric.points, ball.spread)
        # The inequalities may be in different units.
        each = [replace(cost, maxima=tuple(forms[:, None])) for forms in cost.pieces]
        guesses = np.array([[piece.variation(forms, ball) for piece in each] for forms in self._typical_forms()])
        units = np.select(guesses > 0, guesses, whole)
        by_form = np.full(len(cost.places), np.inf)
        np.minimum.at(by_form, cost.pieces, units[:, None])
        program = Program()
        scales = cost.scales(ball.spread, 1.0) * by_form[np.nonzero(cost.places >= 0)[0]]
        add_for_all(program, ball, region, cost, program.add_columns(len(scales), scale=scales), units)
        self._add_program(program, self._coefficients)

    @property
    def _region(self) -> Region:
        ball = self._ball
        region = region_of(self._support, self.data, ball.coordinates)
        return region.within_reach(ball.weights @ ball.numeric.points, ball.spread)

    def _certainly_unbounded(self) -> list[Hashable]:
        """The columns along which some inequality fails without end, whatever the decisions."""
        cost, coordinates = self._cost, self._ball.coordinates
        slopes = 1 + np.arange(len(coordinates))
        is_known = cost.places[cost.pieces].max(axis=1)[:, slopes] < 0
        known = cost.numbers[cost.pieces].sum(axis=1)[:, slopes] * is_known * ~self._region.linked
        down, up = self._region.open_sides().tolist()
        return list(compress(coordinates, ((known < 0) & down | (known > 0) & up).sum(axis=0)))

    def set_data(self, data: MixedData) -> None:
        """Take new rows with the same columns and levels. They change no constraint, only `worst_case`."""
        self._setting = replace(self._setting, data=arranged_like(self.data, data))

    def realized(self, frame: Any) -> BoolArray:
        """Whether each row of a table satisfies all the inequalities, at the present values of the decisions."""
        return self._satisfied(frame)

    def worst_case(self) -> WorstCase:
        """The possible row that comes nearest to breaking an inequality, as the one atom of a `WorstCase`.

        Its ``risk`` is by how much it does so: zero or less if all hold. It is made from the worst row of the data.
        """
        outcome = self._outcome()
        if (atom := worst_row(outcome, self._region, self._unit())) is None:
            raise ModelError(f"block '{self.name}' fails without end along an unbounded column. It needs a support.")
        nominal = float(outcome.of(Atoms.empirical(outcome.ball)).max())
        return described(outcome, atom, float(outcome.of(atom)[0]), nominal, 0.0, True)


def _by_size(data: MixedData) -> GroundMetric:
    """Moves are free here, so the metric only gives a scale to a column that is constant: its size."""

    def size(column: FloatArray) -> float:
        return float(spread(column, encoded(data).weights, abs(encoded(data).weights @ column) or 1.0))

    weights = {name: 1 / size(column) for name, column in zip(data.numeric, encoded(data).values.T, strict=True)}
    target = encoded(data).numeric_target()
    return GroundMetric(kappa_y=1, weights=weights, target_unit=1.0 if target is None else size(target))


# Pyomo's decorator puts the component class into this module.
ForAll: Any = globals()["ForAll"]
ForAll.__doc__ = ForAllData.__doc__
