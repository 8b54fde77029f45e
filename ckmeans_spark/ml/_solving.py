"""Fit a stage's centers to a DataFrame, or assign its rows to a model's."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame, Row

from .._algorithms.clusters import Clusters
from .._algorithms.inspection import DRAWN_ROWS, Inspection
from .._assignment.result import Assignment
from .._checks import no_rows
from .._errors import RowsAtFault
from .._memberships.step import Graded
from .._options import Options
from .._scaling import Scaled
from .._settings import COLUMN_SETTINGS, CONSTRAINT_SETTINGS, SIZE_SETTINGS
from ._columns import fingerprint, seed_names
from ._groups import Grouped, solve_groups
from ._params import StageParams
from ._single import Beginning, Single, assign_single, fit_single
from ._source import Labeled, Source
from ._state import Fitted, scaled

# The settings that shape a fit's result, besides its data and its initial centers.
_IDENTITY = [
    *SIZE_SETTINGS,
    *CONSTRAINT_SETTINGS,
    "distanceMeasure",
    "initMode",
    "effort",
    "maxIter",
    "tol",
    "seed",
    "sampleSize",
    "algorithm",
    "fuzziness",
    "allowNegative",
    "temperature",
]


def _by_values(row: Row) -> str:
    shown = ", ".join(f"{name}={str(value)[:60]}" for name, value in list(row.asDict().items())[:4])
    return f"Row({shown})"


@dataclass(frozen=True)
class Request:
    """`roles` gives the frame's column for each setting. `describe` names a row in an error."""

    frame: DataFrame
    roles: Mapping[str, str | None]
    inspect: bool = False
    describe: Callable[[Row], str] = _by_values
    names: list[Any] | None = None
    """The names of the clusters, if they are known before a fit."""

    @classmethod
    def of(cls, frame: DataFrame, stage: StageParams) -> "Request":
        settings = "featuresCol", "weightCol", "seedCol", *COLUMN_SETTINGS
        return cls(frame, {setting: stage._value(setting) for setting in settings})


@dataclass(frozen=True)
class Solved:
    labeled: Labeled
    clusters: Clusters
    passes: int
    max_arcs_gathered: int
    inspection: Inspection | None
    graded: Assignment[Graded] | None = None

    @classmethod
    def single(cls, source: Source, options: Options, found: Single) -> "Solved":
        outcome = found.outcome
        grading = outcome.graded.labels.grading if outcome.graded else None
        labeled = source.labeled(options, found.width, [outcome.run.last.labels], None, grading)
        arcs = outcome.max_arcs_gathered
        return cls(
            labeled, outcome.clusters, outcome.passes, arcs, found.inspection, outcome.graded
        )

    @classmethod
    def grouped(cls, source: Source, options: Options, found: Grouped) -> "Solved":
        each = list(found.results.values())
        clusters = Clusters.concat([one.clusters for one in each])
        width, labelings = clusters.parts[0].centers.shape[1], [one.labeling for one in each]
        inspections = [one.inspection for one in each if one.inspection is not None]
        return cls(
            source.labeled(options, width, labelings, list(found.results)),
            clusters,
            found.passes,
            found.max_arcs_gathered,
            Inspection.concat(inspections) if inspections else None,
        )


@contextmanager
def _naming_rows(request: Request, source: Source, options: Options) -> Iterator[None]:
    try:
        yield
    except RowsAtFault as error:
        raise error.naming(list(map(request.describe, source.culprits(error, options)))) from None


def fit(
    request: Request,
    params: StageParams,
    scaling: Scaled | None = None,
    earlier: tuple[Fitted, Options] | None = None,
) -> tuple[Fitted, Solved]:
    """Fit with `params`. `earlier` is the model whose centers they have as `initialCenters`."""
    options, seed_column = scaled(params._options(), scaling), request.roles.get("seedCol")
    options.check_fit()
    names = earlier[0].names if earlier else request.names
    if seed_column is not None:
        Source.of(request.frame, {"featuresCol": request.roles["featuresCol"]}).pinned()
        names = seed_names(request.frame, seed_column)
    source = Source.of(request.frame, request.roles, names).pinned()
    with _naming_rows(request, source, options):
        if source.group is not None:
            found = solve_groups(source, options, None, "bounded", request.inspect)
            if not found.results:
                raise no_rows()
            solved, digest = Solved.grouped(source, options, found), fingerprint(*source.records())
        else:
            beginning = Beginning(
                None
                if seed_column is None
                else source.seed_centers(seed_column, names or [], options),
                earlier[0] if earlier else None,
                earlier is not None and earlier[1].objective == options.objective,
                params.getCheckpointDir(),
                _identity(params, scaling),
            )
            if beginning.seeds is not None:
                options = replace(options, k=options.k or len(beginning.seeds))
            single = fit_single(source, options, beginning, DRAWN_ROWS * request.inspect)
            solved, digest = Solved.single(source, options, single), single.fingerprint
    labeler = solved.labeled.labeler
    fitted = Fitted(solved.clusters.parts, digest, scaling, groups=labeler.groups, names=names)
    if labeler.grading is not None:
        fitted = replace(
            fitted, rule=labeler.grading.rule, membership_prices=labeler.grading.prices
        )
    return fitted, solved


def _identity(params: StageParams, scaling: Scaled | None) -> dict[str, Any]:
    centers = hashlib.sha256(json.dumps(params.getInitialCenters()).encode()).hexdigest()
    settings = {name: params._value(name) for name in _IDENTITY}
    if settings["algorithm"] == "kmeans":  # The same as unset.
        settings["algorithm"] = None
    return settings | {"scale": scaling and scaling.kind, "initialCenters": centers}


def assign(
    request: Request, source: Source, fitted: Fitted, options: Options, mode: str
) -> Solved | None:
    """Assign the rows to a model's centers. Return None if there are no rows."""
    with _naming_rows(request, source, options):
        if source.group is not None:
            grouped = solve_groups(source, options, fitted.by_group, mode, request.inspect)
            return Solved.grouped(source, options, grouped) if grouped.results else None
        grading, drawn = (
            fitted.grading(options.metric, mode == "priced"),
            DRAWN_ROWS * request.inspect,
        )
        found = assign_single(source, options, fitted.parts[0], mode, grading, drawn)
        return None if found is None else Solved.single(source, options, found)
