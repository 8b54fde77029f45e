"""The tables that `fit`, `assign` and `choose-k` print."""

from typing import TYPE_CHECKING, Any

from .._assignment.result import StopReason
from .._jobs.output_files import cluster_columns
from .._report.facts import Facts
from .._report.profile import RANGE_HEADINGS, profile_ranges

if TYPE_CHECKING:  # It imports scikit-learn, which would slow every command's start.
    from .._clustering.choosing import Ranking

_SHOWN_CLUSTERS = 20
_UNSETTLED = {
    StopReason.MAX_ITER: (
        "The centers were still moving after {} iterations; --max-iter allows more."
    ),
    StopReason.COST_ROSE: "The fit ended after {} iterations, as the next one raised the cost.",
    StopReason.ROUNDING_FAILED: (
        "The fit ended after {} iterations, as whole rows did not fit the next."
    ),
}


def _cell(name: str, value: Any) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    digits = {"price": ".5g", "cost": ".6g"}.get(
        name, ",.6g" if name.startswith("mean_") else ",.12g"
    )
    return format(value, digits) if isinstance(value, float) else str(value)[:24]


def _profile_lines(facts: Facts) -> list[str]:
    """Return the range of each feature's mean and spread over clusters that are alike."""
    if not facts.options.is_alike:
        return []
    rows = [RANGE_HEADINGS, *profile_ranges(facts)[:_SHOWN_CLUSTERS]]
    rows = [[cell[:30] for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def result_table(facts: Facts, folder: str) -> str:
    found, columns = facts.result, []
    for name, column in cluster_columns(facts).items():
        # There may be hundreds of counts, and clusters that are alike have no prices.
        if name.startswith("count_") or (name == "price" and facts.options.is_alike):
            continue
        cells = [name.removesuffix("_size"), *(_cell(name, v) for v in column[:_SHOWN_CLUSTERS])]
        width = max(7 if name == "cluster" else 11, *map(len, cells))
        columns.append([cell.rjust(width) for cell in cells])
    lines, sizes = [" ".join(cells) for cells in zip(*columns, strict=True)], found.sizes
    if found.k > _SHOWN_CLUSTERS:
        lines.append(f"... and {found.k - _SHOWN_CLUSTERS:,} more in clusters.csv")
    skipped = f" ({facts.skipped:,} more skipped)" if facts.skipped else ""
    lines += [
        f"{sizes.sum():,} rows{skipped} in {found.k:,} clusters of {sizes.min():,} to "
        f"{sizes.max():,}; cost {found.cost:.10g}.",
        *_profile_lines(facts),
        *facts.constraints,
        facts.verdict,
    ]
    if not found.converged:
        lines.append(_UNSETTLED[found.stop_reason].format(len(found.history) - 1))
    return "\n".join([*lines, f"Results: {folder}"])


def choice_table(choice: "Ranking", folder: str) -> str:
    lines = [f"{'k':>6} {'cost':>13} {'BIC':>13} {'silhouette':>11} {'elbow':>8}"]
    lines += [
        f"{s.k:>6} {s.cost:>13.6g} {s.bic:>13.7g} {s.silhouette:>11.3f} {s.elbow:>8.2f}"
        for s in choice.scores
    ]
    votes = ", ".join(f"{name} {k}" for name, k in choice.votes.items())
    lines += [f"Recommended: k = {choice.k} ({votes}).", f"Results: {folder}"]
    return "\n".join(lines)
