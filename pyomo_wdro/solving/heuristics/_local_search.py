"""Choosing which coefficients to use, by adding, dropping and swapping them on a surrogate of the risks."""

from dataclasses import dataclass

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.solving.heuristics._rounding import rounded
from pyomo_wdro.solving.heuristics._surrogate import WIDTHS, Surrogate
from pyomo_wdro.solving.heuristics._switches import Switches
from pyomo_wdro.solving.host._host import Host

# Of the switches that could be turned on in a state, this many are fitted. The quadratic model chooses them.
_ADDITIONS = 3
# Once no addition helps, the search may read this many table entries on swaps. That takes a second or two.
_MOST_WORK = 8e8
# It ends sooner once this many states in a row have led to no better one.
_PATIENCE = 6
# A violation below this many units of the rows is none.
_TOLERANCE = 1e-6


@dataclass(eq=False)
class FittedState:
    """A state of the switches, with its fitted coefficients.

    Attributes
    ----------
    relaxed, beta
        The coefficients before and after rounding those that are integers.
    violation, objective
        By how many units it misses the host's rows, and the surrogate's objective. They rank in this order.
    """

    state: BoolArray
    relaxed: FloatArray
    beta: FloatArray
    violation: float
    objective: float
    is_grown: bool = False

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.objective


class LocalSearch:
    """A best-first search over the states of the switches. It starts with all of them off."""

    def __init__(self, host: Host, surrogate: Surrogate, switches: Switches, clock: Clock) -> None:
        self._surrogate = surrogate
        self._switches = switches
        self._clock = clock
        self._rows = _SwitchRows(host, surrogate, switches)
        self._switch_costs = host.program.cost[switches.columns]
        self._fitted: dict[bytes, FittedState] = {}

    def candidates(self) -> list[FittedState]:
        """Every state that the search has fitted, the best first."""
        self._fit(np.zeros(len(self._switches), dtype=bool), np.zeros(len(self._surrogate.columns)))
        swapped: set[FittedState] = set()
        work_limit = np.inf
        idle = 0
        while not self._clock.expired() and self._surrogate.work.entries < work_limit and idle < _PATIENCE:
            best_before = self._ranked()[0]
            candidate = next((each for each in self._ranked() if each not in swapped), None)
            if candidate is None:
                break
            if not candidate.is_grown:
                self._grow(candidate)
                continue
            work_limit = min(work_limit, self._surrogate.work.entries + _MOST_WORK)
            swapped.add(candidate)
            self._swap(candidate, work_limit)
            idle = idle + 1 if self._ranked()[0] is best_before else 0
        return self._ranked()

    def _ranked(self) -> list[FittedState]:
        return sorted(self._fitted.values(), key=lambda candidate: candidate.rank)

    def _swap(self, candidate: FittedState, work_limit: float) -> None:
        """Turn each switch off in turn, the least useful first, and try others in its place."""
        on = np.flatnonzero(candidate.state).tolist()
        smaller = [self._fit(self._switches.flipped(candidate.state, switch), candidate.relaxed) for switch in on]
        for each in sorted(smaller, key=lambda each: each.rank):
            if self._clock.expired() or self._surrogate.work.entries > work_limit:
                return
            if not each.is_grown:
                self._grow(each)

    def _grow(self, candidate: FittedState) -> None:
        """Fit the most promising states that have one more switch on."""
        candidate.is_grown = True
        states = [
            self._switches.flipped(candidate.state, switch) for switch in np.flatnonzero(~candidate.state).tolist()
        ]
        allowed = self._rows.violation(candidate.state)
        options = [(self._rows.violation(state), state) for state in states if state.tobytes() not in self._fitted]
        options = [(violation, state) for violation, state in options if violation <= allowed]
        if not options:
            return
        model = _QuadraticModel(self._surrogate, candidate.relaxed, self._switches.bounds(candidate.state))
        options.sort(key=lambda pair: (pair[0], self._cost(pair[1]) + model.change(self._switches.bounds(pair[1]))))
        for _, state in options[:_ADDITIONS]:
            self._fit(state, candidate.relaxed)

    def _fit(self, state: BoolArray, start: FloatArray) -> FittedState:
        if state.tobytes() in self._fitted:
            return self._fitted[state.tobytes()]
        bounds = self._switches.bounds(state)
        is_contradictory = (bounds[0] > bounds[1]).any()
        bounds[1] = bounds.max(axis=0)
        is_used = (bounds[0] != 0) | (bounds[1] != 0)
        surrogate = self._surrogate.restricted(is_used)
        relaxed = np.zeros(len(start))
        relaxed[is_used] = surrogate.minimised(start[is_used], bounds[:, is_used])
        beta = np.zeros(len(start))
        beta[is_used] = rounded(surrogate, relaxed[is_used], bounds[:, is_used])
        risks = surrogate.estimates(beta[is_used])
        violation = np.inf if is_contradictory else self._rows.violation(state, risks)
        objective = surrogate.objective(beta[is_used], risks) + self._cost(state)
        candidate = self._fitted[state.tobytes()] = FittedState(state, relaxed, beta, violation, objective)
        return candidate

    def _cost(self, state: BoolArray) -> float:
        return float(self._switch_costs @ self._switches.values(state))


