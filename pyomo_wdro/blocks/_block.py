"""What every block shares: how it takes its arguments, and that a failure leaves the model as it was."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables
from pyomo.gdp.disjunct import DisjunctData

from pyomo_wdro._errors import ModelError
from pyomo_wdro._legacy import upgrade_block
from pyomo_wdro._wording import suggestion
from pyomo_wdro.problem._losses import Loss

# The keyword under which a user's ``rule`` reaches `WdroBlockData._build`, which is the rule that Pyomo knows.
_USERS_RULE = "users_rule"


class WdroBlockData(BlockData):
    """The base of all blocks. A subclass names its keyword arguments, and builds itself from them in `_declare`."""

    _REQUIRED: ClassVar[tuple[str, ...]]
    _OPTIONAL: ClassVar[tuple[str, ...]]
    # The arguments that are functions of the row. Any other function is a rule that gives the argument's value.
    _FUNCTIONS: ClassVar[tuple[str, ...]] = ("cost", "holds")
    # The argument that may be given as ``rule``, or by a decorator. Without one, a rule adds to the built block.
    _RULE: ClassVar[str | None] = None

    # The variables that the block's rows are written in.
    _coefficients: list[Any]
    # The user's function of the row, in a block that takes one.
    _function: Any = None

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        upgrade_block(self.__dict__)

    def _build(self, *index: Any, **options: Any) -> None:
        """Pyomo calls this for each index. After an error, the component is taken off the model again."""
        component = self.parent_component()
        try:
            further_rule = self._take_rule(options)
            self._check_names(options)
            index = index if component.is_indexed() else ()
            with PauseGC():
                self._declare(**{name: self._argument(name, given, index) for name, given in options.items()})
            if further_rule is not None:
                further_rule(self, *index)
        except BaseException:
            if component.parent_block() is not None:
                component.parent_block().del_component(component)
            raise
        if not isinstance(component._rule, _UnpickledAway):
            component._rule = _UnpickledAway(component._rule)

    def _declare(self, **arguments: Any) -> None:
        raise NotImplementedError

    def _take_rule(self, options: dict[str, Any]) -> Any:
        """Take the user's ``rule`` out of the options.

        In a block with a function of the row, it becomes that function. In any other it is an ordinary Block's rule,
        which is returned.
        """
        rule = options.pop(_USERS_RULE, None)
        if rule is None:
            return None
        if not callable(rule) and not isinstance(rule, Mapping):
            raise ModelError(f"the rule of block '{self.name}' must be a function, not {rule!r}.")
        name = self._RULE
        if name is None:
            return rule
        if name in options:
            raise ModelError(f"block '{self.name}' has both rule= and {name}=, which mean the same. Give only one.")
        options[name] = rule
        return None

    def _check_names(self, options: Mapping[str, Any]) -> None:
        known = self._REQUIRED + self._OPTIONAL
        if unknown := [name for name in options if name not in known]:
            raise ModelError(
                f"block '{self.name}' has no argument {unknown[0]!r}.{suggestion(unknown[0], known)} "
                f"It takes: {', '.join(known)}."
            )
        if absent := [name for name in self._REQUIRED if name not in options]:
            raise ModelError(f"block '{self.name}' needs the keyword argument {absent[0]}=...")

    def _argument(self, name: str, given: Any, index: tuple[Any, ...]) -> Any:
        """An argument's value for one index. It is given as a value, a dict by index, a component or a rule."""
        is_table = isinstance(given, Mapping) or (isinstance(given, pyo.Component) and given.is_indexed())
        if index and is_table:
            if self.index() not in given:
                raise ModelError(f"{name} has no entry for block '{self.name}'. Give one for every index.")
            given = given[self.index()]
            if name not in self._FUNCTIONS:
                return given
        is_rule = callable(given) and not isinstance(given, type | Loss | pyo.Component)
        if not is_rule or hasattr(given, "is_expression_type"):
            return given
        if name in self._FUNCTIONS:
            return lambda row: given(self.parent_block(), *index, row)
        return given(self.parent_block(), *index)

    def _alias(self, **components: Any) -> None:
        """Name other blocks' components here. Plain assignment would try to adopt them."""
        for name, component in components.items():
            object.__setattr__(self, name, component)


def taking_a_rule(component: Any) -> Any:
    """Let a block's component class take ``rule=``. Pyomo would call that in place of building the block."""
    declare = component.__init__

    def declare_with_rule(self: Any, *index_sets: Any, rule: Any = None, **options: Any) -> None:
        if rule is not None:
            options[_USERS_RULE] = rule
        declare(self, *index_sets, **options)

    component.__init__ = declare_with_rule
    return component


class _UnpickledAway:
    """A built component's rule. A pickle leaves it out, since the user's functions in it may be lambdas."""

    def __init__(self, rule: Any = None) -> None:
        self._rule = rule

    def __call__(self, block: BlockData, index: Any) -> Any:
        if self._rule is None:
            raise ModelError(f"block '{block.name}' cannot be added after unpickling. Declare the component again.")
        return self._rule(block, index)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_UnpickledAway":
        return _UnpickledAway(copy.deepcopy(self._rule, memo))

    def __reduce__(self) -> tuple[Any, ...]:
        return _UnpickledAway, ()


def enclosing_disjunct(block: BlockData) -> BlockData | None:
    """The Disjunct around a block, also after a GDP transformation has reclassified it."""
    while block is not None and not isinstance(block, DisjunctData):
        block = block.parent_block()
    return block


def values_of(expressions: list[Any]) -> list[float]:
    """The present values of Pyomo expressions, or an error that says to solve first."""
    for expression in expressions:
        if pyo.value(expression, exception=False) is None:
            unset = next((var for var in identify_variables(expression) if var.value is None), expression)
            raise ModelError(f"'{unset}' has no value yet. Solve the model first, with wdro.solve(model).")
    return [float(pyo.value(expression)) for expression in expressions]
