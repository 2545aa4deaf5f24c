"""The worst-case distribution in the user's own columns and labels."""

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import FloatArray, IntArray, number
from pyomo_wdro._errors import ModelError
from pyomo_wdro._wording import without_mathematics
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._atoms import worst_atoms
from pyomo_wdro.adversary._exact_risk import exact_risk, tail_mean, tail_of
from pyomo_wdro.adversary._loss import LossOutcome
from pyomo_wdro.adversary._outcome import Atoms, Outcome
from pyomo_wdro.adversary._summaries import summary_tables
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._losses import Loss
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._predictor import LinearPredictor, aligned_coefficients
from pyomo_wdro.problem._target import label_array

# A summary shows this many rows of each table.
_ROWS_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """A distribution in the Wasserstein ball that maximises the risk.

    Get one from `worst_case` or ``block.worst_case()``. An *atom* is one point of the distribution.

    Attributes
    ----------
    risk, nominal_risk
        The expected loss or cost, or its CVaR, in the worst case and on the data as they are.
    transport_price
        The paper's λ: what one more unit of radius would add to the risk, times ``1 - cvar`` for a CVaR.
    atoms
        The points of the distribution, in the user's columns and labels.
    probability, source, cost : (atoms,)
        Each atom's probability, the position of the row it came from in the table given to
        `MixedData`, and its ground distance from that row.
    attained
        False if the supremum needs mass sent to infinity. The atoms are then a feasible
        distribution within 1e-6 of it.
    moves
        A row for each ``feature``, ``from`` level and ``to`` level, with the ``mass`` that makes that
        change, largest first. Flipped labels appear under the target's name.
    shifts
        A row for each numeric ``feature`` (and a regression target) that moves, with the ``mass`` that
        moves and the expected distance moved ``down`` and ``up``, in the column's own unit.
    flipped_mass, flipped_rows
        The probability of a flipped label, and how many rows have some of their mass flipped.
    damage
        The rows of `moves` and `shifts` together, as ``feature``, ``from``, ``to`` and the ``damage``: what that move
        adds to the risk. A shift has no levels. An atom that makes several moves shares its damage
        among them by what undoing each would save.

    Examples
    --------
    >>> import pyomo_wdro as wdro
    >>> data = wdro.MixedData({"sky": ["sun", "rain"], "sales": [30.0, 10.0]}, "sales")
    >>> predictor = wdro.LinearPredictor.from_coefficients(
    ...     data, task="regression", intercept=10, effect={("sky", "sun"): 20}
    ... )
    >>> worst = wdro.worst_case(data, predictor, loss=wdro.Pinball(0.75), radius=0.1)
    >>> worst.atoms.assign(probability=worst.probability, source=worst.source)
        sky  sales  probability  source
    0   sun   30.0          0.4       0
    1  rain   30.0          0.1       0
    2  rain   10.0          0.5       1
    >>> worst.damage
      feature from    to  damage
    0     sky  sun  rain     1.5
    """

    risk: float
    nominal_risk: float
    transport_price: float
    atoms: pd.DataFrame
    probability: FloatArray
    source: IntArray
    cost: FloatArray
    attained: bool
    moves: pd.DataFrame
    shifts: pd.DataFrame
    flipped_mass: float
    flipped_rows: int
    damage: pd.DataFrame = field(default_factory=pd.DataFrame)

    def summary(self) -> str:
        """What the adversary does, in a few lines."""
        tables = [
            f"{title}\n{table.to_string(index=False, float_format='{:.4g}'.format)}" for title, table in self._tables()
        ]
        return "\n\n".join(["\n".join(self._headlines()), *tables])

    def _headlines(self) -> list[str]:
        """The lines of the summary that come before its tables."""
        lines = [
            f"Worst-case risk {self.risk:.6g} (nominal {self.nominal_risk:.6g}), "
            f"transport price {self.transport_price:.4g}",
            f"{self.probability[self.cost > 0].sum():.2%} of the mass moves, "
            f"at a cost of {self.probability @ self.cost:.4g}",
        ]
        if self.flipped_rows:
            lines.append(f"{self.flipped_mass:.2%} of the mass has its label flipped, in {self.flipped_rows} row(s)")
        if not self.attained:
            lines.append("The supremum is not attained: it needs a vanishing mass sent to infinity")
        return lines

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        """The title and the first rows of each table that is not empty."""
        tables = []
        for title, table in (("Changes of level", self.moves), ("Numeric shifts", self.shifts)):
            if len(table) > _ROWS_SHOWN:
                title += f" (the largest {_ROWS_SHOWN} of {len(table)})"
            if len(table):
                tables.append((title, table.head(_ROWS_SHOWN)))
        return tables

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        tables = "".join(f"<p><b>{title}</b></p>{table.to_html(index=False)}" for title, table in self._tables())
        return without_mathematics(f"<p>{'<br>'.join(map(html.escape, self._headlines()))}</p>{tables}")


