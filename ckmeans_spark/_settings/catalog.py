"""Every setting, declared once. Params, flags, job-file keys and the reference come from here."""

import math
from collections.abc import Mapping
from typing import Any

from .._constraints import CONSTRAINTS
from .._constraints.base import Figure
from .._constraints.columns import Kind
from .._core.settings import LISTED, Setting
from .._core.values import (
    between,
    boolean,
    column,
    one_of,
    points,
    shares,
    sizes,
    text,
    whole,
)
from .._metrics import measure

SETTINGS = {
    setting.name: setting
    for setting in (
        Setting(
            "k",
            2,
            whole(1),
            "N",
            "Number of clusters. If unset, it follows from the initial centers or a list of "
            "bounds, or is the fewest clusters that a maximum or a radius allows.",
        ),
        Setting(
            "minSize",
            None,
            sizes,
            "N[,N...]",
            "Fewest rows, or least load, in a cluster: one number, or one for each cluster.",
        ),
        Setting(
            "maxSize",
            None,
            sizes,
            "N[,N...]",
            "Most rows, or greatest load, in a cluster: one number, or one for each cluster.",
        ),
        Setting("minShare", None, shares, "X[,X...]", "The minimum as a fraction of the rows."),
        Setting("maxShare", None, shares, "X[,X...]", "The maximum as a fraction of the rows."),
        Setting(
            "balanced",
            False,
            boolean,
            "",
            "Cluster sizes differ by at most one, or lie within the tolerance.",
        ),
        Setting(
            "tolerance",
            None,
            between(0, 1, "it is a fraction of the mean size, between 0 and 1."),
            "X",
            "How far balanced sizes may lie from their mean, as a fraction. For loads it is 0.05 "
            "if unset.",
        ),
        Setting(
            "algorithm",
            None,
            one_of("kmeans", "bisecting", "anticluster", "fuzzy", "soft"),
            "NAME",
            "kmeans, bisecting, anticluster (clusters that are alike), or for graded memberships "
            "fuzzy (fuzzy c-means) or soft (soft k-means). If unset, it follows from the "
            "estimator and the temperature.",
        ),
        Setting(
            "split",
            "worst",
            one_of("worst", "all"),
            "NAME",
            "Which clusters bisecting splits: the worst one each time, or all of them, as in LBG.",
        ),
        Setting(
            "fuzziness",
            2.0,
            between(1 + 1e-9, 1e3, "it must be above 1 (and at most 1,000). The usual value is 2."),
            "X",
            "The exponent of fuzzy c-means, above 1. Size bounds need 2.",
        ),
        Setting(
            "allowNegative",
            False,
            boolean,
            "",
            "Meet the bounds by the closed form, whose memberships can be negative.",
        ),
        Setting(
            "temperature",
            None,
            between(1e-300, 1e300, "it must be a finite number above 0."),
            "X",
            "The softness of soft k-means, in squared distance. Automatic if unset.",
        ),
        Setting(
            "distanceMeasure",
            "euclidean",
            measure,
            "NAME",
            "euclidean, cosine, haversine (latitude and longitude in degrees), manhattan, kl, "
            "itakura-saito, medoids or rbf (kernel k-means). In Python, also a CustomMetric.",
            "str | CustomMetric",
        ),
        Setting(
            "scale",
            "none",
            one_of("none", "standard", "minmax", "whiten"),
            "NAME",
            "Rescale the features, as the model then does too: none, standard, minmax or whiten.",
        ),
        Setting(
            "gamma",
            None,
            between(1e-200, 1e200, "it must be a finite number above 0."),
            "X",
            "The rbf kernel is exp(-gamma times squared distance). Automatic if unset.",
        ),
        Setting("landmarks", 200, whole(1), "N", "Rows from which the rbf kernel is approximated."),
        Setting(
            "weightCol",
            None,
            column,
            "COLUMN",
            "Column of weights, 0 or more. They weigh the cost and the centers, not the sizes.",
        ),
        Setting(
            "initialCenters",
            None,
            points,
            "JSON",
            "Iterate on all rows from exactly these centers, with no search for better ones.",
        ),
        *(setting for constraint in CONSTRAINTS for setting in constraint.all_settings()),
        Setting(
            "initMode",
            "k-means++",
            one_of(
                "k-means++",
                "k-means||",
                "random",
                "random-partition",
                "furthest-first",
                "perturbed-mean",
                "merged",
            ),
            "NAME",
            "How starts are seeded on the sample: k-means++ (also spelled as in MLlib), random "
            "(rows), random-partition, furthest-first, perturbed-mean, or merged (from k log k "
            "centers).",
        ),
        Setting(
            "effort",
            "default",
            one_of("fast", "default", "thorough"),
            "NAME",
            "fast, default or thorough: the fixed amount of search for better centers.",
        ),
        Setting("maxIter", 20, whole(0), "N", "Most center updates in one run; 0 only assigns."),
        Setting(
            "tol",
            1e-4,
            between(0, 1e300, "it must be a finite number, 0 or more."),
            "X",
            "Stop once no center moves further than this. It shrinks with data whose spread is "
            "under 1. With 0, only unchanged centers stop a fit early.",
        ),
        Setting("seed", 0, whole(-math.inf), "N", "Seed of the sample and the search."),
        Setting(
            "sampleSize",
            None,
            whole(1),
            "N",
            "Most rows in the driver's sample. Automatic if unset.",
        ),
        Setting(
            "maxDriverArcs",
            None,
            whole(1),
            "N",
            "Most candidate arcs that the driver gathers in a pass, at least 4k. Automatic if "
            "unset.",
        ),
        Setting(
            "checkpointDir",
            None,
            text("a folder"),
            "DIR",
            "Folder where a fit saves its progress, and from which the same fit resumes.",
        ),
        Setting(
            "stagingDir",
            None,
            text("a folder"),
            "DIR",
            "Folder for a copy of input that may not repeat, where checkpoints are refused.",
        ),
        Setting(
            "assignMode",
            "bounded",
            one_of("bounded", "priced", "nearest"),
            "NAME",
            "How a model labels rows: bounded (optimal within the bounds), priced or nearest.",
        ),
        Setting("featuresCol", "features", column, "COLUMN", "Column of vectors or arrays."),
        Setting("predictionCol", "prediction", column, "COLUMN", "Column for the cluster."),
        Setting("membershipCol", "membership", column, "COLUMN", "Column for the memberships."),
    )
}


