"""Building and solving operations models by rows and products: ``python -m benchmarks.operations``."""

import gc
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_wdro as wdro
from benchmarks.markdown import markdown

FEATURES = ["temp", "sun", "weekday", "sky"]


def days(rows: int, products: int) -> pd.DataFrame:
    """Demands that follow the weather and the weekday. No two rows are alike, so none are merged."""
    random = np.random.default_rng(0)
    weekday, sky = random.integers(7, size=rows), random.integers(4, size=rows)
    table = pd.DataFrame({"temp": random.normal(15, 7, rows), "sun": random.uniform(0, 12, rows)})
    for k in range(products):
        level = 40 + table[["temp", "sun"]] @ random.normal(0, 0.5, 2) + random.normal(0, 4, 7)[weekday] - k % 3 * sky
        table[f"p{k}"] = level + random.normal(0, 5, rows)
    return table.assign(weekday=weekday.astype(str), sky=sky.astype(str))


def plan(table: pd.DataFrame, service: bool) -> pyo.ConcreteModel:
    """A newsvendor's rule for each product, with one adversary and a shared capacity."""
    data, products = wdro.MixedData(table), [name for name in table if name not in FEATURES]
    box = wdro.Box.from_data(data, 0.1)
    ball = {"data": data, "radius": 0.05, "metric": wdro.GroundMetric.standardized(data), "support": box}
    m = pyo.ConcreteModel()
    m.make = wdro.LinearRule(products, data=data, features=FEATURES)

    def spare(m: Any, row: Any) -> list[Any]:
        return [m.make[p].predict(row) - row[p] for p in products]

    m.waste = wdro.WorstCaseCost(cost=lambda m, row: sum(wdro.maximum(s, -4 * s) for s in spare(m, row)), **ball)
    m.capacity = wdro.ForAll(
        holds=lambda m, row: sum(m.make[p].predict(row) for p in products) <= 75 * len(products), data=data, support=box
    )
    if service:
        m.service = wdro.ChanceConstraint(holds=lambda m, row: [s >= 0 for s in spare(m, row)], probability=0.8, **ball)
    m.cost = pyo.Objective(expr=m.waste.risk)
    return m


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    gc.collect()
    start = time.perf_counter()
    found = work(*arguments)
    return time.perf_counter() - start, found


def measured(rows: int, products: int, service: bool) -> dict[str, Any]:
    """The fastest of three builds and of three cold solves."""
    table, builds, solves = days(rows, products), [], []
    for _ in range(3):
        seconds, model = timed(plan, table, service)
        builds.append(seconds)
        seconds, result = timed(wdro.solve, model)
        solves.append(seconds)
        if result.status != "optimal":
            raise AssertionError(result)
    shape = {"products": products, "pieces": 2**products, "service level": "yes" if service else "no", "rows": rows}
    return {**shape, "build": min(builds), "solve": min(solves), "route": f"{result.method} on {result.solver}"}


def main() -> None:
    cells = [(rows, *model) for model in ((1, False), (2, False), (2, True), (4, True)) for rows in (1000, 10_000)]
    cells += [(200, 7, False), (200, 7, True), (1000, 7, False)]
    print(markdown("Seconds", pd.DataFrame([measured(*cell) for cell in cells])))
    table = days(10_000, 1)
    seconds = min(timed(plan(table[:50], False).make["p0"].predict, table)[0] for _ in range(3))
    print(f"predict on a table: {1e6 * seconds / len(table):.1f} µs a row")


if __name__ == "__main__":
    main()
