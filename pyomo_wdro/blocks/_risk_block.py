"""What the blocks with a worst case over a ball share: the risk, its price, the radius and the tail."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_wdro._arrays import FloatArray, number
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._exact_risk import tail_of
from pyomo_wdro.blocks._block import WdroBlockData, enclosing_disjunct


class RobustBlockData(WdroBlockData):
    """Has the Vars ``risk`` and ``transport_price``, and the mutable Param ``radius``."""

    _coefficients: list[Any]

    def __setattr__(self, name: str, value: Any) -> None:
        """Pyomo sets a mutable Param that has this name. It would just forget anything else, which rows may hold."""
        held = vars(self).get(name) if name in _CHECKS else None
        if held is None or (isinstance(held, pyo.Param) and held.mutable):
            super().__setattr__(name, value)
        else:
            self._replace_setting(name, value)

    def _replace_setting(self, name: str, value: Any) -> None:
        self._add_setting(name, value)

    def _add_setting(self, name: str, given: Any) -> None:
        """A mutable Param whose values are checked."""
        check = _CHECKS[name]
        if hasattr(given, "is_potentially_variable") and not given.is_potentially_variable():
            # The user's own Param stays in charge, so that changing it is never silently ignored.
            check(self, pyo.value(given, exception=False))
            self._alias(**{name: given})
        else:
            check(self, given)
            self.__dict__.pop(name, None)
            self.add_component(name, pyo.Param(initialize=float(given), mutable=True, within=pyo.Any, validate=check))

    def _add_risk(self, radius: Any, cvar: Any, lowest: float | None) -> None:
        self.risk = pyo.Var(bounds=(lowest, None))
        self.transport_price = pyo.Var(bounds=(0, None))
        self._add_setting("radius", radius)
        if cvar is not None:
            self._add_setting("cvar_level", cvar)

    @property
    def cvar(self) -> Any:
        """The level of the CVaR as a mutable Param, or None for the mean."""
        return vars(self).get("cvar_level")

    @cvar.setter
    def cvar(self, level: float) -> None:
        if self.cvar is None:
            raise ModelError(f"block '{self.name}' was built for the mean. Build it with cvar=0 to change that later.")
        self.cvar_level = level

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


def valid_probability(block: BlockData, probability: Any, *index: Any) -> bool:
    if number(f"the probability of '{block.name}'", probability, positive=True) >= 1:
        raise ModelError(
            f"the probability of '{block.name}' must be below 1, such as 0.95, not {probability!r}. "
            "For inequalities that always hold, use ForAll."
        )
    return True


_CHECKS: dict[str, Callable[..., bool]] = {
    "radius": valid_radius,
    "cvar_level": _valid_level,
    "probability": valid_probability,
}


def with_shared_settings(component: Any) -> Any:
    """Make ``model.blocks.radius = 0.1`` set every member of an indexed block. Pyomo would ignore it."""
    indexed = component._indexed_custom_block

    def assign(self: Any, name: str, value: Any) -> None:
        if name not in ("radius", "cvar", "probability"):
            super(indexed, self).__setattr__(name, value)
        else:
            for block in self.values():
                setattr(block, name, value)

    indexed.__setattr__ = assign
    return component
