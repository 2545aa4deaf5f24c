"""Section 6.3: Nom, MixF, r-Nom, r-MixF and ConF on the UCI tables, full and halved."""

import itertools
import math
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import ShuffleSplit

import pyomo_wdro as wdro
from benchmarks import tables
from benchmarks.experiments import uci_report
from benchmarks.journal import Job
from benchmarks.selection import select_and_fit

RADII = (0, 1e-5, 1e-3, 0.1)
ALPHAS = (0, *(c * 10.0**-p for p in range(6, 0, -1) for c in (1, 5)))
# The radii and the ridge penalties that each method chooses from.
METHODS = {
    "Nom": ((0,), (0,)),
    "MixF": (RADII, (0,)),
    "r-Nom": ((0,), ALPHAS),
    "r-MixF": (RADII, ALPHAS),
    "ConF": (RADII, (0,)),
}


def jobs(options: Namespace) -> list[Job]:
    """One cell after another, so that a stop leaves whole cells. The costly r-MixF comes last."""
    folder = None if options.quick else options.data_dir
    splits = range(options.repeats or (2 if options.quick else 10))
    cells = [
        {"table": name, "loss": list(tables.LOSSES[tables.load(folder, name).task])[place], "size": size}
        for place, name, size in itertools.product(
            (1,) if options.quick else range(3), tables.names(folder), ("full", "half")
        )
    ]
    every = [cell | {"split": split, "method": method} for cell in cells for split in splits for method in METHODS]
    return sorted(every, key=lambda job: job["method"] == "r-MixF")


def run(job: Job, options: Namespace) -> list[dict[str, Any]]:
    table = tables.load(options.data_dir, job["table"])
    loss = tables.LOSSES[table.task][job["loss"]]
    order = np.random.default_rng(job["split"]).permutation(len(table.frame))
    test, training = np.split(order, [len(order) // 5])
    training = training[: len(training) // 2] if job["size"] == "half" else training

    # The whole table gives the lists of levels. Scales and medians come from the training rows.
    frame = table.scaled(training)
    whole = wdro.MixedData(frame, **table.roles)
    data = (whole.as_numeric() if job["method"] == "ConF" else whole).subset(training)
    radii, alphas = (grid[:: len(grid) - 1 or 1] if options.quick else grid for grid in METHODS[job["method"]])
    predictor, chosen = select_and_fit(
        data,
        loss,
        radii,
        (1, len(whole.categorical), math.inf),
        alphas,
        cv=ShuffleSplit(1, test_size=0.25, random_state=job["split"]),
        scoring=partial(_validation_score, loss),
    )
    return [{"task": table.task, "error": _errors(loss, predictor, frame.iloc[test])[0], **chosen}]


def _errors(loss: wdro.Loss, predictor: wdro.LinearPredictor, frame: pd.DataFrame) -> tuple[float, float]:
    """The error rate or the mean squared error, and the mean loss."""
    score, y = predictor.decision_function(frame), frame[predictor.target].to_numpy()
    if predictor.classes is None:
        return float(np.mean((score - y) ** 2)), float(loss.value(score - y).mean())
    positive = y == predictor.classes[1]
    return float(np.mean((score > 0) != positive)), float(loss.value(np.where(positive, score, -score)).mean())


def _validation_score(loss: wdro.Loss, predictor: wdro.LinearPredictor, data: wdro.MixedData) -> float:
    """The error, with the loss to break the many ties between error rates."""
    error, mean_loss = _errors(loss, predictor, data.frame)
    return error + 1e-9 * mean_loss


def report(results: pd.DataFrame, folder: Path) -> str:
    return uci_report.write(results, list(METHODS))
