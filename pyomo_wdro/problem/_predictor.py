"""The fitted linear predictor and its file format."""

import json
import os
import textwrap
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pyomo_wdro._advice import Wording
from pyomo_wdro._arrays import FloatArray, IntArray, finite_array
from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro._files import write_atomically
from pyomo_wdro._wording import listing
from pyomo_wdro.problem._columns import plain, positions
from pyomo_wdro.problem._combined import Combined
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._one_hot import OneHot
from pyomo_wdro.problem._prediction import prediction
from pyomo_wdro.problem._schema import Schema, as_table
from pyomo_wdro.problem._target import Task, label_array

_FORMAT = "pyomo-wdro-predictor"
# Version 2 adds "folded" and "combined". Without them a predictor is saved as version 1, which more releases read.
_VERSIONS = (1, 2)


class LinearPredictor:
    """``intercept + Σ slope[feature] * value + Σ effect[feature, level]``, in the user's units.

    Get one from ``block.predictor()``, `load` or `from_coefficients`.
    """

    _schema: Schema
    _target: Hashable
    _classes: tuple[Any, Any] | None
    _beta: FloatArray
    # What the block that it came from has to say of it. This is not saved.
    _remarks: tuple[str, ...] = ()

    @classmethod
    def _of(cls, schema: Schema, target: Hashable, classes: tuple[Any, Any] | None, beta: Any) -> "LinearPredictor":
        predictor = cls()
        predictor._schema, predictor._target, predictor._classes = schema, target, classes
        predictor._beta = finite_array("the coefficients", beta, 1)
        return predictor

    @classmethod
    def from_coefficients(
        cls,
        data: MixedData,
        *,
        task: Task,
        intercept: float = 0.0,
        slope: Mapping[Any, float] | None = None,
        effect: Mapping[Any, float] | None = None,
    ) -> "LinearPredictor":
        """A predictor on the features of `data`. `effect` is keyed by (feature, level); the rest are zero."""
        if task not in ("regression", "classification"):
            raise ModelError(f"task must be 'regression' or 'classification', not {task!r}.")
        beta = [intercept]
        for given, keys in ((slope or {}, data.numeric), (effect or {}, data._schema.cells)):
            if strays := [key for key in given if key not in keys]:
                raise DataError(f"the data has no coefficient {strays[0]!r}. Choose from: {listing(keys)}.")
            beta += [given.get(key, 0.0) for key in keys]
        return cls._of(data._schema, data.target, data._classes(task), beta)

    @property
    def task(self) -> Task:
        """``"regression"`` or ``"classification"``."""
        return "regression" if self._classes is None else "classification"

    @property
    def target(self) -> Hashable:
        """The name of the predicted column."""
        return self._target

    @property
    def classes(self) -> tuple[Any, Any] | None:
        """The labels of the negative and the positive class, or None for regression."""
        return self._classes

    @property
    def intercept(self) -> float:
        """The constant term."""
        return float(self._beta[0])

    @property
    def slope(self) -> dict[Hashable, float]:
        """The slope of each numeric feature."""
        return dict(zip(self._schema.numeric, self._beta[1:].tolist(), strict=False))

    @property
    def effect(self) -> dict[tuple[Hashable, Any], float]:
        """The effect of each (feature, level)."""
        return dict(zip(self._schema.cells, self._beta[1 + len(self._schema.numeric) :].tolist(), strict=True))

    @property
    def coefficients(self) -> pd.DataFrame:
        """A row per coefficient, with columns ``feature``, ``level`` and ``coefficient``."""
        names = [("(intercept)", None), *((name, None) for name in self._schema.numeric), *self._schema.cells]
        return pd.DataFrame(names, columns=["feature", "level"], dtype=object).assign(coefficient=self._beta)

    def decision_function(self, frame: pd.DataFrame) -> FloatArray:
        """The linear score of each row. Columns that are not features are ignored."""
        return self._scores(*self._schema.encode(as_table(frame)))

    def _scores(self, values: FloatArray, codes: IntArray) -> FloatArray:
        first = 1 + values.shape[1]
        effects = self._beta[first + self._schema.starts[:-1] + codes].sum(axis=1)
        return self._beta[0] + values @ self._beta[1:first] + effects

    def predict(self, frame: pd.DataFrame) -> Any:
        """An array of values, or of labels: the positive class where the score is above zero."""
        scores = self.decision_function(frame)
        return scores if self._classes is None else label_array(self._classes)[(scores > 0).astype(int)]

    def expression(self, row: Mapping[Any, Any]) -> Any:
        """The score of a symbolic row, or of one whose numeric entries may be Pyomo expressions."""
        return prediction(self._schema, row, self._beta.tolist())

    def _aligned(self, data: MixedData, task: Task) -> FloatArray:
        """The coefficients in the layout of `data`, whose levels may be fewer or in another order."""
        classes = data._classes(task)
        beta = self._beta[self._schema.places_of(data._schema)]
        if task != self.task or (classes and self._classes and positions(classes[1:], self._classes) != [1]):
            raise DataError(
                f"the predictor is for {self.task} (classes: {self._classes}), but the loss and data are for "
                f"{task} (classes: {classes}). Use the same kind of loss and the same positive class."
            )
        return beta

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the predictor as versioned JSON. The file is replaced completely or not at all."""
        schema, effect = self._schema, self.effect
        document = {
            "format": _FORMAT,
            "version": 2 if schema.folded or schema.combined else 1,
            "target": self._target,
            "classes": self._classes,
            "intercept": self.intercept,
            "numeric": [
                {"name": name, "slope": slope, "fill": schema.fill.get(name)} for name, slope in self.slope.items()
            ],
            "categorical": [
                {"name": name, "levels": levels, "effects": [effect[name, level] for level in levels]}
                for name, levels in schema.levels.items()
            ],
            "one_hot": [{"name": name, "levels": levels} for name, levels in schema.one_hot.items()],
        }
        if document["version"] == 2:
            document["folded"] = [
                {
                    "name": name,
                    "columns": list(each.levels),
                    "levels": list(each.levels.values()),
                    "dropped": each.dropped,
                }
                for name, each in schema.folded.items()
            ]
            document["combined"] = [
                {"name": name, "parts": [{"name": part, "levels": levels} for part, levels in each.parts.items()]}
                for name, each in schema.combined.items()
            ]
        write_atomically(path, json.dumps(document, indent=1, ensure_ascii=False, default=_as_json) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LinearPredictor":
        """Read a predictor that `save` wrote."""
        name = os.fspath(path)
        try:
            document = json.loads(Path(path).read_bytes())
        except OSError as error:
            raise DataError(f"cannot read {name}: {error.strerror}.") from error
        except ValueError as error:
            raise DataError(f"{name} is truncated or is not JSON ({error}). Save the predictor again.") from None
        if not isinstance(document, dict) or document.get("format") != _FORMAT:
            writer = Wording(python="LinearPredictor.save", command="pyomo-wdro fit --out")
            raise DataError(f"{name} is not a saved predictor. Write one with ", writer, ".")
        if document.get("version") not in _VERSIONS:
            raise DataError(
                f"{name} has format version {document.get('version')!r}, and this release reads versions "
                f"up to {_VERSIONS[-1]}. Upgrade pyomo-wdro."
            )
        try:
            return cls._from_document(document)
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(f"{name} is damaged ({error!r}). Save the predictor again.") from None

    @classmethod
    def _from_document(cls, document: dict[str, Any]) -> "LinearPredictor":
        numeric, categorical = document["numeric"], document["categorical"]
        schema = Schema(
            tuple(entry["name"] for entry in numeric),
            {entry["name"]: tuple(entry["levels"]) for entry in categorical},
            {entry["name"]: float(entry["fill"]) for entry in numeric if entry["fill"] is not None},
            {entry["name"]: tuple(entry["levels"]) for entry in document["one_hot"]},
            {
                entry["name"]: OneHot(dict(zip(entry["columns"], entry["levels"], strict=True)), entry["dropped"])
                for entry in (document["folded"] if document["version"] > 1 else ())
            },
            {
                entry["name"]: Combined({part["name"]: tuple(part["levels"]) for part in entry["parts"]})
                for entry in document.get("combined", ())
            },
        )
        if any(len(each.levels) != len(schema.levels[name]) for name, each in schema.combined.items()):
            raise ValueError("a combined feature lacks some combinations")
        beta = [document["intercept"], *(entry["slope"] for entry in numeric)]
        for entry in categorical:
            beta += [effect for _, effect in zip(entry["levels"], entry["effects"], strict=True)]
        if len({*schema.numeric, *schema.cells}) != len(beta) - 1:
            raise ValueError("a feature or a level appears twice")
        classes = None
        if document["classes"] is not None:
            negative, positive = document["classes"]
            classes = negative, positive
        return cls._of(schema, document["target"], classes, beta)

    def __repr__(self) -> str:
        table = self.coefficients.fillna("").to_string(index=False, max_rows=40)
        remarks = [textwrap.fill(remark, 100, break_on_hyphens=False) for remark in self._remarks]
        return "\n\n".join([f"LinearPredictor for {self._target!r} ({self.task})\n{table}", *remarks])


def _as_json(label: Any) -> Any:
    """A label that JSON has no type for, such as a date or an interval, is kept and matched by its text."""
    value = plain(label)
    return value if isinstance(value, int | float | str) else str(value)
