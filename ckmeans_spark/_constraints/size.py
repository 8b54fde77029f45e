"""The size settings as the user gave them, and the bounds that follow for a set of rows."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._core.arrays import SUM_NOISE
from .._core.bounds import Bounds
from .._core.errors import InputError
from .._core.types import Floats
from .._core.values import refuse
from .size_errors import cure_for_amount, refusal

log = logging.getLogger(__name__)

# How far balanced loads may lie from their mean, unless `tolerance` says.
DEFAULT_TOLERANCE = 0.05
# A sum of many loads can be off by this fraction, which must not make a bound impossible.
SUM_ROUNDING = 1e-12

PerCluster: TypeAlias = float | Sequence[float | None] | None


@dataclass(frozen=True)
class SizeRule:
    """The size settings as given. Where several apply, the tightest one binds."""

    min_size: PerCluster = None
    max_size: PerCluster = None
    min_share: PerCluster = None
    max_share: PerCluster = None
    balanced: bool = False
    tolerance: float | None = None

    def given(self) -> dict[str, PerCluster]:
        """Return the sizes and shares that are set, by their settings' names."""
        named = {
            "minSize": self.min_size,
            "maxSize": self.max_size,
            "minShare": self.min_share,
            "maxShare": self.max_share,
        }
        return {name: value for name, value in named.items() if value is not None}

    @property
    def is_set(self) -> bool:
        """Whether any cluster has a bound."""
        values = self.given().values()
        lists = (value if isinstance(value, Sequence) else [value] for value in values)
        return self.balanced or any(entry is not None for each in lists for entry in each)

    @property
    def has_maximum(self) -> bool:
        return self.max_size is not None or self.max_share is not None

    def listed_k(self, k: int | None) -> int | None:
        """Return k, or else the length of the lists, having checked that they all agree."""
        for name, value in self.given().items():
            if isinstance(value, Sequence):
                k = len(value) if k is None else k
                if len(value) != k:
                    raise InputError(
                        f"<<{name}>> has {len(value)} entries, but there are {k} clusters. "
                        "Give one number for all clusters, or one for each."
                    )
        return k

    def cluster_count(self, k: int | None, total: float, default: int) -> int:
        """Return k: as given, from a list of bounds, or the fewest clusters that hold `total`."""
        k = self.listed_k(k)
        if k is None and self.has_maximum:
            shared = _share_of(per_cluster(self.max_share, 1, 1), total)[0]
            most = min(per_cluster(self.max_size, 1, total)[0], shared)
            most = max(1, math.floor(most)) if isinstance(total, int) else most
            k = max(1, math.ceil(total / most * (1 - SUM_NOISE))) if most else 1
        return default if k is None else k

    def resolve(self, k: int, rows: int, *, batch: bool = False, spare: int = 0) -> Bounds:
        """Return the bounds for `rows` rows, of which `spare` can be outliers.

        Raises `InfeasibleError` if there are none. A `batch` is labeled by a fitted model: if it
        is too small for the minimums, they shrink in proportion.
        """
        self._warn_if_small(k, rows, batch)
        even = rows // k, -(-rows // k)  # The mean size, rounded down and up.
        if self.tolerance is not None:
            low, high = _share_of(np.array([1 - self.tolerance, 1 + self.tolerance]) / k, rows)
            even = min(even[0], math.ceil(low)), max(even[1], math.floor(high))
        low, high = self._range(k, rows, batch, even)
        lower, upper = np.ceil(low), np.floor(high)
        if not _feasible(lower, upper, rows, spare):
            if not _feasible(low, high, rows, spare):
                raise refusal(self, lower, upper, rows, batch, spare)
            if not batch:  # A small batch seldom divides, and its caller cannot help that.
                log.warning("Whole rows cannot meet the shares: a size may miss by under one row.")
            lower, upper = np.floor(low), np.ceil(high)
        return Bounds(lower.astype(np.int64), upper.astype(np.int64))

    def resolve_loads(
        self, k: int, total: float, *, batch: bool, spare: float
    ) -> tuple[Floats, Floats]:
        """As `resolve`, for bounds on the sum of loads that add up to `total`."""
        self._warn_if_small(k, total, batch)
        tolerance = DEFAULT_TOLERANCE if self.tolerance is None else self.tolerance
        balanced = total / k * (1 - tolerance), total / k * (1 + tolerance)
        low, high = self._range(k, total, batch, balanced)
        if not _feasible(low, high, total, spare):
            raise refusal(self, low, high, float(total), batch, spare)
        return low, high

    def is_short(self, k: int, total: float) -> bool:
        """Whether `total` is too little for the minimum sizes."""
        return bool(per_cluster(self.min_size, k, 0).sum() > total)

    def _warn_if_small(self, k: int, total: float, batch: bool) -> None:
        self.listed_k(k)
        if batch and self.is_short(k, total):
            log.warning(
                "The minimum sizes need %.12g, but this batch has %.12g: they are scaled down.",
                per_cluster(self.min_size, k, 0).sum(),
                total,
            )

    def fractional(self, k: int, rows: int, *, batch: bool = False) -> tuple[Floats, Floats]:
        """Return the bounds on sums of memberships, which need not be whole."""
        tolerance = self.tolerance or 0
        balanced = rows / k * (1 - tolerance), rows / k * (1 + tolerance)
        low, high = self._range(k, rows, batch, balanced)
        if _feasible(low, high, rows):
            return low, high
        # Lists can ask for sizes that are balanced only as whole rows.
        bounds = self.resolve(k, rows, batch=batch)
        return bounds.lower.astype(float), bounds.upper.astype(float)

    def _range(
        self, k: int, rows: float, batch: bool, even: tuple[float, float]
    ) -> tuple[Floats, Floats]:
        """Return the tightest of the settings, where `balanced` asks for sizes within `even`."""
        self.listed_k(k)
        least = per_cluster(self.min_size, k, 0)
        most = np.minimum(per_cluster(self.max_size, k, rows), rows)
        if batch and least.sum() > rows:
            least = np.floor(least * rows / least.sum())
        if self.balanced:
            least, most = np.maximum(least, even[0]), np.minimum(most, even[1])
        return (
            np.maximum(least, _share_of(per_cluster(self.min_share, k, 0), rows)),
            np.minimum(most, _share_of(per_cluster(self.max_share, k, 1), rows)),
        )

    def room_for(self, amount: float, k: int, total: float, is_load: bool) -> str:
        """Say how one of k clusters could come to hold `amount` of the `total`."""
        default = DEFAULT_TOLERANCE if is_load else 0.0
        tolerance = default if self.tolerance is None else self.tolerance
        return cure_for_amount(self, amount, k, total, tolerance)


