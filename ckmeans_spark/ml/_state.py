"""What a fitted model consists of, apart from its Params."""

from dataclasses import dataclass, field, replace
from typing import Any

from .._scaling import Scaled
from .._settings import Options
from .._types import Floats


@dataclass(frozen=True)
class Fitted:
    """`centers` are in the features' own units, and `fingerprint` is that of the training rows.

    `job` records how the command line made features from a table's columns.
    """

    centers: Floats
    prices: Floats
    fingerprint: tuple[int, int]
    scaling: Scaled | None = None
    job: dict[str, Any] = field(default_factory=dict)


def scaled(options: Options, scaling: Scaled | None) -> Options:
    return options if scaling is None else replace(options, metric=scaling)
