"""Saved stages. Their layout and versions are in docs/formats.md."""

from dataclasses import asdict, replace
from itertools import count
from typing import Any

import numpy as np
from pyspark.ml.util import DefaultParamsReader, DefaultParamsWriter, MLReader, MLWriter
from pyspark.sql import SparkSession

from .._algorithms.clusters import Part, Router
from .._errors import InputError
from .._faults import is_bad_data
from .._memberships.rules import Rule
from .._metrics import Kernel
from .._metrics.scaling import Scaled
from .._metrics.squared import LongitudeFirst
from .._types import Floats
from ._columns import literal_path
from ._state import Fitted

# A model says that it has version 3 only if a reader of version 2 would misread it.
FORMAT_VERSION = 3


def _part_json(part: Part) -> dict[str, Any]:
    """Return all of a part but its centers and prices."""
    router = part.router
    return {
        "k": len(part.prices),
        "rows": part.rows,
        "outlier_price": part.outlier_price,
        "unit": part.unit,
        "sizes": None if part.sizes is None else np.asarray(part.sizes).tolist(),
        "working": None if part.working is None else part.working.tolist(),
        "router": router
        and {
            "centers": router.top.centers.tolist(),
            "prices": router.top.prices.tolist(),
            "counts": router.counts,
        },
    }


def _part(centers: Floats, prices: Floats, stored: dict[str, Any]) -> Part:
    router, working = stored.pop("router", None), stored.pop("working", None)
    if router is not None:
        router = Router(
            Part(np.array(router["centers"]), np.array(router["prices"])), router["counts"]
        )
    return Part(centers, prices, **stored, working=working and np.array(working), router=router)


def _context(session: SparkSession) -> Any:
    """Spark 3 saves metadata through the context, which Spark Connect does not have."""
    return session.sparkContext if session.version.startswith("3.") else session


class StageWriter(MLWriter):
    """Writes a stage's Params, and a model's centers and prices."""

    def __init__(self, stage: Any, fitted: Fitted | None = None) -> None:
        super().__init__()
        self._stage, self._fitted = stage, fitted

    def _handleOverwrite(self, path: str) -> None:
        # The inherited method needs the JVM. An empty overwrite clears the folder anywhere.
        self.sparkSession.range(0).write.mode("overwrite").parquet(path)

    def saveImpl(self, path: str) -> None:
        session, fitted = self.sparkSession, self._fitted
        extra: dict[str, Any] = {"format_version": 2}
        if fitted is not None:
            rows = zip(
                count(),
                fitted.centers.tolist(),
                np.concatenate([part.prices for part in fitted.parts]).tolist(),
            )
            frame = session.createDataFrame(
                list(rows), "cluster int, center array<double>, price double"
            )
            frame.coalesce(1).write.parquet(f"{path}/data")
            extra |= {
                "features": fitted.width,
                "fingerprint": fitted.fingerprint,
                "scaling": fitted.scaling.to_json() if isinstance(fitted.scaling, Scaled) else None,
                "kernel": fitted.scaling.to_json() if isinstance(fitted.scaling, Kernel) else None,
                "merges": fitted.merges,
                "job": fitted.job,
                "groups": fitted.groups,
                "names": fitted.names,
                "parts": [_part_json(part) for part in fitted.parts],
            }
            if isinstance(fitted.scaling, LongitudeFirst):
                extra |= {"format_version": 3, "longitude_first": True}
            if fitted.rule is not None:
                prices = fitted.membership_prices
                extra["memberships"] = asdict(fitted.rule) | {
                    "prices": None if prices is None else prices.tolist()
                }
        DefaultParamsWriter.saveMetadata(self._stage, str(path), _context(session), extra)


class StageReader(MLReader[Any]):
    """Loads a stage of any one of `kinds`."""

    def __init__(self, *kinds: Any) -> None:
        super().__init__()
        self._kinds = {kind.__name__: kind for kind in kinds}

    def load(self, path: str) -> Any:
        path, name = str(path), next(iter(self._kinds))
        try:
            metadata = DefaultParamsReader.loadMetadata(
                literal_path(path), _context(self.sparkSession)
            )
            saved, version = metadata["class"], int(metadata.get("format_version", 0))
        except Exception as error:
            if not is_bad_data(error):
                raise
            raise _damaged(path, name, "its metadata is missing or unreadable") from error
        kind = self._kinds.get(saved.rpartition(".")[2])
        if kind is None:
            raise InputError(f"{path} holds a {saved}, not a {name}. Load it with its own class.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, but this release reads up to version "
                f"{FORMAT_VERSION}. Upgrade ckmeans-spark to load it."
            )
        try:
            stage = kind()
            stage._resetUid(metadata["uid"])
            DefaultParamsReader.getAndSetParams(stage, metadata)
        except Exception as error:
            raise _damaged(path, name, f"its settings are not valid ({error})") from error
        if hasattr(stage, "_fitted"):
            try:
                stage._fitted = self._fitted(path, stage.getK(), metadata)
            except Exception as error:
                if not is_bad_data(error):
                    raise
                raise _damaged(path, name, "its centers are missing or unreadable") from error
        return stage

    def _fitted(self, path: str, k: int, metadata: dict[str, Any]) -> Fitted:
        width, scaling = metadata["features"], metadata["scaling"]
        # Version 1 has one part, and none of the constraints that the other keys are for.
        stored = metadata.get("parts") or [{"k": k, "rows": max(1, metadata["fingerprint"][0])}]
        ends = np.cumsum([part.pop("k") for part in stored])
        rows = sorted(
            self.sparkSession.read.parquet(f"{literal_path(path)}/data").collect(),
            key=lambda r: r.cluster,
        )
        centers = np.array([row.center for row in rows], np.float64)
        prices = np.array([row.price for row in rows], np.float64)
        if centers.shape != (ends[-1], width) or not np.isfinite(np.append(centers, prices)).all():
            raise ValueError(f"Expected {ends[-1]} finite centers of {width} features.")
        scaling = None if scaling is None else Scaled.from_json(scaling)
        scaling = Kernel.from_json(metadata["kernel"]) if metadata.get("kernel") else scaling
        scaling = LongitudeFirst() if metadata.get("longitude_first") else scaling
        pieces = zip(np.split(centers, ends[:-1]), np.split(prices, ends[:-1]), stored, strict=True)
        fitted = Fitted(
            [_part(own, charged, more) for own, charged, more in pieces],
            tuple(metadata["fingerprint"]),
            scaling,
            metadata["job"],
            groups=metadata.get("groups"),
            names=metadata.get("names"),
            merges=metadata.get("merges"),
        )
        if "memberships" not in metadata:
            return fitted
        rule = dict(metadata["memberships"])
        graded = rule.pop("prices")
        return replace(fitted, rule=Rule(**rule), membership_prices=graded and np.array(graded))


def _damaged(path: str, name: str, reason: str) -> InputError:
    return InputError(
        f"{path} is not a saved {name}, or is damaged: {reason}. Check the path, restore the "
        "folder from a copy, or fit again."
    )
