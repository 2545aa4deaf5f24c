"""`CrossValidation`: the scores of a sweep over folds and candidates, and the choices that follow from them."""

import html
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import spread
from pyomo_wdro._errors import SolverError
from pyomo_wdro._wording import without_mathematics
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._predictor import LinearPredictor
from pyomo_wdro.tools.selection._scoring import Score, Scoring
from pyomo_wdro.tools.sweep._sweep import Trial, first_failure

# The columns that identify a candidate, in the order of the tables.
_SETTINGS = ("radius", "kappa_y", "kappa_z", "alpha")
# Scores this close, relative to their size, are a tie. Equal error rates can differ with the order of their sum.
_TIE = 1e-12
# The most rows of the table that are displayed.
_MOST_ROWS_SHOWN = 60


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The validation score of each candidate, as `cross_validate` returns it. Lower is better.

    Attributes
    ----------
    folds : DataFrame
        A row per candidate and fold: ``radius, kappa_y, alpha, fold, status, score, seconds``. The score
        is NaN unless the status is ``"optimal"``. If `kappa_z` was given, every table has that column too.
    scoring : str
        The name of the score.

    Examples
    --------
    >>> import pandas as pd, pyomo_wdro as wdro
    >>> days = pd.DataFrame({"temp": range(12), "sold": [1, 2, 6, 5, 9, 9, 13, 15, 15, 19, 19, 23]})
    >>> data = wdro.MixedData(days, target="sold")
    >>> validation = wdro.cross_validate(data, loss=wdro.Huber(1), radii=[0, 5], cv=3, progress=False)
    >>> validation.table[["radius", "status"]]
       radius   status
    0     0.0  optimal
    1     5.0  optimal
    >>> float(validation.best["radius"]), len(validation.folds)
    (0.0, 6)
    """

    folds: pd.DataFrame
    scoring: str
    # The predictor of each row of `folds`.
    _predictors: list[LinearPredictor | None]
    # The standard deviation of each numeric feature.
    _spread: dict[Hashable, float]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per candidate: ``radius, kappa_y, alpha, score, standard_error, status``.

        The score is the mean over the folds. If a fold was not solved to optimality, the score is NaN
        and the status is that fold's.
        """
        table = self.folds.groupby(settings_of(self), sort=False, as_index=False).agg(
            score=("score", "mean"),
            standard_error=("score", "sem"),
            status=("status", first_failure),
        )
        table.loc[table["status"] != "optimal", ["score", "standard_error"]] = np.nan
        return table

    @property
    def best(self) -> pd.Series:
        """The row of `table` with the lowest score. A tie goes to the most robust candidate."""
        return self._most_robust_within(self.table["score"].min())

    @property
    def one_standard_error(self) -> pd.Series:
        """The most robust row of `table` within one standard error of `best`. With one split it is `best`.

        Most robust means the largest radius, then the largest alpha, then the smallest kappa_y and kappa_z.
        """
        best = self.best
        return self._most_robust_within(best["score"] + np.nan_to_num(best["standard_error"]))

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """A row per coefficient of each optimal fit.

        The columns are ``radius, kappa_y, alpha, fold, feature, level, coefficient``.
        """
        keys = self.folds[[*settings_of(self), "fold"]]
        tables = [
            predictor.coefficients.assign(**key)
            for key, predictor in zip(keys.to_dict("records"), self._predictors, strict=True)
            if predictor is not None
        ]
        columns = [*keys.columns, "feature", "level", "coefficient"]
        return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)

    def _most_robust_within(self, highest_score: float) -> pd.Series:
        close = self.table[self.table["score"] <= highest_score + _TIE * abs(highest_score)]
        costs = [name for name in ("kappa_y", "kappa_z") if name in close]
        ascending = [False, False] + [True] * len(costs)
        return close.sort_values(["radius", "alpha", *costs], ascending=ascending).iloc[0]

    def __repr__(self) -> str:
        return "\n".join([*headlines_of(self), "", self.table.to_string(index=False, max_rows=_MOST_ROWS_SHOWN)])

    def _repr_html_(self) -> str:
        headlines = "<br>".join(map(html.escape, headlines_of(self)))
        return without_mathematics(f"<p>{headlines}</p>{self.table.to_html(index=False, max_rows=_MOST_ROWS_SHOWN)}")


def validation_of(trials: Iterable[tuple[int, Trial[Score]]], data: MixedData, scoring: Scoring) -> CrossValidation:
    """The `CrossValidation` of some trials on folds of `data`. Each trial comes after the number of its fold."""
    rows = [_row(fold, trial) for fold, trial in trials]
    settings = [name for name in _SETTINGS if rows[0][name] is not None]
    rows.sort(key=lambda row: [row[name] for name in (*settings[1:], "radius", "fold")])
    deviations = spread(encoded(data).values, encoded(data).weights)
    return CrossValidation(
        pd.DataFrame(rows, columns=[*settings, "fold", "status", "score", "seconds"]),
        "score" if callable(scoring) else scoring.replace("_", " "),
        [row["predictor"] for row in rows],
        dict(zip(data.numeric, deviations.tolist(), strict=True)),
    )


def _row(fold: int, trial: Trial[Score]) -> dict[str, Any]:
    candidate = trial.candidate
    return {
        "radius": candidate.radius,
        "kappa_y": trial.measurement.kappa_y if candidate.kappa_y is None else candidate.kappa_y,
        "kappa_z": candidate.kappa_z,
        "alpha": candidate.alpha,
        "fold": fold,
        "status": trial.status,
        "score": trial.measurement.value,
        "seconds": trial.seconds,
        "predictor": trial.measurement.predictor,
    }


def report_failures(validation: CrossValidation) -> None:
    """Warn of candidates that have no score, or raise `SolverError` if none has one."""
    table = validation.table
    failed = table[table["status"] != "optimal"]
    causes = ", ".join(failed["status"].unique())
    if len(failed) == len(table):
        raise SolverError(
            f"no candidate was solved to optimality in every fold ({causes}). Try other radii, check the "
            "model's constraints, or allow more time."
        )
    if len(failed):
        warnings.warn(
            f"{len(failed)} of {len(table)} candidates have no score and cannot be chosen, since a fold "
            f"was not solved to optimality ({causes}).",
            RuntimeWarning,
            stacklevel=3,
        )


def settings_of(validation: CrossValidation) -> list[str]:
    """The columns that identify a candidate in the validation's tables. The radius comes first."""
    return [name for name in _SETTINGS if name in validation.folds]


def deviations_of(validation: CrossValidation) -> dict[Hashable, float]:
    """The standard deviation of each numeric feature over all the rows."""
    return validation._spread


def headlines_of(validation: CrossValidation) -> list[str]:
    """The lines above a printed validation's table: what was scored, and the two choices."""
    lines = [f"Validation {validation.scoring} over {validation.folds['fold'].nunique()} fold(s)"]
    for name, row in (("best", validation.best), ("one standard error", validation.one_standard_error)):
        values = ", ".join(f"{column} {row[column]:.6g}" for column in [*settings_of(validation), "score"])
        lines.append(f"{name}: {values}")
    return lines
