"""Compile the kernels ahead of the first fit, by solving small problems that need them all."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._assignment.in_memory.candidates import CandidateArcs
from ..._assignment.in_memory.solver import solve
from ..._assignment.in_memory.tables import MatrixTable
from ..._clustering.fit import fit
from ..._core.bounds import Bounds
from ..._core.errors import InputError, SetupError
from ..._core.progress import report, silenced
from ..._jit.decorators import KEEPS_KERNELS
from ..._settings.options import Options
from .table import MemoryTable

# Enough rows for the solver to rank arcs in float32 first, and to scan some of them again.
_ROWS = 6000
_MANY_CLUSTERS = 500
# Enough features for centers to be learned, and enough clusters for rows to keep their rivals.
_WIDTH, _LEARNED_CLUSTERS = 64, 40
_SETTINGS = {"k": 10, "balanced": True, "maxIter": 3, "effort": "fast"}

_Problem = tuple[MemoryTable, dict[str, Any]]


def _problems() -> dict[str, list[_Problem]]:
    """Return the problems, under the name of what they compile."""
    generator = np.random.default_rng(0)
    values, loads = generator.random((_ROWS, 3)), generator.random(_ROWS)
    wide = generator.random((_ROWS, _WIDTH))
    problems: dict[str, list[_Problem]] = {}
    for kind in ("float64", "float32"):
        problems[f"{kind} rows"] = [
            (MemoryTable(values.astype(kind)), {}),
            (MemoryTable(values[:100].astype(kind)), {}),
            (MemoryTable((values * 1e12).astype(kind)), {}),  # Too large for float32 arithmetic.
            (MemoryTable(sparse.csr_array(values.astype(kind))), {"k": 3}),
        ]
        problems[f"wide {kind} rows"] = [(MemoryTable(wide.astype(kind)), {"k": _LEARNED_CLUSTERS})]
    # Many clusters on skewed rows take the Newton steps, and are ranked cell by cell.
    skewed = MemoryTable(generator.random((2 * _ROWS, 3)) ** 4)
    many = {"k": _MANY_CLUSTERS, "initialCenters": values[:_MANY_CLUSTERS]}
    few = MemoryTable(values[:60, :2], {"loadCol": loads[:60]})
    return problems | {
        "many clusters": [(skewed, many)],
        "medians": [(MemoryTable(values), {"distanceMeasure": "manhattan"})],
        "loads": [(MemoryTable(values, {"loadCol": loads}), {"loadCol": "load"})],
        "medoids": [(few, {"k": 3, "loadCol": "load", "distanceMeasure": "medoids"})],
        "contiguity": [(MemoryTable(values[:60, :2]), {"k": 3, "contiguous": True})],
        "anticlustering": [(MemoryTable(values[:60]), {"algorithm": "anticluster"})],
    }


def _trim_some_arcs() -> None:
    """A fit trims its lists of arcs only once they have grown, which no small problem ensures."""
    table = MatrixTable(np.eye(3), np.ones(3, np.int64))
    solve(table, Bounds.free(3, 3), CandidateArcs.blank(3, np.zeros(4))).trim(1)


def warm_up() -> str:
    """Fill the cache of compiled kernels, reporting each step, and return its folder."""
    if not KEEPS_KERNELS:
        raise SetupError("This version of Numba cannot keep kernels. Install an earlier one.")
    from ..._jit.cache import cache_folders  # It loads only with a version that can.

    folder = cache_folders()[1]
    if folder is None:
        raise InputError(
            "No folder for the compiled kernels is writable. Set NUMBA_CACHE_DIR to one that is."
        )
    steps = _problems()
    for step, (name, problems) in enumerate(steps.items(), 1):
        report(f"warming up, step {step} of {len(steps)}: {name}")
        with silenced():
            for table, settings in problems:
                fit(table, Options.of(_SETTINGS | settings))
    _trim_some_arcs()
    return str(folder)
