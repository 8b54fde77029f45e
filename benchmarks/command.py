"""The command line as a whole process, beside a script of pandas and scikit-learn's KMeans."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from . import data
from .sheet import Sheet

_SCRIPT = (
    "import sys, pandas; from sklearn.cluster import KMeans;"
    "KMeans(int(sys.argv[2])).fit(pandas.read_csv(sys.argv[1]).select_dtypes('number'))"
)
_COMMAND = [sys.executable, "-m", "ckmeans_spark"]


class Process(NamedTuple):
    seconds: float
    megabytes: float


def _run(command: list[str], status: int = 0, **variables: str) -> Process:
    began = time.perf_counter()
    quiet = subprocess.DEVNULL
    child = subprocess.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | variables)
    _, ended, usage = os.wait4(child.pid, 0)
    if os.waitstatus_to_exitcode(ended) != status:
        raise RuntimeError(f"{command} did not end with status {status}.")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Process(time.perf_counter() - began, peak / 1e6)


def _script(source: Path, k: int) -> Process:
    return _run([sys.executable, "-c", _SCRIPT, str(source), str(k)])


def _fit(source: Path, flags: str, cold: bool = False) -> Process:
    with tempfile.TemporaryDirectory() as folder:
        command = [*_COMMAND, "fit", str(source), "-o", f"{folder}/out", *flags.split()]
        return _run(command, 0, **({"NUMBA_CACHE_DIR": f"{folder}/cache"} if cold else {}))


def _record(sheet: Sheet, rounds: list[dict[str, Process]]) -> dict[str, Process]:
    """Tabulate and return the median time of each run, with the most memory that it took."""
    found = {
        name: Process(
            sorted(each[name].seconds for each in rounds)[len(rounds) // 2],
            max(each[name].megabytes for each in rounds),
        )
        for name in rounds[0]
    }
    rows = ([name, f"{run.seconds:.3g}"] for name, run in found.items())
    sheet.table = [["Process", "Seconds"], *rows]
    return found


def small_table(sheet: Sheet) -> None:
    sheet.title = "The command line on `vehicle`, 846 x 18, k=6, balanced, with the report"
    source, flags = data.SHARED / "vehicle.csv", "-k 6 --balanced"
    if not source.exists():
        sheet.table = [["Not measured"], ["vehicle.csv is not beside this checkout."]]
        return
    _fit(source, flags)
    rounds = [
        {
            "the script": _script(source, 6),
            "a fit": _fit(source, flags),
            "a fit with an empty kernel cache": _fit(source, flags, cold=True),
            "`--help`": _run([*_COMMAND, "fit", "--help"]),
            "a mistyped flag": _run([*_COMMAND, "fit", str(source), "--balancd"], status=2),
        }
        for _ in range(3)
    ]
    (_, script), *ours = _record(sheet, rounds).items()
    for (name, run), limit in zip(ours, (2.5, 9, 0.3, 0.3), strict=True):
        sheet.at_most(f"Time of {name}, over the script's", run.seconds / script.seconds, limit)


def large_table(sheet: Sheet) -> None:
    sheet.title = "The command line on a CSV of 1,000,000 x 16, k=100, within 10%"
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "rows.csv")
        # A child starts with its parent's peak memory, so the rows are never all held here.
        for index, part in enumerate(data.mixture_parts(1_000_000, 16, 100, 50_000)):
            table = pd.DataFrame(part).add_prefix("x")
            table.to_csv(source, mode="a", header=index == 0, index=False)
        flags, size = "-k 100 --balanced --tolerance 0.1", source.stat().st_size / 1e6
        rounds = [{"the script": _script(source, 100), "a fit": _fit(source, flags)} for _ in "abc"]
    script, ours = _record(sheet, rounds).values()
    sheet.at_most("Time over the script's", ours.seconds / script.seconds, 1)
    sheet.at_most(f"Peak memory over the file's {size:.0f} MB", ours.megabytes / size, 4)
