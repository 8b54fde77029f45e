"""A cost and a center rule that the user brings."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .._core.errors import InputError
from .._core.grouping import by_code
from .._core.types import Floats, Ints
from .direct import Direct

CUSTOM = "custom:"

# Costs up to this size can be weighted and summed over all rows within a double.
_MAX_VALUE = 1e200
# The share by which the user's cost may differ between batches, through rounding.
_ROUNDOFF = 1e-9


@runtime_checkable
class CustomMetric(Protocol):
    """What `metric` or `distanceMeasure` can be, in place of a name.

    A center is a vector as long as a row, and can stand for any model with that many numbers.
    """

    def cost(self, rows: Floats, centers: Floats) -> Floats:
        """Return the cost of each row at each center.

        Parameters
        ----------
        rows : ndarray of shape (m, d)
            Some of the rows.
        centers : ndarray of shape (k, d)
            Some of the centers.

        Returns
        -------
        ndarray of shape (m, k)
            Finite costs, 0 or more. None may depend on the other rows and centers in the call.
        """

    def center(self, rows: Floats, weights: Floats) -> Floats:
        """Return the center at which the weighted cost of a cluster's rows is least.

        Parameters
        ----------
        rows : ndarray of shape (m, d)
            The cluster's rows, at least one.
        weights : ndarray of shape (m,)
            Their positive weights.

        Returns
        -------
        ndarray of shape (d,)
            The center.
        """


class CustomName(str):
    """A setting's value that is saved as a name, and carries its metric until then."""

    metric: CustomMetric

    @classmethod
    def of(cls, metric: CustomMetric) -> "CustomName":
        name = cls(CUSTOM + type(metric).__name__)
        name.metric = metric
        return name


@dataclass(frozen=True)
class Custom(Direct):
    """The user's `own` metric as one of the engine's, with every result checked."""

    own: CustomMetric
    name = "custom"
    has_means = False
    meaning = "the sum of the custom costs"

    def _checked(self, method: str, found: Any, shape: tuple[int, ...], least: float) -> Floats:
        found = np.asarray(found, np.float64)
        if found.shape != shape or not ((found >= least) & (found <= _MAX_VALUE)).all():
            sign = ", 0 or more," if least == 0 else ""
            raise InputError(
                f"{type(self.own).__name__}.{method} must return finite numbers{sign} in shape "
                f"{shape}, but returned shape {found.shape} with values from "
                f"{found.min(initial=np.inf):g} to {found.max(initial=-np.inf):g}. Correct it, or "
                "the rows outside its domain."
            )
        return found

    def _costs(self, values: Floats, centers: Floats) -> Floats:
        return self._checked("cost", self.own.cost(values, centers), (len(values), len(centers)), 0)

    def lower_bounds(self, values: Floats, centers: Floats) -> Floats:
        return self._costs(values, centers) * (1 - _ROUNDOFF)

    def paired(self, values: Floats, index: Ints, centers: Floats, clusters: Ints) -> Floats:
        found = np.empty(len(index))
        for cluster, arcs in by_code(clusters):
            found[arcs] = self._costs(values[index[arcs]], centers[cluster : cluster + 1])[:, 0]
        return found

    def fitted(self, values: Floats, weights: Floats, previous: Floats) -> Floats:
        center = self.own.center(values, weights)
        return self._checked("center", center, previous.shape, -_MAX_VALUE)
