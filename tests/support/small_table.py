"""A table of four rows with every kind of column, and a predictor with fixed coefficients for any data."""

import pandas as pd

import pyomo_wdro as wdro

FRAME = pd.DataFrame(
    {
        "size": [1.0, 4.0, 2.0, 9.0],
        "sky": ["sun", "rain", "sun", "fog"],
        "open": [True, False, True, True],
        "grade": pd.Categorical([2, 1, 2, 1], categories=[2, 1, 3]),
        "y": ["no", "yes", "no", "yes"],
    },
    index=list("abcd"),
)


def fitted(data, task="classification"):
    cells = [(name, level) for name, levels in data.levels.items() for level in levels[1:]]
    slope, effect = dict.fromkeys(data.numeric, 1 / 3), {cell: 0.7 * k - 1 for k, cell in enumerate(cells)}
    return wdro.LinearPredictor.from_coefficients(data, task=task, intercept=-0.9, slope=slope, effect=effect)
