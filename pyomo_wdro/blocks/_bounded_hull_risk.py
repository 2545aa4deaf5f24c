"""The risk block that is complete as built."""

from typing import Any

from pyomo.core.base.block import declare_custom_block

from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._loss_block import Problem, RiskBlockData
from pyomo_wdro.blocks._risk_block import with_shared_settings
from pyomo_wdro.blocks._written_rows import Hull, HullBlockData, member_columns
from pyomo_wdro.formulations._hull import add_hull, check_hull
from pyomo_wdro.formulations._loss_term import LossTerm, natural_scales


@declare_custom_block("BoundedHullRisk", rule="_build")
class BoundedHullRiskData(HullBlockData, RiskBlockData):
    """The same risk as `MixedWassersteinRisk`, in ordinary constraints for any solver, writer or Disjunct.

    It takes the same arguments, with a piecewise-affine loss, and one more.

    Parameters
    ----------
    form : "shared" or "per_sample"
        Whether the variables for changes of category are shared by all samples, or are the paper's.
    """

    _OPTIONAL = (*RiskBlockData._OPTIONAL, "form")

    def _declare(self, form: str = "shared", **arguments: Any) -> None:  # type: ignore[override]
        if form not in ("shared", "per_sample"):
            raise ModelError(f"form must be 'shared' or 'per_sample', not {form!r}.")
        self._per_sample = form == "per_sample"
        super()._declare(**arguments)
        self._add_hull()

    def _hull(self, radius: float, tail: float) -> Hull:
        adversary = self._problem.adversary
        program, *members = member_columns(natural_scales(adversary))
        term = LossTerm(program, adversary, radius, tail, *members)  # type: ignore[arg-type]
        return Hull(program, term, add_hull(program, term, self._per_sample))

    def _take(self, problem: Problem) -> None:
        self._check_as_built()
        check_hull(problem.adversary, self._per_sample)
        super()._take(problem)
        self._add_hull()


# Pyomo's decorator puts the component class into this module.
BoundedHullRisk: Any = with_shared_settings(globals()["BoundedHullRisk"])
BoundedHullRisk.__doc__ = BoundedHullRiskData.__doc__
