"""`Calibration`: a calibrated radius, the evidence for it, and an account of both in words."""

import html
import math
import textwrap
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pyomo_wdro._wording import without_mathematics
from pyomo_wdro.tools.calibration._evidence import Evidence
from pyomo_wdro.tools.calibration._promises import amount, percent

# The columns of the table.
_COLUMNS = ("radius", "block", "promise", "held_out", "limit", "kept", "status")
# The printed account describes at most this many blocks: those with the least margin.
_MOST_BLOCKS_DESCRIBED = 6
# The width of its lines.
_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The radius that `calibrate` found, with its evidence. It prints as a few sentences.

    Attributes
    ----------
    radius : float
        The least radius from which on the held-out rows bear out every block's promise.
    model : ConcreteModel
        The model on all the rows, solved at that radius. Without a model function, its block is ``model.fit``.
    table : DataFrame
        A row for each radius that was tried and each block: ``radius, block, promise, held_out, limit, kept, status``.
        The promise is the block's ``risk`` on all rows, or the ``probability`` of a `ChanceConstraint`. ``held_out`` is
        the same quantity on the held-out rows, ``limit`` is its confidence limit, and ``kept`` says whether the limit
        is within the promise. The status is ``"optimal"`` if every solve at that radius was. Otherwise there is no
        held-out value and no limit.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = wdro.MixedData(pd.DataFrame({"demand": np.arange(50.0)}))
    >>> def plan(rows):
    ...     m = pyo.ConcreteModel()
    ...     m.stock = pyo.Var()
    ...     m.service = wdro.ChanceConstraint(
    ...         holds=lambda m, row: m.stock >= row["demand"], probability=0.9, data=rows, radius=0
    ...     )
    ...     m.cost = pyo.Objective(expr=m.stock)
    ...     return m
    >>> calibration = wdro.calibrate(days, model=plan, radii=[0, 0.5], progress=False)
    >>> calibration.radius, round(calibration.model.stock.value, 3)
    (0.5, 52.0)
    >>> calibration.table[["radius", "promise", "held_out", "limit", "kept"]].round(3)
       radius  promise  held_out  limit   kept
    0     0.0      0.9      0.94  0.871  False
    1     0.5      0.9      1.00  0.955   True
    """

    radius: float
    model: Any
    table: pd.DataFrame
    # The paragraphs that are printed.
    _account: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join(textwrap.fill(paragraph, _WIDTH) for paragraph in self._account)

    def _repr_html_(self) -> str:
        paragraphs = "".join(f"<p>{html.escape(paragraph)}</p>" for paragraph in self._account)
        return without_mathematics(paragraphs + self.table.to_html(index=False, max_rows=60))


def calibration_of(chosen: Evidence, nominal: Evidence, tried: list[Evidence], confidence: float) -> Calibration:
    """The result for the `chosen` one among the radii that were `tried`. `nominal` is the evidence at radius 0."""
    assert chosen.plan is not None
    rows = [_row(evidence, name) for evidence in tried for name in chosen.checks]
    account = (
        _verdict(chosen, tried, confidence),
        *_block_paragraphs(chosen, nominal),
        *_price(chosen, nominal),
        "This assumes that new rows are like the held-out ones. It does not cover a shift that the data has not shown.",
    )
    return Calibration(chosen.radius, chosen.plan.solution.restore(), pd.DataFrame(rows, columns=_COLUMNS), account)


def _row(evidence: Evidence, name: str) -> tuple[Any, ...]:
    """The table's row for one radius and the block called `name`."""
    if check := evidence.checks.get(name):
        return evidence.radius, name, check.promise.value, check.held_out, check.limit, check.is_kept, evidence.status
    promise = evidence.plan.promises.get(name) if evidence.plan else None
    return evidence.radius, name, promise.value if promise else math.nan, math.nan, math.nan, False, evidence.status


def _verdict(chosen: Evidence, tried: list[Evidence], confidence: float) -> str:
    count = len(chosen.checks)
    what = {1: "the promise holds", 2: "both promises hold"}.get(count, f"all {count} promises hold")
    verdict = f"At radius {chosen.radius:g}, {what} with {percent(confidence)} confidence."
    too_large = [each.radius for each in tried if each.radius > chosen.radius and each.is_solved and not each.is_kept]
    if too_large:
        verdict += f" A larger radius is not always safer: at {min(too_large):g} that is no longer so."
    return verdict


def _block_paragraphs(chosen: Evidence, nominal: Evidence) -> list[str]:
    """A paragraph for each block, with its promise and the evidence for it, beside those of the nominal plan."""
    tightest_first = sorted(chosen.checks, key=lambda name: chosen.checks[name].relative_margin)
    described = [name for name in chosen.checks if name in tightest_first[:_MOST_BLOCKS_DESCRIBED]]
    paragraphs = []
    for name in described:
        check = chosen.checks[name]
        promise = check.promise
        text = (
            f"'{name}' promises {promise.in_words()}. On {check.rows:,} held-out rows that was "
            f"{promise.shown(check.held_out)}, and allowing for chance {promise.limit_in_words(check.limit)}."
        )
        if chosen.radius > 0 and (before := nominal.checks.get(name)):
            text += (
                f" The nominal plan promises {promise.shown(before.promise.value)}, and its held-out rows had "
                f"{promise.shown(before.held_out)}."
            )
        paragraphs.append(text)
    if others := len(chosen.checks) - len(described):
        paragraphs.append(f"The table has {others:,} more block(s), whose promises have more room.")
    return paragraphs


def _price(chosen: Evidence, nominal: Evidence) -> list[str]:
    """The paragraph that compares the objective with the nominal plan's, if the model has one."""
    if chosen.radius == 0:
        return ["This is the nominal plan, so the promise costs nothing."]
    if nominal.plan is None:
        return [f"There is no nominal plan to compare with: at radius 0 the solve ended as {nominal.status!r}."]
    objective = chosen.plan.objective if chosen.plan else None
    before = nominal.plan.objective
    if objective is None or before is None:
        return []
    text = f"The objective is {amount(objective)}, against {amount(before)} for the nominal plan"
    if objective * before > 0:
        text += f" ({(objective - before) / abs(before):+.1%})"
    return [f"{text}."]
