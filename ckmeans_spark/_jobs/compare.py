"""The `compare` job: how far one result lies from another."""

import csv
import io
import json
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.errors import DriftError, InputError
from .._core.faults import is_bad_data
from .._core.types import Floats
from .._metrics import METRICS, Metric
from .._model.file_format import stored_metric
from .._paths.base import StoragePath
from ..local._compare import METHODS, PrototypeDistance, prototype_distance
from .engines.choice import started_engine
from .job import Job
from .output_files import FORMAT_VERSION

_SHOWN_CLUSTERS = 40
_SHOWN_TARGETS = 4


@dataclass(frozen=True)
class _Result:
    """An output folder as read. The centers are in the features' own units."""

    features: list[str]
    centers: Floats
    sizes: Floats
    metric: Metric


class Comparison(NamedTuple):
    """What the job gives: its `findings` as a `DriftError` has them, and each method's distance."""

    findings: str
    distances: dict[str, float]


def compare(job: Job) -> Comparison:
    assert job.other is not None
    with started_engine(job) as engine:
        results = [_load(folder, engine.path(folder)) for folder in (job.input, job.other)]
        return _compared(job, *results)


def _compared(job: Job, first: _Result, second: _Result) -> Comparison:
    folders = job.input, job.other
    if sorted(first.features) != sorted(second.features) or first.metric.name != second.metric.name:
        raise InputError(
            f"{folders[0]} clusters {first.features[:8]} by {first.metric.name} distance, and "
            f"{folders[1]} {second.features[:8]} by {second.metric.name}. Only results on the "
            "same features and distance can be compared."
        )
    position = {name: index for index, name in enumerate(second.features)}
    aligned = second.centers[:, [position[name] for name in first.features]]
    points = first.metric.embed(first.centers), first.metric.embed(aligned)
    found = {
        method: prototype_distance(points[0], first.sizes, points[1], second.sizes, method)
        for method in METHODS
    }
    text, drift = _table(found), found[job.method].distance
    if job.max_drift is not None and drift > job.max_drift:
        raise DriftError(
            f"The {job.method} distance is {drift:.6g}, above --max-drift {job.max_drift:g}.", text
        )
    return Comparison(text, {method: float(each.distance) for method, each in found.items()})


def _load(folder: str, path: StoragePath) -> _Result:
    def read(pattern: str) -> str:
        return path.glob(pattern)[0].read().decode()

    try:
        read("_SUCCESS")
        summary = json.loads(read("summary.json"))
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder} is from a newer release. Upgrade ckmeans-spark to read it.")
        if "groups" in summary:
            raise InputError(f"{folder} has a clustering for each group, but `compare` takes one.")
        header, *rows = csv.reader(io.StringIO(read("clusters.csv")))
        metadata = json.loads(read("model/metadata/part-*"))
        features, measure = summary["features"], summary["settings"]["distance_measure"]
        own = header[: -len(features)]
        size = own.index(next(name for name in ("membership_sum", "load", "size") if name in own))
        # The centers of the other distances are compared as plain points.
        metric = stored_metric(metadata) if measure != "rbf" else None
        return _Result(
            features,
            np.array([row[-len(features) :] for row in rows], float),
            np.array([row[size] for row in rows], float).clip(0),
            metric or METRICS[measure if measure in ("cosine", "haversine") else "euclidean"],
        )
    except InputError:
        raise
    except Exception as error:
        if not is_bad_data(error) and not isinstance(error, StopIteration | IsADirectoryError):
            raise
        raise InputError(
            f"{folder} is not a whole output folder of `fit` or `assign`. Give the folder that "
            "holds _SUCCESS, summary.json, clusters.csv and model/."
        ) from error


def _table(found: dict[str, PrototypeDistance]) -> str:
    lines = [f"{method} distance: {result.distance:.10g}" for method, result in found.items()]
    for method, result in found.items():
        lines.append(f"\nThe {method} matching (first cluster -> second cluster: rows)")
        for cluster, shares in enumerate(result.matching[:_SHOWN_CLUSTERS]):
            largest = np.argsort(-np.abs(shares), kind="stable")[:_SHOWN_TARGETS]
            largest = largest[np.abs(shares[largest]) > 1e-3 * np.abs(shares).sum()]
            lines.append(f"{cluster:>7} -> " + ", ".join(f"{j}: {shares[j]:,.1f}" for j in largest))
        if len(result.matching) > _SHOWN_CLUSTERS:
            lines.append(f"... and {len(result.matching) - _SHOWN_CLUSTERS:,} more")
    return "\n".join(lines)
