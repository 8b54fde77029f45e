"""A fit's progress, in a folder that Spark can write. The layout is in docs/formats.md."""

import json
import logging
from typing import Any

import numpy as np
from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession
from pyspark.sql import functions as sf

from .._algorithms.kmeans import Start
from .._errors import InputError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_SCHEMA = (
    "format_version int, iteration int, identity string, given boolean, costs array<double>, "
    "prices array<double>, centers array<double>"
)


class Checkpoint:
    """Each iteration appends a one-row Parquet file, which appears whole or not at all.

    `identity` holds the data's fingerprint and the settings that shape the result.
    """

    def __init__(self, session: SparkSession, path: str, identity: dict[str, Any]) -> None:
        self._session, self._path, self._identity = session, path, json.loads(json.dumps(identity))
        self._saved = -1

    def load(self) -> Start | None:
        try:
            states = self._session.read.schema(_SCHEMA).parquet(self._path)
            newest = states.orderBy(sf.desc_nulls_first("iteration")).first()
            identity = None if newest is None else json.loads(newest.identity)
        except Exception as error:
            if isinstance(error, AnalysisException) and "PATH_NOT_FOUND" in str(error):
                return None
            raise self._refusal("holds files that are damaged, or are not a checkpoint") from error
        if newest is None or identity is None:
            return None
        if newest.format_version > FORMAT_VERSION:
            raise self._refusal(f"has format version {newest.format_version}, from a newer release")
        differing = [
            n for n in self._identity | identity if self._identity.get(n) != identity.get(n)
        ]
        if "data" in differing:
            raise self._refusal("holds a checkpoint from other data")
        if differing:
            names = ", ".join(f"<<{name}>>" for name in differing)
            raise self._refusal(f"holds a checkpoint from other settings ({names})")
        log.info("Resuming from the checkpoint at iteration %d.", newest.iteration)
        self._saved, prices = newest.iteration, np.array(newest.prices)
        return Start(
            np.reshape(newest.centers, (len(prices), -1)), prices, newest.costs, newest.given
        )

    def save(self, state: Start) -> None:
        if len(state.costs) <= self._saved or state.prices is None:
            return
        self._saved = len(state.costs)
        head = FORMAT_VERSION, self._saved, json.dumps(self._identity), state.given
        row = *head, list(state.costs), state.prices.tolist(), state.centers.ravel().tolist()
        self._session.createDataFrame([row], _SCHEMA).repartition(1).write.mode("append").parquet(
            self._path
        )

    def _refusal(self, fault: str) -> InputError:
        return InputError(
            f"<<checkpointDir>>={self._path!r} {fault}, and a fit resumes only its own. "
            "Choose another folder, or delete this one to start afresh."
        )
