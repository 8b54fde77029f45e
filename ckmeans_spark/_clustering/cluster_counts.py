"""The values of k that a fit tries, where k follows from the constraints."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from .._core.errors import InfeasibleError, InputError
from .setup import SetupBuilder

log = logging.getLogger(__name__)


class ClusterCounts:
    """Yields one k after another, until the least that works is known.

    A k that follows from the maximum holds the total load, but whole rows may need more clusters.
    Likewise, a k that covers a sample within the radius may not cover all rows. So k steps up ever
    faster until a fit succeeds, and is then halved back. The last success is the least.
    """

    def __init__(self, builder: SetupBuilder) -> None:
        self.first, self._most = builder.cluster_range()
        self._too_few = self.first - 1
        self._enough: int | None = None
        self._failure: InputError | None = None

    def __iter__(self) -> Iterator[int]:
        k = self.first
        while self._enough is None:
            yield k
            k = min(self._most, k + max(1, (k - self.first) // 2))
        while self._too_few + 1 < self._enough:
            yield (self._too_few + self._enough) // 2

    @contextmanager
    def trying(self, k: int) -> Iterator[None]:
        """Note whether the block succeeds. Its error is raised only if no other k is left."""
        try:
            yield
        except InputError as error:
            if not error.more_clusters_may_help:
                # The minimums may rule out this many clusters, where fewer failed otherwise.
                if self._failure is not None and isinstance(error, InfeasibleError):
                    raise self._failure from None
                raise
            if self._enough is None and k >= self._most:
                raise
            log.info("The rows do not fit into %d clusters; trying more.", k)
            self._too_few, self._failure = k, error
        else:
            self._enough = k
