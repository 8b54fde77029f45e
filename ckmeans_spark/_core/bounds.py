"""The engine's size bounds, in whole numbers, and their scaling to a sample."""

from dataclasses import dataclass

import numpy as np

from .types import Floats, Ints

# Bounds are tight with a maximum up to the first multiple of the mean size, or a minimum from the
# second. They are tuning values, which choose how the search seeds.
_TIGHT_MAXIMUM = 1.5
_TIGHT_MINIMUM = 0.7


@dataclass(frozen=True)
class Bounds:
    """Size bounds: the fewest and the most rows of each cluster, both of shape (k,)."""

    lower: Ints
    upper: Ints

    @classmethod
    def free(cls, k: int, rows: int) -> "Bounds":
        return cls(np.zeros(k, np.int64), np.full(k, rows, np.int64))

    @property
    def k(self) -> int:
        return len(self.lower)

    @property
    def uniform(self) -> bool:
        """Whether all clusters have the same bounds."""
        return not (np.ptp(self.lower) or np.ptp(self.upper))

    def tight(self, rows: int) -> bool:
        """Whether the bounds keep all clusters near one size."""
        mean = rows / self.k
        near_mean = self.upper[0] <= _TIGHT_MAXIMUM * mean or self.lower[0] >= _TIGHT_MINIMUM * mean
        return self.uniform and bool(near_mean)

    def can_bind(self, rows: int) -> bool:
        """Whether any assignment of `rows` rows could break a bound."""
        return bool(self.lower.any() or (self.upper < rows).any())

    def hold(self, sizes: Ints) -> bool:
        return bool(((self.lower <= sizes) & (sizes <= self.upper)).all())

    def head(self, k: int) -> "Bounds":
        return Bounds(self.lower[:k], self.upper[:k])

    def scaled(self, rows: int, sample_rows: int, shift: Floats | float = 0.0) -> "Bounds":
        """Return feasible bounds for a sample, each moved by `shift` rows of the sample."""
        if rows == sample_rows:
            return self
        ratio = sample_rows / rows
        low = np.where(self.lower > 0, self.lower * ratio + shift, 0).clip(0)
        high = np.where(self.upper < rows, self.upper * ratio + shift, sample_rows)
        low *= sample_rows / max(sample_rows, low.sum())
        lower = _round_keeping_sum(low)
        upper = lower + _round_keeping_sum((high - low).clip(0), sample_rows - int(lower.sum()))
        return Bounds(lower, np.where(self.upper < rows, upper, sample_rows))


def _round_keeping_sum(values: Floats, at_least: int = 0) -> Ints:
    """Round to a sum of the values' own, or `at_least`.

    Rounding the running sum spreads the remainders. Neighboring clusters often have neighboring
    numbers, and rounding a whole region up would make rows travel there from all the others.
    """
    whole = np.floor(values).astype(np.int64)
    shortfall = max(0.0, at_least - values.sum())
    running = np.cumsum(values - whole + shortfall / len(values))
    whole += np.diff(np.floor(running + 0.5).astype(np.int64), prepend=0)
    whole[-1] += max(0, at_least - int(whole.sum()))
    return whole
