"""The tables that ``pyomo-wdro fit`` prints. Without --all, long ones are shortened to fit on a screen."""

from collections import Counter

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.command._output import aligned
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._losses import Loss
from pyomo_wdro.problem._predictor import LinearPredictor

# The most lines that either table takes below its headings.
_MOST_LINES = 12


def roles_table(data: MixedData, loss: Loss, roles: dict[str, str], rows_in_file: int, *, whole: bool) -> str:
    """The number of rows, and each column's role. Unless `whole`, a long table keeps the roles that may surprise."""
    details = {name: f", {len(levels)} level(s)" for name, levels in encoded(data).schema.original_levels.items()}
    for name, gaps in zip(data.numeric, np.isnan(encoded(data).raw_values).sum(axis=0), strict=True):
        details[name] = f", {gaps:,} imputed" if gaps else ""
    if classes := encoded(data).classes(loss.task):
        details[data.target] = f", {classes[1]!r} (positive) against {classes[0]!r}"
    described = {name: role + details.get(name, "") for name, role in roles.items()}

    shown = set(roles)
    if not whole and len(roles) > _MOST_LINES:
        shown = set(sorted(roles, key=lambda name: _rank(described[name]))[: _MOST_LINES - 1])
    table = aligned([["column", "role"], *([name, text] for name, text in described.items() if name in shown)])
    if rest := Counter(_kind(role) for name, role in roles.items() if name not in shown):
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in rest.items())
        table += f"\n... and {rest.total():,} more: {kinds}. --all lists them."

    count = f"{len(data):,} rows"
    if len(data) < rows_in_file:
        count += f", after dropping {rows_in_file - len(data):,} with missing values"
    return f"{count}\n\n{table}"


def coefficients_table(data: MixedData, predictor: LinearPredictor, *, whole: bool) -> str:
    """The coefficients in their order. Unless `whole`, a long table keeps the intercept and the most influential."""
    coefficients = predictor.coefficients
    total = len(coefficients)
    if not whole and total > _MOST_LINES:
        strongest = np.argsort(-_influence(data, coefficients["coefficient"].to_numpy()[1:]), kind="stable")
        coefficients = coefficients.iloc[[0, *sorted(1 + strongest[: _MOST_LINES - 2])]]
    rows = [
        [str(feature), "" if level is None else str(level), f"{value + 0.0: .6g}"]
        for feature, level, value in coefficients.itertuples(index=False)
    ]
    table = aligned([["feature", "level", " coefficient"], *rows])
    if len(rows) < total:
        table += f"\n... and {total - len(rows):,} more, which move the prediction less. --all lists them."
    return table


def _kind(role: str) -> str:
    """A role without its details, under which the columns that are not listed are counted."""
    return "one-hot" if role.startswith("a level of") else role.partition(":")[0]


def _rank(role: str) -> int:
    """A sort key for roles: the target and the weight, then what the command decided by itself, then the rest."""
    if role.startswith(("target", "weight")):
        return 0
    if role.startswith("left out") and "--ignore" not in role:
        return 1
    return 2 if role.startswith(("categorical", "numeric, ")) else 3


def _influence(data: MixedData, coefficients: FloatArray) -> FloatArray:
    """Each slope or effect times the standard deviation of what it multiplies."""
    deviations = [encoded(data).values.std(axis=0)]
    for levels, codes in zip(data.levels.values(), encoded(data).codes.T, strict=True):
        shares = np.bincount(codes, minlength=len(levels)) / len(codes)
        deviations.append(np.sqrt(shares * (1 - shares)))
    return np.abs(coefficients) * np.concatenate(deviations)
