"""What a fit minimizes: the metric, the constraints' terms, and the centers known in advance."""

from dataclasses import dataclass, field

import numpy as np

from .._core.types import Floats, Mask
from .._metrics import Direct, Metric
from .costs import CenterCosts
from .direct_costs import DirectCosts
from .terms import Terms


@dataclass(frozen=True)
class Anchors:
    """The centers that are known before a fit, of shape (k, d), and two masks of shape (k,).

    The `known` clusters start at their `centers`. The `fixed` ones among them stay there.
    """

    centers: Floats
    known: Mask
    fixed: Mask


@dataclass(frozen=True)
class Objective:
    """The function that a fit minimizes: a `metric`, the constraints' `terms`, any `anchors`.

    Inside the engine, outliers are one more cluster, the last, with a center that is unused.
    """

    metric: Metric = field(default_factory=Metric)
    terms: Terms = field(default_factory=Terms)
    anchors: Anchors | None = None

    @property
    def extra(self) -> int:
        """How many of the engine's clusters are not real ones."""
        return self.terms.extra

    def costs(self, centers: Floats) -> CenterCosts:
        if isinstance(self.metric, Direct):
            return DirectCosts(centers, terms=self.terms, metric=self.metric)
        return CenterCosts(centers, terms=self.terms)

    def padded(self, centers: Floats) -> Floats:
        """Turn the real centers into the engine's."""
        return np.vstack([centers, centers[: self.extra]])

    def movable(self, count: int, anchored: bool = True) -> Mask:
        """Flag which of the engine's `count` centers may move, the `anchored` ones or not."""
        flags = np.arange(count) < count - self.extra
        if self.anchors is not None:
            held = self.anchors.fixed if anchored else self.anchors.known
            flags[: len(held)] &= ~held
        return flags


PLAIN = Objective()
