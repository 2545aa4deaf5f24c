"""Our errors on the UCI tables beside the paper's."""

from pathlib import Path

import pandas as pd

from benchmarks.markdown import markdown

_CELL = ["loss", "table", "size"]
_PAIRS = [("MixF", "Nom"), ("MixF", "ConF"), ("MixF", "r-Nom"), ("r-MixF", "r-Nom"), ("r-MixF", "MixF")]
_FEWEST_SPLITS, _MANY_SPLITS = 2, 20


def write(results: pd.DataFrame, methods: list[str]) -> str:
    """A table per loss, and a count of wins. A method with too few splits in a cell is left blank."""
    paper = pd.read_csv(Path(__file__).with_name("paper_errors.csv"), comment="#", index_col=_CELL)
    rows, verdicts = [], []
    for cell, runs in results.groupby(_CELL):
        errors = runs.pivot_table("error", "split", "method").reindex(columns=methods)
        errors = errors.loc[:, errors.count() >= _FEWEST_SPLITS]
        if "Nom" not in errors:
            continue
        task = runs["task"].iloc[0]
        theirs = paper.loc[cell] if cell in paper.index else pd.Series(float("nan"), methods)
        if task == "classification":
            errors, digits = 100 * errors, 1
        else:
            errors, theirs, digits = errors / errors["Nom"].mean(), theirs / theirs["Nom"], 3
        row = dict(zip(_CELL, cell, strict=True)) | {"splits": errors.count().min()}
        for name in methods:
            row[name] = (
                f"{errors[name].mean():.{digits}f} ({theirs[name]:.{digits}f})".replace(" (nan)", "")
                if name in errors
                else ""
            )
        for first, second in (pair for pair in _PAIRS if set(pair) <= set(errors)):
            difference = errors[first] - errors[second]
            mean, error = difference.mean(), difference.sem()
            if (first, second) in _PAIRS[:2]:
                row[f"{first} − {second}"] = f"{mean:+.{digits}f} ± {error:.{digits}f}"
            clear = abs(mean) > 2 * error + 1e-6
            verdicts.append(
                {
                    "task": task,
                    "comparison": f"{first} against {second}",
                    "cells": 1,
                    "lower": mean < -1e-6,
                    "higher": mean > 1e-6,
                }
                | {"clearly lower": clear and mean < 0, "clearly higher": clear and mean > 0}
                | {"lower in the paper": theirs[first] < theirs[second]}
                | {"change": mean if task == "classification" else 100 * mean}
            )
        rows.append(row)
    if not verdicts:
        return f"No cell has {_FEWEST_SPLITS} splits yet.\n"
    parts = [
        markdown(f"### {loss}", table.drop(columns="loss").replace("", None).dropna(axis=1, how="all").fillna(""))
        for loss, table in pd.DataFrame(rows).groupby("loss")
    ]
    longer = results.groupby([*_CELL, "method"])["error"].agg(splits="size", error="mean", standard_error="sem")
    longer = longer[longer["splits"] > _MANY_SPLITS]
    if len(longer):
        parts.append(markdown("Cells with many more splits", longer))
    pooled = pd.DataFrame(verdicts).groupby(["task", "comparison"])
    changes = pooled["change"].agg(lambda each: f"{each.mean():+.2f} ± {each.sem():.2f}")
    wins = pooled.sum().assign(change=changes).rename(columns={"change": "mean change, in points or % of Nom"})
    return "\n".join(
        [*parts, markdown(f"Mean errors compared ({results['unsolved'].sum()} candidates unsolved)", wins)]
    )
