"""The worst-case distribution in the user's own columns and labels."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import FloatArray, IntArray, number
from pyomo_wdro._errors import ModelError
from pyomo_wdro._wording import without_mathematics
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._atoms import Atoms, worst_atoms
from pyomo_wdro.adversary._risk import exact_risk
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._losses import Loss
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._predictor import LinearPredictor
from pyomo_wdro.problem._target import label_array


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """A distribution in the Wasserstein ball that maximises the expected loss.

    Attributes
    ----------
    risk, nominal_risk
        The expected loss in the worst case, and on the data as they are.
    transport_price
        The paper's λ: what one more unit of radius would add to the risk.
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

    def summary(self) -> str:
        """What the adversary does, in a few lines."""
        tables = [
            f"{title}\n{table.to_string(index=False, float_format='{:.4g}'.format)}" for title, table in self._tables()
        ]
        return "\n\n".join(["\n".join(self._headlines()), *tables])

    def _headlines(self) -> list[str]:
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
        named = (("Changes of level", self.moves), ("Numeric shifts", self.shifts))
        return [
            (title + (f" (the largest 10 of {len(table)})" if len(table) > 10 else ""), table.head(10))
            for title, table in named
            if len(table)
        ]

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
) -> WorstCase:
    """The distribution within `radius` of `data` under which `predictor` has the largest expected loss."""
    adversary, beta = _problem(data, predictor, loss, metric, support)
    atoms, risk, price, attained = worst_atoms(adversary, beta, number("radius", radius))
    atoms = atoms[np.argsort(atoms.samples, kind="stable")]
    rows = adversary.rows[atoms.samples]
    flipped = atoms.label != adversary.labels[atoms.samples]
    labels = np.asarray(data._target, dtype=object)[rows]
    classes = data._classes(loss.task)
    if classes is None:
        target: Any = atoms.points[:, -1]
    else:
        target = pd.Series(np.where(flipped, label_array(classes)[(atoms.label > 0).astype(int)], labels))
        target = target.infer_objects()
    table = data._table(atoms.points[:, : len(data.numeric)], atoms.cells - adversary.categories.starts, target)

    origin = data.frame.iloc[rows]
    changes = {
        name: atoms.cells[:, m] != adversary.categories.cells[atoms.samples, m]
        for m, name in enumerate(data.categorical)
    }
    return WorstCase(
        risk=risk,
        nominal_risk=exact_risk(adversary.nominal, beta, 0.0)[0],
        transport_price=price,
        atoms=table,
        probability=atoms.probability,
        source=data._positions[rows],
        cost=atoms.cost(adversary),
        attained=attained,
        moves=_moves(origin, table, atoms.probability, {**changes, data.target: flipped}),
        shifts=_shifts(adversary, atoms),
        flipped_mass=float(atoms.probability[flipped].sum()),
        flipped_rows=len(np.unique(rows[flipped])),
    )


def worst_case_risk(
    data: MixedData,
    predictor: LinearPredictor,
    *,
    loss: Loss,
    radius: float,
    metric: GroundMetric | None = None,
    support: Any = None,
) -> float:
    """``worst_case(...).risk`` without the distribution. At radius 0 it is the mean loss on `data`."""
    adversary, beta = _problem(data, predictor, loss, metric, support)
    return exact_risk(adversary if number("radius", radius) else adversary.nominal, beta, radius)[0]


def _problem(
    data: MixedData, predictor: LinearPredictor, loss: Loss, metric: GroundMetric | None, support: Any
) -> tuple[Adversary, FloatArray]:
    adversary = Adversary(data, loss, GroundMetric() if metric is None else metric, support, merge=False)
    if not isinstance(predictor, LinearPredictor):
        raise ModelError(f"predictor must be a LinearPredictor, such as block.predictor(), not {predictor!r}.")
    return adversary, adversary.centred(predictor._aligned(data, loss.task))


def _moves(origin: pd.DataFrame, atoms: pd.DataFrame, probability: FloatArray, changes: dict[Any, Any]) -> pd.DataFrame:
    totals: dict[tuple[Any, Any, Any], float] = {}
    for name, changed in changes.items():
        for old, new, mass in zip(origin[name][changed], atoms[name][changed], probability[changed], strict=True):
            totals[name, old, new] = totals.get((name, old, new), 0.0) + mass
    table = pd.DataFrame(list(totals), columns=["feature", "from", "to"], dtype=object)
    return table.assign(mass=np.array(list(totals.values()))).sort_values("mass", ascending=False, ignore_index=True)


def _shifts(adversary: Adversary, atoms: Atoms) -> pd.DataFrame:
    moves = atoms.points - adversary.numeric.points[atoms.samples]
    table = pd.DataFrame(
        {
            "feature": [*adversary.data.numeric, adversary.data.target][: moves.shape[1]],
            "mass": atoms.probability @ (moves != 0),
            "down": atoms.probability @ np.maximum(-moves, 0),
            "up": atoms.probability @ np.maximum(moves, 0),
        }
    )
    return table[table["mass"] > 0].sort_values("mass", ascending=False, ignore_index=True)
