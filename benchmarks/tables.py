"""The paper's 15 UCI tables, read from a folder with one CSV each and a ``datasets.json`` of roles."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

import pyomo_wdro as wdro
from benchmarks.instances import synthetic

# The paper's row counts show that it dropped incomplete rows here and kept them elsewhere.
_DROPS_INCOMPLETE_ROWS = ("breast-cancer", "imports")
_STAND_INS = {"synthetic-classes": "hinge", "synthetic-values": "pinball"}

LOSSES = {
    "classification": {
        "logistic": wdro.Logistic(),
        "hinge": wdro.Hinge(),
        "smooth_hinge": wdro.SmoothHinge(),
    },
    "regression": {
        "huber": wdro.Huber(0.5),
        "pinball": wdro.Pinball(0.5),
        "insensitive": wdro.EpsilonInsensitive(0.1),
    },
}


@dataclass(frozen=True)
class Table:
    """A data set and the arguments of `MixedData` for it."""

    name: str
    frame: pd.DataFrame
    roles: dict[str, Any]

    @property
    def task(self) -> str:
        return "classification" if "positive" in self.roles else "regression"

    def scaled(self, rows: Any = slice(None)) -> pd.DataFrame:
        """The table with numeric features and a regression target mapped so that `rows` span [-1, 1]."""
        columns = self.roles["numeric"] + [self.roles["target"]] * (self.task == "regression")
        part = self.frame[columns].iloc[rows]
        middle, half = (part.max() + part.min()) / 2, ((part.max() - part.min()) / 2).replace(0, 1)
        return self.frame.assign(**{name: (self.frame[name] - middle[name]) / half[name] for name in columns})


def names(folder: Path | None) -> list[str]:
    """The tables in `folder`, or without one the synthetic stand-ins."""
    return list(_STAND_INS if folder is None else json.loads((folder / "datasets.json").read_text()))


@cache
def load(folder: Path | None, name: str) -> Table:
    if folder is None or name in _STAND_INS:
        frame = synthetic(_STAND_INS[name], 60, 0.5, 0, features=4).frame
        roles = {"target": "y", "numeric": ["x0", "x1"], "categorical": ["z0", "z1"]}
        return Table(name, frame, roles | ({"positive": 1} if _STAND_INS[name] == "hinge" else {}))
    entry = json.loads((folder / "datasets.json").read_text())[name]
    target, numeric, categorical = entry["target"], entry["numeric"], entry["categorical"]
    frame = wdro.read_table(
        folder / f"{name}.csv",
        columns=[*numeric, *categorical, target],
        numeric=numeric,
        categorical=categorical,
        case="merge",
    )
    frame = frame.dropna(subset=None if name in _DROPS_INCOMPLETE_ROWS else [target]).reset_index(drop=True)
    roles = {"target": target, "numeric": numeric, "categorical": categorical, "missing": "impute"}
    return Table(name, frame, roles | ({"positive": entry["positive"]} if "positive" in entry else {}))