class _QuadraticModel:
    """Predicts what freeing some coefficients gains, if those that are free already may adapt."""

    def __init__(self, surrogate: Surrogate, beta: FloatArray, bounds: FloatArray) -> None:
        self._beta = beta
        self._bounds = bounds
        self._is_integer = surrogate.is_integer
        gradient, hessian = surrogate.derivatives(beta, surrogate.widths(beta, WIDTHS[0]))
        self._is_free = (bounds[0] < beta) & (beta < bounds[1])
        adaptation = np.linalg.solve(hessian[self._is_free][:, self._is_free], hessian[self._is_free])
        self._gradient = gradient - gradient[self._is_free] @ adaptation
        self._hessian = hessian - hessian[:, self._is_free] @ adaptation

    def change(self, bounds: FloatArray) -> float:
        """The change in the objective under other bounds."""
        places = np.flatnonzero((bounds != self._bounds).any(axis=0) & ~self._is_free)
        gradient = self._gradient[places]
        hessian = self._hessian[np.ix_(places, places)]
        wanted = self._beta[places] - np.linalg.solve(hessian, gradient)
        step = np.where(self._is_integer[places], wanted.round(), wanted).clip(*bounds[:, places]) - self._beta[places]
        return float(gradient @ step + step @ hessian @ step / 2)


class _SwitchRows:
    """The host's rows that hold switches or estimated risks, with each other variable at its most helpful."""

    def __init__(self, host: Host, surrogate: Surrogate, switches: Switches) -> None:
        self._switches = switches
        width = host.program.width
        risks = [risk.column for risk in surrogate.risks]
        known = np.append(switches.columns, risks)
        used = np.flatnonzero(abs(host.matrix[:, known]).sum(axis=1))
        matrix = host.matrix[used]
        self._matrix = matrix[:, known]
        self._units = host.units[used]
        self._least_risks = host.program.lower[risks]
        self._most_risks = host.program.upper[risks]
        self._risk_scales = host.program.scale[risks]

        others = matrix.tocoo()
        is_other = ~np.isin(others.col, known)
        ends = others.data * np.array([host.implied.lower[:width], host.implied.upper[:width]])[:, others.col]
        self._upper = host.upper[used] - np.bincount(others.row[is_other], ends.min(axis=0)[is_other], len(used))
        self._lower = host.lower[used] - np.bincount(others.row[is_other], ends.max(axis=0)[is_other], len(used))

    def violation(self, state: BoolArray, risks: list[float] | None = None) -> float:
        """By how many units in all a state misses the rows, with these risks or the least that there can be."""
        values = self._least_risks if risks is None else np.array(risks)
        activity = self._matrix @ np.append(self._switches.values(state), values)
        of_rows = np.maximum(np.maximum(activity - self._upper, self._lower - activity), 0) / self._units
        total = of_rows.sum() + (np.maximum(values - self._most_risks, 0) / self._risk_scales).sum()
        return float(total) if total > _TOLERANCE else 0.0
