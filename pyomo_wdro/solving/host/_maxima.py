"""The variables that stand for maxima of decisions, in a host's own rows and in its blocks."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.blocks._epigraphs import Epigraph
from pyomo_wdro.blocks._expressions import expanded
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.solving.backends._extras import Extras, Nonlinear

# The name of a maximum's variable shows at most this many characters of it.
_LONGEST_NAME = 60


def variable_for_maximum(maximum: Any) -> Any:
    """A variable for a maximum in an Objective or a Constraint. It belongs to no model, so the user's is unchanged."""
    text = str(maximum)
    name = text if len(text) <= _LONGEST_NAME else f"{text[:_LONGEST_NAME]}..."
    var = pyo.Var(name=name, initialize=pyo.value(maximum, exception=False))
    var.construct()
    return var


def epigraph_rows(epigraph: Epigraph) -> list[Any]:
    """The constraints that keep such a variable above its options. They belong to no model either."""
    var = epigraph.variable
    rows = [pyo.Constraint(expr=var >= option, name=var.name) for option in epigraph.options]
    for row in rows:
        row.construct()
    return rows


class Maxima:
    """Gives these variables their true values. A solver may leave one too high where nothing presses on it."""

    def __init__(self, epigraphs: list[Epigraph], column_of: Callable[[Any], int]) -> None:
        linear = []
        owners: list[int] = []
        self._nonlinear: list[tuple[int, Nonlinear]] = []
        for epigraph in epigraphs:
            for option in epigraph.options:
                parts = expanded(option, quadratic=False)
                if not parts.is_linear():
                    self._nonlinear.append((len(owners), Nonlinear(str(option), option, -math.inf, math.inf)))
                columns = np.array([[column_of(var) for var in parts.linear_vars]], dtype=int)
                linear.append(Affine.of(columns, parts.linear_coefs) + parts.constant)
                owners.append(column_of(epigraph.variable))
        self._options = Affine.stack(linear)
        # For each option, the column of its maximum.
        self._owners = np.array(owners, dtype=int)

    def settled(self, x: FloatArray, extras: Extras) -> FloatArray:
        """`x` with each maximum's variable at the largest of its options."""
        # Each level of nesting takes a pass.
        for _ in range(len(self._owners)):
            values = self._options.at(x)
            for place, option in self._nonlinear:
                value = extras.value(option, x)
                values[place] = x[self._owners[place]] if math.isnan(value) else value
            before = x
            x = x.copy()
            x[self._owners] = -np.inf
            np.maximum.at(x, self._owners, values)
            if np.array_equal(x, before, equal_nan=True):
                break
        return x
