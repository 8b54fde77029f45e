"""What the driver may hold, and the sizes of problem that are refused before they exhaust it."""

from dataclasses import dataclass

from .._core.errors import InputError
from .._settings.options import Options

MAX_K = 20_000
MAX_BISECTED_K = 1_000_000
MAX_FUZZY_K = 2_000
MAX_GROUPS = 200_000
MAX_FEATURES = 1 << 22
MAX_CENTER_VALUES = 1 << 24

# The values in the sample, and in the rows gathered by one pass: 128 MB of doubles each.
DRIVER_VALUES = 1 << 24
OWN_SAMPLE_ROWS = 250_000


def check_shape(k: int, width: int, algorithm: str = "kmeans") -> None:
    if k > MAX_BISECTED_K:
        raise InputError(
            f"<<k>>={k} is above the limit of {MAX_BISECTED_K:,}, as the driver holds every "
            "center. Split the data into regions first, and cluster each."
        )
    if k > MAX_K and algorithm != "bisecting":
        raise InputError(
            f"<<k>>={k} is above the limit of {MAX_K:,}, as the price search grows faster than "
            "k squared. Set <<algorithm>> to 'bisecting', or cluster regions by <<groupCol>>."
        )
    if width > MAX_FEATURES:
        raise InputError(
            f"The rows have {width:,} features, above the limit of {MAX_FEATURES:,}, as centers "
            "are dense. Hash or project them into fewer features."
        )
    if k * width > MAX_CENTER_VALUES:
        raise InputError(
            f"<<k>>={k} centers of {width:,} features are {k * width:,} values, above the limit "
            f"of {MAX_CENTER_VALUES:,}, as every task holds a few dense copies of them. "
            f"Lower <<k>> to {MAX_CENTER_VALUES // width}, or use fewer features."
        )


@dataclass(frozen=True)
class Caps:
    sample_size: int
    max_arcs: int

    @classmethod
    def of(
        cls, options: Options, k: int, rows: int, distinct_rows: int, stored_width: int
    ) -> "Caps":
        """Return the user's caps, or ones that suit rows of `stored_width` values each."""
        affordable = DRIVER_VALUES // stored_width
        sample_size = max(min(max(OWN_SAMPLE_ROWS, 100 * k), affordable), 4 * k)
        if distinct_rows > sample_size:  # Holding every row saves all passes; a sample saves few.
            sample_size = min(sample_size, max(100_000, 100 * k, rows // 20))
        max_arcs = max(min(max(rows // 10, 100_000), 1_000_000, affordable), 64 * k)
        # An optimum can tie 2k moves, each of which takes two arcs.
        if options.max_driver_arcs is not None and options.max_driver_arcs < 4 * k:
            raise InputError(
                f"<<maxDriverArcs>>={options.max_driver_arcs} cannot hold the boundary rows of "
                f"{k} clusters, which take up to 4 arcs a cluster. Raise it to {4 * k} or more."
            )
        if options.sample_size is not None and options.sample_size < k:
            raise InputError(
                f"<<sampleSize>>={options.sample_size} cannot seed {k} clusters, which take a "
                f"row each. Raise it to {k} or more."
            )
        return cls(options.sample_size or sample_size, options.max_driver_arcs or max_arcs)
