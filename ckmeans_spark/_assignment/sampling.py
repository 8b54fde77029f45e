"""The driver's sample, chosen by each row's content and so not by its position."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import tiles
from .._core.blocks import DIRECT_SMALL_RESULTS, Blocks
from .._core.rows import Rows
from .._core.types import Floats
from .._metrics import Metric

# Draw this many standard deviations more rows than wanted, so that a sample is seldom short.
_OVERDRAW = 3
# The factor on the rate after a pass that kept no row.
_RATE_GROWTH = 4
# A larger sample comes in several passes, as Spark holds a pass's results in Java's heap.
_BYTES_A_PASS = 160 << 20


@dataclass(frozen=True)
class Sampler:
    """A pass that draws a sample. Runs on executors.

    It keeps a share `rate` of the copies, in at most `size` distinct rows. Where the sample comes
    in several `parts`, it looks only at the rows of one `part`.
    """

    size: int
    rate: float
    seed: int
    part: int = 0
    parts: int = 1

    def partition(self, blocks: Iterable[Rows]) -> Rows | None:
        kept = [self._thinned(block) for block in blocks]
        return self.merge(kept) if kept else None

    def _thinned(self, block: Rows) -> Rows:
        if self.parts > 1:
            block = block.take(np.flatnonzero(block.keys % np.uint64(self.parts) == self.part))
        return block.thinned(self.rate, block.draws(self.seed))

    def merge(self, parts: Sequence[Rows]) -> Rows:
        return self.capped(Rows.concat(parts).merged()[0])

    def capped(self, rows: Rows) -> Rows:
        if len(rows) <= self.size:
            return rows
        return rows.take(np.sort(np.argsort(rows.draws(self.seed + 1))[: self.size]))


def draw_sample(blocks: Blocks, size: int, seed: int, metric: Metric) -> Rows:
    """Return at most `size` distinct rows: all of them, with all their copies, if they fit."""
    drawn = size + _OVERDRAW * size**0.5
    rate = 1.0 if blocks.stored_rows <= size else min(1.0, drawn / blocks.rows)
    row_bytes = blocks.stored_width * (blocks.value_bytes or 8)
    parts = 1 + min(size, blocks.stored_rows) * row_bytes // _BYTES_A_PASS
    while not len(sample := _drawn(blocks, Sampler(size, rate, seed, parts=parts))):
        rate = min(1.0, _RATE_GROWTH * rate)
    return sample.take(np.argsort(_positions(sample, metric), kind="stable"))


def _drawn(blocks: Blocks, sampler: Sampler) -> Rows:
    each = (replace(sampler, part=part) for part in range(sampler.parts))
    sample = Rows.concat([blocks.reduce(s.partition, s.merge, DIRECT_SMALL_RESULTS) for s in each])
    return sampler.capped(sample)


def _positions(sample: Rows, metric: Metric) -> Floats:
    """Return each row's position along a fixed direction.

    Keys change with the data's units, and this order does not, so neither do the seeds. A kernel's
    axes vary with the CPU, so its rows are ordered by their own features.
    """
    values = sample.values if metric.restores_exactly else metric.restore(sample.values)
    direction = np.random.default_rng(0).normal(size=values.shape[1])
    if sample.is_sparse:
        return np.asarray(values @ direction)
    first = values[0].astype(np.float64)
    return np.concatenate([(values[part] - first) @ direction for part in tiles(*values.shape)])
