"""From a table's columns to the features and weights that a fit reads."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.errors import NAMED_ROWS, InputError, RowError, no_rows
from ..._settings.catalog import holds_numbers
from ..npy import VECTORS
from ..profile import Profile
from ..table import Cleaning, CleanRows, Holds, InputTable
from ..text.formatting import as_text
from ..text.numbers import as_numbers
from .axes import in_order
from .geocodes import Region, are_few
from .selection import (
    choose_features,
    coordinates,
    evident_features,
    nothing_to_cluster,
    warn_if_swamped,
)
from .totals import without_totals

log = logging.getLogger(__name__)

_SAMPLED_PLACES = 100_000  # Plenty to tell where the bulk of the rows lie.


@dataclass(frozen=True)
class Roles:
    """The columns as the user named them. With no `features`, they are chosen.

    `recorded` are the features of an earlier model, in the order of its centers. `keeps_ids` makes
    the choice as release 0.2 did, which took columns that look like ids too.
    """

    features: Sequence[str] | None
    ignore: Sequence[str]
    columns: Mapping[str, str]
    haversine: bool
    scaled: bool
    skip_invalid: bool
    recorded: Sequence[str] | None = None
    id_col: str | None = None
    keeps_ids: bool = False
    staging_dir: str | None = None


@dataclass(frozen=True)
class Prepared:
    """A table that is ready to fit.

    `reordered` says that the features `names` are not in the order in which the user gave them.
    `coordinates` are the latitude and the longitude, if two of the features are those.
    """

    table: InputTable
    names: list[str]
    is_vector: bool
    roles: list[str]
    rows: int
    clean: CleanRows
    reordered: bool
    coordinates: tuple[str, str] | None

    def explain(self, error: RowError) -> InputError:
        """Name the file's row and column for a fault that the fit found."""
        row = self.clean.name_of(error.position)
        if self.is_vector or error.feature is None:
            return error.at(f"{row} ({', '.join(map(repr, self.names[:6]))})")
        return error.at(row, self.names)

    def wrong_geocodes(self) -> str | None:
        """Return a warning that names the few rows that lie far from all others, if any do."""
        if self.coordinates is None:
            return None
        latitude, longitude = map(self.names.index, self.coordinates)
        fraction = min(1.0, _SAMPLED_PLACES / self.rows)
        sample = self.clean.sample(fraction)
        region = Region.of(sample, (latitude, longitude))
        if region is None or (fraction == 1 and not region.is_far(sample).any()):
            return None
        count, names = self.clean.find(region.is_far, NAMED_ROWS)
        if not are_few(count, self.rows):
            return None
        more = f" (and {count - len(names):,} more)" * (count > len(names))
        return (
            f"Far from all the other rows, as a wrong geocode would be: {'; '.join(names)}{more}. "
            f"Such rows drag a center away. Correct them, or give --max-outliers {count}."
        )


def prepare(table: InputTable, roles: Roles) -> Prepared:
    table = without_totals(table) if table.is_spreadsheet else table
    columns = {
        setting: table.find(name, setting.partition(":")[0])
        for setting, name in roles.columns.items()
    }
    amounts = {s: name for s, name in columns.items() if holds_numbers(s)}
    labels = {setting: name for setting, name in columns.items() if setting not in amounts}
    id_col = None if roles.id_col is None else table.find(roles.id_col, "idCol")
    given, rows, profiles = _features(table, roles, columns, list(amounts.values()), id_col)
    names = in_order(given, roles.recorded, roles.haversine)
    is_vector = _is_vector(table, names)
    if is_vector:
        _refuse_shortened(table, names[0])
    scalars = [] if is_vector else names
    changer = " (chosen; --features changes them)" if roles.features is None else ""
    log.info("%s rows; features: %s%s", f"{rows:,}", ", ".join(names) or "none", changer)
    places = _advise([profiles[name] for name in scalars], roles)

    numeric = list(dict.fromkeys([*scalars, *amounts.values()]))
    _refuse_doubtful_marks(table, numeric)
    faulty = [name for name in numeric if profiles[name].numbers < rows]
    skips_vectors = is_vector and roles.skip_invalid
    marks = table.marks(numeric)
    cleaning = Cleaning(
        names,
        is_vector,
        amounts,
        labels,
        marks,
        faulty,
        skips_vectors,
        id_col,
        roles.staging_dir,
        omits_features=table.format == "npy",
    )
    clean = table.frame.cleaned(cleaning)
    if faulty and not roles.skip_invalid:
        # Neither a coordinate, a model's feature, a weight nor a load can be ignored.
        is_fixed = roles.haversine or roles.recorded
        ignorable = set() if is_fixed else {*scalars} - {*amounts.values()}
        raise _bad_cell(table, clean, cleaning, ignorable)
    reordered = roles.features is not None and names != given
    return Prepared(table, names, is_vector, list(columns), rows, clean, reordered, places)


