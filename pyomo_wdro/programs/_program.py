"""A growing optimisation problem in sparse arrays.

Solvers have absolute tolerances, while users' targets range from 1e-3 to 1e5. So each column has a
`scale` and each row a `unit`: callers speak in the user's units, and solvers see numbers near 1.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.programs._affine import Affine

Status = Literal["optimal", "time_limit", "interrupted", "infeasible", "unbounded", "stalled"]

# A Hessian with a unit diagonal is convex if no eigenvalue is below minus this.
_CONVEXITY_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Rows:
    """``lower <= matrix @ x <= upper``, in the solver's units."""

    matrix: Any
    lower: FloatArray
    upper: FloatArray

    @classmethod
    def stack(cls, batches: Sequence["Rows"], width: int) -> "Rows":
        """The batches, one below the other, with `width` columns."""
        if len(batches) == 1:
            return cls(widened(batches[0].matrix, width), batches[0].lower, batches[0].upper)
        if not batches:
            return cls(sparse.csr_array((0, width)), np.empty(0), np.empty(0))
        return cls(
            sparse.vstack([widened(batch.matrix, width) for batch in batches], format="csr"),
            np.concatenate([batch.lower for batch in batches]),
            np.concatenate([batch.upper for batch in batches]),
        )

    def __len__(self) -> int:
        return len(self.lower)


@dataclass(frozen=True)
class Cones:
    """Each run of `size` entries lies in a cone. The entries are in the user's units, and near 1.

    A second-order cone is ``first >= ‖rest‖₂``. An exponential one is ``y exp(x / y) <= z``.
    """

    kind: Literal["second_order", "exponential"]
    size: int
    entries: Affine

    def __len__(self) -> int:
        return len(self.entries) // self.size


@dataclass(frozen=True)
class Solution:
    """What a solver found, in the user's units.

    Attributes
    ----------
    status
        How the solve ended. ``"unbounded"`` also stands for "infeasible or unbounded".
    x
        The best point, if there is one.
    bound
        A value that the optimum is not below.
    duals
        For each row, the slope of the optimum in the row's limit, with that limit in the row's own unit.
    cone_duals
        A multiplier for each entry of the cones.
    reduced
        The reduced cost of each column.
    """

    status: Status
    x: FloatArray | None = None
    bound: float = -math.inf
    duals: FloatArray | None = None
    cone_duals: FloatArray | None = None
    reduced: FloatArray | None = None


