"""Which method and which cuts are fastest. The thresholds are measured: see docs/performance.md."""

from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._cost import Cost
from pyomo_wdro.formulations._cost_term import is_long
from pyomo_wdro.formulations._loss_cones import has_cones

_HULL_ROWS = 800
_INTEGER_HULL_SAMPLES = 2000
_FEW_SAMPLES = 300
_CONE_ENTRIES = 3000
# Beyond this, a variable per sample is no fallback.
_MANY_SAMPLES = 50_000


def kinds_of_cuts(adversaries: list[Adversary], solver: str, in_tree: bool) -> list[str]:
    """The kinds to try, the fastest first."""
    samples = sum(map(len, adversaries))
    if samples > _MANY_SAMPLES:
        return ["grouped"]
    if in_tree or solver in ("gurobi", "scip"):
        few = samples <= _FEW_SAMPLES
    else:
        tiny = solver == "clarabel" and _cone_entries(adversaries) <= _CONE_ENTRIES
        few = tiny or not all(adversary.numeric.separable for adversary in adversaries)
    return ["per_sample", "grouped"] if few else ["grouped", "per_sample"]


def hull_is_fastest(adversaries: list[Adversary], is_integer: bool) -> bool:
    """Whether the shared hull exists and beats cuts. Its dense numeric columns cost most."""
    if not all(adversary.lines and adversary.categories.p == 1 for adversary in adversaries):
        return False
    if not all(adversary.numeric.separable for adversary in adversaries):
        return True
    if is_integer:
        return sum(map(len, adversaries)) <= _INTEGER_HULL_SAMPLES
    work = 0.0
    for adversary in adversaries:
        rows = len(adversary) * sum(slope != 0 and not flipped for slope, _, flipped in adversary.lines)
        work += rows * (1 + adversary.first_cell / 10) - 6 * adversary.size
    return work <= _HULL_ROWS


def barrier_is_fastest(adversaries: list[Adversary]) -> bool:
    """On a continuous host. Only for the smallest tables is a monolith done before its fifteen steps are."""
    separable = all(adversary.numeric.separable for adversary in adversaries)
    tiny = all(has_cones(a.loss) for a in adversaries) and _cone_entries(adversaries) <= _CONE_ENTRIES
    return separable and not tiny and not hull_is_fastest(adversaries, is_integer=False)


def costs_suit_interior_point(costs: list[tuple[Ball, Cost]]) -> bool:
    """Its time is linear in the rows and the simplex method's is not, but only the latter starts warm."""
    if not all(ball.numeric.separable for ball, _ in costs):
        return True
    return any(is_long(ball, cost) for ball, cost in costs)


def _cone_entries(adversaries: list[Adversary]) -> int:
    return sum(len(adversary) * adversary.freedom for adversary in adversaries)