def _features(
    table: InputTable,
    roles: Roles,
    columns: Mapping[str, str],
    amounts: list[str],
    id_col: str | None,
) -> tuple[list[str], int, dict[str, Profile]]:
    """Return the features, the number of rows, and the profiles of the features and `amounts`."""
    ignored = {table.find(name, "ignore") for name in roles.ignore}
    named = roles.features or ()
    if table.format == "npy" and named == roles.recorded:  # A matrix has no names to match.
        named = [VECTORS]
    given = [table.find(name, "features") for name in named]
    given = [name for name in dict.fromkeys(given) if name not in ignored]
    if id_col in given:
        raise InputError(
            f"<<idCol>>={id_col!r} is also a feature, but an id is never one. Name another column, "
            "or fit with other <<features>>."
        )
    spoken_for = {*columns.values(), *ignored, *table.folder_labels, id_col}
    others = [name for name in table.columns if name not in spoken_for]
    if roles.features is None:
        if labels := sorted(table.folder_labels):
            log.info("Columns from folder names, which are not features: %s", ", ".join(labels))
        if nested := [name for name in others if table.frame.types[name].name == "struct"]:
            log.warning(
                "The fields inside %s are not features. For that, make them columns of their own.",
                ", ".join(map(repr, nested)),
            )
        given = evident_features(table, others, roles.haversine)
    elif named and not given:
        raise InputError("<<ignore>> removes every column of <<features>>. Leave at least one.")
    scalars = [] if _is_vector(table, given) else given
    for name in [*scalars, *amounts]:
        if not table.may_be_numeric(name):
            raise InputError(
                f"Column {name!r} has type {table.frame.types[name].name}, but must hold numbers. "
                "A vector or array can only be the sole feature."
            )
    is_open = roles.features is None and not given
    candidates = [name for name in others if table.may_be_numeric(name)] if is_open else scalars
    rows, profiles = table.frame.profile(table.marks([*candidates, *amounts]))
    if not rows:
        raise no_rows()
    if is_open:
        measured = [profiles[name] for name in candidates]
        lists = [name for name in others if name in table.lists]
        given = choose_features(table, measured, lists, roles.haversine, roles.keeps_ids)
    has_rules = columns.keys() - {"weightCol", "groupCol", "idCol", "seedCol"}
    if not given and has_rules and not roles.haversine:
        if roles.features is None:
            log.warning("No column is left to cluster on, so only the rules decide the clusters.")
    elif not given:
        uses = dict.fromkeys(ignored, "ignore") | {id_col: "idCol"}
        uses |= {name: setting.partition(":")[0] for setting, name in columns.items()}
        raise nothing_to_cluster(table, uses, profiles)
    return given, rows, profiles


def _is_vector(table: InputTable, features: list[str]) -> bool:
    return len(features) == 1 and table.holds(features[0]) is Holds.VECTORS


def _advise(features: list[Profile], roles: Roles) -> tuple[str, str] | None:
    """Log what might suit these features better. Return the coordinates among them."""
    if roles.haversine:
        return (features[0].name, features[1].name) if len(features) == 2 else None
    if features and not roles.scaled:
        warn_if_swamped(features)
    places = coordinates(features)
    if places is not None and roles.recorded is None:
        log.info(
            "%r and %r look like coordinates. For distances in km on the globe, give "
            "--distance-measure haversine.",
            *places,
        )
    return places


def _refuse_doubtful_marks(table: InputTable, columns: list[str]) -> None:
    for name in columns:
        if name in table.decimals.doubts:
            raise InputError(
                f"In column {name!r}, the mark in {table.decimals.doubts[name]!r} could be a "
                "decimal or a thousands mark, and no other number settles it. Give <<decimal>> '.' "
                "or ','."
            )


def _refuse_shortened(table: InputTable, name: str) -> None:
    if any("..." in cell for cell in table.sample.get(name, ())):
        raise InputError(
            f"The vectors in column {name!r} have '...' in place of most values, as NumPy prints "
            "long arrays so. Write them as lists, with .tolist(), or save them as .npy."
        )


def _bad_cell(
    table: InputTable, clean: CleanRows, cleaning: Cleaning, ignorable: set[str]
) -> InputError:
    bad = clean.first_bad()
    lacking = [
        name
        for name in cleaning.faulty
        if np.isnan(as_numbers(bad.cells[name], cleaning.marks[name])[0])
    ]
    if table.shapes is not None and lacking[0] in table.shapes.coordinates:
        return InputError(
            f"{bad.name} has no valid shape, but each row of a map needs a place (rows with a bad "
            f"cell: {bad.count:,}). Correct it, or keep such rows unclustered with <<onInvalid>> "
            "skip."
        )
    if bad.name.split()[1] == "1" and len(lacking) == len(cleaning.marks) > 1:
        return InputError(
            f"{bad.name} has no number in any of {lacking[:8]}, so it may be a row of units or a "
            "second header. Delete it, or keep it unclustered with <<onInvalid>> skip."
        )
    name = lacking[0]
    value = as_text(bad.cells[name].combine_chunks())[0].as_py() or ""
    shown = f"the value is {value[:60]!r}" if value.strip() else "the cell is empty"
    ignoring = " leave the column out with <<ignore>>," if name in ignorable else ""
    return InputError(
        f"{bad.name}, column {name!r}: {shown}, but it must be a finite number (rows with a bad "
        f"cell: {bad.count:,}). Correct it,{ignoring} or keep such rows unclustered with "
        "<<onInvalid>> skip."
    )