# The settings that make up a `SizeRule`, in the order of its fields.
SIZE_SETTINGS = ("minSize", "maxSize", "minShare", "maxShare", "balanced", "tolerance")
# The settings that only graded memberships have, and those that only hard labels have.
GRADED_SETTINGS = ("fuzziness", "allowNegative", "temperature", "membershipCol")
CONSTRAINT_SETTINGS = tuple(setting.name for kind in CONSTRAINTS for setting in kind.all_settings())
# The constraints' columns by their settings, and all the columns that a row has besides features.
CONSTRAINT_COLUMNS = {
    column.setting.name: column for kind in CONSTRAINTS for column in kind.columns
}
ROW_COLUMNS = ("weightCol", *CONSTRAINT_COLUMNS)
# The settings that list columns, each with the pattern of those. Some list only names of columns.
LISTING_SETTINGS = {
    kind.listed_columns.name: kind.listed_columns for kind in CONSTRAINTS if kind.listed_columns
}
COLUMN_LISTS = tuple(name for name, own in LISTING_SETTINGS.items() if own.kind is Kind.CODE)
# The settings of one column that also have a form for several.
PLURALS = {name: f"{name}s" for name in CONSTRAINT_COLUMNS if f"{name}s" in COLUMN_LISTS}
# The columns that rows to label may lack.
OPTIONAL_COLUMNS = ("weightCol", *(name for name, c in CONSTRAINT_COLUMNS.items() if c.optional))
PROFILE = Figure("profile", "profile", "profile_", "How alike the clusters of anticlustering are.")
FIGURES = (*(figure for kind in CONSTRAINTS for figure in kind.figures), PROFILE)
# What choosing k takes.
CHOOSING_SETTINGS = [
    *SIZE_SETTINGS,
    "distanceMeasure",
    "scale",
    "weightCol",
    "initMode",
    "effort",
    "seed",
    "sampleSize",
    "featuresCol",
]
# What can change after a fit: how rows are found and labeled.
LABELING_SETTINGS = [
    *SIZE_SETTINGS,
    *(
        setting.name
        for kind in CONSTRAINTS
        if not kind.only_to_fit
        for setting in kind.all_settings()
    ),
    "assignMode",
    "weightCol",
    "sampleSize",
    "maxDriverArcs",
    "stagingDir",
    "featuresCol",
    "predictionCol",
    "membershipCol",
]
# Graded memberships settle in smaller steps than labels do.
_GRADED_MAX_ITER = 100


def holds_numbers(setting: str) -> bool:
    """Whether the column of a setting, or one that it lists, has weights or amounts."""
    column = (CONSTRAINT_COLUMNS | LISTING_SETTINGS).get(setting.partition(LISTED)[0])
    return column is None or column.kind is Kind.AMOUNT


def defaults_of(graded: bool) -> dict[str, Any]:
    """Return the settings that one kind of model has, with their defaults."""
    left_out = (*CONSTRAINT_SETTINGS, "split") if graded else GRADED_SETTINGS
    defaults = {name: setting.default for name, setting in SETTINGS.items() if name not in left_out}
    return defaults | {"maxIter": _GRADED_MAX_ITER} if graded else defaults


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply `changes`. Any size setting replaces all, so that old and new bounds never combine.

    Likewise, a column and a list of such columns replace each other.
    """
    alike: list[tuple[str, ...]] = [SIZE_SETTINGS, *PLURALS.items()]
    replaced = [name for names in alike if changes.keys() & names for name in names]
    return {name: value for name, value in settings.items() if name not in replaced} | dict(changes)


def checked_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that are not None, as plain JSON data, or raise `InputError`."""
    return {n: SETTINGS[n].convert(value) for n, value in given.items() if value is not None}
