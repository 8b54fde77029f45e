"""A fit's progress, in a folder from which the same fit resumes. docs/formats.md has the layout."""

import hashlib
import json
import logging
import math
from typing import Any

import cloudpickle
import joblib
import numpy as np
import pyarrow as pa

from .._core.errors import InputError
from .._core.faults import is_bad_data
from .._core.types import Floats
from .._metrics.custom import Custom
from .._metrics.kernel import Kernel
from .._metrics.scaling import Scaled
from .._paths.part_folder import PartFolder
from .._settings.catalog import CONSTRAINT_SETTINGS, SIZE_SETTINGS
from .._settings.options import Options
from .backend import Table
from .run import Origin, Start

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
_NUMBERS = pa.list_(pa.float64())
_SCHEMA = pa.schema(
    {
        "format_version": pa.int32(),
        "iteration": pa.int32(),
        "identity": pa.string(),
        "given": pa.bool_(),
        "costs": _NUMBERS,
        "prices": _NUMBERS,
        "centers": _NUMBERS,
    }
)
# The settings that shape a fit's result, besides its data and its initial centers.
_IDENTITY = (
    *SIZE_SETTINGS,
    *CONSTRAINT_SETTINGS,
    *("distanceMeasure", "initMode", "effort", "maxIter", "tol", "seed", "sampleSize"),
    *("algorithm", "fuzziness", "allowNegative", "temperature", "gamma"),
)
# The parts of an identity that older checkpoints lack, with the setting that each belongs to.
_LATER_KEYS = {"metricState": "distanceMeasure", "seedCenters": "seedCol", "axes": "landmarks"}


class Checkpoint:
    """Each iteration appends a one-row Parquet file, which appears whole or not at all.

    A row holds the `identity` of its fit: the data's fingerprint and the settings that matter.
    Passes of learning come before iteration 0, so their numbers are negative: minus those left.
    """

    def __init__(self, folder: PartFolder, identity: dict[str, Any]) -> None:
        self._folder, self._identity, self._saved = folder, identity, -math.inf

    def load(self, fingerprint: tuple[int, int], k: int) -> Start | None:
        """Return the newest state of the fit of these rows into k clusters, if there is one."""
        own = self._identity = json.loads(
            json.dumps(self._identity | {"data": fingerprint, "k": k})
        )
        self._folder.create()
        try:
            newest = self._folder.read_last(_SCHEMA, "iteration")
            if newest is None:
                return None
            stored = {name: own.get(name) for name in _LATER_KEYS} | json.loads(newest["identity"])
        except Exception as error:
            if not is_bad_data(error):
                raise
            raise self._refusal("holds files that are damaged, or are not a checkpoint") from error
        if newest["format_version"] > FORMAT_VERSION:
            version = newest["format_version"]
            raise self._refusal(f"has format version {version}, from a newer release")
        differing = [name for name in own | stored if own.get(name) != stored.get(name)]
        if "data" in differing:
            raise self._refusal("holds a checkpoint from other data")
        if differing == ["axes"]:
            raise self._refusal("is from a machine that gives the kernel's space other axes")
        if differing:
            names = ", ".join(f"<<{_LATER_KEYS.get(name, name)}>>" for name in differing)
            raise self._refusal(f"holds a checkpoint from other settings ({names})")
        passes_left = max(0, -newest["iteration"])
        if passes_left:
            log.info("Resuming from the checkpoint, with %d passes of learning left.", passes_left)
        else:
            log.info("Resuming from the checkpoint at iteration %d.", newest["iteration"])
        self._saved, prices = newest["iteration"], np.array(newest["prices"])
        centers = np.reshape(newest["centers"], (len(prices), -1))
        origin = Origin.GIVEN if newest["given"] else Origin.EARLIER
        return Start(centers, prices, origin, newest["costs"], passes_left)

    def save(self, state: Start) -> None:
        iteration = len(state.costs) - state.passes_left
        if iteration <= self._saved or state.prices is None:
            return
        self._saved = iteration
        head = FORMAT_VERSION, iteration, json.dumps(self._identity), state.is_given
        row = *head, list(state.costs), state.prices, state.centers.ravel()
        self._folder.append_rows(_SCHEMA, [row])

    def _refusal(self, fault: str) -> InputError:
        return InputError(
            f"<<checkpointDir>>={str(self._folder)!r} {fault}, and a fit resumes only its own. "
            "Choose another folder, or delete this one to start afresh."
        )


def open_checkpoint(table: Table, options: Options, seeds: Floats | None) -> Checkpoint | None:
    """Return the fit's checkpoint, if it has a folder for one."""
    if options.checkpoint_dir is None:
        return None
    metric, identity = options.metric, {name: options.value(name) for name in _IDENTITY}
    if identity["algorithm"] == "kmeans":  # The same as unset.
        identity["algorithm"] = None
    for switch in ("contiguous", "territories"):  # Off is unset, as in checkpoints from before it.
        identity[switch] = identity[switch] or None
    centers = json.dumps(options.value("initialCenters")).encode()
    identity["initialCenters"] = hashlib.sha256(centers).hexdigest()
    identity["scale"] = metric.kind if isinstance(metric, Scaled | Kernel) else None
    if isinstance(metric, Kernel):
        # The centers are stored along eigenvectors, whose signs another CPU may choose otherwise.
        peaks = metric.whitening[
            np.abs(metric.whitening).argmax(axis=0), range(metric.whitening.shape[1])
        ]
        identity |= {"landmarks": options.landmarks, "axes": joblib.hash((peaks > 0).tolist())}
    if isinstance(metric, Custom):
        identity["metricState"] = _state_hash(metric.own)
    if seeds is not None:  # Their last digits depend on the partitioning.
        identity["seedCenters"] = joblib.hash([f"{value:.5e}" for value in seeds.ravel()])
    return Checkpoint(table.folder(options.checkpoint_dir), identity)


def _state_hash(metric: object) -> str:
    """Hash the attributes of a custom metric, alike in every process."""
    state = metric.__getstate__()
    try:
        return str(joblib.hash(state))
    except Exception:  # It holds a lambda or a local class, which only cloudpickle can read.
        return hashlib.sha256(cloudpickle.dumps(state)).hexdigest()
