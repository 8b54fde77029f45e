"""The small files of an output folder: clusters.csv, clusters.geojson and summary.json."""

import csv
import io
import json
from itertools import chain
from typing import Any

import numpy as np

from .. import __version__
from .._clustering.result import plain_figure
from .._io.text.formatting import inert
from .._report.facts import Facts
from .._settings.catalog import FIGURES

FORMAT_VERSION = 1


def cluster_columns(facts: Facts) -> dict[str, list[Any]]:
    """Return the columns of clusters.csv that come before the center."""
    found = facts.result
    columns: dict[str, Any] = {
        "cluster": found.numbers,
        "size": found.sizes,
        "min_size": found.lower,
        "max_size": np.minimum(found.upper, found.amounts.sum() + found.outliers)
        if not facts.bounded
        else found.upper,
        "price": found.prices,
        "cost": found.costs,
        "load": found.loads,
        **{f"sum_{name}": own for name, own in found.figures.get("load_sums", {}).items()},
        **{f"mean_{n}": plain_figure(own) for n, own in found.figures.get("means", {}).items()},
        **{f"count_{name}": own for name, own in found.figures.get("quota_counts", {}).items()},
        "membership_sum": facts.result.memberships and facts.result.memberships.labels.sizes,
        "group": facts.result.groups and found.per_cluster(facts.result.groups),
        "name": facts.names and facts.cluster_names,
    }
    return {
        name: column.tolist() if isinstance(column, np.ndarray) else column
        for name, column in columns.items()
        if column is not None
    }


def clusters_csv(facts: Facts, keep_formulas: bool) -> str:
    columns, text = cluster_columns(facts), io.StringIO()
    names = [f"center_{name}" if name.lower() in columns else name for name in facts.features]
    rows = (
        [*own, *center[: len(names)].tolist()]
        for *own, center in zip(*columns.values(), facts.result.centers, strict=True)
    )
    csv.writer(text, lineterminator="\n").writerows(
        [inert(cell) if isinstance(cell, str) and not keep_formulas else cell for cell in row]
        for row in chain([[*columns, *names]], rows)
    )
    return text.getvalue()


def clusters_geojson(facts: Facts, outlines: list[Any]) -> str:
    """Return a feature for each cluster: its outline, if it has rows, and its figures."""
    assert facts.places is not None
    columns = cluster_columns(facts)
    columns["center_longitude"], columns["center_latitude"] = facts.places.centers.T.tolist()
    features = [
        {"type": "Feature", "properties": dict(zip(columns, own, strict=True)), "geometry": outline}
        for outline, *own in zip(outlines, *columns.values(), strict=True)
    ]
    collection = {"type": "FeatureCollection", "format_version": FORMAT_VERSION}
    return json.dumps(collection | {"features": features}, ensure_ascii=False) + "\n"


def summary_json(
    facts: Facts, engine: str, settings: dict[str, Any], timings: dict[str, float]
) -> str:
    found, graded = facts.result, facts.result.memberships
    optional = {
        **{f.key: plain_figure(found.figures.get(f.key)) for f in FIGURES},
        "groups": facts.result.groups,
        "names": facts.names,
        "membership_sums": graded and graded.labels.sizes.tolist(),
        "negative_mass": graded and graded.labels.negative_mass,
        "objective": graded and graded.cost,
    }
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "engine": engine,
        "rows": facts.rows,
        "skipped_rows": facts.skipped,
        "outliers": found.outliers,
        "k": found.k,
        "features": facts.features,
        "sizes": found.sizes.tolist(),
        "cost": found.cost,
        "lower_bound": found.lower_bound if facts.bounded else None,
        "gap": found.gap if facts.bounded else None,
        "optimal": facts.optimal,
        "nearest_cost": float(facts.inspection.free_cost),
        **{name: value for name, value in optional.items() if value is not None},
        "cost_history": found.history,
        "iterations": len(found.history) - 1,
        "converged": found.converged,
        "stop_reason": found.stop_reason.value,
        "passes": facts.result.passes,
        "max_arcs_gathered": facts.result.max_arcs_gathered,
        "settings": settings,
        "timings": {stage: round(seconds, 3) for stage, seconds in timings.items()},
    }
    return json.dumps(summary, indent=2, ensure_ascii=False) + "\n"