def per_cluster(value: PerCluster, k: int, free: float) -> Floats:
    """Spread a setting over k clusters, with `free` where it is None."""
    entries = value if isinstance(value, Sequence) else [value] * k
    return np.array([free if entry is None else entry for entry in entries], np.float64)


def even_amounts(lower: Floats, upper: Floats, total: float) -> Floats:
    """Share out `total` so that each cluster lies equally far into its range."""
    room = upper - lower
    return np.asarray(lower + room * (total - lower.sum()) / (room.sum() or 1))


def _share_of(shares: Floats, rows: float) -> Floats:
    """Turn shares into rows. 0.07 * 100 is 7.000000000000001, which must not round up to 8."""
    exact = shares * rows
    return np.where(np.isclose(exact, exact.round(), rtol=SUM_NOISE, atol=0), exact.round(), exact)


def _feasible(lower: Floats, upper: Floats, rows: float, spare: float = 0) -> bool:
    slack = SUM_NOISE * rows
    fits = lower.sum() - slack <= rows <= upper.sum() + spare + slack
    return bool((lower <= upper).all() and fits)


def whole_sizes(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the minimum and the maximum, rounded inward to whole rows unless they bound loads."""

    def whole(name: str, size: float | None) -> float | None:
        if size is None or values.get("loadCol"):
            return size
        if 0 < size < 1:
            share = name.replace("Size", "Share")
            raise refuse(name, size, f"it counts rows. For a fraction of the rows use <<{share}>>.")
        if math.isclose(size, round(size), rel_tol=SUM_NOISE):  # 0.07 * 100 is just above 7.
            return round(size)
        return math.ceil(size) if name == "minSize" else math.floor(size)

    given = {name: values.get(name) for name in ("minSize", "maxSize")}
    return {
        name: [whole(name, each) for each in size] if isinstance(size, list) else whole(name, size)
        for name, size in given.items()
    }