class Program:
    """Minimise ``offset + cost @ x + x @ hessian @ x / 2`` subject to bounds, rows and cones.

    Parameters
    ----------
    remembers
        Whether to keep the floors given to `add_floors` and `named`, which `complete` needs.

    Attributes
    ----------
    lower, upper, cost, integer : (columns,)
        The bounds, the linear objective and the integrality, in the user's units.
    scale : (columns,)
        A typical size of each variable. A solver sees ``x / scale``.
    rows, cones
        The constraints, in the batches in which they were added. An early batch lacks the later columns.
    hessian
        A sparse symmetric matrix on the first columns, or None.
    objective_unit
        A typical size of the objective. A solver sees the objective divided by it.
    """

    def __init__(self, *, remembers: bool = False) -> None:
        self._floors: list[tuple[IntArray, Affine]] | None = [] if remembers else None
        self.lower: FloatArray = np.empty(0)
        self.upper: FloatArray = np.empty(0)
        self.scale: FloatArray = np.empty(0)
        self.cost: FloatArray = np.empty(0)
        self.integer: BoolArray = np.empty(0, dtype=bool)
        self.rows: list[Rows] = []
        self.cones: list[Cones] = []
        self.hessian: Any = None
        self.offset = 0.0
        self.objective_unit = 1.0

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.lower)

    @property
    def height(self) -> int:
        """The number of rows."""
        return sum(map(len, self.rows))

    def copy(self) -> "Program":
        """A program whose columns and lists can change without changing this one. The matrices are shared."""
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, list | np.ndarray):
                setattr(twin, name, value.copy())
        return twin

    def add_columns(
        self, count: int, lower: Any = -np.inf, upper: Any = np.inf, *, scale: Any = 1.0, integer: Any = False
    ) -> IntArray:
        """Add `count` variables without a cost, and return their columns. The other arguments broadcast."""
        first = self.width
        self.lower = np.append(self.lower, np.full(count, lower, dtype=float))
        self.upper = np.append(self.upper, np.full(count, upper, dtype=float))
        self.scale = np.append(self.scale, np.full(count, scale, dtype=float))
        self.cost = np.append(self.cost, np.zeros(count))
        self.integer = np.append(self.integer, np.full(count, integer, dtype=bool))
        return np.arange(first, self.width)

    def rescale(self, columns: IntArray, scale: Any) -> None:
        """Change the scale of columns. No solver may hold the program yet."""
        factor = np.ones(self.width)
        factor[columns] = scale / self.scale[columns]
        self.scale = self.scale * factor
        rows = Rows.stack(self.rows, self.width)
        matrix = sparse.csr_array(
            (rows.matrix.data * factor[rows.matrix.indices], rows.matrix.indices, rows.matrix.indptr),
            rows.matrix.shape,
        )
        self.rows = [Rows(matrix, rows.lower, rows.upper)]

    def boxed(self, columns: IntArray, middle: FloatArray, radius: float) -> tuple[FloatArray, FloatArray]:
        """The bounds, narrowed to keep `columns` within `radius` times their scale of the point `middle`."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[columns] = np.maximum(lower[columns], middle[columns] - radius * self.scale[columns])
        upper[columns] = np.minimum(upper[columns], middle[columns] + radius * self.scale[columns])
        return lower, upper

    def scaled(self, body: Affine, unit: Any, lower: Any = -np.inf, upper: Any = 0.0) -> Rows:
        """``lower <= body <= upper`` as the solver sees it. The solver's tolerance counts in `unit`."""
        body = body * (1 / unit)
        entries = Affine(body.rows, body.columns, body.coefficients * self.scale[body.columns], body.constant)
        return Rows(entries.matrix(self.width), lower / unit - body.constant, upper / unit - body.constant)

    def add_rows(self, body: Affine, unit: Any = 1.0, lower: Any = -np.inf, upper: Any = 0.0) -> None:
        """Require ``lower <= body <= upper``, by default ``body <= 0``."""
        if len(body):
            self.rows.append(self.scaled(body, unit, lower, upper))

    def add_floors(self, columns: IntArray, floors: Affine, unit: Any, *, exact: bool = False) -> None:
        """Require each of `columns`, which may repeat, to be at least its floor, or with `exact` equal to it."""
        self.add_rows(floors - Affine.of(columns), unit, lower=0 if exact else -np.inf)
        if self._floors is not None:
            self._floors.append((columns, floors))

    def named(self, body: Affine, scale: FloatArray) -> Affine:
        """The same expressions with a new column for each that has several terms, to keep many uses of them short."""
        matrix = body.matrix(self.width)
        body = Affine.product(matrix, np.arange(self.width)) + body.constant
        has_several_terms = np.diff(matrix.indptr) > 1
        long = np.flatnonzero(has_several_terms)
        short = np.flatnonzero(~has_several_terms)
        columns = self.add_columns(len(long), scale=scale[long])
        self.add_floors(columns, body[long], scale[long], exact=True)
        return body[short].into(short, len(body)) + Affine.of(columns).into(long, len(body))

    def complete(self, x: FloatArray, given: IntArray) -> FloatArray:
        """The point with the `given` columns of `x`, and the others at the least values that their floors allow."""
        point = self.lower.copy()
        point[given] = x[given]
        for columns, floors in self._floors or ():
            # If a floor has another column of its own batch in it, each link of such a chain needs a pass.
            for _ in range(len(columns) if np.isin(floors.columns, columns).any() else 1):
                before = point[columns]
                np.maximum.at(point, columns, floors.at(point))
                if np.array_equal(before, point[columns]):
                    break
        return point

    def add_norm_limit(self, entries: Sequence[Affine], limit: Affine, norm: float, unit: float) -> None:
        """Require, row by row, that the 1-, 2- or maximum norm of the entries is at most `limit`."""
        if norm == 2 and len(entries) > 1:
            cones = Affine.interleave([limit, *entries]) * (1 / unit)
            self.cones.append(Cones("second_order", len(entries) + 1, cones))
            return
        if not entries:
            return
        stacked = Affine.stack(entries)
        if norm == 1 and len(entries) > 1:
            # A column for the absolute value of each entry.
            columns = self.add_columns(len(stacked), 0, scale=unit)
            self.add_rows(Affine.of(columns.reshape(len(entries), -1).T) - limit, unit)
            self.add_floors(np.tile(columns, 2), Affine.stack([stacked, -stacked]), unit)
        else:
            limits = Affine.stack([limit] * len(entries))
            self.add_rows(Affine.stack([stacked - limits, -stacked - limits]), unit)

    def objective(self, x: FloatArray) -> float:
        """The objective at a point, which may lack later columns that cost nothing."""
        value = self.offset + self.cost[: len(x)] @ x
        if self.hessian is not None:
            head = x[: self.hessian.shape[0]]
            value += 0.5 * head @ (self.hessian @ head)
        return float(value)

    def is_convex(self) -> bool:
        """Whether the quadratic part of the objective is convex."""
        hessian = self.hessian
        # A diagonally dominant Hessian needs no eigenvalues.
        if hessian is None or (2 * hessian.diagonal() >= abs(hessian).sum(axis=1)).all():
            return True
        used = np.unique(hessian.indices)
        size = np.sqrt(np.abs(hessian.diagonal()[used]))
        if not size.all():
            return False
        with_unit_diagonal = hessian[used][:, used].toarray() / np.outer(size, size)
        return bool(np.linalg.eigvalsh(with_unit_diagonal)[0] > -_CONVEXITY_TOLERANCE)

    def least_cost(self) -> float:
        """The least value of the objective's linear part within the bounds."""
        paid = np.flatnonzero(self.cost)
        return self.offset + float(self.cost[paid] @ np.where(self.cost > 0, self.lower, self.upper)[paid])

    def scaled_cost(self) -> FloatArray:
        """The linear objective as the solver sees it."""
        return self.cost * self.scale / self.objective_unit

    def scaled_hessian(self) -> Any:
        """The Hessian as the solver sees it, in COO form."""
        entries = sparse.coo_array((0, 0) if self.hessian is None else self.hessian)
        data = entries.data * self.scale[entries.row] * self.scale[entries.col] / self.objective_unit
        return sparse.coo_array((data, (entries.row, entries.col)), shape=(self.width, self.width))

    def solution(
        self, status: Status, x: Any = None, bound: float = -math.inf, duals: Any = None, reduced: Any = None
    ) -> Solution:
        """A solver's output in the user's units. The solver's `bound` lacks the offset, which is added here."""
        return Solution(
            status,
            None if x is None else np.asarray(x, dtype=float) * self.scale,
            self.offset + bound * self.objective_unit,
            None if duals is None else np.asarray(duals, dtype=float) * self.objective_unit,
            reduced=None if reduced is None else reduced * self.objective_unit / self.scale,
        )


def widened(matrix: Any, width: int) -> Any:
    """A CSR matrix with empty columns appended."""
    if matrix.shape[1] == width:
        return matrix
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))
