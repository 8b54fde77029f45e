"""The stored format of a model: a folder that Spark ML recognizes. docs/formats.md describes it."""

import itertools
import json
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from itertools import accumulate, pairwise
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa

from .._assignment.linear_program.limits import Measure, Tolls
from .._constraints.balances import list_lengths
from .._core.errors import InputError
from .._core.faults import is_bad_data
from .._core.grouping import group_text
from .._core.types import Floats
from .._memberships.rules import Rule
from .._metrics.kernel import Kernel
from .._metrics.scaling import Scaled
from .._metrics.squared import LongitudeFirst
from .._paths.part_folder import PartFolder
from .._settings.catalog import checked_settings, defaults_of
from .centers import PricedCenters, Router
from .model import FittedMetric, Model
from .own_labels import OwnLabels

# A model says that it has a later version than 2 only if an earlier reader would misread it, as
# that would not know these settings.
FORMAT_VERSION = 4
_SINCE_3 = {
    *("loadBounds", "quotaCol", "quotas", "apartCol"),
    *("contiguous", "idCol", "neighborsCol", "stagingDir"),
}
_SINCE_4 = {"meanBounds", "quotaCols", "apartCols", "categoryCols", "bridges", "territories"}
# A PipelineModel finds a stage's class by this path, so it is part of the format.
_PACKAGE = "ckmeans_spark.ml"
MODEL_CLASSES = {False: "ConstrainedKMeansModel", True: "ConstrainedFuzzyCMeansModel"}
# Spark's own reader requires a version. Any from 2.4 on says that the defaults are stored too.
_ANY_SPARK = "3.5.0"
_DATA = pa.schema({"cluster": pa.int32(), "center": pa.list_(pa.float64()), "price": pa.float64()})


def stage_metadata(
    name: str, uid: str | None, settings: Mapping[str, Any], graded: bool
) -> dict[str, Any]:
    """Return what Spark ML stores for any stage, which is all that an estimator has."""
    return {
        "class": f"{_PACKAGE}.{name}",
        "timestamp": round(time.time() * 1000),
        "sparkVersion": _ANY_SPARK,
        "uid": uid or f"{name}_{uuid4().hex[-12:]}",
        "paramMap": dict(settings),
        "defaultParamMap": defaults_of(graded),
        "format_version": _version(settings),
    }


def _version(settings: Mapping[str, Any]) -> int:
    has_lists = list_lengths("loadBounds", settings.get("loadBounds", {}))
    is_linked_graph = "linkCol" in settings and settings.keys() & {"contiguous", "neighborsCol"}
    is_alike = settings.get("algorithm") == "anticluster"
    if settings.keys() & _SINCE_4 or has_lists or is_linked_graph or is_alike:
        return 4
    return 3 if settings.keys() & _SINCE_3 else 2


def model_metadata(model: Model, uid: str | None = None) -> dict[str, Any]:
    """Return all of a model but its centers and prices, as plain JSON data."""
    metric, job = model.metric, {"features": model.features, "crs": model.crs}
    metadata = stage_metadata(MODEL_CLASSES[model.graded], uid, model.settings, model.graded) | {
        "features": model.width,
        "fingerprint": list(model.fingerprint),
        "scaling": metric.to_json() if isinstance(metric, Scaled) else None,
        "kernel": metric.to_json() if isinstance(metric, Kernel) else None,
        "merges": model.merges,
        "job": {name: value for name, value in job.items() if value is not None},
        "groups": model.groups and [group_text(name) for name in model.groups],
        "names": model.names,
        "parts": [_part_metadata(part) for part in model.parts],
    }
    if isinstance(metric, LongitudeFirst):
        metadata |= {"format_version": max(3, _version(model.settings)), "longitude_first": True}
    if model.rule is not None:
        metadata["memberships"] = asdict(model.rule) | {"prices": _listed(model.membership_prices)}
    return metadata


def model_of(metadata: Mapping[str, Any], centers: Floats, prices: Floats) -> Model:
    """Return the model of any format version that has this metadata, these centers and prices."""
    settings, fingerprint = stored_settings(metadata), metadata["fingerprint"]
    # Version 1 has one part, and none of the constraints that the other keys are for.
    stored = metadata.get("parts") or [{"k": settings["k"], "rows": max(1, fingerprint[0])}]
    ends = [0, *accumulate(part["k"] for part in stored)]
    if centers.shape != (ends[-1], metadata["features"]) or not np.isfinite(centers).all():
        raise ValueError(f"Expected {ends[-1]} finite centers of {metadata['features']} features.")
    if not np.isfinite(prices).all():
        raise ValueError("Expected finite prices.")
    runs = (slice(*pair) for pair in pairwise(ends))
    metric = stored_metric(metadata)
    if isinstance(metric, Scaled):
        settings["scale"] = metric.kind  # Release 0.2 had no such Param.
    rule = dict(metadata.get("memberships") or {})
    membership_prices = _array(rule.pop("prices", None))
    return Model(
        settings,
        [_part(centers[run], prices[run], part) for run, part in zip(runs, stored, strict=True)],
        (fingerprint[0], fingerprint[1]),
        metric,
        groups=metadata.get("groups"),
        names=metadata.get("names"),
        merges=metadata.get("merges"),
        features=metadata["job"].get("features"),
        rule=Rule(**rule) if rule else None,
        membership_prices=membership_prices,
        crs=metadata["job"].get("crs"),
    )


def stored_settings(metadata: Mapping[str, Any]) -> dict[str, Any]:
    return checked_settings(metadata["paramMap"])


def save_metadata(folder: PartFolder, metadata: Mapping[str, Any]) -> None:
    # Names that JSON has no type for, such as dates, are stored as their text.
    (folder / "metadata").write_line(json.dumps(metadata, separators=(",", ":"), default=str))


