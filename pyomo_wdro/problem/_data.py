"""`MixedData`, the training table: the roles of its columns, and their checks and encoding."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Option, joined
from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro._legacy import upgraded_data
from pyomo_wdro._wording import listing
from pyomo_wdro.problem import _columns, _data_warnings, _target
from pyomo_wdro.problem._columns import as_names
from pyomo_wdro.problem._combined import Combined
from pyomo_wdro.problem._encoded import EncodedData
from pyomo_wdro.problem._one_hot import OneHot
from pyomo_wdro.problem._readings import Reading
from pyomo_wdro.problem._schema import Schema, as_table
from pyomo_wdro.problem._spellings import holds_numbers
from pyomo_wdro.reading._notation import attached


class MixedData:
    """An immutable table of numeric features, categorical features and perhaps a target.

    Parameters
    ----------
    frame
        One row per sample, in pandas, polars or Arrow. It is copied, never changed.
    target
        The column to predict. The loss decides whether it holds numbers or classes. The operations blocks
        need none.
    numeric, categorical
        The features. With neither given, numbers and amounts such as ``"$1,200"`` are numeric, and
        other text, booleans and Categoricals are categorical. With one or both given, only the listed columns
        and `one_hot` are used.
    weight
        A column of non-negative row weights. They are normalised.
    positive
        The +1 class, against all others. By default the later of two classes in sort order.
    levels
        The levels of some categorical features, reference level first. Otherwise they are a pandas
        Categorical's categories, or the sorted observed values.
    missing
        ``"error"``; ``"drop"`` the row; or ``"impute"`` the median, and for a category the level
        ``"(missing)"``. Targets and weights are never imputed. After ``"drop"``, a predictor gives such rows no
        prediction.
    one_hot
        Categorical features to make from 0/1 columns, as in ``{"region": ["region_east", "region_west"]}``.
        A row of zeros is the level whose column was dropped: the one more in `levels`, or ``"(other)"``.

    Raises
    ------
    DataError
        If a column is absent or has two roles, a cell does not fit its column's role, or a value is missing under
        ``missing="error"``. The message names the column, and the row if there is one.

    Warns
    -----
    DataWarning
        If the table may not mean what it seems to: it has an extreme outlier, a row of totals, one-hot columns that
        are not declared, or a feature with hundreds of levels.

    Examples
    --------
    >>> import pandas as pd
    >>> import pyomo_wdro as wdro
    >>> frame = pd.DataFrame({"price": [4.0, 6.0, 5.0], "sky": ["sun", "rain", "sun"], "sales": [30, 12, 24]})
    >>> data = wdro.MixedData(frame, "sales")
    >>> data
    MixedData(3 rows, target='sales', 1 numeric, 1 categorical)
    >>> data.levels
    {'sky': ('rain', 'sun')}
    """

    _encoded: EncodedData

    def __init__(
        self,
        frame: pd.DataFrame,
        target: Hashable | None = None,
        *,
        numeric: Iterable[Hashable] | None = None,
        categorical: Iterable[Hashable] | None = None,
        weight: Hashable | None = None,
        positive: Any = None,
        levels: Mapping[Any, Iterable[Any]] | None = None,
        missing: Literal["error", "drop", "impute"] = "error",
        one_hot: Mapping[Any, Iterable[Hashable]] | None = None,
    ) -> None:
        frame = as_table(frame)
        if missing not in ("error", "drop", "impute"):
            raise DataError(f"missing must be 'error', 'drop' or 'impute', not {missing!r}.")
        if not len(frame):
            raise DataError("the table is empty. It needs at least one row.")
        non_features = [name for name in (target, weight) if name is not None]
        declared = {name: as_names(given) for name, given in (levels or {}).items()}
        notations = attached(frame)
        frame, folded = _fold_one_hot_columns(frame, one_hot or {}, declared)
        numeric, categorical = _features_by_role(frame, non_features, numeric, categorical, declared, folded)
        if unknown := [name for name in declared if name not in categorical]:
            raise DataError(f"levels names {unknown[0]!r}, which is not a categorical feature. List it as one.")

        positions = _rows_to_keep(frame, non_features, numeric + categorical, missing)
        if len(positions) < len(frame):
            frame = frame.iloc[positions]
        target_column = _target_column(frame, target, positive)
        raw_weights = np.ones(len(frame)) if weight is None else _row_weights(frame[weight])
        raw_values = np.empty((len(frame), len(numeric)), order="F")
        readings: dict[Hashable, Reading | None] = {}
        for k, name in enumerate(numeric):
            raw_values[:, k], in_text = _columns.read_numbers(frame[name])
            readings[name] = Reading.of_numbers(raw_values[:, k], notations.get(name), in_text)
        codes: IntArray = np.empty((len(frame), len(categorical)), dtype=np.int32, order="F")
        feature_levels = {}
        for m, name in enumerate(categorical):
            feature_levels[name], codes[:, m] = _levels_and_codes(frame[name], declared.get(name))
            readings[name] = Reading.of_labels(feature_levels[name], notations.get(name))
        schema = Schema(
            tuple(numeric),
            feature_levels,
            folded=folded,
            readings={name: reading for name, reading in readings.items() if reading is not None},
            drops_incomplete_rows=missing == "drop",
        )
        ordered = tuple(
            name
            for name in categorical
            if getattr(frame[name].dtype, "ordered", False) and len(feature_levels[name]) > 2
        )
        self._encoded = EncodedData(
            schema, raw_values, codes, raw_weights, target_column, positive, positions, missing == "impute", ordered
        )
        self._warn_of_suspicious_data()
        for name in categorical:
            if name not in declared and not isinstance(frame[name].dtype, pd.CategoricalDtype):
                _data_warnings.warn_of_many_levels(name, len(feature_levels[name]))

    def _warn_of_suspicious_data(self) -> None:
        """Warn of undeclared one-hot columns, rows of totals and extreme outliers."""
        numbers = dict(zip(self.numeric, self._encoded.raw_values.T, strict=True))
        levels = self.levels
        labels = {name: (levels[name], codes) for name, codes in zip(levels, self._encoded.codes.T, strict=True)}
        _data_warnings.warn_of_one_hot(numbers, labels)
        _data_warnings.warn_of_totals(numbers, labels, self._encoded.target)
        # A target whose first cell has no digit holds classes. Testing that spares parsing a long column of text.
        may_be_numeric = any(map(str.isdigit, str(self._encoded.target.iloc[0])))
        if may_be_numeric and (amounts := self._encoded.numeric_target()) is not None:
            numbers[self.target] = amounts
        for name, values in numbers.items():
            _data_warnings.warn_of_outliers(name, values, self._encoded.target)

    @property
    def target(self) -> Hashable:
        """The name of the target column, or None."""
        return self._encoded.target.name

    @property
    def numeric(self) -> tuple[Hashable, ...]:
        """The names of the numeric features."""
        return self._encoded.schema.numeric

    @property
    def categorical(self) -> tuple[Hashable, ...]:
        """The names of the categorical features."""
        return tuple(self._encoded.schema.levels)

    @property
    def levels(self) -> dict[Hashable, tuple[Any, ...]]:
        """The levels of each categorical feature, reference level first."""
        return dict(self._encoded.schema.levels)

    @property
    def weights(self) -> FloatArray:
        """The probability of each row."""
        return self._encoded.weights.copy()

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the features and the target as they are used, after dropping or imputing.

        Combined features appear as their original columns.
        """
        rows = self._encoded
        return rows.decoded(rows.values, rows.codes, rows.target.array).set_axis(rows.target.index)

    def subset(self, rows: Any) -> "MixedData":
        """Some of the rows, with the same levels. Missing numbers are imputed from these rows alone.

        Parameters
        ----------
        rows
            Positions, a slice or a boolean mask.

        Returns
        -------
        MixedData
            The chosen rows, with their weights normalised again.

        Raises
        ------
        DataError
            If a position is out of range, or no row is chosen.
        """
        try:
            rows = np.arange(len(self))[rows]
        except IndexError as error:
            raise DataError(f"rows must be positions or a mask for {len(self)} rows: {error}.") from None
        if rows.ndim != 1 or not rows.size:
            raise DataError("the subset is empty. Give a list of positions or a mask with at least one row.")
        return as_mixed_data(self._encoded.take(rows))

    def as_numeric(self, features: Iterable[Hashable] | None = None) -> "MixedData":
        """The paper's unbounded continuous-feature model, for some categorical features or for all.

        Each level but the reference becomes a numeric column called ``"feature=level"``, which the
        adversary may move to any real value. Predictors still accept the original column.

        Parameters
        ----------
        features
            The categorical features to convert. By default all of them.

        Returns
        -------
        MixedData
            The same rows, with 0/1 columns in place of those features.

        Raises
        ------
        DataError
            If a name is not a categorical feature or was made by `combine`, or a new column's name is taken.
        """
        chosen = self.categorical if features is None else as_names(features)
        if unknown := [name for name in chosen if name not in self.categorical]:
            raise DataError(f"{unknown[0]!r} is not a categorical feature. Choose from: {listing(self.categorical)}.")
        if combinations := [name for name in chosen if name in self._encoded.schema.combined]:
            raise DataError(
                f"{combinations[0]!r} is a combination of features. Use as_numeric on the data before combine."
            )
        levels = self._encoded.schema.levels
        added = Schema((), {}, one_hot={name: levels[name] for name in levels if name in chosen})
        if taken := [name for name in added.indicators if name in (*self.numeric, *levels, self.target)]:
            raise DataError(f"the one-hot column {taken[0]!r} would duplicate another column. Rename that one.")
        columns = [self._encoded.codes[:, self.categorical.index(name)] == at for name, at in added.indicators.values()]
        schema = replace(
            self._encoded.schema,
            numeric=(*self.numeric, *added.indicators),
            levels={name: levels[name] for name in levels if name not in chosen},
            one_hot={**self._encoded.schema.one_hot, **added.one_hot},
        )
        raw_values = np.column_stack([self._encoded.raw_values, *columns])
        codes = self._encoded.codes[:, [m for m, name in enumerate(levels) if name not in chosen]]
        return as_mixed_data(replace(self._encoded, schema=schema, raw_values=raw_values, codes=codes))

    def combine(self, features: Iterable[Hashable]) -> "MixedData":
        """Data in which these categorical features are one, so that a predictor has their interaction.

        The feature is called ``"a:b"`` and has a level ``"x:y"`` for every combination. The ball is unchanged: a
        change costs the sum of its parts. Metrics, predictors and symbolic rows keep to the original columns.

        Parameters
        ----------
        features
            Two or more categorical features.

        Returns
        -------
        MixedData
            The same rows, with the combination as the last categorical feature.

        Raises
        ------
        DataError
            If these are not two or more different categorical features, the combination's name is taken, or it would
            have more than 2,000 levels.
        """
        chosen = as_names(features)
        schema = self._encoded.schema
        if unknown := [name for name in chosen if name not in self.categorical]:
            raise DataError(f"{unknown[0]!r} is not a categorical feature. Choose from: {listing(self.categorical)}.")
        if len(set(chosen)) < max(len(chosen), 2):
            raise DataError(f"combine needs two or more different categorical features, not: {listing(chosen)}.")
        joint = Combined({part: levels for name in chosen for part, levels in schema.parts_of(name).items()})
        if joint.name in (*self.numeric, *schema.original_levels, self.target):
            raise DataError(f"the combination {joint.name!r} would duplicate another column. Rename that one.")
        chosen_codes = [self._encoded.codes[:, self.categorical.index(name)] for name in chosen]
        codes = np.ravel_multi_index(chosen_codes, [len(schema.levels[name]) for name in chosen])
        kept = [name for name in self.categorical if name not in chosen]
        kept_codes = self._encoded.codes[:, list(map(self.categorical.index, kept))]
        all_codes = np.column_stack([kept_codes, codes]).astype(np.int32)
        merged = replace(
            schema,
            levels={**{name: schema.levels[name] for name in kept}, joint.name: joint.levels},
            combined={**{name: each for name, each in schema.combined.items() if name in kept}, joint.name: joint},
        )
        return as_mixed_data(replace(self._encoded, schema=merged, codes=all_codes))

    def __len__(self) -> int:
        return len(self._encoded.weights)

    def __deepcopy__(self, memo: dict[int, Any]) -> "MixedData":
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded_data(state, EncodedData))

    def __repr__(self) -> str:
        return (
            f"MixedData({len(self):,} rows, target={self.target!r}, "
            f"{len(self.numeric)} numeric, {len(self.categorical)} categorical)"
        )


