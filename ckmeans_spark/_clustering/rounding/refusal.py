"""The error for whole rows that break the bounds, which says what would work."""

import numpy as np

from ..._assignment.linear_program.sifting import described
from ..._constraints.load import Loads
from ..._core.errors import PackingError, Unpackable
from ..._core.types import Floats
from ..parts import Split
from ..setup import Setup
from .whole_rows import Rounded

# A tolerance is suggested in steps of one over this, a trace above the one that was reached.
_TOLERANCE_STEPS = 1e4
_TOLERANCE_TRACE = 1e-6
_NAMED_BOUNDS = 6


def refusal(rounded: Rounded, split: Split, setup: Setup) -> PackingError:
    best = rounded.best
    excess = best.excess.max(axis=1)
    if setup.limits is None:
        what = "rows whole" if setup.options.constraint(Loads) else "linked rows together"
        aim = f"keep the {what} within the bounds"
        loads = split.held[0] + split.limits.filled(*best.members)[0]
        cure = f"{_wider_sizes(loads[: setup.k], float(excess[0]), setup)} would work"
    else:
        aim = "meet all the bounds with whole rows"
        broken = np.flatnonzero(excess)[:_NAMED_BOUNDS]
        misses = [f"{described([split.limits.names[at]])} by {excess[at]:.6g}" for at in broken]
        if best.clashes:
            misses.append(f"<<apartCol>> for {best.clashes:,} rows")
        cure = f"The closest plan breaks {' and '.join(misses)}. Loosening that much would work"
    if rounded.is_proved:
        return Unpackable(f"It is proved impossible to {aim}. {cure}.")
    if not split.has_all_rows:
        other = "a higher <<maxDriverArcs>>"
    else:
        other = "another <<seed>>" if setup.options.effort == "thorough" else "a higher <<effort>>"
    return PackingError(
        f"No way was found to {aim}, though one may exist. {cure}, and so might {other}."
    )


def _wider_sizes(loads: Floats, excess: float, setup: Setup) -> str:
    """Name the size bounds that these loads meet."""
    lower, upper = setup.lower[: setup.k], setup.upper[: setup.k]
    if setup.options.sizes.balanced:
        spread = np.abs(loads / loads.mean() - 1).max()
        tolerance = np.ceil(spread * _TOLERANCE_STEPS + _TOLERANCE_TRACE) / _TOLERANCE_STEPS
        return f"<<tolerance>>={tolerance:g}"
    if np.ptp(lower) or np.ptp(upper):
        return f"Loosening every bound by {excess:.6g}"
    cures = []
    if (loads < lower).any():
        cures.append(f"<<minSize>>={loads.min():.12g}")
    if (loads > upper).any():
        cures.append(f"<<maxSize>>={loads.max():.12g}")
    return " with ".join(cures) or "A higher <<maxOutliers>>"
