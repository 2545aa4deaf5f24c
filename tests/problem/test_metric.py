"""`GroundMetric`: standardising, and errors for bad settings."""

import math

import hosts
import numpy as np
import pandas as pd
import pytest
from small_table import FRAME

import pyomo_wdro as wdro


def test_standardized_metric():
    data = wdro.MixedData(FRAME.assign(y=[0, 2, 0, 2], flat=5), "y")
    metric = wdro.GroundMetric.standardized(data, kappa_y=2, weights={"size": 3, "sky": math.inf})
    assert metric.weights == pytest.approx({"size": 3 / FRAME["size"].std(ddof=0), "flat": 1, "sky": math.inf})
    assert (metric.kappa_y, metric.target_unit) == (2, 1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: wdro.GroundMetric(norm=3), "norm"),
        (lambda: wdro.GroundMetric(p=0.5), "p must"),
        (lambda: wdro.GroundMetric(kappa_y=-1), "kappa_y"),
        (lambda: wdro.GroundMetric(weights={"a": -1}), "'a'"),
    ],
)
def test_bad_metrics(make, cause):
    with pytest.raises(wdro.ModelError, match=cause):
        make()


def table(**cells):
    costs = pd.DataFrame(1.0 - np.eye(3), list("abc"), list("abc"))
    for (start, end), cost in cells.items():
        costs.at[start, end] = cost
    return costs


@pytest.mark.parametrize(
    ("metric", "cause"),
    [
        ({"level_costs": {"z1": table(ab=-1)}}, "'z1'.*from 'a' to 'b' is negative"),
        ({"level_costs": {"z1": table(cc=2)}}, "from 'c' to 'c' is on the diagonal"),
        ({"level_costs": {"z1": table(ba=math.nan)}}, "from 'b' to 'a' is missing"),
        ({"level_costs": {"z1": table()[["a", "b"]]}}, "no column for the level 'c'"),
        ({"level_costs": {"z1": table().iloc[:2, :2]}}, "lack its level 'c'"),
        ({"level_costs": {"z1": wdro.Ordinal(["a", "c"])}}, "lack its level 'b'"),
        ({"level_costs": {"z1": list("abc")}}, r"Ordinal\(order\)"),
        ({"level_costs": {"x0": wdro.Cyclic([1, 2])}}, "'x0', which is not a categorical feature"),
        ({"level_costs": wdro.Cyclic([1, 2])}, "must map features"),
        ({"frozen": ["z11"]}, "freezes 'z11'.*Did you mean 'z1'"),
    ],
)
def test_a_bad_metric_is_named(problem, metric, cause):
    with pytest.raises(wdro.ModelError, match=cause):
        hosts.build(problem.block(metric=wdro.GroundMetric.standardized(problem.data, **metric)))
