"""The measures that map rows to a space where their cost is squared Euclidean distance."""

import numpy as np
import scipy

from .._core.arrays import is_sparse
from .._core.errors import InputError
from .._core.types import Floats, Mask, Matrix

EARTH_RADIUS_KM = 6371.0088  # The IUGG mean radius.
# A mean shorter than this share of the sphere's radius is rounding, and has no direction.
_LEAST_LENGTH = 1e-12


def squared_norms(values: Matrix) -> Floats:
    """Return each row's squared length in float64, for dense or sparse rows."""
    if is_sparse(values):
        return np.asarray(values.astype(np.float64).power(2).sum(axis=1)).ravel()
    return np.asarray(np.einsum("ij,ij->i", values, values, dtype=np.float64))


class Metric:
    """Squared Euclidean distance, and the base of the other measures."""

    name = "euclidean"
    meaning = "the sum of squared distances to the centers"
    is_squared = True
    has_means = True
    """Whether `center` finds the best centers from the means. If not, `fitted` needs the rows."""
    has_row_centers = False
    restores_exactly = True
    """Whether `embed` undoes `restore`."""
    domain = ""
    """The rule that the rows flagged by `outside` break, with the way out."""

    def check_width(self, width: int) -> None:
        """Raise `InputError` unless rows of `width` features can be measured."""

    def outside(self, values: Matrix) -> Mask:
        """Flag the finite rows that have no distance under this measure."""
        return np.zeros(values.shape[0], bool)

    def embed(self, values: Matrix) -> Matrix:
        """Map rows, or centers, from the user's units to the working space."""
        return values

    def restore(self, centers: Floats) -> Floats:
        """Map centers from the working space to the user's units."""
        return centers

    def center(self, means: Floats, previous: Floats) -> Floats:
        """Return the centers of least cost for clusters with these weighted means."""
        return means

    def fitted(self, values: Floats, weights: Floats, previous: Floats) -> Floats:
        """Return the center of least cost for these dense rows."""
        return self.center((weights @ values / weights.sum())[None], previous[None])[0]

    def distance(self, costs: Floats) -> Floats:
        """Turn the costs of rows of weight 1 into the distances that users see."""
        return np.sqrt(costs)

    def cost(self, distance: float) -> float:
        """The inverse of `distance`."""
        return distance**2


class _Spherical(Metric):
    """A measure on a sphere of this `radius`, where the best center is the projected mean."""

    radius: float

    def center(self, means: Floats, previous: Floats) -> Floats:
        lengths = np.sqrt(squared_norms(means))[:, None]
        # Rows that cancel out have no direction, and every center serves them equally well.
        directed = lengths > _LEAST_LENGTH * self.radius
        return np.where(directed, means * (self.radius / np.where(directed, lengths, 1)), previous)


class Cosine(_Spherical):
    """One minus the cosine: the squared chord on a sphere of radius sqrt(1/2)."""

    name = "cosine"
    meaning = "the sum of one minus the cosine to the centers"
    domain = "A row of zeros has no direction. Drop it, or use the euclidean distance."
    radius = 0.5**0.5

    def outside(self, values: Matrix) -> Mask:
        return squared_norms(values) == 0

    def embed(self, values: Matrix) -> Matrix:
        scales = self.radius / np.sqrt(squared_norms(values))
        if is_sparse(values):
            data = values.data * np.repeat(scales, np.diff(values.indptr))
            return scipy.sparse.csr_array((data, values.indices, values.indptr), shape=values.shape)
        return values * scales[:, None]

    def restore(self, centers: Floats) -> Floats:
        return centers / self.radius

    def distance(self, costs: Floats) -> Floats:
        return costs

    def cost(self, distance: float) -> float:
        return distance


class Haversine(_Spherical):
    """The squared chord through the Earth in km^2; distances are reported along its surface."""

    name = "haversine"
    meaning = "the sum of squared straight-line distances to the centers, in km²"
    domain = (
        "A latitude lies in [-90, 90] and a longitude in [-360, 360]. "
        "Give degrees, with the latitude first."
    )
    radius = EARTH_RADIUS_KM

    def check_width(self, width: int) -> None:
        if width != 2:
            raise InputError(
                f"The haversine distance takes 2 features, but the data has {width}. "
                "Give only latitude and longitude, in that order."
            )

    def outside(self, values: Matrix) -> Mask:
        return np.asarray((np.abs(dense(values)) > [90, 360]).any(axis=1))

    def embed(self, values: Matrix) -> Matrix:
        latitude, longitude = np.radians(dense(values)).T
        ring = np.cos(latitude)
        return self.radius * np.column_stack(
            [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        )

    def restore(self, centers: Floats) -> Floats:
        x, y, z = centers.T
        return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))

    def distance(self, costs: Floats) -> Floats:
        half_chord = np.minimum(np.sqrt(costs) / (2 * self.radius), 1)
        return np.asarray(2 * self.radius * np.arcsin(half_chord))

    def cost(self, distance: float) -> float:
        return float(2 * self.radius * np.sin(min(distance / self.radius, np.pi) / 2)) ** 2


class LongitudeFirst(Haversine):
    """The haversine distance, for features whose names put the longitude before the latitude."""

    domain = "A longitude lies in [-360, 360] and a latitude in [-90, 90]. Give degrees."

    def outside(self, values: Matrix) -> Mask:
        return super().outside(dense(values)[:, ::-1])

    def embed(self, values: Matrix) -> Matrix:
        return super().embed(dense(values)[:, ::-1])

    def restore(self, centers: Floats) -> Floats:
        return super().restore(centers)[:, ::-1]


def dense(values: Matrix) -> Floats:
    return np.asarray(values.toarray() if is_sparse(values) else values, np.float64)