def encoded(data: MixedData) -> EncodedData:
    """The arrays behind a `MixedData`. This is a function so that they stay out of its public attributes."""
    return data._encoded


def as_mixed_data(rows: EncodedData) -> MixedData:
    """A `MixedData` around these arrays, without further checks: the inverse of `encoded`."""
    data = MixedData.__new__(MixedData)
    data._encoded = rows
    return data


def arranged_like(template: MixedData, data: Any) -> MixedData:
    """New `data` in the layout of `template`, which must have the same columns and every level that it has."""
    if not isinstance(data, MixedData):
        raise ModelError(
            f"the new data must be a MixedData, not a {type(data).__name__}. Wrap the table as the first was."
        )
    return as_mixed_data(encoded(data).arranged_like(encoded(template)))


def rows_of(table: Any) -> pd.DataFrame:
    """A DataFrame of the rows of a table or of a `MixedData`."""
    return table.frame if isinstance(table, MixedData) else as_table(table)


def _fold_one_hot_columns(
    frame: pd.DataFrame, one_hot: Mapping[Any, Iterable[Hashable]], declared: Mapping[Hashable, list[Any]]
) -> tuple[pd.DataFrame, dict[Hashable, OneHot]]:
    """The table with one categorical column in place of each group of 0/1 columns, and how each was made."""
    if not isinstance(one_hot, Mapping):
        raise DataError("one_hot must map each feature to its columns, as in {'sex': ['sex_f', 'sex_m']}.")
    folded = {}
    for feature, given in one_hot.items():
        columns = as_names(given)
        if feature in frame.columns and feature not in columns:
            raise DataError(f"one_hot makes a feature {feature!r}, which is already a column. Choose another name.")
        folded[feature] = OneHot.of(frame, feature, columns, declared.get(feature))
        column = folded[feature].fold(frame, feature)
        frame = frame.drop(columns=columns)
        frame[feature] = column.array
    return frame, folded


