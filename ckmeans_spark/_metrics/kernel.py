"""Kernel k-means, as squared distance after a Nyström map."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from .._core.arrays import pairwise
from .._core.errors import InputError
from .._core.types import Floats, Matrix
from .squared import Metric, dense

# The kernel makes rows dense, and wider ones could exhaust the memory.
_MAX_WIDTH = 4096
# By default, the kernel is 1/e at the distance that this share of pairs lie within. A tuning value.
_NEAR_PAIRS = 0.03
# Whitening would magnify the noise of axes whose eigenvalue is under this share of the largest.
_LEAST_STRENGTH = 1e-6
# A row's own features are carried this many bits below the kernel's scale.
_TRACE_BITS = 50


@dataclass(frozen=True, eq=False)
class Kernel(Metric):
    """The rbf kernel exp(-gamma |x - y|^2). A row becomes its kernel to `landmarks`, whitened.

    A center in that space is no point of the input's. So each row also carries its own features,
    times a `trace` too small to affect any cost, from which `restore` reads its rows' mean.
    """

    gamma: float = 1.0
    landmarks: Floats = field(default_factory=lambda: np.empty((0, 0)))
    whitening: Floats = field(default_factory=lambda: np.empty((0, 0)))

    name = "rbf"
    restores_exactly = False
    kind = "rbf"  # What a checkpoint records as its scaling.
    meaning = "the sum of squared distances to the centers, in the kernel's space"

    @classmethod
    def of(cls, landmarks: Matrix, gamma: float | None) -> "Kernel":
        """Fit the map to `landmarks`, and take `gamma` from their distances unless it is given."""
        if landmarks.shape[1] > _MAX_WIDTH:
            raise InputError(
                f"The rbf kernel takes up to {_MAX_WIDTH:,} features, which it makes dense, but "
                f"the rows have {landmarks.shape[1]:,}. Project them into fewer."
            )
        points = dense(landmarks)
        if gamma is None:
            apart = scipy.spatial.distance.pdist(points, "sqeuclidean")
            gamma = float(1 / np.quantile(apart[apart > 0], _NEAR_PAIRS)) if apart.any() else 1.0
        strengths, axes = np.linalg.eigh(np.exp(-gamma * pairwise(points, points, "sqeuclidean")))
        kept = strengths > _LEAST_STRENGTH * strengths.max()
        return cls(gamma, points, axes[:, kept] / np.sqrt(strengths[kept]))

    @property
    def _trace(self) -> float:
        """A power of two, so that multiplying and dividing by it is exact."""
        return float(2.0 ** (np.round(np.log2(self.gamma) / 2) - _TRACE_BITS))

    def check_width(self, width: int) -> None:
        if width != self.landmarks.shape[1]:
            raise InputError(
                f"The kernel was fitted on {self.landmarks.shape[1]} features, but the rows have "
                f"{width}. Give the same features, in the same order."
            )

    def embed(self, values: Matrix) -> Matrix:
        points = dense(values)
        kernels = np.exp(-self.gamma * pairwise(points, self.landmarks, "sqeuclidean"))
        # Unlike BLAS, einsum gives a row the same bits in any batch.
        return np.hstack([np.einsum("ij,jk->ik", kernels, self.whitening), points * self._trace])

    def restore(self, centers: Floats) -> Floats:
        return centers[:, self.whitening.shape[1] :] / self._trace

    def to_json(self) -> dict[str, Any]:
        return {
            "gamma": self.gamma,
            "landmarks": self.landmarks.tolist(),
            "whitening": self.whitening.tolist(),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Kernel":
        return cls(stored["gamma"], np.array(stored["landmarks"]), np.array(stored["whitening"]))
