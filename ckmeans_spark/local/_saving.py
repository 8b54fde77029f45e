"""An array estimator's model on disk and in a pickle, both in the one stored format."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from .._core.errors import InputError
from .._core.object_store import RemotePath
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
from .._model.store import FileStore, path_of
from .._settings.catalog import checked_settings

# The key in a model's metadata for what only the array estimators need.
_OWN = "arrays"


def save_folder(model: Model, folder: str, overwrite: bool, n_init: Any) -> None:
    """Build the model beside `folder`, and then rename it."""
    path = path_of(folder)
    if _exists(path) and not overwrite:
        raise InputError(f"{path} already exists. Choose another path, or pass overwrite=True.")
    if _exists(path):
        load_metadata(FileStore(), str(path), list(MODEL_CLASSES.values()))
    # Groups are stored as text, as Spark compares them. On arrays they are numbers again.
    are_numbers = all(isinstance(name, int | float | None) for name in model.groups or ())
    own = {"n_init": np.asarray(n_init).tolist(), "groups": model.groups if are_numbers else None}
    checked = replace(model, settings=checked_settings(model.settings))
    with _replacing(path) as new:
        save_model(FileStore(), new, checked, None, **{_OWN: own})


def _exists(path: Path | RemotePath) -> bool:
    return path.exists() if isinstance(path, Path) else path.info() is not None


@contextmanager
def _replacing(path: Path | RemotePath) -> Iterator[str]:
    """Give a folder to fill, which then takes the place of `path`."""
    if isinstance(path, RemotePath):
        yield from _replacing_remote(path)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
        yield str(new)
        if path.exists():
            path.rename(old)
        new.rename(path)


def _replacing_remote(path: RemotePath) -> Iterator[str]:
    """Move the old model aside, as files move one by one and the two must never mix."""
    scratch = path.parent / f".{path.name}.{uuid4().hex}"
    new, old = scratch / "new", scratch / "old"
    yield str(new)
    is_aside = False
    try:
        if _exists(path):
            path.move_to(old)
        is_aside = True
        new.move_to(path)
    except BaseException as error:
        try:
            if is_aside:
                path.delete()
            if _exists(old):
                old.move_to(path)
        except OSError:
            error.add_note(f"What is missing of the earlier model is in {old}.")
        raise
    scratch.delete()


def load_folder(folder: str, graded: bool) -> tuple[Model, dict[str, Any]]:
    """Return the model in a folder, or in an output folder, and its further arguments."""
    path = path_of(folder)
    path = path / "model" if _exists(path / "model") else path
    model, metadata = load_model(FileStore(), str(path), graded)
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
