"""Every setting, declared once. Params, flags, job-file keys and the reference come from here."""

import math
import re
from dataclasses import dataclass
from typing import Any

from ._values import (
    Check,
    between,
    boolean,
    column,
    indices,
    measure,
    nonnegative,
    one_of,
    points,
    shares,
    sizes,
    text,
    whole,
)


@dataclass(frozen=True)
class Setting:
    """A default of None means unset. `metavar` also tells the command line how to read a value."""

    name: str
    default: Any
    check: Check
    metavar: str
    doc: str

    @property
    def snake(self) -> str:
        return re.sub("[A-Z]", lambda match: "_" + match[0].lower(), self.name)

    @property
    def flag(self) -> str:
        return "-k" if self.name == "k" else "--" + self.snake.replace("_", "-")

    def convert(self, value: Any) -> Any:
        """Return `value` as plain JSON data, or raise `InputError`."""
        return None if value is None and self.default is None else self.check(self.name, value)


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
            one_of("kmeans", "bisecting", "fuzzy", "soft"),
            "NAME",
            "kmeans or bisecting, or for graded memberships fuzzy (fuzzy c-means) or soft (soft "
            "k-means). If unset, it follows from the estimator and the temperature.",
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
        Setting(
            "fixedCenters",
            None,
            indices,
            "N[,N...]",
            "Numbers of the initial centers that never move. With it, k may exceed the initial "
            "centers, and a search finds the others.",
        ),
        Setting(
            "loadCol",
            None,
            column,
            "COLUMN",
            "Column of loads, 0 or more. The bounds then count its sum, and each row stays whole.",
        ),
        Setting(
            "linkCol",
            None,
            column,
            "COLUMN",
            "Rows that share a value here stay together. Null and -1 link nothing.",
        ),
        Setting(
            "pinCol",
            None,
            column,
            "COLUMN",
            "Column with the cluster that a row must be in, or null.",
        ),
        Setting(
            "seedCol",
            None,
            column,
            "COLUMN",
            "Column of labels or null. The labels give k, the starting centers and the clusters' "
            "names.",
        ),
        Setting(
            "previousCol",
            None,
            column,
            "COLUMN",
            "Column with each row's cluster of last time, or null.",
        ),
        Setting(
            "movePenalty",
            None,
            nonnegative,
            "X",
            "Cost of leaving the previous cluster, in squared distance.",
        ),
        Setting(
            "groupCol", None, column, "COLUMN", "Cluster the rows of each value here on their own."
        ),
        Setting(
            "outlierDistance",
            None,
            nonnegative,
            "X",
            "Cluster -1 takes any row, as if it lay at this distance.",
        ),
        Setting(
            "maxOutliers",
            None,
            whole(0),
            "N",
            "Most rows in cluster -1. Alone, it trims that many rows at no cost.",
        ),
        Setting(
            "maxRadius", None, nonnegative, "X", "No row joins a center farther away than this."
        ),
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

# The settings that only graded memberships have.
GRADED_SETTINGS = ("fuzziness", "allowNegative", "temperature", "membershipCol")

# The columns, besides features and weights, that rows to label may have, and those they may lack.
COLUMN_SETTINGS = ("loadCol", "linkCol", "pinCol", "previousCol", "groupCol")

OPTIONAL_COLUMNS = ("weightCol", "linkCol", "pinCol", "previousCol")

# What else a model can apply to rows.
_TERM_SETTINGS = ("movePenalty", "outlierDistance", "maxOutliers", "maxRadius")

# The settings that only hard labels have.
CONSTRAINT_SETTINGS = (*COLUMN_SETTINGS, *_TERM_SETTINGS, "seedCol", "fixedCenters")

# What choosing k takes.
CHOOSING_SETTINGS = [
    *SIZE_SETTINGS,
    "distanceMeasure",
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
    *COLUMN_SETTINGS,
    *_TERM_SETTINGS,
    "assignMode",
    "weightCol",
    "sampleSize",
    "maxDriverArcs",
    "featuresCol",
    "predictionCol",
    "membershipCol",
]
