"""How many tasks to read or pass over some rows with.

A Python task costs tens of milliseconds however few its rows, so small partitions share one.
"""

from typing import Any

from pyspark.sql import DataFrame

from .abilities import has_jvm, spark_setting

# Tuning values. Each core gets two tasks. Past the first number of tasks, none is made smaller than
# about 4 MB of doubles, and none is ever made larger than about 256 MB.
_TASKS_A_CORE = 2
_CHEAP_TASKS = 32
_MIN_TASK_VALUES = 1 << 19
_MAX_TASK_VALUES = 1 << 25
# A source may be packed, or be one number from which a whole row is made. So one of its bytes is
# taken for up to this many values, and for at least the inverse.
_VALUES_A_BYTE = 4


def tasks_for(cores: int, least_values: int, most_values: int) -> int:
    """Return the tasks for rows whose number of values lies in this range."""
    worthwhile = max(_CHEAP_TASKS, least_values // _MIN_TASK_VALUES)
    return max(min(_TASKS_A_CORE * cores, worthwhile), most_values // _MAX_TASK_VALUES)


def in_few_tasks(frame: DataFrame) -> DataFrame:
    """Join small partitions, as far as the sources' sizes are known. The rows' order may change."""
    size = _source_bytes(frame)
    if size is None:
        return frame
    cores = frame.sparkSession.sparkContext.defaultParallelism
    if _executors_may_come(frame):
        cores = max(cores, _CHEAP_TASKS // _TASKS_A_CORE)
    tasks = tasks_for(cores, size // _VALUES_A_BYTE, size * _VALUES_A_BYTE)
    return frame.coalesce(tasks) if tasks < 2**31 else frame  # An unknown size counts as 2^63.


def spread_for_later_executors(frame: DataFrame, key: str) -> DataFrame:
    """Shuffle by `key` the rows of a frame that was cut for fewer executors than may come.

    Under dynamic allocation, Spark cuts files for the executors that it has, which at first may be
    none. It then asks for no more executors than there are tasks, so a fit would stay that narrow.
    """
    size = _source_bytes(frame)
    if size is None or not _executors_may_come(frame):
        return frame
    tasks = min(_CHEAP_TASKS, size // _VALUES_A_BYTE // _MIN_TASK_VALUES)
    execution: Any = frame._jdf.queryExecution()
    # To count an adaptive plan's partitions would run its shuffles.
    if execution.executedPlan().nodeName() == "AdaptiveSparkPlan":
        return frame
    is_narrow = 2 * execution.toRdd().getNumPartitions() <= tasks
    return frame.repartition(tasks, key) if is_narrow and tasks else frame


def _executors_may_come(frame: DataFrame) -> bool:
    setting = spark_setting(frame.sparkSession, "spark.dynamicAllocation.enabled", "false")
    return setting.lower() == "true"


def _source_bytes(frame: DataFrame) -> int | None:
    """Return the size of all that a frame reads, if the session tells."""
    if not has_jvm(frame):
        return None
    try:
        leaves: Any = frame._jdf.queryExecution().optimizedPlan().collectLeaves()
        return sum(int(str(leaves.apply(i).stats().sizeInBytes())) for i in range(leaves.size()))
    except Exception:  # These are Spark's internals, which a vendor's build may have changed.
        return None
