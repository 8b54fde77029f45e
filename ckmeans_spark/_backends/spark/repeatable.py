"""Make sure that every action on a labeled DataFrame sees the rows that were assigned.

Labels are a lazy function of each row's content, so the bounds hold only while the content does.
Spark promises less than it seems to. It calls a sum of doubles deterministic, although its last
bits follow the order of the terms, and likewise `current_timestamp()` and any unmarked UDF.

So a plan counts as repeatable only if it is known to be: built-in expressions, row by row, over
files or constants. Any other input is frozen by a checkpoint. That cuts its lineage, so a lost
block fails the action where a cache would be recomputed with other values. Files can still be
rewritten, and tables appended to, so each action on those first checks their fingerprint.
"""

import atexit
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum, auto
from typing import Any
from weakref import WeakSet

from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sf

from .abilities import has_jvm

_PLANS = "org.apache.spark.sql.catalyst.plans.logical."
_EXPRESSIONS = "org.apache.spark.sql.catalyst.expressions."
# The operators that keep the rows' order as well as their values. A shuffle does not.
_ROW_BY_ROW = {"Project", "Filter", "Union", "Generate", "SubqueryAlias", "View", "ResolvedHint"}
# Built-in expressions that run the user's code, read the clock, or hold a plan of their own.
_UNKNOWN_EXPRESSION = re.compile(
    r"Python|^Current|^Now$|^LocalTimestamp$|^CurDate|Subquery|^ListQuery$|^Exists$|^objects\."
    r"|Reflect|^ApplyFunction|^Variable|^SparkVersion$"
)
# The UDFs behind VectorAssembler, the scalers and `array_to_vector` are pure, although the first is
# marked otherwise to keep filters from passing it.
_PURE_FUNCTIONS = ("org.apache.spark.ml.", "org.apache.spark.sql.ml.")
_CHANGED = (
    "The input holds other rows than when it was assigned, so the bounds would break. Call "
    "transform again, or write the input out first."
)
_remote_checkpoints: WeakSet[Any] = WeakSet()


class Stability(Enum):
    """What is known of a DataFrame's rows from one action to the next."""

    FIXED = auto()
    """They are the same, or the action fails."""
    AS_STORED = auto()
    """They are the same as long as nobody changes the files or the table."""
    UNKNOWN = auto()


def stability(frame: DataFrame) -> Stability:
    """Judge the plan behind all of the frame's columns."""
    if not has_jvm(frame):  # A client of Spark Connect cannot see the plan.
        return Stability.UNKNOWN
    try:
        plan = _pruned_plan(frame)
        if not (all(map(_is_known, _inner_nodes(plan))) and _is_deterministic(frame, plan)):
            return Stability.UNKNOWN
        return max(map(_of_leaf, _items(plan.collectLeaves())), key=lambda kind: kind.value)
    except Exception:  # These are Spark's internals, which a vendor's build may have changed.
        return Stability.UNKNOWN


def frozen(frame: DataFrame) -> DataFrame:
    """Compute the rows now, and keep them: in the checkpoint folder if the session has one."""
    session = frame.sparkSession
    if has_jvm(frame) and session.sparkContext.getCheckpointDir() is not None:
        return frame.checkpoint()
    master = session.conf.get("spark.master", "") or ""
    if session.version.startswith("3.") or re.fullmatch(r"local(\[.*\])?", master):
        kept = frame.localCheckpoint()
    else:  # A second copy lets the rows outlive an executor.
        kept = frame.localCheckpoint(storageLevel=StorageLevel.MEMORY_AND_DISK_2)
    if not has_jvm(kept):
        _remote_checkpoints.add(kept._plan)
    return kept


@atexit.register
def _release_remote_checkpoints() -> None:
    """Release what is still kept on a Connect server, while threads can still be started.

    PySpark would do so as the interpreter ends. gRPC then waits forever for a thread of its own.
    """
    for plan in list(_remote_checkpoints):
        with suppress(AttributeError):  # These are PySpark's internals.
            plan.__del__()
            plan._relation_id = None


def failing_unless(frame: DataFrame, figures: DataFrame, unchanged: Column) -> DataFrame:
    """Return `frame`, on which an action fails unless the one row of `figures` is `unchanged`."""
    checked = figures.where(sf.assert_true(unchanged, _CHANGED).isNull())
    return frame.join(sf.broadcast(checked), how="left_semi")


def _pruned_plan(frame: DataFrame) -> Any:
    """Return the plan without the columns that nothing reads.

    The optimized plan would hide too much: it has the clock as a constant, and a cache as a leaf.
    """
    jvm: Any = frame.sparkSession._jvm
    rules = jvm.org.apache.spark.sql.catalyst.optimizer
    pruning = getattr(getattr(rules, "ColumnPruning$"), "MODULE$")
    return pruning.apply(frame._jdf.queryExecution().analyzed())


def _items(sequence: Any) -> Iterator[Any]:
    return (sequence.apply(index) for index in range(sequence.size()))


def _inner_nodes(plan: Any) -> Iterator[dict[str, Any]]:
    """Yield the operators that have children, and all their expressions, from one call to Java."""

    def nested(value: Any) -> Iterator[dict[str, Any]]:
        if isinstance(value, dict) and "num-children" in value:
            yield value
        if isinstance(value, dict) and value.get("class") != _EXPRESSIONS + "ScalaUDF":
            value = list(value.values())  # A UDF's own fields hold only its encoders.
        for item in value if isinstance(value, list) else ():
            yield from nested(item)

    for operator in json.loads(plan.toJSON()):
        if operator["num-children"]:
            yield from nested(operator)


def _is_known(node: dict[str, Any]) -> bool:
    name = node["class"]
    if name == _PLANS + "Repartition":
        return not node["shuffle"]
    if name.startswith(_EXPRESSIONS):
        return not _UNKNOWN_EXPRESSION.search(name.removeprefix(_EXPRESSIONS))
    return name.removeprefix(_PLANS) in _ROW_BY_ROW


def _is_deterministic(frame: DataFrame, plan: Any) -> bool:
    """Take Spark's word, but for Scala and Java UDFs, of which only MLlib's own are trusted."""
    jvm: Any = frame.sparkSession._jvm
    catalyst = jvm.org.apache.spark.sql.catalyst
    has_function = catalyst.trees.TreePattern.SCALA_UDF()
    random = catalyst.expressions.Nondeterministic._java_lang_class

    def trusted(node: Any, is_operator: bool) -> bool:
        if not node.containsPattern(has_function):
            return bool(node.deterministic())
        if node.nodeName() == "ScalaUDF":
            if not node.function().getClass().getName().startswith(_PURE_FUNCTIONS):
                return False
        elif random.isInstance(node):
            return False
        expressions = _items(node.expressions()) if is_operator else ()
        return all(trusted(expression, False) for expression in expressions) and all(
            trusted(child, is_operator) for child in _items(node.children())
        )

    return trusted(plan, True)


def _of_leaf(leaf: Any) -> Stability:
    name = leaf.nodeName()
    if name in ("LocalRelation", "Range", "OneRowRelation"):
        return Stability.FIXED
    if name == "LogicalRDD" and leaf.rdd().isCheckpointed():
        return Stability.FIXED
    if (
        name == "LogicalRelation"
        and leaf.relation().getClass().getSimpleName() == "HadoopFsRelation"
    ):
        return Stability.AS_STORED
    return Stability.AS_STORED if name == "HiveTableRelation" else Stability.UNKNOWN