def _features_by_role(
    frame: pd.DataFrame,
    non_features: list[Hashable],
    numeric: Iterable[Hashable] | None,
    categorical: Iterable[Hashable] | None,
    declared: Mapping[Hashable, Any],
    folded: Mapping[Hashable, OneHot],
) -> tuple[list[Hashable], list[Hashable]]:
    """The names of the numeric and of the categorical features. Each is checked to be one column with one role.

    `non_features` are the target and the weight. `declared` holds the levels that the user gave, and `folded` the
    features that were made from one-hot columns.
    """
    numbers = as_names(numeric)
    labels = as_names(categorical)
    if numeric is None and categorical is None:
        for name in as_names(frame.columns):
            if name in non_features:
                continue
            column = _columns.select(frame, name)
            kind = column.dtype.kind
            if kind in "Mm":
                raise DataError(
                    f"column {name!r} holds dates or durations. Convert it to numbers, or name the features with ",
                    Option("numeric", [...]),
                    " and ",
                    Option("categorical", [...]),
                    ".",
                )
            is_numeric = kind in "iufc" or (name not in declared and holds_numbers(column))
            (numbers if is_numeric else labels).append(name)
    one_hot_columns = {name for each in folded.values() for name in each.levels}.difference(folded)
    if conflicts := [name for name in non_features + numbers + labels if name in one_hot_columns]:
        raise DataError(f"column {conflicts[0]!r} is in one_hot and has another role too. Choose one.")
    labels += [name for name in folded if name not in labels]
    for name in non_features + numbers + labels:
        _columns.select(frame, name)
        if isinstance(name, tuple):
            raise DataError(f"column {name!r} has a tuple for a name. Flatten the column names to text.")
    if repeated := [name for name, count in Counter(non_features + numbers + labels).items() if count > 1]:
        raise DataError(f"column {repeated[0]!r} is listed twice. Give each column one role, without duplicates.")
    return numbers, labels


