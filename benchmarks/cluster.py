"""A benchmark for any cluster: fit generated rows with our k-means and with MLlib's.

    make zip
    spark-submit --py-files dist/ckmeans_spark.zip benchmarks/cluster.py hdfs:///tmp

It writes the rows to a new subfolder of the given one, and deletes that at the end. It prints each
fit's time, cost and sizes, and what each of our passes cost the driver. It fails if our sizes
break their bounds. It needs classic Spark, and nothing else from this repository.
"""

import argparse
import logging
import math
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock
from uuid import uuid4

import numpy as np
import pyarrow as pa
from pyspark.ml.clustering import KMeans
from pyspark.ml.functions import array_to_vector
from pyspark.sql import DataFrame, SparkSession

from ckmeans_spark import ConstrainedKMeans

# The rows are generated in pieces of about this many values, each from a seed of its own.
_VALUES_A_PIECE = 1 << 21
_WARM_UP = {"rows": 5000, "k": 4, "sample_size": 1000, "max_iter": 1, "partitions": None}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("folder", help="A folder that the driver and all executors can write.")
    add("--rows", type=int, default=10_000_000)
    add("--features", type=int, default=16)
    add("-k", type=int, default=100)
    add("--float32", action="store_true", help="Store floats, as for embeddings, and not doubles.")
    add("--partitions", type=int, help="Cut the rows into so many files, and as many tasks a pass.")
    add("--max-iter", type=int, help="Our maxIter.")
    add("--sample-size", type=int, help="Our sampleSize.")
    add("--max-driver-arcs", type=int, help="Our maxDriverArcs.")
    add("--no-mllib", action="store_true", help="Leave out MLlib's fit.")
    return parser.parse_args()


