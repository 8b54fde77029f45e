"""Warm starts: a fit that continues an earlier model, and keeps its cluster numbers."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from .._core.errors import InputError
from .._model.model import Model
from .._settings.catalog import (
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
    return Options.of(settings | {"initialCenters": warm.centers}, graded, conventions)


def inherited(
    warm: Model, given: Mapping[str, Any], graded: bool | None, lacking: Collection[str] = ()
) -> dict[str, Any]:
    """Return the settings that a fit takes over from `warm`, having refused any that change it."""
    earlier = warm.options()
    _check_continuable(warm, earlier, given)
    dropped = {*_NOT_INHERITED, *(name for name in OPTIONAL_COLUMNS if name in lacking)}
    kept = {name: value for name, value in earlier.given.items() if name not in dropped}
    kept |= {"k": len(warm.centers), "algorithm": earlier.algorithm}
    other_kind = graded not in (None, earlier.graded)
    if not other_kind and given.get("algorithm") in (None, earlier.algorithm):
        return kept
    for name in (kept.keys() & CONSTRAINT_SETTINGS) - {"idCol"}:
        raise InputError(f"<<warmStart>> keeps the model's <<{name}>>, which only k-means takes.")
    return {name: kept[name] for name in kept.keys() - {*GRADED_SETTINGS, "algorithm"}}


def _check_continuable(warm: Model, earlier: Options, given: Mapping[str, Any]) -> None:
    if warm.groups is not None or given.get("groupCol") is not None:
        raise InputError(
            "<<warmStart>> continues from one model's centers, so it cannot be combined with "
            "<<groupCol>>. To keep groups' rows in place, use <<previousCol>>."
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
        "k": len(warm.centers),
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