def worst_case(
    data: MixedData,
    predictor: LinearPredictor,
    *,
    loss: Loss,
    radius: float,
    metric: GroundMetric | None = None,
    support: Any = None,
    cvar: float | None = None,
) -> WorstCase:
    """The distribution within `radius` of `data` under which `predictor` has the largest risk.

    Parameters
    ----------
    data
        The rows at the centre of the ball. They need not be the rows that the predictor was fitted on.
    predictor
        A predictor with the same features as `data`.
    loss
        The loss, whose task must be the predictor's.
    radius
        The radius of the Wasserstein ball: the most that the mean ground distance of the moves may be.
    metric
        The ground metric. By default ``GroundMetric()``.
    support
        A `Box`, a `Polyhedron`, an `Ellipsoid` or a list of them, which no move may leave. It needs a
        piecewise-affine loss.
    cvar
        A level from 0 up to, but not including, 1. The risk is then the mean of the worst ``1 - cvar`` of the losses.
        By default it is the mean of all.

    Returns
    -------
    WorstCase
        The distribution, its risk, and tables of what moved.

    Raises
    ------
    DataError
        If the predictor does not match the data or the loss, or a row lies outside the support.
    ModelError
        If an argument is not valid, or the metric or the support names a column that it cannot apply to.
    SolverError
        If the support needs a conic program, and that cannot be solved accurately.

    Examples
    --------
    The predictor fits both rows exactly. Its worst case has rain on some of the days with high sales:

    >>> import pyomo_wdro as wdro
    >>> data = wdro.MixedData({"sky": ["sun", "rain"], "sales": [30.0, 10.0]}, "sales")
    >>> predictor = wdro.LinearPredictor.from_coefficients(
    ...     data, task="regression", intercept=10, effect={("sky", "sun"): 20}
    ... )
    >>> wdro.worst_case(data, predictor, loss=wdro.Pinball(0.75), radius=0.1)
    Worst-case risk 1.5 (nominal 0), transport price 15
    10.00% of the mass moves, at a cost of 0.1
    <BLANKLINE>
    Changes of level
    feature from   to  mass
        sky  sun rain   0.1
    """
    return worst_case_of(_loss_outcome(data, predictor, loss, metric, support), number("radius", radius), tail_of(cvar))


def worst_case_risk(
    data: MixedData,
    predictor: LinearPredictor,
    *,
    loss: Loss,
    radius: float,
    metric: GroundMetric | None = None,
    support: Any = None,
    cvar: float | None = None,
) -> float:
    """The largest risk of `predictor` within `radius` of `data`: ``worst_case(...).risk`` without the distribution.

    Parameters
    ----------
    data, predictor, loss, radius, metric, support, cvar
        As in `worst_case`.

    Returns
    -------
    float
        The worst-case mean loss, or its CVaR. At radius 0 it is that of `data` itself, unless the metric makes some
        change of level free.

    Raises
    ------
    DataError, ModelError, SolverError
        As `worst_case` does.

    Examples
    --------
    >>> import pyomo_wdro as wdro
    >>> data = wdro.MixedData({"price": [4.0, 6.0], "sales": [31.0, 19.0]}, "sales")
    >>> predictor = wdro.LinearPredictor.from_coefficients(data, task="regression", intercept=50, slope={"price": -5})
    >>> wdro.worst_case_risk(data, predictor, loss=wdro.Pinball(0.5), radius=0)
    0.5
    >>> wdro.worst_case_risk(data, predictor, loss=wdro.Pinball(0.5), radius=0.2)
    1.0
    """
    outcome = _loss_outcome(data, predictor, loss, metric, support)
    return exact_risk(outcome.on(outcome.ball.at(number("radius", radius))), radius, tail_of(cvar))[0]


def _loss_outcome(data: MixedData, predictor: LinearPredictor, loss: Loss, metric: Any, support: Any) -> LossOutcome:
    """The predictor's loss as a function of the row, on a ball that keeps equal rows apart."""
    adversary = Adversary(data, loss, GroundMetric() if metric is None else metric, support, merge=False)
    if not isinstance(predictor, LinearPredictor):
        raise ModelError(f"predictor must be a LinearPredictor, such as block.predictor(), not {predictor!r}.")
    return LossOutcome(adversary, adversary.centred(aligned_coefficients(predictor, data, loss.task)))


def worst_case_of(outcome: Outcome, radius: float, tail: float) -> WorstCase:
    """The worst case of a loss or a cost. Its ball must not merge equal rows, since each atom names its source."""
    atoms, risk, price, attained = worst_atoms(outcome, radius, tail)
    nominal = tail_mean(outcome.of(Atoms.empirical(outcome.ball)), outcome.ball.weights, tail)
    return described(outcome, atoms, risk, nominal, price, attained, tail)


def described(
    outcome: Outcome, atoms: Atoms, risk: float, nominal: float, price: float, attained: bool, tail: float = 1.0
) -> WorstCase:
    """A `WorstCase` that gives these atoms in the user's columns and labels, with tables of what moved."""
    ball = outcome.ball
    data = outcome.ball.data
    atoms = atoms[np.argsort(atoms.samples, kind="stable")]
    rows = ball.rows[atoms.samples]
    flipped = atoms.label != ball.labels[atoms.samples]
    target: Any = encoded(data).target.iloc[rows].array
    if len(ball.coordinates) > len(data.numeric):
        target = atoms.points[:, -1]
    elif flipped.any() and (classes := encoded(data).classes("classification")):
        labels = np.where(flipped, label_array(classes)[(atoms.label > 0).astype(int)], np.asarray(target, object))
        target = pd.Series(labels).infer_objects()
    moves, shifts, damage = summary_tables(outcome, atoms, target, tail)
    return WorstCase(
        risk=risk,
        nominal_risk=nominal,
        transport_price=price,
        atoms=encoded(data).decoded(atoms.points[:, : len(data.numeric)], atoms.cells - ball.categories.starts, target),
        probability=atoms.probability,
        source=encoded(data).positions[rows],
        cost=atoms.cost(ball),
        attained=attained,
        moves=moves,
        shifts=shifts,
        flipped_mass=float(atoms.probability[flipped].sum()),
        flipped_rows=len(np.unique(rows[flipped])),
        damage=damage,
    )
