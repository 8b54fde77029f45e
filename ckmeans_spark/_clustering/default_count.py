"""The warning for a fit that took the default k, although its minimums allow more clusters."""

import logging
import math
from typing import Any

import numpy as np

from .._constraints.size import SUM_ROUNDING
from .._settings.options import Options
from .result import FitResult

log = logging.getLogger(__name__)


def warn_if_minimum_allows_more(options: Options, result: FitResult) -> None:
    """A maximum decides k, and so users expect that a minimum does too."""
    default = options.conventions.default_k
    if not _takes_default_k(options):
        return
    most = _most_clusters(options, result)
    if most is not None and most > default:
        log.warning(
            "k is not set, so it is %d, the default: a minimum does not choose it. The most that "
            "the minimum allows is k=%d (-k %d on the command line).",
            default,
            most,
            most,
        )


def _takes_default_k(options: Options) -> bool:
    ranges = (options.value("loadBounds") or {}).values()
    has_maximum = options.sizes.has_maximum or any(isinstance(r, list) and r[1] for r in ranges)
    is_derived = has_maximum or options.named_clusters or options.value("maxRadius") is not None
    return options.k is None and not is_derived


def _most_clusters(options: Options, result: FitResult) -> int | None:
    """Return the most clusters that every minimum allows in every group, if there is a minimum."""
    firsts = np.flatnonzero(result.numbers == 0)
    minimums: list[tuple[Any, Any]] = [(result.amounts, options.sizes.min_size)]
    for setting, figure in (("loadBounds", "load_sums"), ("quotas", "quota_counts")):
        for name, bounds in (options.value(setting) or {}).items():
            if isinstance(bounds, list) and name in result.figures.get(figure, ()):
                minimums.append((result.figures[figure][name], bounds[0]))
    counts = [np.add.reduceat(sums, firsts).min() / least for sums, least in minimums if least]
    if isinstance(share := options.sizes.min_share, float) and share:
        counts.append(1 / share)
    if not counts:
        return None
    rows = np.add.reduceat(result.sizes, firsts).min()
    return math.floor(min(rows, *counts) * (1 + SUM_ROUNDING))
