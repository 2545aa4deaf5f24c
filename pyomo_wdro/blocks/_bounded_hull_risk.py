"""The predictor's block that is complete as built."""

from typing import Any

from pyomo.core.base.block import declare_custom_block

from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._loss_block import LossBlockData
from pyomo_wdro.blocks._risk_block import with_shared_settings
from pyomo_wdro.formulations._formulation import Monolith
from pyomo_wdro.formulations._hull import PerSampleHull, SharedHull


@declare_custom_block("BoundedHullRisk", rule="_build")
class BoundedHullRiskData(LossBlockData):
    """The same risk as `MixedWassersteinRisk`, in ordinary constraints for any solver, writer or Disjunct.

    It has the same members and takes the same arguments, with a piecewise-affine loss, and one more.

    Parameters
    ----------
    form : "shared" or "per_sample"
        Whether the variables for changes of category are shared by all samples, or are the paper's.

    Raises
    ------
    ModelError
        If the loss is not piecewise affine, or the metric has no hull of this form.
    SizeLimitError
        If the hull would have more than two million rows.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = pd.DataFrame({"sky": ["sun", "sun", "sun", "rain", "rain", "rain"], "sales": [9, 10, 11, 4, 5, 6]})
    >>> m = pyo.ConcreteModel()
    >>> m.fit = wdro.BoundedHullRisk(data=wdro.MixedData(days, "sales"), loss=wdro.Pinball(0.5), radius=0.01)
    >>> m.objective = pyo.Objective(expr=m.fit.risk)
    >>> results = pyo.SolverFactory("highs").solve(m)
    >>> round(pyo.value(m.fit.predict({"sky": "sun"})), 3)
    10.0
    """

    _OPTIONAL = (*LossBlockData._OPTIONAL, "form")

    def _declare(self, form: str = "shared", **arguments: Any) -> None:  # type: ignore[override]
        if form not in ("shared", "per_sample"):
            raise ModelError(f"form must be 'shared' or 'per_sample', not {form!r}.")
        self._per_sample = form == "per_sample"
        super()._declare(**arguments)

    @property
    def _written_form(self) -> type[Monolith]:
        return PerSampleHull if self._per_sample else SharedHull


# Pyomo's decorator puts the component class into this module.
BoundedHullRisk: Any = with_shared_settings(globals()["BoundedHullRisk"])
BoundedHullRisk.__doc__ = BoundedHullRiskData.__doc__
