"""The command line as a whole process, beside a script of pandas and scikit-learn's KMeans."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial

from . import data
from .sheet import Sheet, timed

_SOURCE = str(data.SHARED / "vehicle.csv")
_SCRIPT = (
    "import sys, pandas; from sklearn.cluster import KMeans;"
    "KMeans(6).fit(pandas.read_csv(sys.argv[1]).select_dtypes('number'))"
)


def _python(*words: str, **variables: str) -> float:
    command, env = [sys.executable, *words], os.environ | variables
    return timed(partial(subprocess.run, command, env=env, check=True, capture_output=True))[0]


def _round() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        fit = ["-m", "ckmeans_spark", "fit", _SOURCE, "-k", "6", "--balanced", "-o"]
        return {
            "the script": _python("-c", _SCRIPT, _SOURCE),
            "a fit": _python(*fit, f"{folder}/warm"),
            "a fit that compiles": _python(*fit, f"{folder}/cold", NUMBA_CACHE_DIR=f"{folder}/new"),
            "--help": _python("-m", "ckmeans_spark", "fit", "--help"),
        }


def small_table(sheet: Sheet) -> None:
    rounds = [_round() for _ in range(3)]
    medians = {name: statistics.median(each[name] for each in rounds) for name in rounds[0]}
    sheet.table = [["Process", "Seconds"]]
    sheet.table += [[name, f"{seconds:.2f}"] for name, seconds in medians.items()]
    for name, limit in (("a fit", 2.5), ("a fit that compiles", 9), ("--help", 0.3)):
        sheet.at_most(f"{name}, over the script", medians[name] / medians["the script"], limit)
