"""A model of each kind that the choice of route tells apart."""

import dataclasses

import hosts
import numpy as np
import pandas as pd
import pyomo.environ as pyo
from independent import Problem

import pyomo_wdro as wdro


def predictor(loss, rows, host="free", block=wdro.MixedWassersteinRisk, **arguments):
    problem = Problem.random(loss, rows=rows, numeric=2, sizes=(3, 4), radius=0.02)
    if "norm" in arguments:
        problem.metric = dataclasses.replace(problem.metric, norm=arguments.pop("norm"))
    return hosts.build(problem.block(block, **arguments), host, bound=1, alpha=0.01)


def newsvendor(rows, products=1, domain=pyo.NonNegativeReals):
    names = [f"demand{k}" for k in range(products)]
    demands = pd.DataFrame(np.random.default_rng(0).uniform(5, 15, (rows, products)), columns=names)
    m = pyo.ConcreteModel()
    m.order = pyo.Var(names, domain=domain, bounds=(0, 20))

    def cost(m, row):
        return sum(wdro.maximum(m.order[name] - row[name], 3 * (row[name] - m.order[name])) for name in names)

    # Under this norm the products do not separate, so the cost has all its pieces.
    metric = wdro.GroundMetric(norm=np.inf if products > 1 else 1)
    m.mismatch = wdro.WorstCaseCost(cost=cost, data=wdro.MixedData(demands), radius=0.1, metric=metric)
    m.cost = pyo.Objective(expr=m.mismatch.risk)
    return m


def both(loss_rows, cost_rows, products=1):
    m = newsvendor(cost_rows, products)
    m.fit = Problem.random("logistic", rows=loss_rows).block()
    m.cost.expr += m.fit.risk
    return m


def bilinear():
    m = predictor("hinge", 20)
    m.price = pyo.Var(bounds=(1, 2))
    m.fit.slope["x0"].bounds = -3, 3
    m.cost.expr += 0.01 * m.price * m.fit.slope["x0"]
    return m


SQUARE = wdro.Box({"x0": (-1, 1), "x1": (-1, 1)})
MODELS = {
    "short hinge": lambda: predictor("hinge", 60),
    "long hinge": lambda: predictor("hinge", 1200),
    "short logistic": lambda: predictor("logistic", 60),
    "long logistic": lambda: predictor("logistic", 600),
    "short hinge with a ridge": lambda: predictor("hinge", 60, "ridge"),
    "hinge in a box under the 2-norm": lambda: predictor("hinge", 60, support=SQUARE, norm=2),
    "short integer hinge": lambda: predictor("hinge", 60, "integer"),
    "integer hinge": lambda: predictor("hinge", 600, "integer"),
    "long integer hinge": lambda: predictor("hinge", 2600, "integer"),
    "short integer logistic": lambda: predictor("logistic", 60, "integer"),
    "integer logistic": lambda: predictor("logistic", 600, "integer"),
    "long hull": lambda: predictor("hinge", 1200, block=wdro.BoundedHullRisk),
    "hull per sample": lambda: predictor("hinge", 30, block=wdro.BoundedHullRisk, form="per_sample"),
    "integer hull": lambda: predictor("hinge", 60, "integer", block=wdro.BoundedHullRisk),
    "short cost": lambda: newsvendor(50),
    "long cost": lambda: newsvendor(800),
    "short integer cost": lambda: newsvendor(50, domain=pyo.Integers),
    "long integer cost": lambda: newsvendor(800, domain=pyo.Integers),
    "short cost of many pieces": lambda: newsvendor(30, products=5),
    "long cost of many pieces": lambda: newsvendor(320, products=5),
    "short loss and long cost": lambda: both(30, 800),
    "long loss and many pieces": lambda: both(900, 30, products=5),
    "bilinear": bilinear,
}
