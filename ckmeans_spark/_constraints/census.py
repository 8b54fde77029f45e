"""One pass that measures what the constraints need to know of the rows. Runs on executors."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from .._blocks.protocol import Blocks
from .._errors import InputError
from .._options import Options
from .._rows import LOAD, MEMBERS, PIN, PREVIOUS, Rows
from .._types import Floats

# A larger cluster number is refused later, and must not size an array first.
_MOST_CLUSTERS = 1 << 17


@dataclass(frozen=True)
class Labeled:
    """For each cluster number in a column: its rows' load, weight and weighted sum."""

    loads: Floats
    weights: Floats
    sums: Floats

    @classmethod
    def of(cls, rows: Rows, mark: str) -> "Labeled":
        labels = rows.marks.get(mark, np.empty(0, np.int64))
        index = np.flatnonzero((labels >= 0) & (labels < _MOST_CLUSTERS))
        labels, copies = labels[index], rows.copies[index]
        origins = np.zeros((labels.max(initial=-1) + 1, rows.width))
        loads = copies * (rows.marks[LOAD][index] if LOAD in rows.marks else 1.0)
        if not len(index):
            return cls(np.empty(0), np.empty(0), origins)
        return cls(
            np.bincount(labels, loads).astype(np.float64),
            *rows.sums(index, labels, copies, origins),
        )

    def resized(self, k: int) -> "Labeled":
        def fitted(values: Floats) -> Floats:
            return np.concatenate([values[:k], np.zeros((k - len(values[:k]), *values.shape[1:]))])

        return Labeled(fitted(self.loads), fitted(self.weights), fitted(self.sums))

    def centers(self, names: Sequence[object], options: Options) -> Floats:
        """Return the center of the rows that have each of these seed labels."""
        found = self.resized(len(names))
        if not names or (options.k or len(names)) < len(names):
            raise InputError(
                f"<<seedCol>> has {len(names)} labels, but needs at least one, and no more than "
                "<<k>> if that is given. Label some rows, or leave <<k>> unset."
            )
        for cluster in np.flatnonzero(found.weights == 0)[:1]:
            raise InputError(
                f"The rows with <<seedCol>> {names[cluster]!r} all have weight 0, so they have no "
                "mean. Give one a weight, or clear that label."
            )
        means = found.sums / found.weights[:, None]
        return options.metric.center(means, means)

    def plus(self, other: "Labeled") -> "Labeled":
        one, two = (part.resized(max(len(self.loads), len(other.loads))) for part in (self, other))
        return Labeled(one.loads + two.loads, one.weights + two.weights, one.sums + two.sums)


@dataclass(frozen=True)
class Census:
    """`heaviest` is the row of the greatest load. `whole` says that all loads are whole numbers."""

    rows: int
    load: float
    whole: bool
    loadless: int
    heaviest: Rows
    max_weight: float
    max_members: int
    highest_pinned: Rows
    pinned: Labeled
    previous: Labeled

    @classmethod
    def of(cls, rows: Rows) -> "Census":
        loads = rows.marks.get(LOAD, np.ones(len(rows)))
        members = rows.marks.get(MEMBERS, np.ones(len(rows), np.int64))
        return cls(
            int(members @ rows.copies),
            float(loads @ rows.copies),
            bool((loads == np.floor(loads)).all()),
            int(rows.copies[loads == 0].sum()),
            rows.take(np.array([loads.argmax()])),
            1.0 if rows.weights is None else float(rows.weights.max()),
            int(members.max()),
            rows.take(np.array([rows.marks[PIN].argmax() if PIN in rows.marks else 0])),
            Labeled.of(rows, PIN),
            Labeled.of(rows, PREVIOUS),
        )

    @property
    def max_load(self) -> float:
        return float(self.heaviest.marks.get(LOAD, [1])[0])

    @property
    def last_pin(self) -> int:
        return int(self.highest_pinned.marks.get(PIN, [-1])[0])

    def plus(self, other: "Census") -> "Census":
        return Census(
            self.rows + other.rows,
            self.load + other.load,
            self.whole and other.whole,
            self.loadless + other.loadless,
            max(self, other, key=lambda census: census.max_load).heaviest,
            max(self.max_weight, other.max_weight),
            max(self.max_members, other.max_members),
            max(self, other, key=lambda census: census.last_pin).highest_pinned,
            self.pinned.plus(other.pinned),
            self.previous.plus(other.previous),
        )


def _merged(parts: Sequence[Census]) -> Census:
    return reduce(Census.plus, parts)


def _partition(blocks: Iterable[Rows]) -> Census | None:
    parts = [Census.of(block) for block in blocks if len(block)]
    return _merged(parts) if parts else None


def take_census(blocks: Blocks) -> Census:
    return blocks.reduce(_partition, _merged, 8)


def _load_above(limit: float, blocks: Iterable[Rows]) -> float:
    return sum(float((b.marks[LOAD] > limit) * b.marks[LOAD] @ b.copies) for b in blocks)


def load_above(blocks: Blocks, limit: float) -> float:
    """Total the loads of the rows that each weigh more than `limit`."""
    return blocks.reduce(partial(_load_above, limit), math.fsum, 64)
