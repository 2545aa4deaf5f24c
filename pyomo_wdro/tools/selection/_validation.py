"""What `cross_validate` returns."""

import html
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pyomo_wdro._wording import without_mathematics
from pyomo_wdro.problem._predictor import LinearPredictor

SETTINGS = ["radius", "kappa_y", "kappa_z", "alpha"]


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """Validation scores by candidate. Lower is better.

    Attributes
    ----------
    folds
        A row per candidate and fold: ``radius, kappa_y, alpha, fold, status, score, seconds``. The score
        is NaN unless the status is ``"optimal"``. If `kappa_z` was given, every table has that column too.
    scoring
        The name of the score.
    """

    folds: pd.DataFrame
    scoring: str
    _predictors: list[LinearPredictor | None]
    _spread: dict[Hashable, float]

    @property
    def _settings(self) -> list[str]:
        return [name for name in SETTINGS if name in self.folds]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per candidate: ``radius, kappa_y, alpha, score, standard_error, status``.

        The score is the mean over the folds. If a fold was not solved to optimality, the score is NaN
        and the status is that fold's.
        """
        table = self.folds.groupby(self._settings, sort=False, as_index=False).agg(
            score=("score", "mean"),
            standard_error=("score", "sem"),
            status=("status", lambda each: next((s for s in each if s != "optimal"), "optimal")),
        )
        table.loc[table["status"] != "optimal", ["score", "standard_error"]] = np.nan
        return table

    @property
    def best(self) -> pd.Series:
        """The row of `table` with the lowest score. A tie goes to the most robust candidate."""
        return self._most_robust(self.table["score"].min())

    @property
    def one_standard_error(self) -> pd.Series:
        """The most robust row within one standard error of `best`. With one split it is `best`.

        Most robust means the largest radius, then the largest alpha, then the smallest kappa_y and kappa_z.
        """
        best = self.best
        return self._most_robust(best["score"] + np.nan_to_num(best["standard_error"]))

    def _most_robust(self, limit: float) -> pd.Series:
        # Equal error rates can differ in their last digit, with the order of the sum.
        close = self.table[self.table["score"] <= limit + 1e-12 * abs(limit)]
        costs = self._settings[1:-1]
        return close.sort_values(["radius", "alpha", *costs], ascending=[False, False, *[True] * len(costs)]).iloc[0]

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """A row per coefficient of each optimal fit.

        The columns are ``radius, kappa_y, alpha, fold, feature, level, coefficient``.
        """
        keys = self.folds[[*self._settings, "fold"]]
        tables = [
            predictor.coefficients.assign(**key)
            for key, predictor in zip(keys.to_dict("records"), self._predictors, strict=True)
            if predictor is not None
        ]
        columns = [*keys.columns, "feature", "level", "coefficient"]
        return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)

    def _headlines(self) -> list[str]:
        choices = {"best": self.best, "one standard error": self.one_standard_error}
        return [f"Validation {self.scoring} over {self.folds['fold'].nunique()} fold(s)"] + [
            f"{name}: " + ", ".join(f"{key} {row[key]:.6g}" for key in [*self._settings, "score"])
            for name, row in choices.items()
        ]

    def __repr__(self) -> str:
        return "\n".join([*self._headlines(), "", self.table.to_string(index=False, max_rows=60)])

    def _repr_html_(self) -> str:
        headlines = "<br>".join(map(html.escape, self._headlines()))
        return without_mathematics(f"<p>{headlines}</p>{self.table.to_html(index=False, max_rows=60)}")
