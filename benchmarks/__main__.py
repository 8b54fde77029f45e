"""Run the cases, each in a process of its own so that its peak memory is its own."""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path

from ckmeans_spark._backends.memory.warm_up import warm_up

from . import (
    arrays,
    command,
    connect,
    constraints,
    fuzzy,
    iterations,
    mllib,
    on_spark,
    planning,
    quality,
    scale,
    shards,
    vectors,
    vectors_on_spark,
)
from .publish import markdown, publish
from .sheet import Sheet, stolen_seconds, timed

RECORDS = Path(__file__).parents[1] / "out" / "bench"
CASES: dict[str, Callable[[Sheet], None]] = {
    "vectors": vectors.small,
    "vectors-large": vectors_on_spark.large,
    "vectors-models": vectors.other_models,
    "vectors-shapes": vectors.other_shapes,
    "shards": shards.vector_index,
    "exact-assignment": vectors.exact_assignment,
    "mllib": partial(mllib.against_mllib, 2_000_000, 16, 100, 0.3),
    "mllib-wide": partial(mllib.against_mllib, 500_000, 128, 256, 0.3),
    "mllib-small": partial(mllib.against_mllib, 50_000, 16, 10, None),
    **{name: partial(iterations.equal_iterations, one) for name, one in iterations.SHAPES.items()},
    "arrays-k20": partial(arrays.same_start, 20, False, 75),
    "arrays-k100": partial(arrays.same_start, 100, False, 250),
    "arrays-equal": partial(arrays.same_start, 100, True, 250),
    "wide": arrays.wide,
    "public": arrays.public,
    "places": arrays.places,
    "sparse": arrays.sparse_rows,
    "command-small": command.small_table,
    "command-large": command.large_table,
    "scale": scale.many_rows,
    "later-passes": scale.later_passes,
    "small-cap": scale.small_cap,
    "large-k": scale.large_k,
    "hard-shapes": on_spark.hard_shapes,
    "spark-places": on_spark.places,
    "spark-sparse": on_spark.sparse_rows,
    "partitions": on_spark.partitions,
    "connect": connect.passes,
    "settings": on_spark.settings,
    "fuzzy-arrays": fuzzy.against_scikit_fuzzy,
    "fuzzy-spark": fuzzy.passes,
    "fuzzy-memory": fuzzy.memory,
    "constraints": constraints.each_constraint,
    "side-constraints": constraints.side_constraints,
    "groups": constraints.groups,
    "bisecting": on_spark.bisecting,
    "optima": quality.best_known,
    "medians": partial(planning.medians, "default"),
    "medians-thorough": partial(planning.medians, "thorough"),
    "districts": planning.districts,
    "choose-k": quality.choosing,
}
QUICK = ["vectors", "narrow-rows", "public", "mllib-small"]


def _run_here(name: str, quick: bool) -> None:
    warm_up()
    sheet = Sheet(quick)
    before = stolen_seconds()
    seconds, _ = timed(partial(CASES[name], sheet))
    share = (stolen_seconds() - before) / seconds / (os.cpu_count() or 1)
    if share > 0.03:
        sheet.notes.append(f"The host withheld {share:.0%} of the cores' time during this case.")
    print(markdown(name, sheet), flush=True)
    if not quick:
        RECORDS.mkdir(parents=True, exist_ok=True)
        (RECORDS / f"{name}.json").write_text(json.dumps(asdict(sheet)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"default: all of {', '.join(CASES)}")
    parser.add_argument("--quick", action="store_true", help="a small subset, printed only")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    for name in set(given.cases) - CASES.keys():
        parser.error(f"there is no case {name!r}; choose from {', '.join(CASES)}")
    if given.here:
        _run_here(given.cases[0], given.quick)
        return
    names = given.cases or (QUICK if given.quick else list(CASES))
    for name in names:
        subprocess.run(
            [sys.executable, "-m", "benchmarks", "--here", name] + ["--quick"] * given.quick,
            check=True,
        )
    if not given.quick:
        # Other records may be from older code, and must not replace what the page has.
        records = {name: json.loads((RECORDS / f"{name}.json").read_text()) for name in names}
        publish(CASES, {name: Sheet(**record) for name, record in records.items()})


if __name__ == "__main__":
    main()
