"""The driver's sample, chosen by each row's content and so not by its position."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._core.blocks import DIRECT_SMALL_RESULTS, Blocks
from .._core.rows import Rows
from .._metrics import Metric

# Draw this many standard deviations more rows than wanted, so that a sample is seldom short.
_OVERDRAW = 3
# The factor on the rate after a pass that kept no row.
_RATE_GROWTH = 4


@dataclass(frozen=True)
class Sampler:
    """A pass that draws a sample. Runs on executors.

    It keeps a share `rate` of the copies, in at most `size` distinct rows.
    """

    size: int
    rate: float
    seed: int

    def partition(self, blocks: Iterable[Rows]) -> Rows | None:
        parts = [block.thinned(self.rate, block.draws(self.seed)) for block in blocks]
        return self.merge(parts) if parts else None

    def merge(self, parts: Sequence[Rows]) -> Rows:
        rows, _ = Rows.concat(parts).merged()
        if len(rows) <= self.size:
            return rows
        return rows.take(np.sort(np.argsort(rows.draws(self.seed + 1))[: self.size]))


def draw_sample(blocks: Blocks, size: int, seed: int, metric: Metric) -> Rows:
    """Return at most `size` distinct rows: all of them, with all their copies, if they fit."""
    drawn = size + _OVERDRAW * size**0.5
    rate = 1.0 if blocks.stored_rows <= size else min(1.0, drawn / blocks.rows)
    while True:
        sampler = Sampler(size, rate, seed)
        sample = blocks.reduce(sampler.partition, sampler.merge, DIRECT_SMALL_RESULTS)
        if len(sample):
            break
        rate = min(1.0, _RATE_GROWTH * rate)
    # Keys change with the data's units, and this order does not, so neither do the seeds.
    # A kernel's axes vary with the CPU, so its rows are ordered by their own features.
    values = sample.values if metric.restores_exactly else metric.restore(sample.values)
    direction = np.random.default_rng(0).normal(size=values.shape[1])
    values = values if sample.is_sparse else values - values[0].astype(np.float64)
    return sample.take(np.argsort(values @ direction, kind="stable"))
