"""The large set of real vectors: on arrays, and as a whole command on Spark, beside one peer."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from ckmeans_spark._core.types import Floats

from . import data
from .sheet import OURS, Run, Sheet
from .vectors import PEER, beside_peer, check, check_efforts, scatter, sized

# After the passes of the fit, the command reads the rows for its report, and to label them.
_LATER_READINGS = 2
_ROWS_A_GROUP = 25_000


def _command(values: Floats, folder: Path, *flags: str) -> tuple[Run, int, float]:
    """Run a fit from Parquet to Parquet. Also return its passes, and the driver's peak GB."""
    output = folder / "out"
    command = [sys.executable, "-m", "ckmeans_spark", "fit", str(folder / "rows.parquet")]
    command += ["-o", str(output), "--overwrite", "--engine", "spark", "--features", "vector"]
    command += ["--balanced", *flags]
    began, peak = time.perf_counter(), 0
    with psutil.Popen(
        command, env=os.environ | {"SPARK_LOCAL_IP": "127.0.0.1"}, stdout=subprocess.DEVNULL
    ) as driver:
        while driver.poll() is None:
            peak = max(peak, driver.memory_info().rss)
            time.sleep(0.05)
    seconds = time.perf_counter() - began
    if driver.returncode:
        raise RuntimeError(f"{command} ended with status {driver.returncode}.")
    written = pq.read_table(next(output.glob("assignments*")), columns=["id", "cluster"])
    labels = written.sort_by("id")["cluster"].to_numpy()
    passes = json.loads((output / "summary.json").read_text())["passes"]
    return Run(seconds, scatter(values, labels), np.bincount(labels)), passes, peak / 1e9


def large(sheet: Sheet) -> None:
    values, k = sized(sheet, data.multilingual(), 1000)
    runs = beside_peer(values, k, seeds=1, efforts=("default", "fast"))
    with tempfile.TemporaryDirectory() as name:
        folder, lists = Path(name), pa.FixedSizeListArray.from_arrays(values.ravel(), 384)
        table = pa.table(
            {"id": np.arange(len(values)), "vector": lists.cast(pa.list_(pa.float32()))}
        )
        pq.write_table(table, folder / "rows.parquet", row_group_size=_ROWS_A_GROUP)
        whole, _, whole_peak = _command(values, folder, f"--k={k}")
        tenth = f"--sample-size={len(values) // 10}"
        sampled, passes, peak = _command(values, folder, f"--k={k}", tenth)
    runs |= {f"{OURS}, Spark": whole, f"{OURS}, Spark with a tenth as sample": sampled}
    sheet.compare(runs)
    check_efforts(sheet, runs)
    check(sheet, runs, "Spark", times=2, above=0.1)
    sheet.at_most(
        "with that sample, percent above", 100 * (sampled.cost / runs[PEER].cost - 1), 0.1
    )
    sheet.at_most("with that sample, readings of all rows", passes + _LATER_READINGS, 20)
    sheet.at_most("the driver's peak memory, GB", max(whole_peak, peak), 2)
