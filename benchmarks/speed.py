"""The routes against each other: ``python -m benchmarks.speed [--quick] [--data-dir FOLDER] [SECTION ...]``."""

import argparse
import dataclasses
import itertools
import multiprocessing
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

if not __package__:  # Run as a script.
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import pyomo_wdro as wdro
from benchmarks import speed_report, tables
from benchmarks.instances import LOSSES, PIECEWISE, SHARES, Instance, sparse_score, synthetic
from benchmarks.timing import baseline, footprint, race, timed, warm_up

Rows = Iterator[dict[str, Any]]


@dataclasses.dataclass(frozen=True)
class Settings:
    quick: bool
    seeds: int
    data_dir: Path | None

    def rows(self, count: int) -> int:
        return max(count // 50, 60) if self.quick else count

    def cells(self, losses: Any, rows: int, seeds: int) -> Iterator[tuple[dict[str, Any], Instance]]:
        shares, features = ((0.5,), 6) if self.quick else (SHARES, 30)
        losses = list(losses)[::3] if self.quick else losses
        for loss, share, seed in itertools.product(losses, shares, range(1 if self.quick else seeds)):
            cell = {"loss": loss, "rows": self.rows(rows), "share": share, "seed": seed}
            yield cell, synthetic(loss, self.rows(rows), share, seed, features)


def against_baseline(settings: Settings) -> Rows:
    for rows, seeds, limit in ((2500, settings.seeds, 30), (25_000, 1, 10)):
        for cell, instance in settings.cells(LOSSES, rows, seeds):
            yield cell | race(instance, {}, baseline(instance) | {"time_limit": limit})


def against_per_sample_hull(settings: Settings) -> Rows:
    for cell, instance in settings.cells(PIECEWISE, 1000, 1):
        yield cell | race(instance, {}, {"solver": "highs", "method": "hull_per_sample", "time_limit": 25})


def shared_against_per_sample_hull(settings: Settings) -> Rows:
    for cell, instance in settings.cells(PIECEWISE, 500, 1):
        per_sample = {"solver": "highs", "method": "hull_per_sample", "time_limit": 25}
        yield cell | race(instance, {"solver": "highs", "method": "hull"}, per_sample)


def route_choice(settings: Settings) -> Rows:
    """The default against the fastest other route, on small real tables. A route is stopped once it has lost."""
    if settings.data_dir is None:
        print("  skipped: the real tables need --data-dir")
        return
    for name in ("spect",) if settings.quick else ("bike", "spect", "tic-tac-toe", "vegas"):
        table = tables.load(settings.data_dir, name)
        for (label, loss), radius in itertools.product(tables.LOSSES[table.task].items(), (0.001, 0.1)):
            instance = Instance(table.scaled(), table.roles, loss, radius, len(table.roles["categorical"]))
            default = timed(instance)
            others = {"per_sample": baseline(instance), "barrier": {"method": "barrier"}}
            if isinstance(loss, wdro.PiecewiseAffine):
                others |= {
                    f"hull on {solver}": {"solver": solver, "method": "hull"} for solver in ("highs", "clarabel")
                }
                others["hull_per_sample"] = {"method": "hull_per_sample"}
            limit = 3 * default["seconds"] + 0.2
            runs = {route: timed(instance, **options, time_limit=limit) for route, options in others.items()}
            finished = {route: run["seconds"] for route, run in runs.items() if run["status"] == "optimal"}
            rival = min(finished, key=finished.__getitem__, default="none")
            cell = {"table": name, "loss": label, "radius": radius, "status": default["status"], "rival": rival}
            seconds = finished.get(rival, limit)
            yield cell | {
                "seconds": default["seconds"],
                "other_seconds": seconds,
                "ratio": seconds / default["seconds"],
            }


def scale(settings: Settings) -> Rows:
    cells = [
        *itertools.product(LOSSES, (10_000, 100_000)),
        *itertools.product(("hinge", "pinball", "logistic"), (10**6,)),
    ]
    for loss, rows in cells[:2] if settings.quick else cells:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            yield {"loss": loss, "rows": settings.rows(rows)} | fresh.submit(
                footprint, loss, settings.rows(rows), 0
            ).result()


def integer_host(settings: Settings) -> Rows:
    """A sparse integer score: lazy cuts against the shared hull, both on SCIP."""
    for rows in (200,) if settings.quick else (200, 1000, 5000):
        instance = synthetic("hinge", settings.rows(rows), 0.5, 0, 4 if settings.quick else 8)
        lazy, hull = ({"solver": "scip", "method": method, "time_limit": 40} for method in ("lazy", "hull"))
        yield {"rows": settings.rows(rows)} | race(dataclasses.replace(instance, host=sparse_score), lazy, hull)


SECTIONS: dict[str, Callable[[Settings], Rows]] = {
    "baseline": against_baseline,
    "monolith": against_per_sample_hull,
    "hulls": shared_against_per_sample_hull,
    "choice": route_choice,
    "scale": scale,
    "integer": integer_host,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}, or report")
    parser.add_argument("--quick", action="store_true", help="tiny instances, to check that everything runs")
    parser.add_argument("--seeds", type=int, default=3, help="seeds per cell at 2,500 rows")
    parser.add_argument("--data-dir", type=Path, help="the folder with the UCI tables")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results"), help="where results go")
    options = parser.parse_args(arguments)
    if unknown := set(options.sections) - {*SECTIONS, "report"}:
        parser.error(f"unknown section: {', '.join(unknown)}")
    folder = options.out / ("speed-quick" if options.quick else "speed")
    folder.mkdir(parents=True, exist_ok=True)
    warm_up()
    for name in [name for name in options.sections or SECTIONS if name != "report"]:
        print(name, flush=True)
        rows = []
        for row in SECTIONS[name](Settings(options.quick, options.seeds, options.data_dir)):
            rows.append(row)
            print(
                " ",
                *(f"{key}={value:.3g}" if isinstance(value, float) else f"{key}={value}" for key, value in row.items()),
                flush=True,
            )
        if rows:
            pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
    speed_report.write(folder)


if __name__ == "__main__":
    main()
