"""The one way to label rows by a model, behind every surface."""

from dataclasses import replace

from .._model.centers import PricedCenters
from .._model.model import Model
from .._settings.options import Options
from .backend import GroupLabels, Table, naming_rows
from .branches import label_branches
from .groups import GroupWork, solve_groups
from .inspection import DRAWN_ROWS
from .one_group import label_group
from .result import FitResult, Routing, TableLabels


def predict(
    table: Table, model: Model, options: Options, *, inspect: bool = False, memberships: bool = True
) -> FitResult | None:
    """Label the rows as `options.assign_mode` says, and total them. Return None for no rows.

    The `options` come from `model.options`. A graded model also gives `memberships`, if wanted.
    """
    options = options.informed(table) if options.assign_mode == "bounded" else options
    options = options.naming(model.names)
    reader, drawn = options.reader(model.names, model.width), DRAWN_ROWS if inspect else 0
    with naming_rows(table, reader):
        if model.groups is not None:
            result = solve_groups(table, reader, GroupWork(options, model.by_group, drawn))
        else:
            with table.blocks(reader) as blocks:
                part = model.parts[0]
                if not blocks.rows:
                    result = None
                elif part.router is not None and options.assign_mode != "nearest":
                    result = label_branches(table, blocks, reader, options, part, drawn)
                else:
                    function = model.membership_function(options) if memberships else None
                    result = label_group(blocks, options, part, function, drawn)
    return result and replace(result, labels=replace(result.labels, reader=reader))


def needs_all_rows(model: Model, options: Options) -> bool:
    """Whether a row's label depends on the other rows. If not, `labels_alone` gives it."""
    is_bounded = (
        options.sizes.is_set
        or any(constraint.needs_all_rows for constraint in options.constraints)
        or model.parts[0].router is not None
    )
    return options.assign_mode == "bounded" and is_bounded


def labels_alone(model: Model, options: Options) -> TableLabels:
    """Return the rule that labels each row by itself. That takes no pass, so it suits streams."""
    reader, priced = options.reader(model.names, model.width), options.assign_mode == "priced"
    router = model.parts[0].router

    def alone(part: PricedCenters) -> GroupLabels:
        return part.alone(options, priced, has_weightless=reader.has_weights)

    if router is None or not priced:
        each = [alone(part) for part in model.parts]
        return TableLabels(each, model.groups, reader, model.membership_function(options))
    leaves = [alone(leaf) for leaf in model.parts[0].leaves()]
    routing = Routing(alone(router.top), router.firsts)
    return TableLabels(
        leaves, [str(branch) for branch in range(len(leaves))], reader, routing=routing
    )
