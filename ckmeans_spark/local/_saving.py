"""An array estimator's model on disk and in a pickle, both in the one stored format."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._model.model import Model
from .._model.store import LocalStore
from .._model.stored import (
    MODEL_CLASSES,
    check_version,
    load_metadata,
    load_model,
    model_metadata,
    model_of,
    save_model,
)
from .._settings.catalog import checked_settings

# The key in a model's metadata for what only the array estimators need.
_OWN = "arrays"


def save_folder(model: Model, path: Path, overwrite: bool, n_init: Any) -> None:
    """Build the folder beside `path`, and then rename it."""
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another path, or pass overwrite=True.")
    if path.exists():
        load_metadata(LocalStore(), str(path), list(MODEL_CLASSES.values()))
    # Groups are stored as text, as Spark compares them. On arrays they are numbers again.
    are_numbers = all(isinstance(name, int | float | None) for name in model.groups or ())
    own = {"n_init": np.asarray(n_init).tolist(), "groups": model.groups if are_numbers else None}
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
        checked = replace(model, settings=checked_settings(model.settings))
        save_model(LocalStore(), str(new), checked, None, **{_OWN: own})
        if path.exists():
            path.rename(old)
        new.rename(path)


def load_folder(path: Path, graded: bool) -> tuple[Model, dict[str, Any]]:
    """Return the model in a folder, or in an output folder, and its further arguments."""
    path = path / "model" if (path / "model").is_dir() else path
    model, metadata = load_model(LocalStore(), str(path), graded)
    own = metadata.get(_OWN, {})
    arguments = {"n_init": own["n_init"]} if own else {}
    if "k" not in model.settings:
        arguments["n_clusters"] = None  # Each group derived its own.
    return replace(model, groups=own.get("groups") or model.groups), arguments


def as_plain_data(model: Model) -> dict[str, Any]:
    metadata: dict[str, Any] = model_metadata(model) | {"groups": model.groups}
    # A custom metric is among the estimator's own arguments, so its name is enough here.
    settings = metadata["paramMap"]
    if "distanceMeasure" in settings:
        settings["distanceMeasure"] = str.__str__(settings["distanceMeasure"])
    del metadata["timestamp"], metadata["uid"]  # Equal models then have equal pickles.
    return {"metadata": metadata, "centers": model.centers, "prices": model.prices}


def from_plain_data(data: Mapping[str, Any]) -> Model:
    check_version("The pickle", data["metadata"]["format_version"])
    return model_of(data["metadata"], data["centers"], data["prices"])
