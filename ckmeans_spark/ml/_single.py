"""Run the engine on all the rows of a source as one clustering."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from .._algorithms.blockwise import Blockwise, Outcome
from .._algorithms.clusters import Part
from .._algorithms.inmemory import first_centers, given_start
from .._algorithms.inspection import Inspection, without_bounds
from .._algorithms.kmeans import Start, with_enough_clusters
from .._algorithms.limits import check_shape
from .._blocks.spark import SparkBlocks
from .._checks import no_rows, no_weight
from .._constraints.census import take_census
from .._constraints.setup import Planner, Setup
from .._marks import check_pins
from .._memberships.tally import Grading
from .._options import Options
from .._settings import SETTINGS
from .._types import Floats
from ._checkpoint import Checkpoint
from ._source import Source
from ._state import Fitted


@dataclass(frozen=True)
class Single:
    outcome: Outcome
    inspection: Inspection | None
    width: int
    fingerprint: tuple[int, int]


@dataclass(frozen=True)
class Beginning:
    """What a fit starts from besides its settings.

    `warm` is the model whose centers are the initial ones, and `settled` says that it was fitted
    to the same objective. `identity` holds the settings that a checkpoint must share.
    """

    seeds: Floats | None = None
    warm: Fitted | None = None
    settled: bool = False
    checkpoint: str | None = None
    identity: dict[str, Any] | None = None


@contextmanager
def blocks_to_fit(source: Source, options: Options) -> Iterator[SparkBlocks]:
    check_shape(options.k or 1, 1, options.algorithm)
    with source.blocks(options) as blocks:
        if not blocks.rows:
            raise no_rows()
        if not blocks.has_weight:
            raise no_weight()
        yield blocks


def fit_single(
    source: Source, blocks: SparkBlocks, options: Options, beginning: Beginning, drawn: int
) -> Single:
    """A report draws `drawn` rows, if that is not 0."""
    warm = beginning.warm
    fingerprint = (blocks.rows, blocks.digest)
    centers = first_centers(options, blocks.width, beginning.seeds)

    def attempt(planner: Planner, k: int, first: bool) -> Single:
        check_shape(k, blocks.width, options.algorithm)
        setup = planner.setup(k, centers)
        start, save = given_start(setup, centers), None
        if warm is not None and start is not None:
            prices = warm.parts[0].engine_prices(setup)
            start = Start(start.centers, warm.membership_prices if options.graded else prices)
        if beginning.checkpoint is not None and first:
            identity = (beginning.identity or {}) | {"data": fingerprint, "k": k}
            checkpoint = Checkpoint(source.frame.sparkSession, beginning.checkpoint, identity)
            start, save = checkpoint.load() or start, checkpoint.save
        engine = Blockwise(blocks, setup)
        if warm is not None and beginning.settled and warm.fingerprint == fingerprint:
            outcome = engine.assign(warm.parts[0])  # Nothing new, so nothing moves.
            if grading := warm.grading(options.metric, True):
                outcome = engine.with_memberships(outcome, grading, bounded=False)
        else:
            outcome = engine.fit(start, save)
        return Single(outcome, _inspection(engine, outcome, drawn), blocks.width, fingerprint)

    return with_enough_clusters(blocks, options, SETTINGS["k"].default, attempt)


def assign_single(
    source: Source, options: Options, part: Part, mode: str, grading: Grading | None, drawn: int
) -> Single | None:
    """Assign the rows to a model's centers. Return None if there are no rows."""
    k, width = part.centers.shape
    with source.blocks(options, width) as blocks:
        if not blocks.rows:
            return None
        if mode == "bounded":
            engine = Blockwise(blocks, Planner(blocks, options).setup(k, trained_rows=part.rows))
            outcome = engine.assign(part)
        else:
            if options.constraints.pin:
                check_pins(take_census(blocks).highest_pinned, k)
            engine = Blockwise(blocks, Setup.unbounded(options, k, blocks.rows))
            outcome = engine.assign_alone(part.alone(options, mode == "priced"))
        if grading is not None:
            outcome = engine.with_memberships(outcome, grading, mode == "bounded")
        return Single(
            outcome, _inspection(engine, outcome, drawn), width, (blocks.rows, blocks.digest)
        )


def _inspection(engine: Blockwise, outcome: Outcome, drawn: int) -> Inspection | None:
    if not drawn:
        return None
    free = last = outcome.run.last
    if last.prices.any():
        free = engine.assign_alone(without_bounds(last.labels)).run.last
    return Inspection.of(engine.sample, drawn, last.labels, free.totals, outcome.clusters.k)
