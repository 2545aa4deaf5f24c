"""Section 6.2, Tables 1 and 2: cutting planes against the monolithic hull and its approximations."""

import dataclasses
import itertools
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.instances import LOSSES, PIECEWISE, SHARES, synthetic
from benchmarks.journal import Job
from benchmarks.markdown import markdown
from benchmarks.timing import baseline, timed, warm_up

# The paper does not say where its tangents touch. These intervals cover where each loss bends.
INTERVALS = {"logistic": (-5, 5), "smooth_hinge": (0, 1), "huber": (-0.05, 0.05)}


def jobs(options: Namespace) -> list[Job]:
    sizes, shares = ((40,), (0.5,)) if options.quick else ((500, 1000, 2500), SHARES)
    losses = ("hinge", "huber") if options.quick else LOSSES
    return [
        {"loss": loss, "rows": rows, "share": share, "seed": seed, "cap": options.cap, "route": route, "pieces": pieces}
        for seed, rows, share, loss in itertools.product(range(options.repeats or 1), sizes, shares, losses)
        for route, pieces in [
            ("default", 0),
            ("cut", 0),
            *(("piece", j) for j in ((0,) if loss in PIECEWISE else (5, 10, 25))),
        ]
    ]


def run(job: Job, options: Namespace) -> list[dict[str, Any]]:
    warm_up()
    instance = synthetic(job["loss"], job["rows"], job["share"], job["seed"], 4 if options.quick else 30)
    routes = {"default": {}, "cut": baseline(instance), "piece": {"solver": "highs", "method": "hull_per_sample"}}
    shortfall = math.nan
    if job["pieces"]:
        exact = timed(instance)["objective"]
        instance = dataclasses.replace(instance, loss=instance.loss.linearize(job["pieces"], INTERVALS[job["loss"]]))
        # The approximation has the same optimum by any route, so a capped monolith does not hide it.
        shortfall = 1 - timed(instance)["objective"] / exact
    return [timed(instance, **routes[job["route"]], time_limit=job["cap"]) | {"shortfall": shortfall}]


def report(results: pd.DataFrame, folder: Path) -> str:
    cap = results["cap"].max()
    results = results[results["cap"] == cap].sort_values(["loss", "route", "pieces", "rows", "share"])

    def cell(runs: pd.DataFrame) -> str:
        if (runs["status"] == "too_large").all():
            return "too large"
        median = runs["seconds"].where(runs["status"] == "optimal", math.inf).median()
        return f"{median:.2f}" if math.isfinite(median) else f">{cap:g}"

    results = results.assign(
        route=results["route"] + results["pieces"].map(lambda j: f" [{j}]" if j else ""),
        share=results["share"].map("{:.0%}".format),
    )
    cells = results.groupby(["loss", "route", "rows", "share"], sort=False)[["seconds", "status"]].apply(cell)
    shortfalls = 100 * results.pivot_table("shortfall", "loss", "pieces", "median")
    return "\n".join(
        [
            markdown("Median seconds by rows and categorical share", cells.unstack(["rows", "share"])),
            markdown("How far the approximation's optimum lies below the true one (%), by pieces", shortfalls),
        ]
    )