def _rows_to_keep(
    frame: pd.DataFrame, non_features: list[Hashable], features: list[Hashable], missing: str
) -> IntArray:
    """The positions of the rows that remain under the policy `missing`. `non_features` are never imputed."""
    keep = np.ones(len(frame), dtype=bool)
    for name in non_features if missing == "impute" else non_features + features:
        is_missing = frame[name].isna().to_numpy()
        if missing != "drop" and is_missing.any():
            choices = ["drop"] if name in non_features else ["drop", "impute"]
            options = joined(" or ", [Option("missing", choice) for choice in choices])
            raise DataError(
                f"column {name!r} has {is_missing.sum()} missing value(s), first in "
                f"{_columns.first_row(frame[name], is_missing)}. Fill them in, or pass ",
                options,
                ".",
            )
        keep &= ~is_missing
    if not keep.any():
        raise DataError("every row has a missing value, so the table is empty. Use ", Option("missing", "impute"), ".")
    return np.flatnonzero(keep)


def _target_column(frame: pd.DataFrame, target: Hashable | None, positive: Any) -> pd.Series:
    """A checked copy of the target column. Without a target, an empty column whose index holds the rows' labels."""
    column = pd.Series(pd.NA, frame.index, object) if target is None else frame[target].copy()
    if column.dtype.kind == "f":
        _columns.to_numbers(column)
    if positive is not None:
        if target is None:
            raise DataError("positive names a class of the target, but there is no target. Give one.")
        _target.classes(column, positive)
    return column


