"""A pass over Spark Connect, beside the same pass on classic Spark."""

import os
import subprocess
import sys
import tempfile

import numpy as np
from pyspark.sql import SparkSession

from . import data
from .session import bounded, cached, noted_passes
from .sheet import Sheet

_ROWS = 2_000_000
_FITS = 4


def _pass_seconds(remote: bool) -> list[float]:
    """Return the seconds of each pass after the reading, in all fits of a session but its first."""
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    builder = SparkSession.builder
    builder = builder.remote("local[*]") if remote else builder.master("local[*]")
    builder = builder.config("spark.driver.memory", "12g").config("spark.ui.enabled", "false")
    session = builder.config("spark.connect.grpc.binding.address", "127.0.0.1").getOrCreate()
    fits = []
    with cached(session, data.mixture_parts(_ROWS, 16, 100, 500_000)) as frame:
        for _ in range(_FITS):
            with noted_passes() as noted:
                bounded(_ROWS, effort="fast").fit(frame)
            fits.append(noted.passes)
    return [seconds for passes in fits[1:] for seconds, _, _ in passes]


def passes(sheet: Sheet) -> None:
    sheet.table = [["Session", "Passes", "Mean seconds"]]
    for name in ("classic", "connect"):  # One process cannot hold both kinds of session.
        with tempfile.NamedTemporaryFile(suffix=".npy") as file:
            subprocess.run([sys.executable, "-m", __name__, name, file.name], check=True)
            seconds = np.load(file.name)
        sheet.table.append([name, str(len(seconds)), f"{seconds.mean():.3g}"])


if __name__ == "__main__":
    np.save(sys.argv[2], _pass_seconds(sys.argv[1] == "connect"))
