"""Read arrays of weights, loads, clusters and labels as Spark's columns of them are read.

pandas is imported where it is used, as a job with no labels would otherwise wait for it.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._constraints.columns import (
    CLUSTER_NUMBER,
    NO_LABEL,
    NO_SUCH_CLUSTER,
    ConstraintColumn,
    code_of,
    in_label_order,
    mentioned,
    text_of,
)
from ..._core.errors import InputError
from ..._core.grouping import by_code
from ..._core.types import Floats, Ints


def as_numbers(setting: str, column: np.ndarray) -> Floats:
    """Return a column as doubles, with NaN for null."""
    if column.dtype.kind in "biuf":
        return column.astype(np.float64)
    import pandas as pd

    try:
        return np.where(pd.isna(column), np.nan, column).astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{mentioned(setting)} must hold numbers, but starts {column[:3]!s}."
        ) from None


def as_clusters(setting: str, column: np.ndarray, names: Sequence[Any], are_labels: bool) -> Floats:
    """Return a column of clusters as their numbers.

    Text that is no number may be one of the clusters' `names`. If the values `are_labels`, then
    numbers are names too.
    """
    from pandas.api.types import infer_dtype

    if not are_labels and infer_dtype(column) in ("boolean", "integer", "floating"):
        return as_numbers(setting, column)
    codes, values = coded_labels(column)
    numbers = {name: number for number, name in enumerate(names)}

    def number(value: Any) -> Any:
        is_name = isinstance(value, str) and not re.fullmatch(CLUSTER_NUMBER, value)
        return numbers.get(value, NO_SUCH_CLUSTER) if are_labels or is_name else value

    return as_numbers(setting, np.array([*map(number, values), -1], object))[codes]


def coded_texts(values: np.ndarray, column: ConstraintColumn) -> tuple[Ints, list[str | None]]:
    """Return each row's number among the distinct texts. The last of those is None, for a blank."""
    import pandas as pd

    numbers, distinct = pd.factorize(pd.Series(values))
    texts = (text_of(value) for value in distinct.tolist())
    return numbers, [*(None if text in column.blanks else text for text in texts), None]


def as_codes(values: np.ndarray, column: ConstraintColumn) -> Floats:
    numbers, texts = coded_texts(values, column)
    return np.array([np.nan if text is None else code_of(text) for text in texts], float)[numbers]


def _without_blanks(column: np.ndarray) -> Any:
    """Make nulls of -1 and of the text that stands for no label."""
    import pandas as pd

    series = pd.Series(column)
    blank = series.isin([-1, *NO_LABEL])
    return series.astype(object).mask(blank) if blank.any() else series


def coded_labels(column: np.ndarray) -> tuple[Ints, list[Any]]:
    """Return the distinct labels in order, after each row's number among them, or -1 for none."""
    import pandas as pd

    codes, labels = pd.factorize(_without_blanks(column), sort=True)
    ordered = in_label_order(labels.tolist())
    return np.append(pd.Index(ordered).get_indexer(labels), -1)[codes], ordered


def coded_links(column: np.ndarray) -> tuple[Ints, list[Any]]:
    """Number the links as they first appear. A row with no link then gets its own number."""
    import pandas as pd

    codes, links = pd.factorize(_without_blanks(column))
    alone = codes < 0
    codes[alone] = len(links) + np.arange(alone.sum())
    return codes, links.tolist()


def positions_by_group(column: np.ndarray) -> dict[Any, Ints]:
    """Return the positions of each group's rows, in the groups' order. Null is the first group."""
    import pandas as pd

    codes, groups = pd.factorize(pd.Series(column), sort=True)
    names = [*groups.tolist(), None]
    return {names[code]: positions for code, positions in by_code(codes)}
