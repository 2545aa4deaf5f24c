"""What the blocks with a worst case over a ball share: the risk, its price, the radius and the tail."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_wdro._arrays import FloatArray, IntArray, number
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._exact_risk import tail_of
from pyomo_wdro.blocks._block import WdroBlockData, enclosing_disjunct, taking_a_rule
from pyomo_wdro.blocks._guard import add_guards, disjunct_error, guards_of
from pyomo_wdro.blocks._uncertainty import Uncertainty
from pyomo_wdro.blocks._written_hull import check_as_built, hull_constraints, write_hull
from pyomo_wdro.formulations._formulation import Monolith
from pyomo_wdro.formulations._risk import Risk
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._metric import GroundMetric

# Gives a Pyomo variable its column in a program.
ColumnOf = Callable[[Any], int]


class RiskBlockData(WdroBlockData):
    """A block with the Vars ``risk`` and ``transport_price``, and the mutable Param ``radius``.

    Its risk is tied to the data in one of two ways. A *written* block holds a hull as ordinary constraints, which any
    solver can read. A *lazy* block holds two guards that stop plain solvers. `solve` replaces either with the
    formulation that it finds fastest.
    """

    _uncertainty: Uncertainty

    # What a subclass implements.

    @property
    def _written_form(self) -> type[Monolith] | None:
        """The hull that the block holds, or None if it is lazy."""
        raise NotImplementedError

    def _compile(self, column_of: ColumnOf) -> Risk:
        """The block's risk at the present values of its Params, as `solve` should get it."""
        raise NotImplementedError

    def _risk_to_write(self, columns: IntArray, tail: float) -> Risk:
        """The risk that a written block's hull is built from. It must not depend on Params, which may change."""
        raise NotImplementedError

    def _unit(self) -> float:
        """A typical size of the risk's changes."""
        raise NotImplementedError

    def _outcomes(self, rows: Any) -> FloatArray:
        """For each row of a table, the loss or cost whose mean or CVaR is the risk."""
        raise NotImplementedError

    def _check_size(self, ball: Any) -> None:
        """Refuse a ball for which the block's rows cannot be built."""

    # The members that users see.

    @property
    def data(self) -> MixedData:
        """The rows at the centre of the ball."""
        return self._uncertainty.data

    @property
    def metric(self) -> GroundMetric:
        """The ground metric."""
        return self._uncertainty.metric

    @property
    def cvar(self) -> Any:
        """The level of the CVaR as a mutable Param, or None for the mean."""
        return vars(self).get("cvar_level")

    @cvar.setter
    def cvar(self, level: float) -> None:
        if self.cvar is None:
            raise ModelError(f"block '{self.name}' was built for the mean. Build it with cvar=0 to change that later.")
        self.cvar_level = level

    def __setattr__(self, name: str, value: Any) -> None:
        """Let ``block.radius = 0.1`` work even if the radius is an expression, which Pyomo would silently drop."""
        held = vars(self).get(name) if name in _CHECKS else None
        if held is None or (isinstance(held, pyo.Param) and held.mutable):
            super().__setattr__(name, value)
        elif self._written_form is None:
            self._add_setting(name, value)
        else:
            check_as_built(self)
            self._add_setting(name, value)
            write_hull(self)

    # Building.

    def _add_risk(self, radius: Any, cvar: Any, least_value: float | None) -> None:
        self.risk = pyo.Var(bounds=(least_value, None))
        self.transport_price = pyo.Var(bounds=(0, None))
        self._add_setting("radius", radius)
        if cvar is not None:
            self._add_setting("cvar_level", cvar)

    def _add_setting(self, name: str, given: Any) -> None:
        """Add a mutable Param whose values are checked, or adopt the user's own."""
        check = _CHECKS[name]
        if hasattr(given, "is_potentially_variable") and not given.is_potentially_variable():
            # The user's own Param stays in charge, so that changing it is never silently ignored.
            check(self, pyo.value(given, exception=False))
            self._alias(**{name: given})
        else:
            check(self, given)
            self.__dict__.pop(name, None)
            self.add_component(name, pyo.Param(initialize=float(given), mutable=True, within=pyo.Any, validate=check))

    def _tie_to_data(self) -> None:
        """Add the constraints that tie the risk to the data: the hull, or the guards of a lazy block."""
        self._check_size(self._ball)
        if self._written_form is not None:
            write_hull(self)
        elif enclosing_disjunct(self) is not None:
            raise disjunct_error(self)
        else:
            add_guards(self)

    def _change_uncertainty(self, uncertainty: Uncertainty) -> None:
        """Take other rows or another support. After an error the block is as it was."""
        ball = uncertainty.ball
        if self._written_form is not None:
            check_as_built(self)
        self._check_size(ball)
        self._uncertainty = uncertainty
        if self._written_form is not None:
            write_hull(self)

    # Reading.

    @property
    def _ball(self) -> Any:
        return self._uncertainty.ball

    @property
    def _variables(self) -> list[Any]:
        """The variables of `Risk.columns`: the coefficients, the price of transport and the risk."""
        return [*self._coefficients, self.component("transport_price"), self.component("risk")]

    def _radius(self) -> float:
        return number(f"the radius of '{self.name}'", pyo.value(self.radius, exception=False))

    def _level(self) -> float | None:
        return None if self.cvar is None else pyo.value(self.cvar)

    def _tail(self) -> float:
        return tail_of(self._level(), f"the cvar of '{self.name}'")

    def _own_constraints(self) -> list[Any]:
        """The components that `solve` replaces with its own formulation."""
        return guards_of(self) if self._written_form is None else hull_constraints(self)

    def _columns(self, column_of: ColumnOf) -> IntArray:
        """The columns of `_variables`, once it is sure that these are still the block's own."""
        if self._written_form is None and enclosing_disjunct(self) is not None:
            raise disjunct_error(self)
        if any(var is None or not isinstance(var.parent_block(), WdroBlockData) for var in self._variables):
            raise ModelError(
                f"a variable of block '{self.name}', or of its coefficients_of, has been deleted, replaced or "
                "renamed. Build the block again."
            )
        return np.array([column_of(var) for var in self._variables])

    def _risk_fields(self, columns: IntArray, tail: float) -> dict[str, Any]:
        """The arguments that every kind of `Risk` takes, except for its `ball`."""
        return {
            "name": self.name,
            "plain_ball": self._ball,
            "radius": self._radius(),
            "tail": tail,
            "coefficients": columns[:-2],
            "price": int(columns[-2]),
            "column": int(columns[-1]),
            "warm_start": self._uncertainty.warm_start,
        }


