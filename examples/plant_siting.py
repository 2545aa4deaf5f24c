"""Choose where to open plants and how large to build them, when any plant may be down on any day.

The sites and sizes are fixed first. Each day, once the demands and the outages are known, the plants that are up ship
to the shops, and what they cannot supply is lost. A short history shows few outages, so the nominal plan trusts the
plants that it has never seen fail. The robust plan also guards against days that are near those of the history.

Both plans are made from forty days, and judged on two thousand more. All days are simulated.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_wdro as wdro

# Where each site and each shop is on the map, in units of 100 km.
SITES = {"harbour": (0.0, 0.5), "junction": (1.5, 1.5), "valley": (3.0, 0.5), "hills": (1.0, 3.0), "plain": (3.0, 2.5)}
SHOPS = {"ash": (0.5, 0.0), "birch": (0.5, 2.0), "cedar": (2.0, 0.5), "elm": (2.0, 2.5), "fir": (3.5, 1.5)}
USUAL_DEMAND = {"ash": 20, "birch": 15, "cedar": 30, "elm": 25, "fir": 10}
# The daily cost of an open plant.
OPENING_COST = 30
# The daily cost of a unit of capacity.
CAPACITY_COST = 1.2
# The cost of a unit of demand that is not met. Shipping a unit costs 1 for each 100 km.
LOST_SALE_COST = 40
LARGEST_PLANT = 150
# The true chance that a plant is down on a day, which the planner does not know.
OUTAGE_CHANCE = 0.02
# An outage costs the adversary 1, so this radius lets it add one to three days in a hundred.
RADIUS = 0.03


def simulate(days: int, rng: np.random.Generator) -> pd.DataFrame:
    """Each shop's demand, with a part that all shops share, and each plant's state."""
    noise = 0.1 * rng.normal(size=(days, 1)) + 0.1 * rng.normal(size=(days, len(SHOPS)))
    demand = pd.DataFrame(np.exp(noise).clip(max=2), columns=list(SHOPS)) * pd.Series(USUAL_DEMAND)
    states = np.where(rng.random((days, len(SITES))) < OUTAGE_CHANCE, "down", "up")
    return demand.join(pd.DataFrame(states, columns=list(SITES)))


def siting_model(history: pd.DataFrame, radius: float) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.sites = pyo.Set(initialize=list(SITES))
    m.shops = pyo.Set(initialize=list(SHOPS))
    m.is_open = pyo.Var(m.sites, domain=pyo.Binary)
    m.size = pyo.Var(m.sites, domain=pyo.NonNegativeReals)
    m.only_if_open = pyo.Constraint(m.sites, rule=lambda m, site: m.size[site] <= LARGEST_PLANT * m.is_open[site])
    m.building = pyo.Expression(expr=sum(OPENING_COST * m.is_open[s] + CAPACITY_COST * m.size[s] for s in m.sites))

    def day(b: pyo.Block, row: Any) -> Any:
        b.ship = pyo.Var(m.sites, m.shops, domain=pyo.NonNegativeReals)
        b.lost = pyo.Var(m.shops, domain=pyo.NonNegativeReals)
        b.supply = pyo.Constraint(m.sites, rule=lambda b, s: sum(b.ship[s, :]) <= m.size[s] * (row[s] == "up"))
        b.demand = pyo.Constraint(m.shops, rule=lambda b, shop: sum(b.ship[:, shop]) + b.lost[shop] >= row[shop])
        freight = sum(math.dist(SITES[site], SHOPS[shop]) * b.ship[site, shop] for site, shop in b.ship)
        return freight + LOST_SALE_COST * sum(b.lost.values())

    # Declaring the levels lets a plant fail even if the history never shows it down.
    data = wdro.MixedData(history, levels={site: ["up", "down"] for site in SITES})
    metric = wdro.GroundMetric(weights={shop: 1 / history[shop].std() for shop in SHOPS})
    possible = wdro.Box({shop: (0, 2 * usual) for shop, usual in USUAL_DEMAND.items()})
    m.running = wdro.RecourseCost(stage=day, data=data, radius=radius, metric=metric, support=possible)
    m.cost = pyo.Objective(expr=m.building + m.running.risk)
    return m


def main() -> None:
    rng = np.random.default_rng(0)
    history = simulate(40, rng)
    later = simulate(2000, rng)
    outages = (history[list(SITES)] == "down").sum()
    print("Outages in the history:", ", ".join(f"{site} {count}" for site, count in outages.items()))

    print(f"\n{'plan':<8} {'promised':>9} {'realized':>9} {'worst day':>10}  plants")
    for name, radius in (("nominal", 0), ("robust", RADIUS)):
        m = siting_model(history, radius)
        result = wdro.solve(m)
        if result.status != "optimal":
            raise SystemExit(f"The {name} plan was not solved: {result.status}.")
        costs = pyo.value(m.building) + m.running.realized(later)
        plants = ", ".join(f"{site} {m.size[site].value:.0f}" for site in m.sites if m.is_open[site].value)
        print(f"{name:<8} {result.objective:>9.1f} {costs.mean():>9.1f} {costs.max():>10.0f}  {plants}")
    print(f"\n{m.running.worst_case()}")


if __name__ == "__main__":
    main()
