"""An array estimator's model on disk and in a pickle, both in the one stored format."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from uuid import uuid4

import numpy as np

from .._core.errors import InputError
from .._model.file_format import (
    MODEL_CLASSES,
    check_version,
    load_metadata,
    load_model,
    model_metadata,
    model_of,
    save_model,
)
from .._model.model import Model
from .._paths import direct_path
from .._paths.base import StoragePath
from .._paths.part_folder import PathFolder
from .._settings.catalog import checked_settings

# The key in a model's metadata for what only the array estimators need.
_OWN = "arrays"


def save_folder(model: Model, folder: str, overwrite: bool, n_init: Any) -> None:
    """Build the model beside `folder`, and then rename it."""
    path = direct_path(folder)
    if path.exists() and not overwrite:
        raise InputError(f"{folder} already exists. Choose another path, or pass overwrite=True.")
    if path.exists():
        load_metadata(PathFolder(path), list(MODEL_CLASSES.values()))
    # Groups are stored as text, as Spark compares them. On arrays they are numbers again.
    are_numbers = all(isinstance(name, int | float | None) for name in model.groups or ())
    own = {"n_init": np.asarray(n_init).tolist(), "groups": model.groups if are_numbers else None}
    checked = replace(model, settings=checked_settings(model.settings))
    with _replacing(path) as new:
        save_model(PathFolder(new), checked, None, **{_OWN: own})


@contextmanager
def _replacing(path: StoragePath) -> Iterator[StoragePath]:
    """Give a folder to fill, which then replaces `path`.

    The old model moves aside first, as on an object store files move one by one.
    """
    if path.parent is None:
        raise InputError(f"{path.shown} is the root of a file system. Name a folder inside it.")
    scratch = path.parent / f".{path.name}.{uuid4().hex}"
    new, old = scratch / "new", scratch / "old"
    is_aside = False
    try:
        yield new
        if path.exists():
            path.move_to(old)
        is_aside = True
        new.move_to(path)
    except BaseException as error:
        try:
            if is_aside:
                path.delete()
            if old.exists():
                old.merge_into(path)
            scratch.delete()
        except OSError:
            error.add_note(f"What is missing of any earlier model is in {old.shown}.")
        raise
    scratch.delete()


def load_folder(folder: str, graded: bool) -> tuple[Model, dict[str, Any]]:
    """Return the model in a folder, or in an output folder, and its further arguments."""
    path = direct_path(folder)
    path = path / "model" if (path / "model").exists() else path
    model, metadata = load_model(PathFolder(path), graded)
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
