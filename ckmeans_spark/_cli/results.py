"""The small outputs: clusters.csv, summary.json and the table on standard output."""

import csv
import io
import json
from typing import Any

import numpy as np

from .. import __version__
from .._report.facts import Facts
from .assignments import inert

FORMAT_VERSION = 1
_SHOWN_CLUSTERS = 20


def clusters_csv(facts: Facts, keep_formulas: bool) -> str:
    found, text = facts.assignment, io.StringIO()
    columns = {
        "cluster": np.arange(facts.bounds.k),
        "size": found.totals.sizes,
        "min_size": facts.bounds.lower,
        "max_size": facts.bounds.upper,
        "price": found.prices + 0.0,
        "cost": found.totals.costs,
    }
    if facts.graded is not None:
        columns["membership_sum"] = facts.graded.labels.sizes
    names = [f"center_{name}" if name.lower() in columns else name for name in facts.features]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*columns, *(names if keep_formulas else map(inert, names))])
    for cluster, center in enumerate(facts.centers.tolist()):
        writer.writerow([*(column[cluster].item() for column in columns.values()), *center])
    return text.getvalue()


def summary_json(facts: Facts, settings: dict[str, Any], timings: dict[str, float]) -> str:
    found, outcome = facts.assignment, facts.outcome
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "rows": facts.rows,
        "skipped_rows": facts.skipped,
        "k": facts.bounds.k,
        "features": facts.features,
        "sizes": found.totals.sizes.tolist(),
        "cost": found.cost,
        "lower_bound": float(found.lower_bound) if facts.bounded else None,
        "optimal": facts.optimal,
        "nearest_cost": float(facts.nearest.costs.sum()),
        "cost_history": outcome.run.costs,
        "iterations": len(outcome.run.costs) - 1,
        "converged": outcome.run.converged,
        "passes": outcome.passes,
        "max_arcs_gathered": outcome.max_arcs_gathered,
        "settings": settings,
        "timings": {stage: round(seconds, 3) for stage, seconds in timings.items()},
    }
    if facts.graded is not None:
        summary |= {
            "membership_sums": facts.graded.labels.sizes.tolist(),
            "negative_mass": facts.graded.labels.negative_mass,
            "objective": facts.graded.cost,
        }
    return json.dumps(summary, indent=2, ensure_ascii=False) + "\n"


def result_table(facts: Facts, folder: str) -> str:
    found, bounds, run = facts.assignment, facts.bounds, facts.outcome.run
    sizes = found.totals.sizes
    lines = [f"{'cluster':>7} {'size':>11} {'min':>11} {'max':>11} {'price':>12} {'cost':>12}"]
    lines += [
        f"{j:>7} {sizes[j]:>11,} {bounds.lower[j]:>11,} {bounds.upper[j]:>11,} "
        f"{found.prices[j] + 0.0:>12.5g} {found.totals.costs[j]:>12.6g}"
        for j in range(min(bounds.k, _SHOWN_CLUSTERS))
    ]
    if facts.graded is not None:
        sums = ["membership sum", *(f"{size:,.3f}" for size in facts.graded.labels.sizes)]
        lines = [f"{line} {size:>16}" for line, size in zip(lines, sums, strict=False)]
    if bounds.k > _SHOWN_CLUSTERS:
        lines.append(f"... and {bounds.k - _SHOWN_CLUSTERS:,} more in clusters.csv")
    skipped = f" ({facts.skipped:,} more skipped)" if facts.skipped else ""
    lines += [
        f"{sizes.sum():,} rows{skipped} in {bounds.k:,} clusters of {sizes.min():,} to "
        f"{sizes.max():,}; cost {found.cost:.10g}.",
        facts.verdict,
    ]
    if not run.converged:
        lines.append(
            f"The centers were still moving after {len(run.costs) - 1} iterations; --max-iter "
            "allows more."
        )
    return "\n".join([*lines, f"Results: {folder}"])
