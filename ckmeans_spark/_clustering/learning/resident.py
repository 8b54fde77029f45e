"""Mini-batches of rows in memory, where most passes cost far less than a matrix product.

After a few passes a row's rivals are few. So each row keeps a list of its nearest clusters, and
only now and then scans all k to renew it.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._assignment.in_memory.sorting_network import workspace
from ..._core.arrays import read_only
from ..._core.threads import in_parallel, runs
from ..._core.types import Floats, Ints, Mask
from .batches import Batch, BatchTotals, Offer
from .kernels import BatchRows, Source, add_up, choose, measure, scan
from .moving_averages import first_window
from .probe import Probe

# These are tuning values.
_STIFFNESS = 0.7
# The clusters in a row's list, by the least k that has so many. `measure` takes three at a time,
# and nine fill two levels of the sorting network. With a smaller k, rows scan in every pass.
_RIVALS = {32: 9, 12: 6}
# A row scans all clusters once in a few passes while the centers roam, which is in a share of the
# passes, and more often at the very start. After that its rivals change slowly.
_ROAMING_SHARE = 0.6
_ROAMING_PASSES_A_SCAN = 3
_SETTLING_PASSES_A_SCAN = 10
# A batch is this share of the rows that a center first averages, or more if it would otherwise
# have too few values to repay Python's calls. But it is never more than a larger share.
_BATCH_SHARE = 0.25
_MAX_BATCH_SHARE = 0.5
_MIN_BATCH_VALUES = 1 << 20
# A row with more than this many times the mean number of copies is cut up, so that they can part.
_MAX_COPIES_OVER_MEAN = 2


class ResidentBatches:
    """The mini-batches of a probe's whole sample, for k clusters. The rows are read in place.

    The results do not depend on the number of threads.
    """

    @staticmethod
    def stiffness(step: float) -> float:
        """Return how firmly the prices answer to the sizes. As rows take turns, it is fixed."""
        return _STIFFNESS

    def __init__(self, probe: Probe, k: int) -> None:
        rows, units, (distinct, copies) = probe.sample, probe.units, probe.distinct
        pieces = np.ceil(copies / (_MAX_COPIES_OVER_MEAN * copies.mean())).astype(np.int64)
        self._index = index = np.repeat(distinct.astype(np.uint32), pieces)
        self._copies = np.repeat((copies / pieces).astype(np.float32), pieces)
        self._weights = units.weights(rows)[index]
        rivals = next((count for least, count in _RIVALS.items() if k >= least), k)
        self._rivals = np.empty((len(index), rivals), np.int32)
        values = read_only(rows.values)
        scale = np.array([1 / units.length], values.dtype)
        self._source = Source(values, units.origin.astype(values.dtype), scale)
        self._sums = np.empty((k, rows.width), np.float32)

        self.rows_a_cluster = len(index) / k
        window = k * first_window(self.rows_a_cluster)
        size = max(_BATCH_SHARE * window, _MIN_BATCH_VALUES / rows.width)
        self.count = math.ceil(len(index) / min(size, _MAX_BATCH_SHARE * window))
        """The batches of a pass."""

    def of_pass(self, done: int, passes: int, rng: np.random.Generator) -> list[Batch]:
        """Deal the rows into batches, for the pass that comes after `done` of all `passes`.

        A batch's totals last only until the next one's are taken.
        """
        period = min(done + 1, _ROAMING_PASSES_A_SCAN)
        if self._rivals.shape[1] == len(self._sums):
            period = 1
        elif done > _ROAMING_SHARE * passes:
            period = _SETTLING_PASSES_A_SCAN
        is_due = np.zeros(len(self._index), bool)
        is_due[done % period :: period] = True
        batches = [*self._dealt(is_due, True, rng), *self._dealt(~is_due, False, rng)]
        return [batches[position] for position in rng.permutation(len(batches))]

    def _dealt(self, chosen: Mask, scans: bool, rng: np.random.Generator) -> Iterator[Batch]:
        order = rng.permutation(np.flatnonzero(chosen))
        if len(order):
            count = max(1, round(self.count * len(order) / len(chosen)))
            for pieces in np.array_split(order, count):
                yield partial(self._totals, pieces, scans)

    def _totals(self, pieces: Ints, scans: bool, offer: Offer) -> BatchTotals:
        """Let some rows choose among their rivals, which they first renew if they scan."""
        source, sums, (k, width) = self._source, self._sums, offer.centers.shape
        rivals = self._rivals.take(pieces, axis=0)
        of_rows = self._index.take(pieces), self._copies.take(pieces), self._weights.take(pieces)
        batch = BatchRows(*of_rows, rivals, np.empty(rivals.shape, np.float32))
        clusters = _for_scanning(offer) if scans else None

        def price(run: slice) -> None:
            if clusters is None:
                point = np.empty(width, np.float32)
                measure(source, batch, run.start, run.stop, offer.centers, point)
            else:
                scratch = workspace(rivals.shape[1], np.float32)
                scan(source, batch, run.start, run.stop, clusters, scratch)

        in_parallel(price, runs(len(pieces), width + k * scans))
        if scans:
            self._rivals[pieces] = rivals
        homes, totals = np.empty(len(pieces), np.int32), np.zeros((5, k))
        choose(offer, batch, homes, totals)
        in_parallel(
            lambda run: add_up(source, batch, homes, run.start, sums[run], np.empty_like(homes)),
            runs(k, len(pieces) * width // k),
        )
        return BatchTotals._make([*totals, sums])


def _for_scanning(offer: Offer) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the centers, their squared norms, those less the noise, and the prices."""
    norms = np.einsum("ij,ij->i", offer.centers, offer.centers)
    shifts, prices = norms - offer.noise, offer.pricing.at(offer.sizes)
    return offer.centers, norms, shifts.astype(np.float32), prices.astype(np.float32)
