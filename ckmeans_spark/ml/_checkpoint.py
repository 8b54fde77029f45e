"""A fit's progress, in a folder that Spark can write. The layout is in docs/formats.md."""

import json
import logging
from typing import Any

import numpy as np
from pyspark.sql import SparkSession
from pyspark.sql import functions as sf

from .._algorithms.kmeans import Start
from .._errors import InputError
from .._faults import is_bad_data
from ._columns import literal_path

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
# The parts of an identity that older checkpoints lack, with the setting that each belongs to.
_LATER_KEYS = {"metricState": "distanceMeasure", "seedCenters": "seedCol"}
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
        # Spark logs a stack trace when it reads a folder that is not there yet.
        self._session.createDataFrame([], _SCHEMA).coalesce(1).write.parquet(self._path, "ignore")
        try:
            states = self._session.read.schema(_SCHEMA).parquet(literal_path(self._path))
            newest = states.orderBy(sf.desc_nulls_first("iteration")).first()
            identity = None if newest is None else json.loads(newest.identity)
        except Exception as error:
            if not is_bad_data(error):
                raise
            raise self._refusal("holds files that are damaged, or are not a checkpoint") from error
        if newest is None or identity is None:
            return None
        if newest.format_version > FORMAT_VERSION:
            raise self._refusal(f"has format version {newest.format_version}, from a newer release")
        identity = {n: self._identity.get(n) for n in _LATER_KEYS} | identity
        differing = [
            n for n in self._identity | identity if self._identity.get(n) != identity.get(n)
        ]
        if "data" in differing:
            raise self._refusal("holds a checkpoint from other data")
        if differing:
            names = ", ".join(f"<<{_LATER_KEYS.get(name, name)}>>" for name in differing)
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
