"""What a solve returns."""

import html
from dataclasses import dataclass

import pandas as pd

from pyomo_wdro._wording import without_mathematics
from pyomo_wdro.programs._program import Status


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Why a solve stopped, the best feasible point's objective, and the proven bound.

    Attributes
    ----------
    status
        ``"optimal"``, ``"time_limit"``, ``"interrupted"``, ``"infeasible"``, ``"unbounded"``, or
        ``"stalled"`` where the solver's accuracy or its own limits left the gap open.
    objective
        The objective at the point loaded into the model, with each risk recomputed by the oracle.
        None if no point was loaded.
    bound
        No feasible point is better than this.
    gap
        ``|objective - bound| / |objective|``, infinite without a point. A distance within ``abs_gap``
        counts as at most ``rel_gap``.
    solver, method, cut_kind
        The route that ran last. `cut_kind` is ``"per_sample"``, ``"grouped"`` or None.
    history
        A row per iteration: ``step``, ``objective``, ``bound``, ``gap``, the ``cuts`` it added, and
        the ``seconds`` since the start.
    cuts, oracle_passes, seconds
        Totals over the solve.
    variables, constraints
        The size of the last master, without the cuts that a callback added.
    message
        What else happened, such as a change of solver. Often empty.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_wdro as wdro
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var(bounds=(0, 1))
    >>> m.enough = pyo.Constraint(expr=m.x >= 2)
    >>> result = wdro.solve(m)
    >>> result.status, result.objective
    ('infeasible', None)
    >>> result.message
    "No point satisfies these together: constraint 'enough', the bounds of 'x'."
    """

    status: Status
    objective: float | None
    bound: float
    gap: float
    solver: str
    method: str
    cut_kind: str | None
    history: pd.DataFrame
    cuts: int
    oracle_passes: int
    seconds: float
    variables: int
    constraints: int
    message: str

    def _fields(self) -> list[tuple[str, str]]:
        kind = f", {self.cut_kind} cuts" if self.cut_kind else ""
        fields = [
            ("status", self.status),
            ("objective", "none" if self.objective is None else f"{self.objective:.8g}"),
            ("bound", f"{self.bound:.8g} (gap {self.gap:.1e})"),
            ("route", f"{self.method} on {self.solver}{kind}"),
            ("work", f"{len(self.history)} iterations, {self.cuts:,} cuts, {self.seconds:.2f} s"),
        ]
        if self.message:
            fields.append(("message", self.message))
        return fields

    def __repr__(self) -> str:
        return "\n".join(f"{name:<10} {text}" for name, text in self._fields())

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>" for name, text in self._fields())
        return without_mathematics(f"<table>{rows}</table>")
