"""The tables and the plot of docs/performance.md, from the saved timings."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.markdown import markdown


def write(folder: Path) -> None:
    results = {path.stem: pd.read_csv(path) for path in sorted(folder.glob("*.csv"))}
    report = "\n".join(_tables(results))
    (folder / "report.md").write_text(report, encoding="utf-8")
    print(f"\n{report}")
    if "baseline" in results:
        _plot(results["baseline"]).savefig(folder / "speed.png", dpi=110)


def _geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def _tables(results: dict[str, pd.DataFrame]) -> Iterator[str]:
    for name, table in results.items():
        if len(unfinished := table[table["status"] != "optimal"]):
            yield markdown(f"{name}: NOT OPTIMAL", unfinished)
        if name in ("baseline", "monolith", "hulls"):
            for rows, part in table.groupby("rows"):
                yield _races(f"{name}, {rows:,} rows", part)
        elif name == "choice":
            yield markdown(name, table.drop(columns="status"))
        elif name == "scale":
            yield markdown(name, table.drop(columns="objective"))
        else:
            yield markdown(name, table)


def _races(title: str, table: pd.DataFrame) -> str:
    def cell(runs: pd.DataFrame) -> str:
        fast, slow = (_geometric_mean(runs[column]) for column in ("seconds", "other_seconds"))
        bound = ">" if runs["capped"].any() else ""
        return f"{fast:.2f} / {bound}{slow:.1f} s, {bound}{slow / fast:.1f}×"

    cells = (
        table.groupby(["loss", "share"], sort=False)[["seconds", "other_seconds", "capped"]]
        .apply(cell)
        .unstack(sort=False)
    )
    summary = f"geometric mean {_geometric_mean(table['ratio']):.1f}×, worst run {table['ratio'].min():.1f}×"
    return markdown(
        f"{title}: {summary}, {table['capped'].sum()} capped", cells.rename(columns="{:.0%} categorical".format)
    )


def _plot(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for ax, (rows, part) in zip(figure.subplots(1, 2, sharex=True, sharey=True), table.groupby("rows"), strict=False):
        capped = part["capped"]
        ax.scatter(part["seconds"], part["loss"], label="default", alpha=0.7)
        ax.scatter(part["other_seconds"][~capped], part["loss"][~capped], color="C1", label="Algorithm 1", alpha=0.7)
        ax.scatter(
            part["other_seconds"][capped], part["loss"][capped], color="C1", marker=">", label="stopped unfinished"
        )
        ax.set(xscale="log", xlabel="seconds to a certified gap of 1e-6", title=f"{rows:,} rows")
        ax.grid(axis="x", alpha=0.3)
    figure.axes[0].invert_yaxis()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
