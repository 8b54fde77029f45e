"""Checks of single values. Each takes a setting's name and value, and returns plain JSON data."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np

from .errors import InputError

Check = Callable[[str, Any], Any]

# The most characters of a value that an error quotes.
_QUOTED_CHARACTERS = 80
# The square of a number up to this size stays well within a double.
_MAX_NUMBER = 1e100


def refuse(name: str, value: Any, rule: str) -> InputError:
    """Return the error for a setting whose value breaks `rule`."""
    return InputError(f"<<{name}>>={value!r} is not valid: {rule}")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def whole(least: float, hint: str = "") -> Check:
    """Return a check for a whole number from `least` up."""

    def check(name: str, value: Any) -> int:
        if _is_number(value) and (isinstance(value, Integral) or float(value).is_integer()):
            if value >= least:
                return int(value)
            raise refuse(name, value, f"it must be at least {least}.")
        raise refuse(name, value, f"it must be a whole number.{hint}")

    return check


def between(least: float, most: float, rule: str) -> Check:
    """Return a check for a number in a closed range, which `rule` puts in words."""

    def check(name: str, value: Any) -> float:
        if _is_number(value) and least <= value <= most:
            return float(value)
        raise refuse(name, value, rule)

    return check


def _per_cluster(check: Check) -> Check:
    """Extend a check to a list with an entry, or None, for each cluster."""

    def each(name: str, value: Any) -> Any:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if not isinstance(value, list | tuple | range):
            return check(name, value)
        if not len(value):
            raise refuse(name, value, "give one number, or a list with one for each cluster.")
        return [None if entry is None else check(name, entry) for entry in value]

    return each


def one_of(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        if isinstance(value, str) and value in choices:
            return str(value)
        raise refuse(name, value, f"choose from {', '.join(map(repr, choices))}.")

    return check


def boolean(name: str, value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise refuse(name, value, "it must be true or false.")


def text(what: str) -> Check:
    def check(name: str, value: Any) -> str:
        if isinstance(value, str | PathLike) and str(value):
            return str(value)
        raise refuse(name, value, f"it must be the name of {what}.")

    return check


column = text("a column")


def points(name: str, value: Any) -> list[list[float]]:
    """Check a table of centers, whose rows may be Spark vectors."""
    try:
        rows = [row.toArray() if hasattr(row, "toArray") else row for row in value]
        points = np.array(rows, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or not points.size or not np.isfinite(points).all():
        raise InputError(
            f"<<{name}>> is not valid: {str(value)[:_QUOTED_CHARACTERS]}. Give one row of finite "
            "numbers for each cluster, all of the same length."
        )
    return points.tolist()


def _amount(name: str, value: Any) -> int | float:
    """Return a size. It stays a float only if it is not whole."""
    if not _is_number(value) or math.isinf(value):
        raise refuse(name, value, "it must be a finite number.")
    return whole(0)(name, value) if value < 0 or float(value).is_integer() else float(value)


def indices(name: str, value: Any) -> list[int]:
    entries = _per_cluster(whole(0))(name, value)
    entries = entries if isinstance(entries, list) else [entries]
    if None in entries:
        raise refuse(name, value, "give the numbers of clusters.")
    return sorted(set(entries))


def _signed(name: str, value: Any) -> int | float:
    if not _is_number(value) or abs(value) > _MAX_NUMBER:
        raise refuse(name, value, "it must be a finite number.")
    return int(value) if float(value).is_integer() else float(value)


def ranges(what: str, also: Check | None = None, end: Check = _amount) -> Check:
    """Return a check for a mapping from names to pairs of bounds, or to what `also` takes.

    `end` checks a minimum or a maximum.
    """

    def check(name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping) or not value:
            raise refuse(name, value, f"give {what}.")
        found = {}
        for key, entry in value.items():
            key = str(key).lower() if isinstance(key, bool) else str(key)
            if key in found:
                raise refuse(name, value, f"it bounds {key!r} twice. Drop one.")
            if also is not None and _is_number(entry):
                found[key] = also(name, entry)
                continue
            if not isinstance(entry, list | tuple) or len(entry) != 2:
                raise refuse(name, value, f"give {what}.")
            found[key] = [None if own is None else end(name, own) for own in entry]
            low, high = (np.array(own, np.float64) for own in found[key])  # None becomes NaN.
            if low.ndim and high.ndim and len(low) != len(high):
                raise refuse(name, value, f"the two lists of {key!r} differ in length.")
            if np.isnan(np.fmax(low, high)).all() or (low > high).any():
                raise refuse(
                    name, value, f"{key!r} needs a minimum, or a maximum no lower than it."
                )
        return dict(sorted(found.items()))

    return check


def column_list(name: str, value: Any) -> list[str]:
    """Check a list of columns, or their names in one text, split by commas."""
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not names:
        raise refuse(name, value, "give the names of columns.")
    return list(dict.fromkeys(column(name, each) for each in names))


signed_numbers = _per_cluster(_signed)
sizes = _per_cluster(_amount)
nonnegative = between(0, _MAX_NUMBER, "it must be a finite number, 0 or more.")
shares = _per_cluster(between(0, 1, "a share lies between 0 and 1. For rows, use a size instead."))
