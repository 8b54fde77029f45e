"""Run the engine on a DataFrame: to fit centers, or to assign rows to fitted ones."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from pyspark.sql import Column, DataFrame

from .._algorithms.blockwise import Blockwise, Outcome
from .._algorithms.kmeans import Start
from .._algorithms.limits import check_shape
from .._assignment.labeling import Labeling
from .._assignment.result import Totals
from .._blocks.arrow import Decoder, Labeler
from .._blocks.spark import SparkBlocks
from .._bounds import Bounds
from .._checks import checked_centers, no_rows, no_weight
from .._errors import InputError
from .._memberships.tally import Grading
from .._rows import Rows
from .._scaling import Scaled, fit_scaling
from .._settings import SETTINGS, SIZE_SETTINGS, Options
from ._checkpoint import Checkpoint
from ._columns import repeatable, row_columns, selected
from ._labels import distances, memberships, with_clusters
from ._params import StageParams
from ._state import Fitted, scaled

# The settings that shape a fit's result, besides its data and its initial centers.
_IDENTITY = [
    *SIZE_SETTINGS,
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


@dataclass(frozen=True)
class Labeled:
    """A DataFrame with the rule that labels it."""

    frame: DataFrame
    columns: list[Column]
    labeler: Labeler

    def output(self, cluster: str, distance: str | None, membership: str | None) -> DataFrame:
        frame = with_clusters(self.frame, self.columns, self.labeler, cluster)
        if distance is not None:
            frame = frame.withColumn(distance, distances(self.columns, self.labeler, cluster))
        if membership is not None:
            frame = frame.withColumn(membership, memberships(self.columns, self.labeler))
        return frame


@dataclass(frozen=True)
class Inspection:
    """What a report shows beyond the result: some rows, and the totals without any bounds."""

    sample: Rows
    nearest: Totals


@dataclass(frozen=True)
class Solved:
    labeled: Labeled
    outcome: Outcome
    inspection: Inspection | None


@dataclass(frozen=True)
class Source:
    """A DataFrame whose rows are the same on every action, and how to read them."""

    frame: DataFrame
    columns: list[Column]
    weighted: bool

    @classmethod
    def of(cls, frame: DataFrame, features: str, weight: str | None) -> "Source":
        columns = row_columns(frame, features, weight)
        if frame.isStreaming:
            raise InputError(
                "A fit, or <<assignMode>>='bounded', needs all rows at once, but the input is a "
                "stream. Fit on a table; then set the mode to 'priced', or use foreachBatch."
            )
        return cls(repeatable(frame, columns), columns, weight is not None)

    @contextmanager
    def blocks(self, options: Options, width: int | None = None) -> Iterator[SparkBlocks]:
        decoder = Decoder(options.metric, self.weighted, width, options.graded)
        with SparkBlocks(selected(self.frame, self.columns), decoder) as blocks:
            yield blocks

    def labeled(
        self, options: Options, width: int, labeling: Labeling, grading: Grading | None
    ) -> Labeled:
        decoder = Decoder(options.metric, self.weighted, width, options.graded)
        return Labeled(self.frame, self.columns, Labeler(decoder, labeling, grading))

    def scaling(self, kind: str) -> Scaled:
        with self.blocks(Options.of({})) as blocks:
            if not blocks.rows:
                raise no_rows()
            return fit_scaling(blocks, blocks.width, kind)


def fit(
    source: Source,
    params: StageParams,
    scaling: Scaled | None = None,
    earlier: tuple[Fitted, Options] | None = None,
    inspect: bool = False,
) -> tuple[Fitted, Solved]:
    """Fit with `params`. `earlier` is the model whose centers they have as `initialCenters`."""
    options = scaled(params._options(), scaling)
    warm = earlier and earlier[0]
    unchanged = earlier is not None and earlier[1].objective == options.objective
    check_shape(options.k or 1, 1)
    with source.blocks(options) as blocks:
        if not blocks.rows:
            raise no_rows()
        if not blocks.has_weight:
            raise no_weight()
        k = options.sizes.cluster_count(options.k, blocks.rows, SETTINGS["k"].default)
        check_shape(k, blocks.width)
        bounds, fingerprint = options.sizes.resolve(k, blocks.rows), (blocks.rows, blocks.digest)
        start, save = None, None
        if options.initial_centers is not None:
            centers = checked_centers(options.initial_centers, blocks.width, options.metric)
            prices = (
                None if warm is None else warm.membership_prices if options.graded else warm.prices
            )
            start = Start(centers, prices, given=warm is None)
        if params.getCheckpointDir() is not None:
            identity = {name: params._value(name) for name in _IDENTITY} | {
                "data": fingerprint,
                "k": k,
                "scale": scaling and scaling.kind,
                "initialCenters": hashlib.sha256(
                    json.dumps(params.getInitialCenters()).encode()
                ).hexdigest(),
            }
            checkpoint = Checkpoint(source.frame.sparkSession, params.getCheckpointDir(), identity)
            start, save = checkpoint.load() or start, checkpoint.save
        engine = Blockwise(blocks, bounds, options)
        if unchanged and warm and start and warm.fingerprint == fingerprint:
            outcome = engine.assign(start.centers, warm.prices)  # Nothing new, so nothing moves.
            if grading := warm.grading(options.metric, True):
                outcome = engine.with_memberships(outcome, grading, bounded=False)
        else:
            outcome = engine.fit(start, save)
        solved = _solved(source, options, blocks.width, engine, outcome, inspect)
    last = outcome.run.last
    fitted = Fitted(options.metric.restore(last.centers), last.prices, fingerprint, scaling)
    if grading := solved.labeled.labeler.grading:
        fitted = replace(fitted, rule=grading.rule, membership_prices=grading.prices)
    return fitted, solved


def assign(
    source: Source, fitted: Fitted, options: Options, mode: str, inspect: bool = False
) -> Solved | None:
    """Assign the rows to a model's centers. Return None if there are no rows."""
    (k, width), centers = fitted.centers.shape, options.metric.embed(fitted.centers)
    with source.blocks(options, width) as blocks:
        if not blocks.rows:
            return None
        if mode == "bounded":
            engine = Blockwise(blocks, options.sizes.resolve(k, blocks.rows, batch=True), options)
            outcome = engine.assign(centers, fitted.prices)
        else:
            engine = Blockwise(blocks, Bounds.free(k, blocks.rows), options)
            outcome = engine.assign_alone(centers, fitted.prices * (mode == "priced"))
        if grading := fitted.grading(options.metric, mode == "priced"):
            outcome = engine.with_memberships(outcome, grading, mode == "bounded")
        return _solved(source, options, width, engine, outcome, inspect)


def _solved(
    source: Source, options: Options, width: int, engine: Blockwise, outcome: Outcome, inspect: bool
) -> Solved:
    last, inspection = outcome.run.last, None
    if inspect:
        nearest = last
        if last.prices.any():
            nearest = engine.assign_alone(last.centers, np.zeros_like(last.prices)).run.last
        inspection = Inspection(engine.sample, nearest.totals)
    grading = outcome.graded.labels.grading if outcome.graded else None
    return Solved(source.labeled(options, width, last.labels, grading), outcome, inspection)
