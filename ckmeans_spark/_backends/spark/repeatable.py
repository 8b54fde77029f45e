"""Tell whether every action on a DataFrame will see the same rows.

Labels are a lazy function of each row's content, so the bounds hold only while the content does.
Spark promises less than it seems to. It calls a sum of doubles deterministic, although its last
bits follow the order of the terms, and likewise `current_timestamp()` and any unmarked UDF.

So a plan counts as repeatable only if it is known to be: built-in expressions, row by row, over
constants, or over files whose reader is not `lenient`. `pinning` deals with all other input.
"""

import json
import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, cast

from pyspark.sql import DataFrame, SparkSession

from .abilities import has_jvm
from .lenient import is_lenient, request_skips_files, session_skips_files

_PLANS = "org.apache.spark.sql.catalyst.plans.logical."
_EXPRESSIONS = "org.apache.spark.sql.catalyst.expressions."
# The operators that keep the rows' order as well as their values. A shuffle does not.
_ROW_BY_ROW = {"Project", "Filter", "Union", "Generate", "SubqueryAlias", "View", "ResolvedHint"}
# Built-in expressions that run the user's code, read the clock, or hold a plan of their own.
# Those that parse text into a struct are as lenient as a reader.
_UNKNOWN_EXPRESSION = re.compile(
    r"Python|^Current|^Now$|^LocalTimestamp$|^CurDate|Subquery|^ListQuery$|^Exists$|^objects\."
    r"|Reflect|^ApplyFunction|^Variable|^SparkVersion$|ToStructs$"
)
# The UDFs behind VectorAssembler, the scalers and `array_to_vector` are pure, although the first is
# marked otherwise to keep filters from passing it.
_PURE_FUNCTIONS = ("org.apache.spark.ml.", "org.apache.spark.sql.ml.")
# All that a plan may have where only its text is known, as on Spark Connect. Text cannot tell
# built-in functions from the user's, so these are just the few that reading features takes.
_PLAIN_OPERATOR = re.compile(r"(Project|Filter|Union|SubqueryAlias|View|LocalRelation|Range)\b")
# The text does not say whether a reader of CSV or JSON drops malformed rows.
_STORED_LEAF = re.compile(r"Relation .*\] (parquet|orc)$")
_PLAIN_CALLS = {"array", "cast", "coalesce", "isnull", "isnotnull", "unwrap_udt", "abs", "trim"}
# A column with no alias is named after its expression, which then looks like a call.
_DEFAULT_NAME = re.compile(r" AS \w+\([\w, ]*\)#\d+")
# A cut list, a subquery, or a Python function, which has an id after its arguments.
_HIDDEN = re.compile(r"more fields?|(subquery|exists|list)#|\)#\d")


class Stability(Enum):
    """What is known of a DataFrame's rows from one action to the next."""

    FIXED = auto()
    """They are the same, or the action fails."""
    AS_STORED = auto()
    """They are the same as long as nobody changes the files or the table."""
    UNKNOWN = auto()


def stability(frame: DataFrame) -> Stability:
    """Judge the plan behind all of the frame's columns."""
    try:
        known = _of_plan(frame) if has_jvm(frame) else _of_text(analyzed_text(frame))
        if known is Stability.AS_STORED and _skips_files(frame):
            return Stability.UNKNOWN
        return known
    except Exception:  # These are Spark's internals, which a vendor's build may have changed.
        return Stability.UNKNOWN


def _skips_files(frame: DataFrame) -> bool:
    is_asked = not has_jvm(frame) and request_skips_files(frame)
    return is_asked or session_skips_files(frame.sparkSession)


def _of_plan(frame: DataFrame) -> Stability:
    """Judge the plan of a frame on classic Spark."""
    plan = _pruned_plan(frame)
    if not (all(map(_is_known, _inner_nodes(plan))) and _is_deterministic(frame, plan)):
        return Stability.UNKNOWN
    leaves = (_of_leaf(frame.sparkSession, leaf) for leaf in items_of(plan.collectLeaves()))
    return max(leaves, key=lambda kind: kind.value)


def analyzed_text(frame: DataFrame) -> str:
    """Return the analyzed plan as it is printed. On Connect it follows a line of columns."""
    if has_jvm(frame):
        return str(frame._jdf.queryExecution().analyzed().toString())
    explained: str = cast(Any, frame)._explain_string(mode="extended")
    return explained.partition("== Analyzed Logical Plan ==")[2].partition("== Optimized")[0]


def _of_text(plan: str) -> Stability:
    """Judge the analyzed plan of a frame on Connect."""
    plan = _DEFAULT_NAME.sub("", plan)
    lines = [line.lstrip(" +-:") for line in plan.strip().splitlines()[1:]]
    inner = [line for line in lines if not _STORED_LEAF.match(line)]
    calls = {call for line in inner for call in re.findall(r"(\w+)\(", line)}
    is_plain = all(_PLAIN_OPERATOR.match(line) and not _HIDDEN.search(line) for line in inner)
    if not (lines and is_plain and calls <= _PLAIN_CALLS):
        return Stability.UNKNOWN
    return Stability.FIXED if inner == lines else Stability.AS_STORED


def _pruned_plan(frame: DataFrame) -> Any:
    """Return the plan without the columns that nothing reads.

    The optimized plan would hide too much: it has the clock as a constant, and a cache as a leaf.
    """
    jvm: Any = frame.sparkSession._jvm
    rules = jvm.org.apache.spark.sql.catalyst.optimizer
    pruning = getattr(getattr(rules, "ColumnPruning$"), "MODULE$")
    return pruning.apply(frame._jdf.queryExecution().analyzed())


def items_of(sequence: Any) -> Iterator[Any]:
    """Yield the items of a Scala sequence."""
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
        expressions = items_of(node.expressions()) if is_operator else ()
        return all(trusted(expression, False) for expression in expressions) and all(
            trusted(child, is_operator) for child in items_of(node.children())
        )

    return trusted(plan, True)


def _of_leaf(session: SparkSession, leaf: Any) -> Stability:
    name = leaf.nodeName()
    if name in ("LocalRelation", "Range", "OneRowRelation"):
        return Stability.FIXED
    if name == "LogicalRDD" and leaf.rdd().isCheckpointed():
        return Stability.FIXED
    if (
        name == "LogicalRelation"
        and leaf.relation().getClass().getSimpleName() == "HadoopFsRelation"
    ):
        return Stability.UNKNOWN if is_lenient(session, leaf.relation()) else Stability.AS_STORED
    return Stability.AS_STORED if name == "HiveTableRelation" else Stability.UNKNOWN
