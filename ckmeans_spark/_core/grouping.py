"""Split rows by their group, and name a group in errors."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import scipy

from .errors import InputError
from .types import Floats, Ints

Known = TypeVar("Known")


@contextmanager
def in_group(name: Any) -> Iterator[None]:
    """Name the group in any `InputError` raised inside the block."""
    try:
        yield
    except InputError as error:
        raise error.within(f"Group {name!r}") from None


def group_text(name: Any) -> str | None:
    """Return a group's value as Spark casts it to text."""
    if isinstance(name, bool):
        return str(name).lower()
    return None if name is None else str(name)


def in_group_order(name: str | None) -> tuple[bool, int, str]:
    """Sort null first, and whole numbers by value."""
    return name is not None, len(name) if name and name.isdigit() else 0, name or ""


def of_group(known: Mapping[Any, Known], name: Any) -> Known:
    """Look a group up by its value, or else by its text, as Spark and a saved model have it."""
    if name not in known and group_text(name) in known:
        return known[group_text(name)]
    if name not in known:
        raise InputError(
            f"<<groupCol>> has the value {name!r}, but the model was not fitted on that group. "
            "Drop its rows, or fit again with them."
        )
    return known[name]


def by_code(codes: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each code with its positions, in ascending order."""
    if not len(codes):
        return
    order = np.argsort(codes, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order])) + 1
    for index in np.split(order, starts):
        yield int(codes[index[0]]), index


def sums_by(codes: Ints, values: Floats, count: int) -> Floats:
    """Return the sum of the rows of `values` that have each of `count` codes."""
    every = np.arange(len(codes) + 1)
    members = scipy.sparse.csc_array((np.ones(len(codes)), codes, every), (count, len(codes)))
    return np.asarray(members @ values)
