"""What the driver may hold, and the sizes of problem that are refused before they exhaust it."""

from dataclasses import dataclass

from .._core.errors import InputError
from .._settings.options import Options

# The price search grows faster than k squared.
MAX_K = 20_000
# The driver holds every center, and a summary of every group.
MAX_BISECTED_K = 1_000_000
MAX_GROUPS = 200_000
# A row's memberships take k squared steps.
MAX_FUZZY_K = 2_000
# Centers are dense, and every task holds a few copies of them: 256 MB of doubles each.
MAX_FEATURES = 1 << 22
MAX_CENTER_VALUES = 1 << 25

# The values in the sample, and in the rows gathered by one pass: 128 MB of doubles each. Rows
# of float32 may have twice as many.
DRIVER_VALUES = 1 << 24
DRIVER_BYTES = 8 * DRIVER_VALUES
# A plain fit of dense rows with this many features is held whole up to more bytes, as it then
# needs no Spark job for each step. The solver's own state counts as some bytes a row.
_WIDE = 64
_WHOLE_BYTES = 4 * DRIVER_BYTES
_STATE_BYTES_A_ROW = 256

# The defaults below are tuning values. Data of up to this many distinct rows is its own sample.
OWN_SAMPLE_ROWS = 250_000
# Of larger data, the sample has one row in 20, but at least the next number.
_ROWS_A_SAMPLED_ROW = 20
_MIN_SAMPLE_ROWS = 100_000
# A sample should have the first number of rows a cluster, and has the second however wide they are.
_SAMPLE_ROWS_A_CLUSTER = 100
_MIN_SAMPLE_ROWS_A_CLUSTER = 4
# A pass gathers one arc for 10 rows, within a range, and some for each cluster. Where
# the rows are so wide that those would take over 4 times `DRIVER_BYTES`, it is at least 8 each.
_ROWS_AN_ARC = 10
_MIN_ARCS = 100_000
_MAX_ARCS = 1_000_000
_ARCS_A_CLUSTER = 64
_MAX_OVERDRAFT = 4
_MIN_ARCS_A_CLUSTER = 8

# An optimum can tie 2k moves, each of which takes two arcs.
_BOUNDARY_ARCS_A_CLUSTER = 4


def check_shape(k: int, width: int, algorithm: str = "kmeans") -> None:
    """Raise `InputError` if k centers of `width` features are more than a fit can handle."""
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
    """The most that the driver holds: distinct rows in its sample, and arcs from one pass."""

    sample_size: int
    max_arcs: int

    @classmethod
    def of(
        cls,
        options: Options,
        k: int,
        rows: int,
        distinct_rows: int,
        stored_width: int,
        value_bytes: int | None = 8,
    ) -> "Caps":
        """Return the user's caps, or ones that suit rows of `stored_width` values each.

        The values have `value_bytes` each, which is None for sparse rows.
        """
        row_bytes = stored_width * (value_bytes or 8)
        affordable = DRIVER_BYTES // row_bytes
        wanted_rows = _SAMPLE_ROWS_A_CLUSTER * k
        sample_size = min(max(OWN_SAMPLE_ROWS, wanted_rows), affordable)
        sample_size = max(sample_size, _MIN_SAMPLE_ROWS_A_CLUSTER * k)
        is_plain = options.algorithm == "kmeans" and not options.constraints
        is_wide = value_bytes is not None and stored_width >= _WIDE and options.metric.is_squared
        if (
            is_plain
            and is_wide
            and distinct_rows * (row_bytes + _STATE_BYTES_A_ROW) <= _WHOLE_BYTES
        ):
            sample_size = max(sample_size, distinct_rows)
        if distinct_rows > sample_size:  # Holding every row saves all passes; a sample saves few.
            enough = max(_MIN_SAMPLE_ROWS, wanted_rows, rows // _ROWS_A_SAMPLED_ROW)
            sample_size = min(sample_size, enough)
        max_arcs = min(max(rows // _ROWS_AN_ARC, _MIN_ARCS), _MAX_ARCS, affordable)
        for_clusters = min(_ARCS_A_CLUSTER * k, _MAX_OVERDRAFT * affordable)
        max_arcs = max(max_arcs, for_clusters, _MIN_ARCS_A_CLUSTER * k)
        needed = _BOUNDARY_ARCS_A_CLUSTER * k
        if options.max_driver_arcs is not None and options.max_driver_arcs < needed:
            raise InputError(
                f"<<maxDriverArcs>>={options.max_driver_arcs} cannot hold the boundary rows of "
                f"{k} clusters, which take up to {_BOUNDARY_ARCS_A_CLUSTER} arcs a cluster. "
                f"Raise it to {needed} or more."
            )
        if options.sample_size is not None and options.sample_size < k:
            raise InputError(
                f"<<sampleSize>>={options.sample_size} cannot seed {k} clusters, which take a "
                f"row each. Raise it to {k} or more."
            )
        return cls(options.sample_size or sample_size, options.max_driver_arcs or max_arcs)