def _row_weights(column: pd.Series) -> FloatArray:
    """The checked weights, scaled so that the largest is 1 and their sum cannot overflow."""
    weights = _columns.to_numbers(column, "Correct it.")
    if (negative := weights < 0).any():
        raise DataError(
            f"column {column.name!r} has a negative weight ({_columns.first_row(column, negative)}). "
            "Row weights must be zero or more."
        )
    return weights / (weights.max() or 1.0)


def _levels_and_codes(column: pd.Series, declared: Iterable[Any] | None) -> tuple[tuple[Any, ...], IntArray]:
    """The levels of a categorical feature, declared or inferred, and each row's place among them."""
    codes, observed = _columns.factorize(column)
    levels: Sequence[Any] = _columns.infer_levels(column, observed) if declared is None else as_names(declared)
    if any(isinstance(level, tuple) or pd.isna(level) for level in levels) or len(set(levels)) < len(levels):
        raise DataError(
            f"the levels of {column.name!r} must be distinct single labels, none missing or duplicate, "
            f"but they are: {listing(levels)}."
        )
    if (codes < 0).any() and _columns.MISSING_LEVEL not in levels:
        levels = [*levels, _columns.MISSING_LEVEL]
    return tuple(levels), _columns.recode(column, codes, observed, levels)
