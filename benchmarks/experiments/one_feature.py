"""Section 5.1: one binary feature, treated as discrete or as an unbounded number."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pyomo_wdro as wdro
from benchmarks.journal import Job
from benchmarks.markdown import markdown

RADII = (0, 0.2, 0.4, 0.6, 0.85, 1, 1.5, 2, 4)
DRAWN_RADIUS = 0.85
ATOMS = ["z = y = -1", "z = y = 1", "z = -1, y = 1", "z = 1, y = -1", "z outside"]


def sample(seed: int) -> pd.DataFrame:
    """Ten rows whose label equals the feature four times in five. A table with one class is drawn again."""
    random = np.random.default_rng(seed)
    while True:
        z = random.choice([-1, 1], 10)
        frame = pd.DataFrame({"z": z, "y": np.where(random.random(10) < 0.8, z, -z)})
        if frame["y"].nunique() == 2:
            return frame


def problem(frame: pd.DataFrame, model: str) -> dict[str, Any]:
    """The arguments of `worst_case` for the fixed score z, in the mixed or the unbounded model."""
    if model == "mixed":
        data = wdro.MixedData(frame, "y", categorical=["z"], levels={"z": [-1, 1]})
        coefficients: dict[str, Any] = {"intercept": -1, "effect": {("z", 1): 2}}
    else:
        data, coefficients = wdro.MixedData(frame, "y", numeric=["z"]), {"slope": {"z": 1}}
    predictor = wdro.LinearPredictor.from_coefficients(data, task="classification", **coefficients)
    return {"data": data, "predictor": predictor, "loss": wdro.Hinge(), "metric": wdro.GroundMetric(kappa_y=1)}


def jobs(options: Namespace) -> list[Job]:
    return [{"seed": seed} for seed in range(options.repeats or (5 if options.quick else 1000))]


def run(job: Job, options: Namespace) -> list[dict[str, Any]]:
    frame, rows = sample(job["seed"]), []
    for model in ("empirical", "mixed", "unbounded"):
        arguments = problem(frame, model)
        worst = wdro.worst_case(**arguments, radius=0 if model == "empirical" else DRAWN_RADIUS)
        z, y = worst.atoms["z"], worst.atoms["y"]
        places = [(z == a) & (y == b) for a, b in ((-1, -1), (1, 1), (-1, 1), (1, -1))] + [z.abs() > 1]
        row = {atom: float(worst.probability[place].sum()) for atom, place in zip(ATOMS, places, strict=True)}
        risks = {str(r): wdro.worst_case_risk(**arguments, radius=r) for r in RADII if model != "empirical"}
        rows.append({"model": model, **row, **risks})
    return rows


def report(results: pd.DataFrame, folder: Path) -> str:
    by_model = results.groupby("model")
    risks = by_model[list(map(str, RADII))].mean().dropna()
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    risks.T.set_axis(RADII).plot(
        ax=left, marker="o", color=["C1", "C2"], xlabel="radius", ylabel="worst-case hinge loss"
    )
    masses = by_model[ATOMS].mean()
    masses.T.plot.bar(
        ax=right,
        yerr=by_model[ATOMS].std().T,
        rot=0,
        ylabel="probability",
        ylim=(0, 0.8),
        title=f"radius {DRAWN_RADIUS}",
    )
    right.legend(loc="upper center", ncols=3, frameon=False)
    figure.savefig(folder / "one_feature.png", dpi=110)
    count = results["seed"].nunique()
    return (
        markdown(f"Mean worst-case loss by radius, {count} tables", risks) + "\n" + markdown("Mean probability", masses)
    )
