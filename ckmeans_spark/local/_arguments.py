"""Between an array estimator's arguments and the settings and columns of a fit."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from itertools import filterfalse
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._backends.memory.columns import coded_labels
from .._constraints.columns import Kind, is_listed
from .._core.errors import InputError, check_names
from .._core.settings import LISTED, listed
from .._core.types import Matrix
from .._settings.catalog import (
    COLUMN_LISTS,
    CONSTRAINT_COLUMNS,
    CONSTRAINT_SETTINGS,
    LISTING_SETTINGS,
    PLURALS,
    ROW_COLUMNS,
    SETTINGS,
)
from ._spelling import array_name

Constructor = TypeVar("Constructor", bound=Callable[..., None])

# These arguments hold more than the setting of their name does.
_TRANSLATED = ("k", "initMode", "initialCenters", "seed")
# What scikit-learn is to check of X. Values that are not finite are refused later, with their row.
ARRAY_CHECKS: dict[str, Any] = {
    "accept_sparse": "csr",
    "dtype": [np.float64, np.float32],
    "order": "C",
    "ensure_all_finite": False,
}
# The settings that the arguments of `fit` give, and not those of the constructor.
FROM_COLUMNS = (*ROW_COLUMNS, *COLUMN_LISTS)
# The settings whose columns `loads` holds.
BOUNDS = tuple(name for name in LISTING_SETTINGS if name not in COLUMN_LISTS)
# The setting of each argument of `fit` that has one value for each row.
COLUMN_ARGUMENTS = {array_name(setting): setting for setting in ROW_COLUMNS}


def settings_of(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that these constructor arguments give, but for the random state."""
    plain = (name for name in SETTINGS if name not in (*_TRANSLATED, *FROM_COLUMNS))
    settings = {name: arguments.get(array_name(name)) for name in plain}
    settings["k"], start = arguments.get("n_clusters"), arguments.get("init")
    if not callable(start):
        settings["initMode" if isinstance(start, str) else "initialCenters"] = start
    return {name: value for name, value in settings.items() if value is not None}


def arguments_of(settings: Mapping[str, Any], accepted: Collection[str]) -> dict[str, Any]:
    """Return those of the `accepted` constructor arguments that these settings give."""
    ordered = sorted(settings, key=lambda name: name == "initialCenters")  # It wins over the mode.
    named = {array_name(name): settings[name] for name in ordered if name not in ROW_COLUMNS}
    return {name: value for name, value in named.items() if name in accepted}


def columns_of(given: Mapping[str, ArrayLike | None], rows: int) -> dict[str, np.ndarray]:
    """Return the arguments that have one value for each row, by their settings."""
    given = dict(given)
    graph = given.pop("connectivity", None)
    check_names("argument", filterfalse(is_listed, given), COLUMN_ARGUMENTS)
    columns = {
        COLUMN_ARGUMENTS.get(name, name): _column(name, values, rows)
        for name, values in given.items()
        if values is not None
    }
    return columns if graph is None else columns | _neighbor_columns(graph, rows)


def with_lists_apart(
    given: Mapping[str, Any], settings: Mapping[str, Any], names: Collection[Any]
) -> dict[str, Any]:
    """Make an argument of its own of each entry of `loads`, and of each of several columns.

    An entry may be one of a frame's `names`. The `settings` say which loads have bounds.
    """
    given = dict(given)
    loads = _by_name(given.pop("loads", None))
    bounded = {own: SETTINGS[own].convert(settings.get(own)) or {} for own in BOUNDS}
    if unbounded := set(loads).difference(*bounded.values()):
        raise InputError(
            f"loads has {min(unbounded)!r}, for which <<loadBounds>> has no bounds, and neither "
            "has <<meanBounds>>. Give some."
        )
    for setting, name in ((own, name) for own in BOUNDS for name in bounded[own]):
        if name not in loads and name not in names:
            raise InputError(
                f"<<{setting}>> has {name!r}. Give its values, as loads={{{name!r}: ...}}."
            )
        given[listed(setting, name)] = loads.get(name, name)
    for one, several in PLURALS.items():
        value = given.get(argument := array_name(one))
        if isinstance(value, list | tuple) and all(
            isinstance(n, str) and n in names for n in value
        ):
            value = {name: name for name in value}
        if isinstance(value, Mapping) or hasattr(value, "columns"):
            del given[argument]
            given |= {listed(several, name): own for name, own in _by_name(value).items()}
    return given


