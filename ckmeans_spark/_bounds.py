"""Size bounds: what the user asked for, and the whole numbers that follow for a set of rows."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ._errors import InfeasibleError, InputError
from ._types import Floats, Ints

log = logging.getLogger(__name__)

PerCluster: TypeAlias = float | Sequence[float | None] | None


@dataclass(frozen=True)
class Bounds:
    """The fewest and the most rows of each cluster, both of shape (k,)."""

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
        return self.uniform and bool(self.upper[0] <= 1.5 * mean or self.lower[0] >= 0.7 * mean)

    def can_bind(self, rows: int) -> bool:
        return bool(self.lower.any() or (self.upper < rows).any())

    def hold(self, sizes: Ints) -> bool:
        return bool(((self.lower <= sizes) & (sizes <= self.upper)).all())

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
    running = np.cumsum(values - whole + max(0.0, at_least - values.sum()) / len(values))
    whole += np.diff(np.floor(running + 0.5).astype(np.int64), prepend=0)
    whole[-1] += max(0, at_least - int(whole.sum()))
    return whole


@dataclass(frozen=True)
class SizeRule:
    """The size settings as given. Where several apply, the tightest one binds."""

    min_size: PerCluster = None
    max_size: PerCluster = None
    min_share: PerCluster = None
    max_share: PerCluster = None
    balanced: bool = False

    def _given(self) -> dict[str, PerCluster]:
        named = {
            "minSize": self.min_size,
            "maxSize": self.max_size,
            "minShare": self.min_share,
            "maxShare": self.max_share,
        }
        return {name: value for name, value in named.items() if value is not None}

    @property
    def is_set(self) -> bool:
        entries = (v if isinstance(v, Sequence) else [v] for v in self._given().values())
        return self.balanced or any(entry is not None for each in entries for entry in each)

    def listed_k(self, k: int | None) -> int | None:
        """Return k, or else the length of the lists, having checked that they all agree."""
        for name, value in self._given().items():
            if isinstance(value, Sequence):
                k = len(value) if k is None else k
                if len(value) != k:
                    raise InputError(
                        f"<<{name}>> has {len(value)} entries, but there are {k} clusters. "
                        "Give one number for all clusters, or one for each."
                    )
        return k

    def cluster_count(self, k: int | None, rows: int, default: int) -> int:
        """Return k: as given, from a list of bounds, or the fewest clusters that hold the rows."""
        k = self.listed_k(k)
        if k is None and (self.max_size is not None or self.max_share is not None):
            shared = _share_of(_each(self.max_share, 1, 1), rows)[0]
            k = math.ceil(rows / max(1, math.floor(min(_each(self.max_size, 1, rows)[0], shared))))
        k = default if k is None else k
        if k > rows:
            raise InputError(
                f"<<k>>={k} is more than the data's {rows} rows (n_samples={rows}). "
                f"Lower <<k>> to {rows} or fewer, or add rows."
            )
        return k

    def resolve(self, k: int, rows: int, *, batch: bool = False) -> Bounds:
        """Return the bounds for `rows` rows, or raise `InfeasibleError`.

        A `batch` is labeled by a fitted model: if it is too small for the minimums, they shrink
        in proportion.
        """
        self.listed_k(k)
        if batch and (needed := _each(self.min_size, k, 0).sum()) > rows:
            log.warning(
                "The minimum sizes need %d rows, but this batch has %d: they are scaled down.",
                needed,
                rows,
            )
        low, high = self._range(k, rows, batch, (rows // k, -(-rows // k)))
        lower, upper = np.ceil(low), np.floor(high)
        if not _feasible(lower, upper, rows):
            if not _feasible(low, high, rows):
                raise InfeasibleError(self._explain(lower, upper, rows, batch))
            log.warning("Whole rows cannot meet the shares: a size may miss by under one row.")
            lower, upper = np.floor(low), np.ceil(high)
        return Bounds(lower.astype(np.int64), upper.astype(np.int64))

    def fractional(self, k: int, rows: int, *, batch: bool = False) -> tuple[Floats, Floats]:
        """Return the bounds on sums of memberships, which need not be whole."""
        low, high = self._range(k, rows, batch, (rows / k, rows / k))
        if _feasible(low, high, rows):
            return low, high
        # Lists can ask for sizes that are balanced only as whole rows.
        bounds = self.resolve(k, rows, batch=batch)
        return bounds.lower.astype(float), bounds.upper.astype(float)

    def _range(
        self, k: int, rows: int, batch: bool, even: tuple[float, float]
    ) -> tuple[Floats, Floats]:
        """Return the tightest of the settings, where `balanced` asks for sizes within `even`."""
        self.listed_k(k)
        least = _each(self.min_size, k, 0)
        most = np.minimum(_each(self.max_size, k, rows), rows)
        if batch and least.sum() > rows:
            least = np.floor(least * rows / least.sum())
        if self.balanced:
            least, most = np.maximum(least, even[0]), np.minimum(most, even[1])
        return (
            np.maximum(least, _share_of(_each(self.min_share, k, 0), rows)),
            np.minimum(most, _share_of(_each(self.max_share, k, 1), rows)),
        )

    def _explain(self, lower: Floats, upper: Floats, rows: int, batch: bool) -> str:
        k = len(lower)
        if upper.sum() < rows and (self.max_size is not None or self.max_share is not None):
            text = f"<<k>>={k} with {self._quote('max')} holds {upper.sum():.0f} rows"
            cure = f"Raise {self._nearest('max', math.ceil(rows / k), rows, k)}"
            if batch:
                cure += ", label fewer rows at a time, or set <<assignMode>> to 'priced'"
            elif not np.ptp(upper) and upper[0]:
                cure += f" or <<k>> to {math.ceil(rows / upper[0])}"
        elif lower.sum() > rows:
            text = f"<<k>>={k} with {self._quote('min')} needs {lower.sum():.0f} rows"
            cure = f"Lower {self._nearest('min', rows // k, rows, k)}"
            if not np.ptp(lower) and lower[0] <= rows:
                cure += f" or <<k>> to {rows // int(lower[0])}"
        else:
            cluster = int(np.argmax(lower > upper))
            return (
                f"With {self._quote('m')}, cluster {cluster} needs at least {lower[cluster]:.0f} "
                f"rows but may hold at most {upper[cluster]:.0f}. Lower its minimum or raise its "
                "maximum."
            )
        return f"{text}, but the data has {rows}. {cure}."

    def _quote(self, prefix: str) -> str:
        quoted = [
            f"<<{name}>>={_brief(value)}"
            for name, value in self._given().items()
            if name.startswith(prefix)
        ]
        return " and ".join(quoted + ["<<balanced>>"] * self.balanced)

    def _nearest(self, prefix: str, size: int, rows: int, k: int) -> str:
        """Name the closest values of the minimums, or of the maximums, that hold the rows."""
        cures = []
        for name, value in self._given().items():
            if name.startswith(prefix):
                share = name.endswith("Share")
                if isinstance(value, Sequence):
                    cures.append(f"the sum of <<{name}>> to {1 if share else rows}")
                else:
                    rounded = (math.ceil if prefix == "max" else math.floor)(1e6 / k) / 1e6
                    cures.append(f"<<{name}>> to {rounded if share else size}")
        return " and ".join(cures)


def _each(value: PerCluster, k: int, free: float) -> Floats:
    """Spread a setting over k clusters, with `free` where it is None."""
    entries = value if isinstance(value, Sequence) else [value] * k
    return np.array([free if entry is None else entry for entry in entries], np.float64)


def _share_of(shares: Floats, rows: int) -> Floats:
    """Turn shares into rows. 0.07 * 100 is 7.000000000000001, which must not round up to 8."""
    exact = shares * rows
    return np.where(np.isclose(exact, exact.round(), rtol=1e-14, atol=0), exact.round(), exact)


def _feasible(lower: Floats, upper: Floats, rows: int) -> bool:
    slack = 1e-14 * rows
    return bool((lower <= upper).all() and lower.sum() - slack <= rows <= upper.sum() + slack)


def _brief(value: PerCluster) -> str:
    if isinstance(value, Sequence) and len(value) > 8:
        return f"[{', '.join(map(str, value[:8]))}, ...]"
    return str(value)
