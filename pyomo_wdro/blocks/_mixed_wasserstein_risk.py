"""The block whose rows are generated while solving."""

from typing import Any

from pyomo.core.base.block import declare_custom_block

from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._block import enclosing_disjunct
from pyomo_wdro.blocks._guard import PlainSolverStop, WorstCaseRows, disjunct_error
from pyomo_wdro.blocks._loss_block import RiskBlockData
from pyomo_wdro.blocks._risk_block import with_shared_settings


@declare_custom_block("MixedWassersteinRisk", rule="_build")
class MixedWassersteinRiskData(RiskBlockData):
    """A linear predictor that is robust to every distribution in a Wasserstein ball.

    ``MixedWassersteinRisk(*index_sets, data, loss, radius, metric=GroundMetric(), support=None,
    coefficients_of=None, cvar=None)``. Solve the model with `solve`, which completes the block with cuts.

    Parameters
    ----------
    data : MixedData
    loss : Loss
    radius : float or Param
        The radius of the ball. 0 is the nominal model.
    metric : GroundMetric
    support : Box, Polyhedron, Ellipsoid or a list of them
        Where the numeric features and a regression target may move.
    coefficients_of : block
        Another risk block or a `LinearRule`, whose coefficients this one uses.
    cvar : float or Param
        At least 0 and below 1. The risk is then the worst-case mean of the worst ``1 - cvar`` of losses.

    On an indexed block each argument may be a value, a dict by index or a rule ``(model, *index)``.
    """

    def _declare(self, **arguments: Any) -> None:  # type: ignore[override]
        if enclosing_disjunct(self) is not None:
            raise disjunct_error(self)
        super()._declare(**arguments)
        self._plain_solver_stop = PlainSolverStop(expr=self.risk >= 0)
        self.worst_case_rows = WorstCaseRows(expr=self.risk >= 0)

    def _own_constraints(self) -> list[Any]:
        rows = self.component("worst_case_rows")
        if not isinstance(rows, WorstCaseRows) or not rows.active:
            raise ModelError(
                f"the constraint 'worst_case_rows' of block '{self.name}' has been deactivated, deleted or renamed, "
                "so nothing ties the risk to the data. Restore it, or deactivate the whole block."
            )
        # A block pickled by an older release has only the one.
        return [part for part in (self.component("_plain_solver_stop"), rows) if part is not None]


# Pyomo's decorator puts the component class into this module.
MixedWassersteinRisk: Any = with_shared_settings(globals()["MixedWassersteinRisk"])
MixedWassersteinRisk.__doc__ = MixedWassersteinRiskData.__doc__
