"""Take the columns that an estimator's arguments name out of a pandas or Polars DataFrame."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._core.errors import InputError, unknown


def column_names(X: Any) -> list[Any]:
    """Return the names of a DataFrame's columns. An array has none."""
    return list(getattr(X, "columns", ()))


def named_columns(X: Any, given: Mapping[str, Any], must_exist: bool) -> dict[str, str]:
    """Return the arguments that name a column of `X`. Other text is one value for all rows."""
    names = column_names(X)
    texts = {argument: value for argument, value in given.items() if isinstance(value, str)}
    for argument, text in texts.items():
        if names.count(text) > 1:
            raise InputError(f"{argument}={text!r} names {names.count(text)} columns of X.")
        if names and must_exist and text not in names:
            raise InputError(f"{argument}: " + unknown("column", text, map(str, names)))
    return {argument: text for argument, text in texts.items() if text in names}


def column_values(X: Any, name: str) -> np.ndarray:
    column = X[name]
    values = np.asarray(column.to_numpy())
    if values.dtype.kind == "f" and "int" in str(column.dtype).lower():
        return np.array(column.to_list(), object)  # Long ids beside a null would lose digits.
    return values


def without_columns(X: Any, names: Collection[str]) -> Any:
    return X[[name for name in column_names(X) if name not in names]] if names else X


def text_columns(X: Any) -> list[Any]:
    """Return the columns of a DataFrame that hold text or categories."""
    kinds = ("object", "str", "categor", "enum")
    return [name for name in column_names(X) if str(X[name].dtype).lower().startswith(kinds)]
