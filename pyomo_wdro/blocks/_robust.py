"""What the blocks with a worst case over a ball share: the risk, its price, the radius and the tail."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_wdro._arrays import FloatArray, number
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._risk import tail_of
from pyomo_wdro.blocks._block import WdroBlockData, enclosing_disjunct


class RobustBlockData(WdroBlockData):
    """Has the Vars ``risk`` and ``transport_price``, and the mutable Param ``radius``."""

    _coefficients: list[Any]

    def _add_risk(self, radius: Any, cvar: Any, lowest: float | None) -> None:
        self.risk = pyo.Var(bounds=(lowest, None))
        self.transport_price = pyo.Var(bounds=(0, None))
        self._add_setting("radius", radius, valid_radius)
        if cvar is not None:
            self._add_setting("cvar_level", cvar, _valid_level)

    @property
    def cvar(self) -> Any:
        """The level of the CVaR as a mutable Param, or None for the mean."""
        return vars(self).get("cvar_level")

    @cvar.setter
    def cvar(self, level: float) -> None:
        if self.cvar is None:
            raise ModelError(f"block '{self.name}' was built for the mean. Build it with cvar=0 to change that later.")
        self.cvar.set_value(level)

    def _radius(self) -> float:
        return number(f"the radius of '{self.name}'", pyo.value(self.radius, exception=False))

    def _level(self) -> float | None:
        return None if self.cvar is None else pyo.value(self.cvar)

    def _tail(self) -> float:
        return tail_of(self._level(), f"the cvar of '{self.name}'")

    def _is_in_a_disjunct(self) -> bool:
        return enclosing_disjunct(self) is not None

    @property
    def _ball(self) -> Ball:
        raise NotImplementedError

    def _unit(self) -> float:
        """A typical size of the risk's changes."""
        raise NotImplementedError

    def _outcomes(self, rows: Any) -> FloatArray:
        """What the risk is the mean or the CVaR of, for each row of a table."""
        raise NotImplementedError

    def _own_constraints(self) -> list[Any]:
        """The components that `solve` replaces with its own formulation."""
        raise NotImplementedError

    def _check_members(self) -> None:
        """Refuse a block whose variables are not the ones that its risk is written in."""
        members = [self.component("risk"), self.component("transport_price"), *self._coefficients]
        if any(var is None or not isinstance(var.parent_block(), WdroBlockData) for var in members):
            raise ModelError(
                f"a variable of block '{self.name}', or of its coefficients_of, has been deleted, replaced or "
                "renamed. Build the block again."
            )


def valid_radius(block: BlockData, radius: Any, *index: Any) -> bool:
    number(f"the radius of '{block.name}'", radius)
    return True


def _valid_level(block: BlockData, level: Any, *index: Any) -> bool:
    tail_of("unset" if level is None else level, f"the cvar of '{block.name}'")
    return True
