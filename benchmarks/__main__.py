"""Measure the cases of docs/benchmarks.md, and rewrite its tables and its chart.

Each case runs in a process of its own and is published as it ends, so one that fails or is not run
leaves the others' results in place. Its targets and notes are printed, and kept in out/bench.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial

from ckmeans_spark._backends.memory.warm_up import warm_up

from . import (
    alike,
    arrays,
    command,
    connect,
    constraints,
    mllib,
    planning,
    quality,
    scale,
    shards,
    territories,
    vectors,
    vectors_on_spark,
)
from .publish import ROOT, publish
from .sheet import Sheet, stolen_seconds, timed

RECORDS = ROOT / "out" / "bench"
PUBLISHED: dict[str, Callable[[Sheet], None]] = {
    "vectors": vectors.small,
    "vectors-large": vectors_on_spark.large,
    "vectors-models": vectors.other_models,
    "shards": shards.vector_index,
    "k-means-constrained": arrays.same_start,
    "scikit-learn": arrays.default_fits,
    "optima": quality.best_known,
    "medians": planning.medians,
    "districts": planning.districts,
    "territories": territories.countries,
    "alike": alike.beside_aba,
    "mllib": mllib.narrow_rows,
    "side-constraints": constraints.side_constraints,
}
# These run only by name, to catch a regression. Some take half an hour, and none has a quick size.
UNPUBLISHED: dict[str, Callable[[Sheet], None]] = {
    "vectors-shapes": vectors.other_shapes,
    "exact-assignment": vectors.exact_assignment,
    "mllib-wide": mllib.wide_rows,
    "command": command.small_table,
    "connect": connect.passes,
    "scale": scale.many_rows,
    "small-cap": scale.small_cap,
}
CASES = PUBLISHED | UNPUBLISHED
# A shell that limits these would give some of the compared programs fewer cores than others.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_BUSY_HOST = 0.03


def _run_here(name: str, quick: bool) -> None:
    warm_up()
    sheet = Sheet(quick)
    before = stolen_seconds()
    seconds, _ = timed(partial(CASES[name], sheet))
    share = (stolen_seconds() - before) / seconds / (os.cpu_count() or 1)
    if share > _BUSY_HOST:
        sheet.notes.append(f"The host withheld {share:.0%} of the cores' time during this case.")
    report = f"## {name} ({seconds:.0f} s)\n\n{sheet.report()}\n"
    print(report, flush=True)
    if quick:
        return
    RECORDS.mkdir(parents=True, exist_ok=True)
    (RECORDS / f"{name}.md").write_text(report, "utf-8")
    if name in PUBLISHED:
        publish(name, sheet)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", help=f"default: {', '.join(PUBLISHED)}; also {', '.join(UNPUBLISHED)}"
    )
    parser.add_argument("--without", action="append", default=[], help="leave this case out")
    parser.add_argument("--quick", action="store_true", help="use tiny sizes, and only print")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := {*given.cases, *given.without} - CASES.keys():
        parser.error(f"there is no case {min(unknown)!r}; choose from {', '.join(CASES)}")
    if given.quick and (full := UNPUBLISHED.keys() & given.cases):
        parser.error(f"the case {min(full)!r} has no quick size; leave out --quick")
    if given.here:
        _run_here(given.cases[0], given.quick)
        return
    variables = {name: value for name, value in os.environ.items() if name not in _THREAD_LIMITS}
    program = [sys.executable, "-m", "benchmarks", "--here"] + (["--quick"] if given.quick else [])
    chosen = [name for name in given.cases or PUBLISHED if name not in given.without]
    failed = []
    for name in chosen:
        if subprocess.run([*program, name], env=variables, check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"These cases failed, and keep their earlier results: {' '.join(failed)}")


if __name__ == "__main__":
    main()
