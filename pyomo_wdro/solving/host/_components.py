"""Going through a model's components, and refusing by name those that would otherwise be misread or ignored."""

import math
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import active_export_suffix_generator
from pyomo.core.kernel.base import ICategorizedObject

from pyomo_wdro._errors import ModelError

# The kinds of component that can be active and that `solve` reads.
_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)
# These cannot be deactivated. A discretisation turns them into Vars and Expressions.
_UNDISCRETISED = ("DerivativeVar", "Integral")


def active_blocks(model: Any) -> list[BlockData]:
    """The active blocks of a model that holds nothing but what `solve` understands."""
    if isinstance(model, ICategorizedObject):
        raise ModelError("pyomo.kernel models are not supported. Build the model with pyomo.environ.ConcreteModel.")
    if not isinstance(model, BlockData):
        raise ModelError(f"expected a Pyomo model, not a {type(model).__name__}.")
    if not model.is_constructed():
        raise ModelError("the model is abstract. Solve model.create_instance(...) instead.")
    blocks = distinct(model.block_data_objects(active=True))
    for block in blocks:
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype
            is_unread = hasattr(component, "deactivate") and kind not in _UNDERSTOOD
            if kind.__name__ in _UNDISCRETISED or (is_unread and any(part.active for part in component.values())):
                raise ModelError(
                    f"'{component.name}' is an active {kind.__name__}, which no solver takes as it is. Transform the "
                    "model first, for a Disjunct with TransformationFactory('gdp.bigm'), or deactivate it."
                )
        for name, suffix in active_export_suffix_generator(block):
            if name == "sosno" and len(suffix):
                raise ModelError(
                    f"the Suffix '{suffix.name}' declares ordered sets in a way that only AMPL solvers read. "
                    "Declare them with SOSConstraint."
                )
    return blocks


def distinct(components: Iterable[Any]) -> list[Any]:
    """Each component once, though a Reference may give it a second name."""
    return list({id(component): component for component in components}.values())


def domain(var: Any) -> tuple[float, float, bool]:
    """A variable's bounds, and whether it is an integer."""
    if var.fixed:
        if var.value is None or not math.isfinite(var.value):
            raise ModelError(f"'{var.name}' is fixed without a finite value. Give it one, or unfix it.")
        return var.value, var.value, False
    if not var.is_continuous() and not var.is_integer():
        raise ModelError(
            f"the domain of '{var.name}' is not an interval of reals or of integers. Model it with binaries."
        )
    try:
        low, high = var.bounds
        low = -math.inf if low is None else float(low)
        high = math.inf if high is None else float(high)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ModelError(f"a bound of '{var.name}' cannot be evaluated: {error}") from error
    if var.is_continuous():
        return low, high, False
    # Some solvers reject a fractional bound on an integer.
    return (
        -math.inf if low == -math.inf else math.ceil(low - 1e-9),
        math.inf if high == math.inf else math.floor(high + 1e-9),
        True,
    )
