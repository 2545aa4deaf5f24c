"""Calling `solve` on behalf of a tool."""

import inspect
from collections.abc import Mapping
from typing import Any

from pyomo_wdro._errors import ModelError
from pyomo_wdro.solving._result import Result
from pyomo_wdro.solving._solve import solve


def check_solve_options(caller: str, options: Mapping[str, Any]) -> None:
    """Refuse a keyword that the tool named `caller` would pass on to `solve`, and that `solve` does not take."""
    if unknown := [name for name in options if name not in inspect.signature(solve).parameters]:
        raise ModelError(f"neither {caller} nor solve has an argument {unknown[0]!r}. Check its name.")


def solve_or_interrupt(model: Any, **options: Any) -> Result:
    """Call `solve`, and raise KeyboardInterrupt if Ctrl-C ended it, so that the tool stops too."""
    result = solve(model, **options)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result