def valid_radius(block: BlockData, radius: Any, *index: Any) -> bool:
    number(f"the radius of '{block.name}'", radius)
    return True


def valid_level(block: BlockData, level: Any, *index: Any) -> bool:
    tail_of("unset" if level is None else level, f"the cvar of '{block.name}'")
    return True


def valid_probability(block: BlockData, probability: Any, *index: Any) -> bool:
    if number(f"the probability of '{block.name}'", probability, positive=True) >= 1:
        raise ModelError(
            f"the probability of '{block.name}' must be below 1, such as 0.95, not {probability!r}. "
            "For inequalities that always hold, use ForAll."
        )
    return True


# The settings that are mutable Params, each with the function that Pyomo calls to check a new value.
_CHECKS: dict[str, Callable[..., bool]] = {
    "radius": valid_radius,
    "cvar_level": valid_level,
    "probability": valid_probability,
}


def with_shared_settings(component: Any) -> Any:
    """Make ``model.blocks.radius = 0.1`` set every member of an indexed block, and let it take ``rule=``."""
    indexed = component._indexed_custom_block

    def assign(self: Any, name: str, value: Any) -> None:
        if name not in ("radius", "cvar", "probability"):
            super(indexed, self).__setattr__(name, value)
        else:
            for block in self.values():
                setattr(block, name, value)

    indexed.__setattr__ = assign
    return taking_a_rule(component)
