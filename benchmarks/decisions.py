"""Does robustness lower the cost on rows that a fit has not seen? ``python -m benchmarks.decisions``.

Each fit is tuned on its training rows alone, and tested on up to 3,000 others:

random       drawn like the training rows
later        the second half of a dated table, after training on the first
unseen       a subpopulation that training lacks
mislabelled  the random rows, with each level redrawn from all levels with chance 0.2
noisy        the random rows, with normal noise of half a standard deviation on each number

Finished jobs are saved as they come in, so running the same command again resumes it.
"""

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.evidence import methods, report
from benchmarks.evidence.tables import TABLES, load
from benchmarks.journal import Job, run_jobs
from benchmarks.large_tables import missing_packages

SIZES = {"regression": (30, 100, 300, 1000), "classification": (100, 1000)}
MOST_TEST_ROWS, FEWEST_TEST_ROWS, REDRAWN, NOISE = 3000, 100, 0.2, 0.5


def task_of(table: str) -> str:
    return "classification" if load(table)["y"].dtype == bool else "regression"


def parts(table: str, split: str, rows: int, draw: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    frame = load(table).sample(frac=1, random_state=draw)
    if split == "random":
        return frame[:rows], frame[rows : rows + MOST_TEST_ROWS]
    is_test = frame.index >= len(frame) // 2 if split == "later" else frame.eval(TABLES[table].unseen)
    return frame[~is_test][:rows], frame[is_test][:MOST_TEST_ROWS]


def jobs(tables: list[str], draws: int) -> list[Job]:
    """One draw after another, so that a stop leaves whole draws."""
    found = []
    for draw, table, split in itertools.product(range(draws), tables, ("random", "later", "unseen")):
        for rows in SIZES[task_of(table)] if split != "later" or TABLES[table].is_dated else ():
            training, test = parts(table, split, rows, draw)
            if len(training) == rows and len(test) >= FEWEST_TEST_ROWS:
                found.append({"table": table, "split": split, "rows": rows, "draw": draw})
    return found


def spoiled(table: str, test: pd.DataFrame, draw: int) -> dict[str, pd.DataFrame]:
    random, whole = np.random.default_rng(draw), load(table).drop(columns="y")
    mislabelled, noisy = test.copy(), test.copy()
    for name, column in whole.items():
        if pd.api.types.is_numeric_dtype(column):
            noisy[name] = test[name] + random.normal(0, NOISE * column.std(), len(test))
        else:
            redrawn = random.choice(np.sort(column.unique().tolist()), len(test))
            mislabelled[name] = test[name].mask(random.random(len(test)) < REDRAWN, redrawn)
    return {"mislabelled": mislabelled, "noisy": noisy}


def run(job: Job, options: argparse.Namespace) -> list[dict[str, Any]]:
    training, test = parts(**job)
    tests = {job["split"]: test, **(spoiled(job["table"], test, job["draw"]) if job["split"] == "random" else {})}
    with warnings.catch_warnings(action="ignore"):
        return [
            {"task": task_of(job["table"]), "method": method, "radius": radius, "test": name}
            | {"cost": methods.cost(scores(rows.drop(columns="y")), rows["y"])}
            for method, scores, radius in methods.fits(training.drop(columns="y"), training["y"])
            for name, rows in tests.items()
        ]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="one small fit, to check that it runs")
    parser.add_argument("--draws", type=int, default=3, help="training samples per table, size and split")
    parser.add_argument("--jobs", type=int, default=-1, help="parallel workers (default: all cores)")
    parser.add_argument("--minutes", type=float, help="start no new job after this long; 0 only reports")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results"), help="where results go")
    options = parser.parse_args(arguments)
    if not options.quick and (absent := missing_packages()):
        parser.error(f"the tables come from packages: pip install --no-deps {' '.join(absent)}")
    wanted = jobs(["insurance"], 1)[:1] if options.quick else jobs(list(TABLES), options.draws)
    options.out.mkdir(parents=True, exist_ok=True)
    results = run_jobs(options.out / f"decisions{'-quick' * options.quick}.jsonl", wanted, run, options)
    print(report.write(results) if len(results) else "No job has finished yet.")


if __name__ == "__main__":
    main()