def mixture(
    job: argparse.Namespace, step: int, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Yield `step` rows for each first row in the batches. Uneven blobs make the bounds bind."""
    rng, blobs = np.random.default_rng(0), max(2, job.k // 2)
    locations = 2 * rng.standard_normal((blobs, job.features))
    masses = rng.dirichlet(np.full(blobs, 2.0))
    for first in (first for batch in batches for first in batch.column(0).to_pylist()):
        rng = np.random.default_rng([1, first])
        values = locations[rng.choice(blobs, min(step, job.rows - first), p=masses)]
        values += rng.standard_normal(values.shape)
        flat = values.astype(np.float32 if job.float32 else np.float64).ravel()
        offsets = np.arange(0, len(flat) + 1, job.features, dtype=np.int32)
        yield pa.RecordBatch.from_arrays([pa.ListArray.from_arrays(offsets, flat)], ["features"])


@contextmanager
def stored_rows(session: SparkSession, job: argparse.Namespace) -> Iterator[DataFrame]:
    """Give the generated rows, as read from Parquet files that last as long as the block."""
    folder = f"{job.folder.rstrip('/')}/ckmeans-benchmark-{uuid4().hex}"
    step = max(1, _VALUES_A_PIECE // job.features)
    schema = f"features array<{'float' if job.float32 else 'double'}>"
    rows = session.range(0, job.rows, step).mapInArrow(partial(mixture, job, step), schema)
    rows_a_file = math.ceil(job.rows / job.partitions) if job.partitions else 4 * step
    try:
        rows.write.option("maxRecordsPerFile", rows_a_file).parquet(folder, compression="none")
        yield session.read.parquet(folder)
    finally:
        jvm: Any = session._jvm
        path = jvm.org.apache.hadoop.fs.Path(folder)
        path.getFileSystem(session._jsc.hadoopConfiguration()).delete(path, True)


class Usage(NamedTuple):
    """What the driver has used so far: the CPU seconds of its two processes, and its network."""

    python_seconds: float
    jvm_seconds: float
    network_bytes: float

    @classmethod
    def of(cls, session: SparkSession) -> "Usage":
        jvm: Any = session._jvm
        beans = jvm.java.lang.management.ManagementFactory
        kind = jvm.java.lang.Class.forName("com.sun.management.OperatingSystemMXBean")
        # Java hides the bean's own class, so the method is taken from its interface.
        cpu_time = kind.getMethod("getProcessCpuTime", None)
        nanoseconds = cpu_time.invoke(beans.getOperatingSystemMXBean(), None)
        return cls(time.process_time(), nanoseconds / 1e9, network_bytes())


def network_bytes() -> float:
    """Return all that this host has received and sent, apart from loopback. NaN if not on Linux."""
    counters = Path("/proc/net/dev")
    if not counters.exists():
        return math.nan
    devices = [line.replace(":", " ").split() for line in counters.read_text().splitlines()[2:]]
    return sum(int(fields[1]) + int(fields[9]) for fields in devices if fields[0] != "lo")


class PassTable(logging.Handler):
    """Prints a line for each of our passes, with what the driver has used since the last line."""

    COLUMNS = "{:>4} {:<28} {:>6} {:>8} {:>10} {:>11} {:>11} {:>9}"

    def __init__(self, session: SparkSession) -> None:
        super().__init__()
        self._session, self._used = session, Usage.of(session)
        self.result_bytes = 0
        figures = "seconds", "result MB", "network MB", "Python CPU", "JVM CPU"
        print(self.COLUMNS.format("pass", "stage", "tasks", *figures), flush=True)

    def emit(self, record: Any) -> None:
        if not hasattr(record, "tasks"):
            return
        number, seconds, size = record.args
        before, self._used = self._used, Usage.of(self._session)
        python, jvm, network = np.subtract(self._used, before)
        self.result_bytes += size
        figures = (f"{figure:.2f}" for figure in (seconds, size / 1e6, network / 1e6, python, jvm))
        print(self.COLUMNS.format(number, record.stage, record.tasks, *figures), flush=True)


def size_bounds(job: argparse.Namespace) -> tuple[int, int]:
    """Return the sizes that lie 10% below and above equal ones."""
    return math.floor(9 * job.rows / job.k / 10), math.ceil(11 * job.rows / job.k / 10)


def ours(job: argparse.Namespace) -> ConstrainedKMeans:
    least, most = size_bounds(job)
    tuning = {
        "maxIter": job.max_iter,
        "sampleSize": job.sample_size,
        "maxDriverArcs": job.max_driver_arcs,
    }
    given = {name: value for name, value in tuning.items() if value is not None}
    return ConstrainedKMeans(k=job.k, seed=0, minSize=least, maxSize=most, **given)


def fit_and_label(who: str, stage: Any, frame: DataFrame) -> tuple[Any, list[int]]:
    """Fit a stage and label the rows. Print the times, and return the summary and the sizes."""
    began = time.perf_counter()
    model = stage.fit(frame)
    fitted = time.perf_counter()
    sizes = [count for _, count in model.transform(frame).groupBy("prediction").count().collect()]
    print(
        f"{who}: fit {fitted - began:.1f} s, labeling {time.perf_counter() - fitted:.1f} s, "
        f"cost {model.summary.trainingCost:.8g}, sizes {min(sizes):,} to {max(sizes):,}, "
        f"{model.summary.numIter} iterations",
        flush=True,
    )
    return model.summary, sizes


def run_ours(job: argparse.Namespace, frame: DataFrame) -> None:
    stage, log = ours(job), logging.getLogger("ckmeans_spark")
    with ExitStack() as stack:
        if job.partitions:
            frame.sparkSession.conf.set("spark.sql.files.minPartitionNum", job.partitions)
            # A fit joins small partitions. Keep them apart, as those of far more rows would be.
            stack.enter_context(
                mock.patch("ckmeans_spark._backends.spark.tasks._MAX_TASK_VALUES", 1)
            )
        table = PassTable(frame.sparkSession)
        log.setLevel(logging.DEBUG)
        log.addHandler(table)
        stack.callback(log.removeHandler, table)
        summary, sizes = fit_and_label("ckmeans-spark", stage, frame)
    print(
        f"ckmeans-spark: {summary.numPasses} passes brought {table.result_bytes / 1e6:.1f} MB to "
        f"the driver, with at most {summary.maxArcsGathered:,} arcs in one"
    )
    least, most = size_bounds(job)
    if (len(sizes), sum(sizes)) != (job.k, job.rows) or min(sizes) < least or max(sizes) > most:
        raise SystemExit(f"The sizes {sorted(sizes)} are not {job.k} from {least} to {most}.")
    print(f"ckmeans-spark: every size is within {least:,} to {most:,}", flush=True)


def main() -> None:
    job = parse_arguments()
    session = SparkSession.builder.appName("ckmeans-spark benchmark").getOrCreate()
    # A small fit keeps compiling the solver, and starting the executors' Python, out of the times.
    small = argparse.Namespace(**vars(job) | _WARM_UP)
    with stored_rows(session, small) as frame:
        ours(small).fit(frame)
    with stored_rows(session, job) as frame:
        cores = session.sparkContext.defaultParallelism
        print(f"{job.rows:,} x {job.features}, k={job.k}; Spark {session.version}, {cores} cores")
        run_ours(job, frame)
        if not job.no_mllib:
            vectors = frame.select(array_to_vector(frame.features).alias("features"))
            fit_and_label("MLlib, no bounds", KMeans(k=job.k, seed=0), vectors)
    session.stop()


if __name__ == "__main__":
    main()
