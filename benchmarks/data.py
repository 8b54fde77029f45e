"""The data sets that the benchmarks, and some tests, run on."""

from pathlib import Path

import numpy as np

from ckmeans_spark._types import Floats

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


def mixture(rows: int, width: int, k: int, seed: int = 0) -> Floats:
    """Draw from k // 2 separate unit Gaussians whose uneven masses make size bounds bind."""
    rng = np.random.default_rng(seed)
    count = max(k // 2, 2)
    locations = 2 * rng.standard_normal((count, width))
    masses = rng.dirichlet(np.full(count, 2.0))
    members = rng.choice(count, size=rows, p=masses)
    values = rng.standard_normal((rows, width))
    for first in range(0, rows, 65_536):  # In runs, to need no second array of the full size.
        values[first : first + 65_536] += locations[members[first : first + 65_536]]
    return values


def public(name: str) -> Floats | None:
    """Read the features of a public data set kept beside the checkout, if it is there."""
    path = SHARED / f"{name}.csv"
    if not path.exists():
        return None
    with path.open() as lines:
        header = lines.readline().strip().split(",")
        columns = [index for index, column in enumerate(header) if column != "class"]
        return np.loadtxt(lines, delimiter=",", usecols=columns)
