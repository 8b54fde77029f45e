"""The one fit, behind every surface. docs/architecture.md follows it down to the flow."""

import logging
from dataclasses import replace
from typing import Any

from .._constraints.contiguity import bridges_sentence
from .._constraints.fixed import FixedCenters
from .._constraints.group import Groups
from .._constraints.seed_labels import SEED, Seeds
from .._core.errors import no_rows
from .._core.types import Floats
from .._model.model import FittedMetric, Model
from .._settings.catalog import defaults_of
from .._settings.combinations import check_fit
from .._settings.options import Options
from .backend import Table, naming_rows
from .branches import fit_branches, needs_branches
from .checkpoint import open_checkpoint
from .cluster_names import names_in_columns
from .default_count import warn_if_minimum_allows_more
from .fitted_metric import fitted_metric
from .groups import GroupWork, solve_groups
from .inspection import DRAWN_ROWS
from .memory_limits import check_shape
from .one_group import Beginning, check_can_fit, fit_group, is_unchanged
from .result import FitResult

log = logging.getLogger(__name__)


def fit(
    table: Table,
    options: Options,
    warm: Model | None = None,
    *,
    inspect: bool = False,
    cluster_names: list[Any] | None = None,
) -> tuple[Model, FitResult]:
    """Cluster the table's rows.

    A `warm` model gives the first centers, and `options` must then come from `fit_options`.
    With `inspect`, the result also has what a report shows. The clusters may have `cluster_names`
    in advance, which pins can then use. Otherwise text in the pins or the previous clusters
    names them.
    """
    check_fit(options.given)
    check_shape(options.k or 1, 1, options.algorithm)
    metric = warm.metric if warm is not None else fitted_metric(table, options)
    options = replace(options, metric=metric or options.metric).informed(table)
    names, seeds = _seeds(table, options)
    if names is not None:
        options = replace(options, k=options.k or len(names))
    names = names or cluster_names or (warm.names if warm is not None else None)
    if names is None:
        names = names_in_columns(table, options)
        options = replace(options, named_clusters=len(names or ()))
    options = options.naming(names)
    reader, drawn = options.reader(names), DRAWN_ROWS if inspect else 0

    with naming_rows(table, reader):
        if options.constraint(Groups):
            fingerprint = table.fingerprint(reader)
            work = GroupWork(options, drawn=drawn, warm=warm)
            if warm is not None and is_unchanged(warm, fingerprint, options):
                work = GroupWork(options, warm.by_group_text, drawn)
            result = solve_groups(table, reader, work)
        else:
            with table.blocks(reader) as blocks:
                check_can_fit(blocks)
                fingerprint = blocks.fingerprint
                if needs_branches(blocks, options):
                    table.check_can_map_groups()  # Better now than after the top of the tree.
                    result = fit_branches(table, blocks, reader, options, drawn)
                else:
                    beginning = Beginning(seeds, warm, open_checkpoint(table, options, seeds))
                    result = fit_group(blocks, options, beginning, drawn)
    if result is None:
        raise no_rows()
    if "bridges" in result.figures:
        log.info("%s", bridges_sentence(result.figures["bridges"]))
    if warm is None:
        warn_if_minimum_allows_more(options, result)
    result = replace(result, labels=replace(result.labels, reader=reader), fingerprint=fingerprint)
    return _model(result, options, metric, names, warm), result


def _seeds(table: Table, options: Options) -> tuple[list[Any] | None, Floats | None]:
    """Return the seed labels and their rows' centers, if there are seed labels."""
    seeds = options.constraint(Seeds)
    if seeds is None:
        return None, None
    names, labeled = table.seeded()
    check_shape(len(names), 1)
    seeds.check_labels(names, options.k)
    with labeled.blocks(replace(options.reader(names), columns=(SEED,), linked=False)) as blocks:
        return names, seeds.centers(blocks, names, options.metric)


def _model(
    result: FitResult,
    options: Options,
    metric: FittedMetric | None,
    names: list[Any] | None,
    warm: Model | None,
) -> Model:
    own, memberships = defaults_of(options.graded), result.labels.memberships
    settings = {name: value for name, value in options.given.items() if name in own}
    if result.groups is None:
        settings["k"] = result.k
    if warm is not None and warm.groups is None and not options.constraint(FixedCenters):
        del settings["initialCenters"]  # They were the warm model's, and not the user's.
    return Model(
        settings,
        result.parts,
        result.fingerprint,
        metric,
        groups=result.groups,
        names=names,
        rule=None if memberships is None else memberships.rule,
        membership_prices=None if memberships is None else memberships.prices,
    )
