"""The JSON file of a predictor, in each of its versions."""

import json
import os
from collections.abc import Hashable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pyomo_wdro._advice import Wording
from pyomo_wdro._errors import DataError
from pyomo_wdro._files import write_atomically
from pyomo_wdro.problem._columns import plain
from pyomo_wdro.problem._combined import Combined
from pyomo_wdro.problem._one_hot import OneHot
from pyomo_wdro.problem._readings import Reading
from pyomo_wdro.problem._schema import Schema

# The value of "format", which marks a JSON file as a predictor.
_FORMAT = "pyomo-wdro-predictor"
# Version 2 adds "folded" and "combined", and version 3 "readings" and "drops_incomplete_rows".
# A predictor is saved in the first version that can hold it, which more releases read.
_VERSIONS = (1, 2, 3)


def as_document(
    schema: Schema,
    target: Hashable,
    classes: tuple[Any, Any] | None,
    intercept: float,
    slopes: Mapping[Hashable, float],
    effects: Mapping[tuple[Hashable, Any], float],
) -> dict[str, Any]:
    """The JSON document of a predictor, in the earliest version that can hold it."""
    version = _version_for(schema)
    document = {
        "format": _FORMAT,
        "version": version,
        "target": target,
        "classes": classes,
        "intercept": intercept,
        "numeric": [{"name": name, "slope": slope, "fill": schema.fill.get(name)} for name, slope in slopes.items()],
        "categorical": [
            {"name": name, "levels": levels, "effects": [effects[name, level] for level in levels]}
            for name, levels in schema.levels.items()
        ],
        "one_hot": [{"name": name, "levels": levels} for name, levels in schema.one_hot.items()],
    }
    if version >= 2:
        document["folded"] = [
            {"name": name, "columns": list(each.levels), "levels": list(each.levels.values()), "dropped": each.dropped}
            for name, each in schema.folded.items()
        ]
        document["combined"] = [
            {"name": name, "parts": [{"name": part, "levels": levels} for part, levels in each.parts.items()]}
            for name, each in schema.combined.items()
        ]
    if version >= 3:
        document["readings"] = [{"name": name, **asdict(reading)} for name, reading in schema.readings.items()]
        document["drops_incomplete_rows"] = schema.drops_incomplete_rows
    return document


def from_document(document: dict[str, Any]) -> tuple[Schema, Hashable, tuple[Any, Any] | None, list[float]]:
    """The schema, target, classes and coefficients. A damaged document raises KeyError, TypeError or ValueError."""
    schema = _schema(document)
    if any(len(each.levels) != len(schema.levels[name]) for name, each in schema.combined.items()):
        raise ValueError("a combined feature lacks some combinations")
    beta = [document["intercept"], *(entry["slope"] for entry in document["numeric"])]
    for entry in document["categorical"]:
        beta += [effect for _, effect in zip(entry["levels"], entry["effects"], strict=True)]
    if len({*schema.numeric, *schema.cells}) != len(beta) - 1:
        raise ValueError("a feature or a level appears twice")
    classes = None
    if document["classes"] is not None:
        negative, positive = document["classes"]
        classes = negative, positive
    return schema, document["target"], classes, beta


def write(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    """Write a document to a file, which is replaced completely or not at all."""
    write_atomically(path, json.dumps(document, indent=1, ensure_ascii=False, default=_as_json) + "\n")


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The document in a file, if it is a predictor of a version that this release knows."""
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
    return document


def _version_for(schema: Schema) -> int:
    """The earliest version of the format that can hold this schema."""
    if schema.readings or schema.drops_incomplete_rows:
        return 3
    return 2 if schema.folded or schema.combined else 1


def _schema(document: dict[str, Any]) -> Schema:
    """The schema that a document of any version describes."""
    version = document["version"]
    folded = document["folded"] if version >= 2 else ()
    readings = document["readings"] if version >= 3 else ()
    return Schema(
        numeric=tuple(entry["name"] for entry in document["numeric"]),
        levels={entry["name"]: tuple(entry["levels"]) for entry in document["categorical"]},
        fill={entry["name"]: float(entry["fill"]) for entry in document["numeric"] if entry["fill"] is not None},
        one_hot={entry["name"]: tuple(entry["levels"]) for entry in document["one_hot"]},
        folded={
            entry["name"]: OneHot(dict(zip(entry["columns"], entry["levels"], strict=True)), entry["dropped"])
            for entry in folded
        },
        combined={
            entry["name"]: Combined({part["name"]: tuple(part["levels"]) for part in entry["parts"]})
            for entry in document.get("combined", ())
        },
        readings={entry["name"]: Reading.of_json(entry) for entry in readings},
        drops_incomplete_rows=version >= 3 and bool(document["drops_incomplete_rows"]),
    )


def _as_json(label: Any) -> Any:
    """A label as a JSON value. One that JSON has no type for, such as a date, is saved and matched as its text."""
    value = plain(label)
    return value if isinstance(value, int | float | str) else str(value)
