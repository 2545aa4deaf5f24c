"""Solve every table with each of its losses over the paper's grid, and count the statuses."""

import itertools
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import pyomo_wdro as wdro
from benchmarks import tables
from benchmarks.instances import Instance
from benchmarks.journal import Job
from benchmarks.markdown import markdown


def jobs(options: Namespace) -> list[Job]:
    return [
        {"table": name, "units": units}
        for name in tables.names(None if options.quick else options.data_dir)
        for units in ("scaled", "raw")
    ]


def run(job: Job, options: Namespace) -> list[dict[str, Any]]:
    table = tables.load(options.data_dir, job["table"])
    frame = table.scaled() if job["units"] == "scaled" else table.frame
    grid = [(0, 1), *itertools.product((1e-5, 1e-3, 0.1), (1, len(table.roles["categorical"]), math.inf))]
    rows = []
    for (name, loss), (radius, kappa_y) in itertools.product(
        tables.LOSSES[table.task].items(), grid[:: 9 if options.quick else 1]
    ):
        result = wdro.solve(Instance(frame, table.roles, loss, radius, kappa_y).model(), time_limit=60)
        rows.append(
            {"loss": name, "radius": radius, "kappa_y": kappa_y, "status": result.status, "seconds": result.seconds}
        )
    return rows


def report(results: pd.DataFrame, folder: Path) -> str:
    summary = results.groupby(["units", "status"])["seconds"].agg(["size", "median", "max"])
    return (
        markdown("Solves and their seconds", summary) + "\n" + markdown("The slowest", results.nlargest(5, "seconds"))
    )
