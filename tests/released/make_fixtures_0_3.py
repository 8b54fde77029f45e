"""Write tests/fixtures/release-0.3.0. Run it on commit 23e1bcc, and on no other.

It is run as make_fixtures.py describes, and reads the inputs that that one wrote.
"""

from contextlib import chdir
from pathlib import Path

import joblib

from ckmeans_spark import ml

from . import recording
from .make_fixtures import (
    ARRAY_CASES,
    INTERRUPTED_AT,
    OUTPUT_CASES,
    array_case,
    check_source,
    fit_case,
    interrupt,
    session_in,
    write_json,
    write_pickles,
    write_surface,
)
from .recording import RELEASE, RELEASE_0_3, frame_of, read_output, run_command, words_of

# The SHA-256 of the package's Python files at 23e1bcc, in the order of their paths.
RELEASED_SOURCE = "c8f7de56afcae0ae2ac99fea0ea449bdcbe0a9d983623d82c60ad22c3c2ad399"

PICKLE_CASES = {name: case for name, case in ARRAY_CASES.items() if name != "router"} | {
    "scaled": array_case(balanced=True, scale="whiten"),
    "quotas": array_case(balanced=True, columns={"quota": "day"}),
    "balances": array_case(
        balanced=True, load_bounds={"load": 0.05}, columns={"quota": "day", "loads": ["load"]}
    ),
}
# These are saved as folders. Each is also loaded again, and pickled with that model alone.
SAVED_CASES = {
    "balances": PICKLE_CASES["balances"],
    "fuzzy": PICKLE_CASES["fuzzy"],
    "numbered-groups": array_case(n_clusters=2, balanced=True, n_init=3, columns={"group": "last"}),
}
SPARK_PLAN = {"k": 3, "balanced": True, "loadBounds": {"load": 0.05}, "quotaCol": "day"}

_FIT = "fit inputs/train.csv --features x,y"
_PLAN = f"{_FIT} -k 3 --balanced --load-bounds load=5% --quota-col day"
OUTPUTS = {f"{name} in 0.3": command for name, command in OUTPUT_CASES.items()} | {
    "plan": _PLAN,
    "places": f"{_FIT} -k 3 --balanced --distance-measure haversine --id-col id",
}

_POOR_START = "--initial-centers [[44,50],[46,60],[48,70],[49,80]] --min-size 7 --max-size 10"
# Their identities have what those of release 0.2.0 lack. A third of `last` is 0.
CHECKPOINTS = {
    "weights": f"{_FIT} {_POOR_START} --tol 0 --weight-col last",
    "rbf": f"{_FIT} {_POOR_START} --tol 0 --distance-measure rbf --gamma 0.005 --landmarks 12",
    "seeds": f"{_FIT} --balanced --tol 0 --seed-col last --sample-size 6 --no-contiguous",
}
STATUSES = {
    "done": f"{_FIT} -k 2",
    "bad_input": f"{_FIT} -k 0",
    "infeasible": f"{_FIT} -k 2 --max-size 1",
}


def output_of(command, folder, *flags):
    status, errors = run_command(*words_of(command), "-o", folder, "--engine", "memory", *flags)
    assert status == 0, errors
    return folder


def write_saved_arrays():
    recorded = {}
    for name, case in SAVED_CASES.items():
        model = fit_case(case)
        model.save(f"arrays/{name}")
        loaded = type(model).load(f"arrays/{name}")
        joblib.dump(loaded, f"pickles/loaded-{name}.joblib")
        recorded[name] = case | {"results": recording.array_results(loaded, case)}
    write_json("arrays.json", recorded)


def write_spark_stages(spark):
    model = ml.ConstrainedKMeans(**SPARK_PLAN).fit(frame_of(spark, "train"))
    model.save("models/plan")
    ml.ConstrainedKMeans(maxIter=3).setInitialModel(model).save("models/warm-estimator")
    results = recording.spark_results(model, frame_of(spark, "new"))
    write_json("models.json", {"plan": {"params": SPARK_PLAN, "results": results}})


def write_outputs(scratch):
    """Run the commands, and return the names that each output holds."""
    layouts = {}
    for name, command in OUTPUTS.items():
        layout = recording.output_layout(output_of(command, scratch / name))
        layouts[name] = {"command": command, "layout": layout}
    return layouts


def write_kept_output():
    """Run a command from its input's folder, as its summary records the path that it was given."""
    folder = RELEASE_0_3 / "outputs" / "plan"
    with chdir(RELEASE):
        status, errors = run_command(*_PLAN.split(), "-o", folder, "--engine", "memory")
    assert status == 0, errors
    (folder / "report.html").unlink()


def write_checkpoints(scratch):
    recorded = {}
    for name, command in CHECKPOINTS.items():
        progress = Path("checkpoints", name)
        output = output_of(command, scratch / f"resumed-{name}", "--checkpoint-dir", progress)
        summary, labels = read_output(output)
        interrupt(progress, summary["cost_history"])
        recorded[name] = {
            "command": command,
            "iteration": INTERRUPTED_AT,
            "costs": summary["cost_history"],
            "labels": labels,
        }
    write_json("checkpoints.json", recorded)


def write_statuses(scratch):
    Path("statuses").mkdir()
    for state, command in STATUSES.items():
        flags = "-o", scratch / state, "--status-file", f"statuses/{state}.json"
        run_command(*words_of(command), *flags)
    write_json("statuses.json", STATUSES)


def main():
    check_source("23e1bcc", RELEASED_SOURCE)
    with session_in(RELEASE_0_3) as (spark, scratch):
        write_checkpoints(scratch)
        write_statuses(scratch)
        write_pickles(PICKLE_CASES)
        write_saved_arrays()
        write_kept_output()
        write_surface(spark, write_outputs(scratch), ("fit", "assign", "choose-k", "compare"))
        write_spark_stages(spark)


if __name__ == "__main__":
    main()
