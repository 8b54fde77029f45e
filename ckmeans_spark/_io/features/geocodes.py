"""Find the few places that lie far from all the others, as a wrong geocode does.

The test of each row runs on executors too.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.types import Floats

_EARTH_KM = 6371.0
_FEWEST_ROWS = 20  # Fewer rows have no bulk to be far from.
_BULK = 0.9  # The share of the rows that sets the region's radius.
# A wrong geocode lies this many of those radii away, and further than any outlying village.
_RADII, _LEAST_KM = 25, 200.0
# A failed geocoder answers (0, 0), so that point is suspect even when it is much nearer.
_RADII_TO_ZERO = 2
# More far rows than both of these are a region of their own.
_FEW, _FEW_SHARE = 5, 0.02


@dataclass(frozen=True)
class Region:
    """Where the bulk of the rows lie: within `radius` km of the unit vector `middle`.

    `axes` are the positions of the latitude and the longitude among the features.
    """

    axes: tuple[int, int]
    middle: Floats
    radius: float

    @classmethod
    def of(cls, sample: Floats, axes: tuple[int, int]) -> "Region | None":
        if len(sample) < _FEWEST_ROWS:
            return None
        points = _on_sphere(sample[:, axes])
        middle = np.median(points, axis=0)
        if not middle.any():
            return None
        middle /= np.linalg.norm(middle)
        return cls(axes, middle, float(np.quantile(_km(points, middle), _BULK)))

    def is_far(self, features: Floats) -> np.ndarray:
        degrees = features[:, self.axes]
        radii = np.where(degrees.any(axis=1), _RADII, _RADII_TO_ZERO)
        return _km(_on_sphere(degrees), self.middle) > np.maximum(radii * self.radius, _LEAST_KM)


def are_few(count: int, rows: int) -> bool:
    return 0 < count <= max(_FEW, _FEW_SHARE * rows)


def _on_sphere(degrees: Floats) -> Floats:
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _km(points: Floats, middle: Floats) -> Floats:
    return _EARTH_KM * np.arccos((points @ middle).clip(-1, 1))