def _by_name(columns: Any) -> dict[str, Any]:
    """Return the columns of a dict or a DataFrame, if there is one."""
    names = () if columns is None else getattr(columns, "columns", columns)
    return {str(name): columns[name] for name in names}


def lists_among(columns: Collection[str]) -> dict[str, list[str]]:
    """Return each setting that only lists columns, with those of it that are among these."""
    found: dict[str, list[str]] = {}
    for setting, _, name in (column.partition(LISTED) for column in columns):
        if name and setting in COLUMN_LISTS:
            found.setdefault(setting, []).append(name)
    return found


def _neighbor_columns(connectivity: Any, rows: int) -> dict[str, np.ndarray]:
    """Number the rows, and list the neighbors that a matrix gives each."""
    graph = sparse.csr_array(connectivity, copy=True)
    if graph.shape != (rows, rows):
        raise InputError(f"connectivity has shape {graph.shape}, but X needs {(rows, rows)}.")
    graph.eliminate_zeros()
    lists = (own.tolist() for own in np.split(graph.indices, graph.indptr[1:-1]))
    return {"idCol": np.arange(rows), "neighborsCol": np.fromiter(lists, object, rows)}


def _column(name: str, given: ArrayLike, rows: int) -> np.ndarray:
    if isinstance(given, Mapping):
        raise InputError(f"{name} takes one column, but is given {list(given)}. Give one array.")
    column = np.asarray(given)
    if column.dtype.kind in "US" and not isinstance(given, np.ndarray):
        column = np.asarray(given, object)  # NumPy would turn a NaN among strings into text.
    if column.shape not in ((), (rows,)):
        raise InputError(
            f"{name} has shape {column.shape}, but X has {rows} rows. Give one value a row."
        )
    return np.broadcast_to(column, rows)


def refuse_scalars(given: Mapping[str, Any]) -> None:
    """Refuse one value for a column of labels in a fit, which would make all rows alike."""
    for setting, column in CONSTRAINT_COLUMNS.items():
        value, is_seed = given.get(column.name), column.kind is Kind.SEED_LABEL
        if column.kind is not Kind.AMOUNT and np.isscalar(value) and (value != -1 or is_seed):
            cure = "For a random seed, use <<seed>>." if is_seed else "Give an array."
            raise InputError(
                f"<<{setting}>>={value!r} is one value, but it must have one for each row. {cure}"
            )


def pins_are_seeds(columns: Mapping[str, np.ndarray]) -> bool:
    """Whether the pins are the seed labels themselves, and so are not cluster numbers."""
    if not {"pinCol", "seedCol"} <= columns.keys():
        return False
    (pins, pin_labels), (seeds, labels) = (coded_labels(columns[n]) for n in ("pinCol", "seedCol"))
    return pin_labels == labels and bool((pins == seeds).all())


def canonical(values: Matrix) -> Matrix:
    """Return sparse rows as a CSR array with each entry stored once, leaving the input as it is."""
    if sparse.issparse(values):
        values = sparse.csr_array(values)
        if not values.has_canonical_format:
            values = values.copy()
            values.sum_duplicates()
    return values


def seed_of(random_state: Any) -> int:
    """Return the seed of one fit. It is drawn, unless `random_state` is a number."""
    if random_state is np.random or isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    return int(SETTINGS["seed"].convert(random_state))


def with_constraint_arguments(constructor: Constructor) -> Constructor:
    """Let a constructor also take the settings of constraints that its source does not list.

    A new constraint thus works on arrays at once. scikit-learn finds arguments by the signature.
    """
    signature = inspect.signature(constructor)
    settings = (SETTINGS[name] for name in CONSTRAINT_SETTINGS if name not in FROM_COLUMNS)
    unlisted = {s.snake: s.default for s in settings if s.snake not in signature.parameters}
    if not unlisted:
        return constructor

    @wraps(constructor)
    def extended(self: object, *arguments: Any, **keywords: Any) -> None:
        for name, default in unlisted.items():
            setattr(self, name, keywords.pop(name, default))
        constructor(self, *arguments, **keywords)

    kind = inspect.Parameter.KEYWORD_ONLY
    more = [inspect.Parameter(name, kind, default=default) for name, default in unlisted.items()]
    vars(extended)["__signature__"] = signature.replace(
        parameters=[*signature.parameters.values(), *more]
    )
    return cast(Constructor, extended)
