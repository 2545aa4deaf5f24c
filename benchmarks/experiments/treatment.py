"""Section 6.1: out-of-sample loss as more of 20 binary features are treated as discrete."""

import itertools
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pyomo_wdro as wdro
from benchmarks.instances import LOSSES
from benchmarks.journal import Job
from benchmarks.markdown import markdown
from benchmarks.selection import select_and_fit

FEATURES, TRAINING_ROWS, TEST_ROWS = 20, 20, 5000
# Every fifth value of the paper's grid, and its first.
RADII = (0.005, 0.025, 0.05, 0.075, 0.1)


def draw(seed: int, task: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training and test rows from a linear model whose noise has a third of the score's standard deviation."""
    random = np.random.default_rng(seed)
    effects = random.normal(size=FEATURES)
    while True:
        z = random.integers(2, size=(TRAINING_ROWS + TEST_ROWS, FEATURES))
        score = (2 * z - 1) @ effects / np.linalg.norm(effects) + random.normal(scale=1 / 3, size=len(z))
        # Four-fold validation needs four rows of each class.
        if 4 <= (score[:TRAINING_ROWS] > 0).sum() <= TRAINING_ROWS - 4:
            frame = pd.DataFrame(z).add_prefix("z").assign(y=np.sign(score) if task == "classification" else score)
            return frame.iloc[:TRAINING_ROWS], frame.iloc[TRAINING_ROWS:]


def jobs(options: Namespace) -> list[Job]:
    seeds = range(options.repeats or (2 if options.quick else 100))
    losses, counts = (("hinge", "pinball"), (0, 20)) if options.quick else (LOSSES, range(0, FEATURES + 1, 5))
    return [{"seed": seed, "loss": loss, "discrete": list(counts)} for seed, loss in itertools.product(seeds, losses)]


def run(job: Job, options: Namespace) -> list[dict[str, Any]]:
    loss = LOSSES[job["loss"]]
    training, test = draw(job["seed"], loss.task)
    features, rows = list(training.columns[:-1]), []
    data = wdro.MixedData(training, "y", categorical=features, levels=dict.fromkeys(features, (0, 1)))
    for count in job["discrete"]:
        radii = RADII[-2:] if options.quick else RADII
        predictor, chosen = select_and_fit(data.as_numeric(features[count:]), loss, radii, [1], cv=4, seed=job["seed"])
        score, y = predictor.decision_function(test), test["y"].to_numpy()
        value = loss.value(score * y if loss.task == "classification" else score - y).mean()
        rows.append({"discrete": count, "test_loss": float(value), **chosen})
    return rows


def report(results: pd.DataFrame, folder: Path) -> str:
    losses = results.pivot_table("test_loss", ["loss", "seed"], "discrete")
    means = losses.groupby("loss").mean()
    changes = losses.sub(losses[0], axis=0).groupby("loss")
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    ax = figure.subplots()
    relative, errors = (100 * table.div(means[0], axis=0).T for table in (changes.mean(), changes.sem()))
    relative.plot(ax=ax, yerr=errors, marker="o", capsize=2, xticks=list(means.columns))
    ax.set(xlabel="features treated as discrete", ylabel="change in test loss (%)")
    ax.axhline(0, color="gray", linewidth=0.5)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(folder / "treatment.png", dpi=110)
    paired = [f"{mean:+.1f}% ± {error:.1f}" for mean, error in zip(relative.iloc[-1], errors.iloc[-1], strict=True)]
    table = means.assign(**{"all against none": paired, "instances": changes.size()})
    return markdown(f"Mean test loss by discrete features ({results['unsolved'].sum()} candidates unsolved)", table)
