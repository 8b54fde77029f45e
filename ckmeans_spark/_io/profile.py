"""What a column holds, measured on Arrow batches. Runs on executors too."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .text.numbers import as_numbers

# Marks for a missing value say nothing about what the column is meant to hold.
_MISSING = r"^\s*(?i:\?|-+|n/?a|#n/a|nan|null|none)?\s*$"
_PADDED = r"^\s*0[0-9]+\s*$"
_WITH_UNIT = r"^\s*-?(\p{Sc}\s*-?[0-9][0-9., ]*|[0-9][0-9., ]*[\s\x{a0}]*[\p{Sc}%])\s*$"


@dataclass(frozen=True)
class Profile:
    """Counts of cells: `filled`, of them `numbers`, of them `whole`, of them zero-`padded`.

    `with_unit` counts the cells that are numbers but for a currency or percent sign. `padded` is
    complete only if all the numbers are whole.
    """

    name: str
    filled: int = 0
    numbers: int = 0
    whole: int = 0
    padded: int = 0
    with_unit: int = 0
    low: float = math.inf
    high: float = -math.inf
    mean: float = 0.0
    variance: float = 0.0

    def __add__(self, other: "Profile") -> "Profile":
        """Return the profile of the cells of both."""
        numbers = self.numbers + other.numbers
        share, step = other.numbers / max(1, numbers), other.mean - self.mean
        within = (1 - share) * self.variance + share * other.variance
        return Profile(
            self.name,
            self.filled + other.filled,
            numbers,
            self.whole + other.whole,
            self.padded + other.padded,
            self.with_unit + other.with_unit,
            min(self.low, other.low),
            max(self.high, other.high),
            self.mean + share * step,
            within + share * (1 - share) * step * step,
        )


Profiled = tuple[int, dict[str, Profile]]


def profile_batch(batch: pa.RecordBatch, marks: Mapping[str, str]) -> Profiled:
    """Return the number of rows, and the profile of each column that has a decimal mark."""
    return len(batch), {name: _profile(name, batch[name], mark) for name, mark in marks.items()}


def summed(parts: Iterable[Profiled], names: Iterable[str]) -> Profiled:
    rows, profiles = 0, {name: Profile(name) for name in names}
    for count, found in parts:
        rows += count
        profiles = {name: so_far + found[name] for name, so_far in profiles.items()}
    return rows, profiles


def _profile(name: str, column: pa.Array, mark: str) -> Profile:
    values = as_numbers(column, mark)
    is_number = ~np.isnan(values)
    numbers = values[is_number]
    whole = int(np.count_nonzero(numbers == np.floor(numbers)))
    filled, padded, with_unit = len(column) - column.null_count, 0, 0
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        if len(numbers) < filled:
            others = column.filter(~is_number)
            filled -= _count(others, _MISSING)
            with_unit = _count(others, _WITH_UNIT)
        if 0 < whole == len(numbers):
            from_zero = pc.starts_with(pc.ascii_ltrim_whitespace(column), "0")
            padded = _count(column.filter(from_zero), _PADDED)
    if not len(numbers):
        return Profile(name, filled, with_unit=with_unit)
    with np.errstate(over="ignore", invalid="ignore"):  # The fit refuses such values by name.
        spread = numbers.min(), numbers.max(), numbers.mean(), numbers.var()
    return Profile(name, filled, len(numbers), whole, padded, with_unit, *map(float, spread))


def _count(text: pa.Array, pattern: str) -> int:
    return int(pc.match_substring_regex(text, pattern).true_count)
