"""What to tell a user whose size settings cannot be met: the value, the rule and the way out."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core.errors import InfeasibleError, Overfull
from .._core.types import Floats

if TYPE_CHECKING:
    from .size import PerCluster, SizeRule

# The most entries of a list that a message quotes.
_QUOTED_ENTRIES = 8
# Suggested fractions are rounded toward safety, in steps of one over these. A share for each of k
# clusters needs the finer one.
_STEPS = 1e4
_FINE_STEPS = 1e6


def cure_for_amount(rule: "SizeRule", amount: float, k: int, total: float, tolerance: float) -> str:
    """Say how a cluster could hold `amount`, where `tolerance` is that of `balanced`."""
    cures = []
    if rule.balanced and amount > total / k * (1 + tolerance):
        cure = f"lower <<k>> to {max(1, int(total * (1 + tolerance) / amount))}"
        needed = _rounded_up(amount * k / total - 1)
        if needed <= 1:
            cure += f" or raise <<tolerance>> to {needed:g}"
        cures.append(cure)
    if rule.max_share is not None:
        cures.append(f"let <<maxShare>> be at least {_rounded_up(amount / total):g}")
    if not cures or (isinstance(rule.max_size, int | float) and rule.max_size < amount):
        cures.append(f"raise <<maxSize>> to {amount:.12g}")
    advice = " and ".join(cures)
    return advice[0].upper() + advice[1:]


def refusal(
    rule: "SizeRule", lower: Floats, upper: Floats, total: float, batch: bool, spare: float
) -> InfeasibleError:
    """Return the error for bounds that cannot hold `total`, of which `spare` can be outliers.

    `total` is an int for rows, and a float for a load. A `batch` is labeled by a fitted model.
    """
    kind = Overfull if upper.sum() < total - spare else InfeasibleError
    return kind(_explain(rule, lower, upper, total, batch, spare))


def _explain(
    rule: "SizeRule", lower: Floats, upper: Floats, total: float, batch: bool, spare: float
) -> str:
    k = len(lower)
    counts_rows = isinstance(total, int)
    held = total - spare

    def amount(value: float) -> str:
        return f"{value:.12g} rows" if counts_rows else f"a load of {value:.12g}"

    if upper.sum() < held and rule.has_maximum:
        text = f"<<k>>={k} with {_quote(rule, 'max')} holds {amount(upper.sum())}"
        if spare:
            text += f" besides {spare:.12g} outliers"
        size = math.ceil(held / k) if counts_rows else held / k
        cure = f"Raise {_nearest(rule, 'max', size, held, k)}"
        if batch:
            cure += ", label fewer rows at a time, or set <<assignMode>> to 'priced'"
        elif not np.ptp(upper) and upper[0]:
            cure += f" or <<k>> to {math.ceil(held / upper[0])}"
    elif lower.sum() > total:
        text = f"<<k>>={k} with {_quote(rule, 'min')} needs {amount(lower.sum())}"
        size = total // k if counts_rows else total / k
        cure = f"Lower {_nearest(rule, 'min', size, total, k)}"
        if not np.ptp(lower) and lower[0] <= total:
            cure += f" or <<k>> to {int(total // lower[0])}"
    else:
        cluster = int(np.argmax(lower > upper))
        return (
            f"With {_quote(rule)}, cluster {cluster} needs at least {amount(lower[cluster])} but "
            f"may hold at most {upper[cluster]:.12g}. Lower its minimum or raise its maximum."
        )
    return f"{text}, but the data has {total:.12g}. {cure}."


def _quote(rule: "SizeRule", prefix: str = "") -> str:
    """Quote the settings whose names start with `prefix`, and `balanced` if it is set."""
    quoted = [
        f"<<{name}>>={_brief(value)}"
        for name, value in rule.given().items()
        if name.startswith(prefix)
    ]
    if rule.balanced:
        quoted.append("<<balanced>>")
    return " and ".join(quoted)


def _nearest(rule: "SizeRule", prefix: str, size: float, rows: float, k: int) -> str:
    """Name the closest values of the minimums, or of the maximums, that hold the rows."""
    rounding = math.ceil if prefix == "max" else math.floor
    even_share = rounding(_FINE_STEPS / k) / _FINE_STEPS
    cures = []
    for name, value in rule.given().items():
        if name.startswith(prefix):
            is_share = name.endswith("Share")
            if isinstance(value, Sequence):
                cures.append(f"the sum of <<{name}>> to {1 if is_share else rows:.12g}")
            else:
                cures.append(f"<<{name}>> to {even_share if is_share else size:.12g}")
    return " and ".join(cures)


def _rounded_up(fraction: float) -> float:
    return math.ceil(fraction * _STEPS) / _STEPS


def _brief(value: "PerCluster") -> str:
    if isinstance(value, Sequence) and len(value) > _QUOTED_ENTRIES:
        return f"[{', '.join(map(str, value[:_QUOTED_ENTRIES]))}, ...]"
    return str(value)
