"""Warm starts: a fit that continues an earlier model, and keeps its cluster numbers."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._core.errors import InputError
from .._core.grouping import group_text
from .._model.model import Model
from .._settings.catalog import (
    COLUMN_LISTS,
    CONSTRAINT_SETTINGS,
    GRADED_SETTINGS,
    OPTIONAL_COLUMNS,
    SETTINGS,
    overridden,
)
from .._settings.conventions import LIKE_MLLIB, Conventions
from .._settings.options import Options

# A model's settings that belong to its own run alone.
_NOT_INHERITED = ("checkpointDir", "stagingDir", "seedCol", "initialCenters")


def fit_options(
    given: Mapping[str, Any],
    graded: bool | None = None,
    conventions: Conventions = LIKE_MLLIB,
    warm: Model | None = None,
    lacking: Collection[str] = (),
) -> Options:
    """Check the settings of a fit. With a `warm` model, its own settings fill in the others.

    Of those, the optional columns that the rows are `lacking` are dropped.
    """
    if warm is None:
        return Options.of(given, graded, conventions)
    settings = overridden(inherited(warm, given, graded, lacking), given)
    if warm.groups is None:  # Or else each group gets its own, by `group_start`.
        settings |= {"initialCenters": warm.centers}
    return Options.of(settings, graded, conventions)


def group_start(warm: Model, name: Any, options: Options) -> tuple[Model | None, Options]:
    """Return the model that one group continues from, and its options. A new group has none."""
    part = warm.by_group_text.get(group_text(name))
    if part is None:
        return None, options
    own = replace(warm, parts=[part], groups=[name], fingerprint=(0, 0))
    return own, replace(options, k=len(part.centers), initial_centers=part.centers)


def inherited(
    warm: Model, given: Mapping[str, Any], graded: bool | None, lacking: Collection[str] = ()
) -> dict[str, Any]:
    """Return the settings that a fit takes over from `warm`, having refused any that change it."""
    earlier = warm.options()
    _check_continuable(warm, earlier, given)
    dropped = {
        *_NOT_INHERITED,
        *(name for name in (*OPTIONAL_COLUMNS, *COLUMN_LISTS) if name in lacking),
    }
    if warm.groups is not None:
        dropped.remove("initialCenters")  # A new group starts as the others once did.
    kept = {name: value for name, value in earlier.given.items() if name not in dropped}
    kept |= {"k": _count(warm), "algorithm": earlier.algorithm}
    other_kind = graded not in (None, earlier.graded)
    if not other_kind and given.get("algorithm") in (None, earlier.algorithm):
        return kept
    for name in (kept.keys() & CONSTRAINT_SETTINGS) - {"idCol"}:
        raise InputError(f"<<warmStart>> keeps the model's <<{name}>>, which only k-means takes.")
    return {name: kept[name] for name in kept.keys() - {*GRADED_SETTINGS, "algorithm"}}


def _count(warm: Model) -> int | None:
    """Return the model's k. With groups, that is None if each found its own."""
    return len(warm.centers) if warm.groups is None else warm.settings.get("k")


def _check_continuable(warm: Model, earlier: Options, given: Mapping[str, Any]) -> None:
    if warm.groups is None and given.get("groupCol") is not None:
        raise InputError(
            "<<warmStart>> continues a model with no groups, so it cannot be combined with "
            "<<groupCol>>. Fit afresh."
        )
    if "anticluster" in (earlier.algorithm, given.get("algorithm")):
        raise InputError(
            "<<warmStart>> has no meaning for clusters that are alike, as their centers are too. "
            "Fit afresh, with <<pinCol>> for the rows that must stay."
        )
    if earlier.algorithm == "bisecting" or earlier.metric.name in ("rbf", "precomputed"):
        raise InputError(
            "<<warmStart>> cannot continue a bisecting, kernel or precomputed model. Fit afresh."
        )
    seeds = earlier.value("seedCol")
    if seeds is not None and given.get("pinCol", earlier.value("pinCol")) == seeds:
        raise InputError(
            "<<warmStart>> cannot be combined with pins that are seed labels, which give the first "
            "centers themselves. Fit afresh; the clusters keep their names."
        )
    unchangeable = {
        "k": _count(warm),
        "distanceMeasure": earlier.value("distanceMeasure"),
        "scale": earlier.scale,
        "initialCenters": None,
    }
    for name, value in unchangeable.items():
        if given.get(name) is not None and SETTINGS[name].convert(given[name]) != value:
            raise InputError(
                f"<<warmStart>> continues a model with <<{name}>>={value}, which the job would "
                "change. Drop that setting, or fit from scratch."
            )


def check_same_features(warm: Model, names: Sequence[str]) -> None:
    """Refuse features whose names show that they are not the model's, where both have names."""
    if (
        names
        and warm.features
        and len(warm.features) == warm.width
        and list(names) != warm.features
    ):
        raise InputError(
            f"<<warmStart>> continues a model of the features {warm.features[:8]}, but the rows "
            f"have {list(names)[:8]}. Give the same features, in the same order."
        )
