"""The binaries that turn coefficients on and off, found by probing the host's own rows."""

from dataclasses import dataclass

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.programs._propagation import Bounds, Inequalities, propagated
from pyomo_wdro.solving.host._host import Host

# Probing reads at most about this many matrix entries in all.
_MOST_ENTRIES = 50_000_000
# A binary is probed if a chain of at most this many rows leads from it to a coefficient.
_MOST_LINKS = 3
# Bounds within this many of a variable's scales are equal.
_EQUAL = 1e-9


@dataclass(frozen=True)
class Switches:
    """Binaries whose value narrows the bounds of some coefficients. A switch is *off* at the value that narrows most.

    A *state* says for each switch whether it is on.

    Attributes
    ----------
    columns, on_values : (switches,)
        Each switch's column in the host, and its value when on.
    widest : (2, coefficients)
        The lower and upper bounds that hold in every state.
    owners, when_on, places, narrowed
        An entry for each narrower bound: its switch, the switch's position, its coefficient, and (2, entries) values.
    forces : (2, 2, switches, switches)
        ``forces[a, b, s, t]`` says that turning switch s to position a puts switch t into position b.
    """

    columns: IntArray
    on_values: FloatArray
    widest: FloatArray
    owners: IntArray
    when_on: BoolArray
    places: IntArray
    narrowed: FloatArray
    forces: BoolArray

    def __len__(self) -> int:
        return len(self.columns)

    def values(self, state: BoolArray) -> FloatArray:
        """The values of the binaries in a state."""
        return np.where(state, self.on_values, 1 - self.on_values)

    def bounds(self, state: BoolArray) -> FloatArray:
        """The coefficients' lower and upper bounds in a state: (2, coefficients)."""
        bounds = self.widest.copy()
        holds = state[self.owners] == self.when_on
        np.maximum.at(bounds[0], self.places[holds], self.narrowed[0, holds])
        np.minimum.at(bounds[1], self.places[holds], self.narrowed[1, holds])
        return bounds

    def flipped(self, state: BoolArray, switch: int) -> BoolArray:
        """The state with one switch in its other position, and with those that this forces."""
        forced_off, forced_on = self.forces[int(not state[switch]), :, switch]
        return (state | forced_on) & ~forced_off


def find_switches(host: Host, coefficients: IntArray) -> Switches:
    """Fix each binary at 0 and at 1, and see what the rows then say of these columns."""
    width = host.program.width
    lower = host.implied.lower[:width]
    upper = host.implied.upper[:width]
    inequalities = Inequalities.of(host.tight_rows)
    widest = _cleaned(host, coefficients, host.implied)

    def probe(column: int, value: float) -> Bounds:
        is_probed = np.arange(width) == column
        ends = (np.where(is_probed, value, lower), np.where(is_probed, value, upper))
        return propagated(inequalities, *ends, host.program.integer)

    columns: list[int] = []
    on_values: list[float] = []
    # By switch, the bounds when it is off and when it is on.
    probes: list[list[Bounds]] = []
    for column in _binaries_near(host, coefficients)[: _MOST_ENTRIES // (10 * inequalities.matrix.nnz + 10 * width)]:
        pair = [probe(column, 0.0), probe(column, 1.0)]
        counts = [np.count_nonzero(_cleaned(host, coefficients, bounds) != widest) for bounds in pair]
        if any(counts) and not any(bounds.is_empty for bounds in pair):
            is_off_at_zero = counts[0] >= counts[1]
            columns.append(column)
            on_values.append(float(is_off_at_zero))
            probes.append(pair if is_off_at_zero else pair[::-1])

    narrow = np.array([[_cleaned(host, coefficients, bounds) for bounds in pair] for pair in probes])
    narrow = narrow.reshape(len(probes), 2, 2, len(coefficients))
    owners, positions, places = np.nonzero((narrow != widest).any(axis=2))
    forces = np.zeros((2, 2, len(columns), len(columns)), dtype=bool)
    for switch, pair in enumerate(probes):
        for position, bounds in enumerate(pair):
            is_forced = bounds.lower[columns] == bounds.upper[columns]
            is_on = bounds.lower[columns] == on_values
            forces[position, :, switch] = is_forced & ~is_on, is_forced & is_on
    narrowed = narrow[owners, positions, :, places].T
    return Switches(
        np.array(columns, int), np.array(on_values), widest, owners, positions > 0, places, narrowed, forces
    )


def _binaries_near(host: Host, coefficients: IntArray) -> list[int]:
    """The free binaries, other than coefficients, that a few rows connect with a coefficient."""
    program = host.program
    pattern = abs(host.matrix)
    is_near = np.zeros(program.width, dtype=bool)
    is_near[coefficients] = True
    for _ in range(_MOST_LINKS):
        is_near |= pattern.T @ (pattern @ is_near > 0) > 0
    is_near[coefficients] = False
    is_binary = (host.implied.lower[: program.width] == 0) & (host.implied.upper[: program.width] == 1)
    return np.flatnonzero(is_near & is_binary & program.integer).tolist()


def _cleaned(host: Host, coefficients: IntArray, bounds: Bounds) -> FloatArray:
    """The bounds of the coefficients without the margins that propagation adds: (2, coefficients)."""
    ends = np.array([bounds.lower[coefficients], bounds.upper[coefficients]])
    tolerance = _EQUAL * host.program.scale[coefficients]
    ends[np.abs(ends) <= tolerance] = 0
    ends[1] = np.where(ends[1] - ends[0] <= tolerance, ends[0], ends[1])
    return ends
