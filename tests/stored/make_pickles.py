"""Write a release's sample pickles: ``python tests/stored/make_pickles.py FILE``, with that release installed.

The file holds, by name, each pickled object with the numbers that `results` gave for it in that release.
"""

import gzip
import pickle
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_wdro as wdro


def table():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"x": random.normal(size=24).round(2), "size": random.choice(["S", "M", "L"], 24)})
    rows["day"] = random.choice(["mon", "tue"], 24)
    rows["y"] = (2 * rows["x"] + (rows["size"] == "L") + random.normal(size=24)).round(2)
    return rows


def minimising(block):
    m = pyo.ConcreteModel()
    m.fit = block
    m.cost = pyo.Objective(expr=sum(each.risk for each in m.fit.values()))
    return m


def operations(data):
    ball = {"data": data, "radius": 0.05, "metric": wdro.GroundMetric(kappa_y=2), "support": wdro.Box({"y": (-9, 9)})}
    m = pyo.ConcreteModel()
    m.price = pyo.Param(initialize=3, mutable=True)
    m.supply = wdro.LinearRule(data=data, features=["size"])
    m.idle = wdro.WorstCaseCost(
        cost=lambda m, row: m.price * wdro.maximum(m.supply.predict(row) - row["y"], 0), cvar=0.2, **ball
    )
    m.served = wdro.ChanceConstraint(holds=lambda m, row: m.supply.predict(row) >= row["y"], probability=0.7, **ball)
    m.capacity = wdro.ForAll(holds=lambda m, row: m.supply.predict(row) <= 8, data=data)
    m.cost = pyo.Objective(expr=m.idle.risk + 0.01 * m.supply.penalty(l1_ratio=1))
    return m


def samples():
    rows = table()
    data = wdro.MixedData(rows, "y")
    ball = {"data": data, "loss": wdro.Pinball(0.7), "radius": 0.05}
    solved = minimising(wdro.MixedWassersteinRisk(**ball))
    result = wdro.solve(solved)
    features, classes = rows.drop(columns="y"), np.digitize(rows["y"], [-1, 1])
    ellipsoid = wdro.Ellipsoid(["x"], [0], [[0.1]])
    found = {
        "solved model": solved,
        "indexed block": minimising(wdro.MixedWassersteinRisk([1, 2], **ball | {"loss": wdro.Huber(1)})),
        "hull": minimising(wdro.BoundedHullRisk(support=ellipsoid, **ball)),
        "hull per sample": minimising(wdro.BoundedHullRisk(form="per_sample", **ball)),
        "data": wdro.MixedData(rows.assign(x=rows["x"].mask(rows.index < 2)), "y", missing="impute"),
        "predictor": solved.fit.predictor(),
        "result": result,
        "worst case": solved.fit.worst_case(),
        "regressor": wdro.WassersteinRegressor("pinball:0.7", radius=0.02).fit(features, rows["y"]),
        "classifier": wdro.WassersteinClassifier(radius=0.02).fit(features, classes),
        "validation": wdro.cross_validate(data, loss=wdro.Huber(1), radii=[0, 0.1], cv=2, progress=False),
    }
    if not hasattr(wdro, "WorstCaseCost"):
        # The first release has none of what follows.
        return found
    ordered = wdro.GroundMetric(kappa_y=3, level_costs={"size": wdro.Ordinal(["S", "M", "L"])})
    penalised = minimising(wdro.MixedWassersteinRisk(metric=ordered, cvar=0.5, **ball))
    penalised.cost.expr += 0.01 * penalised.fit.penalty(l1_ratio=0.5)
    return found | {
        "penalised CVaR": penalised,
        "combined features": minimising(wdro.MixedWassersteinRisk(**ball | {"data": data.combine(["size", "day"])})),
        "operations": operations(data),
        "tuned regressor": wdro.WassersteinRegressor("pinball:0.7", radius="auto").fit(features, rows["y"]),
    }


def results(sample):
    """Numbers that depend on all that a sample holds. A model is solved as it is, and again at a larger radius."""
    rows = table()
    if isinstance(sample, pyo.Block):
        first = wdro.solve(sample)
        for block in sample.block_data_objects():
            if hasattr(block, "radius"):
                block.radius = 0.07
        return [first.objective, wdro.solve(sample.clone()).objective]
    if isinstance(sample, wdro.MixedData):
        return [*sample.subset(range(9)).frame["x"], *sample.weights]
    if isinstance(sample, wdro.Result):
        return [sample.objective, sample.bound, len(sample.history)]
    if isinstance(sample, wdro.WorstCase):
        return [sample.risk, sample.nominal_risk]
    if isinstance(sample, wdro.CrossValidation):
        return sample.table["score"].tolist()
    return sample.predict(rows.drop(columns="y")).tolist()


if __name__ == "__main__":
    pickles = {name: pickle.dumps(sample) for name, sample in samples().items()}
    stored = {name: (each, list(map(float, results(pickle.loads(each))))) for name, each in pickles.items()}
    with gzip.open(sys.argv[1], "wb") as file:
        pickle.dump(stored, file)