def save_model(folder: PartFolder, model: Model, uid: str | None = None, **more: Any) -> None:
    """Write a model into a new folder. A surface may add `more` keys to the metadata."""
    # The metadata comes first, as Spark refuses to write it over that of an earlier model.
    save_metadata(folder, model_metadata(model, uid) | more)
    rows = zip(itertools.count(), model.centers, model.prices.tolist())
    (folder / "data").append_rows(_DATA, list(rows))


def load_metadata(folder: PartFolder, classes: Collection[str]) -> dict[str, Any]:
    """Read the metadata of a stage, which must be of one of these `classes`."""
    name = next(iter(classes))
    with _reading(folder, name, "its metadata is missing or unreadable"):
        metadata: dict[str, Any] = json.loads((folder / "metadata").read_line())
        saved, version = metadata["class"], int(metadata.get("format_version", 0))
    if saved.rpartition(".")[2] not in classes:
        raise InputError(f"{folder} holds a {saved}, not a {name}. Load it with its own class.")
    check_version(str(folder), version)
    with _reading(folder, name, "its settings are not valid"):
        stored_settings(metadata)
    return metadata


def check_version(source: str, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, but this release reads up to version "
            f"{FORMAT_VERSION}. Upgrade ckmeans-spark to load it."
        )


def load_model(
    folder: PartFolder, graded: bool | None = None, also: Sequence[str] = ()
) -> tuple[Model, dict[str, Any]]:
    """Return the model in a folder, and its metadata.

    It must be `graded` or not, if that is given. It may `also` have been saved by these subclasses.
    """
    classes = [name for kind, name in MODEL_CLASSES.items() if graded in (None, kind)]
    metadata = load_metadata(folder, [*classes, *also])
    with _reading(folder, classes[0], "its centers are missing or unreadable"):
        rows = sorted((folder / "data").read_rows(_DATA), key=lambda row: row["cluster"])
        centers = np.array([row["center"] for row in rows], np.float64)
        prices = np.array([row["price"] for row in rows], np.float64)
        return model_of(metadata, centers, prices), metadata


@contextmanager
def _reading(folder: PartFolder, name: str, fault: str) -> Iterator[None]:
    """Call the folder damaged if its files are to blame, but not for an outage."""
    try:
        yield
    except Exception as error:
        if not is_bad_data(error):
            raise
        raise InputError(
            f"{folder} is not a saved {name}, or is damaged: {fault}. Check the path, restore the "
            "folder from a copy, or fit again."
        ) from error


def _listed(values: Any) -> list[Any] | None:
    return None if values is None else list(np.asarray(values).tolist())


def _array(values: list[Any] | None) -> Any:
    return None if values is None else np.array(values)


def stored_metric(metadata: Mapping[str, Any]) -> FittedMetric | None:
    if metadata["scaling"] is not None:
        return Scaled.from_json(metadata["scaling"])
    if metadata.get("kernel") is not None:
        return Kernel.from_json(metadata["kernel"])
    return LongitudeFirst() if metadata.get("longitude_first") else None


def _part_metadata(part: PricedCenters) -> dict[str, Any]:
    router = None
    if part.router is not None:
        top, counts = part.router.top, part.router.counts
        router = {"centers": top.centers.tolist(), "prices": top.prices.tolist(), "counts": counts}
    return {
        "k": len(part.prices),
        "rows": part.rows,
        "outlier_price": part.outlier_price,
        "unit": part.unit,
        "sizes": _listed(part.sizes),
        "working": _listed(part.working),
        "router": router,
        "tolls": part.tolls and _tolls_metadata(part.tolls),
        "own_labels": part.own_labels and _own_labels_metadata(part.own_labels),
    }


def _own_labels_metadata(own: OwnLabels) -> dict[str, Any]:
    keys = [f"{key:x}" for key in own.keys.tolist()]  # Not every reader of JSON keeps 64 bits.
    clusters, amounts = own.clusters.tolist(), own.amounts.tolist()
    return {"digest": own.digest, "keys": keys, "clusters": clusters, "amounts": amounts}


def _own_labels(stored: Mapping[str, Any]) -> OwnLabels:
    keys = np.array([int(key, 16) for key in stored["keys"]], np.uint64)
    clusters, amounts = (np.array(stored[name], np.int64) for name in ("clusters", "amounts"))
    return OwnLabels(stored["digest"], keys, clusters, amounts)


def _tolls_metadata(tolls: Tolls) -> dict[str, Any]:
    return {"measures": list(map(asdict, tolls.measures)), "prices": tolls.prices.tolist()}


def _tolls(stored: Mapping[str, Any]) -> Tolls:
    each = (Measure(**own) for own in stored["measures"])
    measures = (own if own.codes is None else replace(own, codes=tuple(own.codes)) for own in each)
    return Tolls(tuple(measures), np.array(stored["prices"], np.float64))


def _part(centers: Floats, prices: Floats, stored: Mapping[str, Any]) -> PricedCenters:
    router = stored.get("router")
    if router is not None:
        top = PricedCenters(np.array(router["centers"]), np.array(router["prices"]))
        router = Router(top, router["counts"])
    return PricedCenters(
        centers,
        prices,
        rows=stored["rows"],
        outlier_price=stored.get("outlier_price", 0.0),
        unit=stored.get("unit"),
        sizes=_array(stored.get("sizes")),
        working=_array(stored.get("working")),
        router=router,
        tolls=_tolls(stored["tolls"]) if stored.get("tolls") else None,
        own_labels=_own_labels(stored["own_labels"]) if stored.get("own_labels") else None,
    )
