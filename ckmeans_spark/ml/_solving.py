"""Fit a stage's centers to a DataFrame, or assign its rows to a model's."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import joblib
from pyspark import cloudpickle
from pyspark.sql import DataFrame, Row

from .._algorithms.bisecting import FLAT_K
from .._algorithms.choosing import Choice, check_choosable, choose
from .._algorithms.inspection import DRAWN_ROWS
from .._algorithms.limits import check_shape
from .._checks import no_rows
from .._constraints.setup import Planner
from .._errors import InputError, RowsAtFault
from .._metrics import Kernel
from .._metrics.custom import CustomName
from .._metrics.scaling import Scaled
from .._options import Options
from .._settings import COLUMN_SETTINGS, CONSTRAINT_SETTINGS, SETTINGS, SIZE_SETTINGS
from .._types import Floats
from ._branches import assign_branches, fit_branches
from ._columns import fingerprint, seed_names
from ._groups import count_groups, solve_groups
from ._params import StageParams
from ._single import Beginning, assign_single, blocks_to_fit, fit_single
from ._solved import Solved
from ._source import Source, refuse_stream
from ._state import Fit, Fitted, scaled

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
    "gamma",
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
    verified: bool = False
    """Whether the rows come straight from files, and the caller checks the sizes that it writes."""

    def steady(self, source: Source) -> Source:
        return source if self.verified else source.pinned()

    @classmethod
    def of(cls, frame: DataFrame, stage: StageParams) -> "Request":
        settings = "featuresCol", "weightCol", "seedCol", *COLUMN_SETTINGS
        return cls(frame, {setting: stage._value(setting) for setting in settings})


@contextmanager
def _naming_rows(request: Request, source: Source, options: Options) -> Iterator[None]:
    try:
        yield
    except RowsAtFault as error:
        raise error.naming(list(map(request.describe, source.culprits(error, options)))) from None


def fit(
    request: Request,
    params: StageParams,
    scaling: Fit | None = None,
    earlier: tuple[Fitted, Options] | None = None,
) -> tuple[Fitted, Solved]:
    """Fit with `params`. `earlier` is the model whose centers they have as `initialCenters`."""
    options, seed_column = scaled(params._options(), scaling), request.roles.get("seedCol")
    options.check_fit()
    if options.metric.name == "precomputed":
        raise InputError("<<distanceMeasure>>='precomputed' works only on arrays. Use 'medoids'.")
    names = earlier[0].names if earlier else request.names
    if seed_column is not None:
        refuse_stream(request.frame)
        names = seed_names(request.frame, seed_column)
    source = request.steady(Source.of(request.frame, request.roles, names))
    if isinstance(options.metric, Kernel):
        scaling = source.kernel(options)
        options = scaled(options, scaling)
    seeds = None if seed_column is None else source.seed_centers(seed_column, names or [], options)
    beginning = Beginning(
        seeds,
        earlier[0] if earlier else None,
        earlier is not None and earlier[1].objective == options.objective,
        params.getCheckpointDir(),
        None if params.getCheckpointDir() is None else _identity(params, scaling, seeds),
    )
    if beginning.seeds is not None:
        options = replace(options, k=options.k or len(beginning.seeds))
    with _naming_rows(request, source, options):
        solved, digest = _fit(source, options, beginning, request.inspect)
    solved, labeler = solved.guarded(digest), solved.labeled.labeler
    fitted = Fitted(solved.clusters.parts, digest, scaling, groups=solved.groups, names=names)
    if labeler.grading is not None:
        fitted = replace(
            fitted, rule=labeler.grading.rule, membership_prices=labeler.grading.prices
        )
    return fitted, solved


def _fit(
    source: Source, options: Options, beginning: Beginning, inspect: bool
) -> tuple[Solved, tuple[int, int]]:
    """Also return the rows' fingerprint."""
    if source.group is not None:
        digest = fingerprint(*source.records())
        found = solve_groups(
            source, lambda _: options, None, "bounded", inspect, count_groups(source)
        )
        if not found.results:
            raise no_rows()
        return Solved.grouped(source, options, found), digest
    with blocks_to_fit(source, options) as blocks:
        digest = blocks.rows, blocks.digest
        if options.algorithm == "bisecting":
            planner = Planner(blocks, options)
            if (k := planner.cluster_count(SETTINGS["k"].default)) > FLAT_K:
                check_shape(k, blocks.width, options.algorithm)
                return fit_branches(source, blocks, planner.setup(k), inspect), digest
        single = fit_single(source, blocks, options, beginning, DRAWN_ROWS * inspect)
        return Solved.single(source, options, single), digest


def _identity(params: StageParams, scaling: Fit | None, seeds: Floats | None) -> dict[str, Any]:
    centers = hashlib.sha256(json.dumps(params.getInitialCenters()).encode()).hexdigest()
    settings = {name: params._value(name) for name in _IDENTITY}
    if settings["algorithm"] == "kmeans":  # The same as unset.
        settings["algorithm"] = None
    if isinstance(scaling, Kernel):
        settings["landmarks"] = params.getLandmarks()
    if isinstance(settings["distanceMeasure"], CustomName):
        settings["metricState"] = _state_hash(settings["distanceMeasure"].metric)
    if seeds is not None:  # Their last digits depend on the partitioning.
        settings["seedCenters"] = joblib.hash([f"{value:.5e}" for value in seeds.ravel()])
    return settings | {"scale": scaling and scaling.kind, "initialCenters": centers}


def _state_hash(metric: object) -> str:
    """Hash the attributes of a custom metric, alike in every process."""
    state = metric.__getstate__()
    try:
        return str(joblib.hash(state))
    except Exception:  # It holds a lambda or a local class, which only cloudpickle can read.
        return hashlib.sha256(cloudpickle.dumps(state)).hexdigest()


def assign(
    request: Request, source: Source, fitted: Fitted, options: Options, mode: str
) -> Solved | None:
    """Assign the rows to a model's centers. Return None if there are no rows."""
    with _naming_rows(request, source, options):
        if source.group is not None:
            grouped = solve_groups(
                source,
                lambda _: options,
                fitted.by_group,
                mode,
                request.inspect,
                count_groups(source),
            )
            return Solved.grouped(source, options, grouped) if grouped.results else None
        if fitted.parts[0].router is not None and mode != "nearest":
            return assign_branches(source, options, fitted.parts[0], mode, request.inspect)
        grading = fitted.grading(options.metric, mode == "priced")
        drawn = DRAWN_ROWS * request.inspect
        found = assign_single(source, options, fitted.parts[0], mode, grading, drawn)
        return None if found is None else Solved.single(source, options, found)


def choose_on_frame(
    frame: DataFrame,
    k_range: Iterable[int],
    settings: dict[str, Any],
    scaling: Scaled | None = None,
) -> Choice:
    given = {name: value for name, value in settings.items() if value is not None}
    options = scaled(Options.of(given), scaling)
    check_choosable(options)
    refuse_stream(frame)
    roles = {
        "featuresCol": given.get("featuresCol", "features"),
        "weightCol": given.get("weightCol"),
    }
    with blocks_to_fit(Source.of(frame, roles), options) as blocks:
        return choose(blocks, k_range, options)
