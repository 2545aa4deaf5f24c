"""Timing a route from the DataFrame to a certified gap."""

import gc
import math
import resource
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

import pyomo_wdro as wdro
from benchmarks.instances import Instance, synthetic


def baseline(instance: Instance) -> dict[str, str]:
    """Algorithm 1 with no extras. It shares the default's oracle and its path from arrays to the solver."""
    solver = "highs" if isinstance(instance.loss, wdro.PiecewiseAffine) else "clarabel"
    return {"solver": solver, "method": "cutting_plane", "cuts": "per_sample"}


def timed(instance: Instance, **options: Any) -> dict[str, Any]:
    """One cold solve. A run under 0.3 s is repeated, and the fastest of three counts."""
    best = math.inf
    for _ in range(3):
        gc.collect()
        start = time.perf_counter()
        try:
            result = wdro.solve(instance.model(), **options)
        except wdro.SizeLimitError:
            return {"seconds": math.nan, "status": "too_large", "objective": math.nan, "passes": 0}
        best = min(best, time.perf_counter() - start)
        if best > 0.3:
            break
    return {"seconds": best, "status": result.status, "objective": result.objective, "passes": result.oracle_passes}


def race(instance: Instance, fast: dict[str, Any], slow: dict[str, Any]) -> dict[str, Any]:
    """Two routes on one instance. If the slow one is `capped` by its time limit, `ratio` is a lower bound."""
    first, second = timed(instance, **fast), timed(instance, **slow)
    finished = second["status"] == "optimal"
    if (
        first["status"] == "optimal"
        and finished
        and not math.isclose(first["objective"], second["objective"], rel_tol=5e-6)
    ):
        raise AssertionError(f"the routes disagree: {fast} gave {first}, and {slow} gave {second}")
    return {
        "status": first["status"],
        "seconds": first["seconds"],
        "other_seconds": second["seconds"],
        "capped": not finished,
        "ratio": second["seconds"] / first["seconds"],
    }


@cache
def warm_up() -> None:
    """Pay for imports and first calls before any timing."""
    for loss in ("hinge", "logistic"):
        wdro.solve(synthetic(loss, 200, 0.5, 0, features=4).model(), cuts="grouped")


def footprint(loss: str, rows: int, seed: int) -> dict[str, Any]:
    """Time and peak memory of the default route. Call it in a fresh process."""
    warm_up()
    before = _peak_megabytes()
    found = timed(synthetic(loss, rows, 0.5, seed))
    return {**found, "peak_mb": _peak_megabytes(), "added_mb": _peak_megabytes() - before}


def _peak_megabytes() -> float:
    # On Linux, getrusage would report the parent's peak too.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
