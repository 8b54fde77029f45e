"""Write tests/fixtures/release-0.2.0. Run it on commit 9c8da9e, and on no other.

The fixtures show what that release stored and offered, so a failing test is never a reason to
make them again. To add one, export the commit, and from a folder outside any checkout run:

    git -C CHECKOUT archive --prefix=release/ 9c8da9e | tar -x
    PYTHONPATH=$PWD/release:CHECKOUT/tests python -m released.make_fixtures

Then commit only the new files and entries.
"""

import csv
import hashlib
import inspect
import io
import json
import os
import pickle
import re
import shutil
import sys
import tempfile
from contextlib import chdir, contextmanager, redirect_stdout, suppress
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import joblib
import numpy as np
import pyarrow.parquet as pq
from pyspark.ml import Pipeline
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import SparkSession

import ckmeans_spark
from ckmeans_spark import local, ml

from . import recording
from .recording import RELEASE, features_of, frame_of, public_names, read_table, run_command

# The SHA-256 of the package's Python files at 9c8da9e, in the order of their paths.
RELEASED_SOURCE = "9f18982771a3f64214a21128493d568ed0a867bc6061c1b1d346d242dc73a994"


def array_case(kind="KMeansConstrained", train="train", columns=None, merge=None, **params):
    has_seeds = "seed" in (columns or {})  # Their labels give k.
    params = ({} if has_seeds else {"n_clusters": 3}) | {"random_state": 0} | params
    return {
        "class": kind,
        "params": params,
        "train": train,
        "columns": columns or {},
        "merge": merge,
    }


ARRAY_CASES = {
    "plain": array_case(balanced=True),
    "kernel": array_case(balanced=True, metric="rbf", gamma=0.005, landmarks=12),
    "medoids": array_case(balanced=True, metric="medoids"),
    "precomputed": array_case(balanced=True, metric="precomputed"),
    "haversine": array_case(balanced=True, metric="haversine"),
    "fuzzy": array_case("FuzzyCMeansConstrained", balanced=True),
    "soft": array_case("FuzzyCMeansConstrained", balanced=True, algorithm="soft"),
    "router": array_case(train="many", n_clusters=513, size_max=2, algorithm="bisecting"),
    "merged": array_case(n_clusters=6, balanced=True, merge=3),
    "groups-and-loads": array_case(
        n_clusters=2, max_share=0.6, columns={"group": "day", "load": "load"}
    ),
    "seeds": array_case(balanced=True, columns={"seed": "kind"}),
}

SPARK_CASES = {
    "groups": {"k": 2, "balanced": True, "groupCol": "day"},
    "loads": {"k": 3, "maxShare": 0.35, "loadCol": "load"},
    "kernel": {"k": 3, "balanced": True, "distanceMeasure": "rbf", "gamma": 0.005, "landmarks": 12},
    "haversine": {"k": 3, "balanced": True, "distanceMeasure": "haversine"},
    "fuzzy": {"k": 3, "balanced": True},
    "router": {"k": 513, "maxSize": 2, "algorithm": "bisecting"},
}

CHECKPOINT_CASES = {
    "haversine": {"distanceMeasure": "haversine"},
    "cosine": {"distanceMeasure": "cosine"},
    "rbf": {"distanceMeasure": "rbf", "gamma": 0.005, "landmarks": 12},
}
INTERRUPTED_AT = 1

_FIT = "fit inputs/train.csv --features x,y"
OUTPUT_CASES = {
    "standard": f"{_FIT} -k 3 --balanced --scale standard",
    "whiten": f"{_FIT} -k 4 --balanced --scale whiten",
    "constraints": f"{_FIT} --max-share 0.5 --load-col load --seed-col kind --previous-col last",
    "groups": f"{_FIT} -k 2 --balanced --group-col day",
    "fuzzy": f"{_FIT} -k 2 --balanced --algorithm fuzzy",
    "assign": "assign inputs/new.csv --model outputs/standard/model",
    "choose-k": "choose-k inputs/train.csv --features x,y --k-range 2:4",
}
KEPT_OUTPUTS = ("standard", "whiten")

# Inherited methods that users rely on. Their arguments belong to scikit-learn and PySpark.
INHERITED = {
    "get_params",
    "set_params",
    "fit_predict",
    "fit_transform",
    "get_feature_names_out",
    "set_output",
    "fit",
    "transform",
    "save",
    "load",
    "copy",
    "explainParams",
}

# Values that a setter took, but with which no fit ran. They are free to be refused sooner.
NEVER_FITTED = {
    "ConstrainedKMeans": {"fuzzy", "soft", "precomputed"},
    "ConstrainedFuzzyCMeans": {
        *("kmeans", "bisecting"),
        *("manhattan", "kl", "itakura-saito", "medoids", "precomputed"),
    },
}

# A valid value for a flag, by its name or else by its placeholder in the help.
EXAMPLES = {
    "--fuzziness": 2,
    "N": 1,
    "N[,N...]": 1,
    "X": 0.5,
    "X[,X...]": 0.5,
    "JSON": "[[0],[1]]",
    "CHAR": ",",
    "A:B": "2:3",
    "NAME=RANGE": "load=3%",
    "VALUE=RANGE": "low=1:",
    "--remote": "sc://127.0.0.1:15002",
}


def write_inputs():
    """Draw rows with no ties, which are also valid latitudes and longitudes."""
    rng = np.random.default_rng(0)
    (RELEASE / "inputs").mkdir(parents=True)
    for name, count in (("train", 36), ("new", 48), ("many", 560)):
        # Training rows crowd into a corner, which makes the bounds bind and the prices large.
        # New rows do not, so the assign modes disagree about them.
        crowding = 1 if name == "new" else 3
        x = 10 + 40 * rng.random(count) ** crowding
        y = x + 60 * rng.random(count) ** crowding
        columns = {"id": range(count), "x": x.round(5), "y": y.round(5)}
        if name != "many":
            columns |= {
                "load": rng.uniform(1, 3, count).round(3),
                "day": np.resize(["mon", "tue"], count),
                "kind": np.where(y < 25, "low", np.where(y < 45, "middle", "high")),
                "last": rng.integers(0, 3, count),
            }
        with Path("inputs", f"{name}.csv").open("w", newline="") as file:
            rows = zip(*columns.values(), strict=True)
            csv.writer(file, lineterminator="\n").writerows([columns, *rows])


def write_json(name, entries):
    """Write numbers to ten digits, and each list on one line, so that a diff stays readable."""

    def line(value):
        rounded = json.loads(json.dumps(value), parse_float=lambda x: float(f"{float(x):.10g}"))
        return json.dumps(rounded)

    def block(value, depth):
        if not isinstance(value, dict) or not value or depth == 3:
            return line(value)
        indent = " " * depth
        inner = [f"{indent} {json.dumps(key)}: {block(v, depth + 1)}" for key, v in value.items()]
        return "{\n" + ",\n".join(inner) + f"\n{indent}}}"

    Path(name).write_text(block(entries, 0) + "\n")


def fit_case(case):
    values, columns = recording.array_arguments(case, case["train"])
    model = getattr(local, case["class"])(**case["params"]).fit(values, **columns)
    return model.merge(case["merge"]) if case["merge"] else model


def write_pickles(cases):
    Path("pickles").mkdir()
    recorded = {}
    for name, case in cases.items():
        model = fit_case(case)
        joblib.dump(model, f"pickles/{name}.joblib")
        recorded[name] = case | {"results": recording.array_results(model, case)}
    write_json("estimators.json", recorded)

    results = recording.function_results()
    for name, result in results.items():
        Path("pickles", f"{name}.pickle").write_bytes(pickle.dumps(result))
    fields = {name: asdict(result) for name, result in results.items()}
    write_json("results.json", json.loads(json.dumps(fields, default=np.ndarray.tolist)))


def write_outputs():
    """Run the commands, and return the names that each one's output holds."""
    layouts = {}
    for name, command in OUTPUT_CASES.items():
        status, errors = run_command(*command.split(), "-o", f"outputs/{name}")
        assert status == 0, errors
        folder = Path("outputs", name)
        layouts[name] = {"command": command, "layout": recording.output_layout(folder)}
        (folder / "report.html").unlink()
        if name not in KEPT_OUTPUTS:
            shutil.rmtree(folder)
    return layouts


def write_models(spark):
    new, recorded = frame_of(spark, "new"), {}
    for name, params in SPARK_CASES.items():
        kind = ml.ConstrainedFuzzyCMeans if name == "fuzzy" else ml.ConstrainedKMeans
        model = kind(**params).fit(frame_of(spark, "many" if name == "router" else "train"))
        model.save(f"models/{name}")
        recorded[name] = {"class": type(model).__name__, "path": f"models/{name}"}
    for name in KEPT_OUTPUTS:
        recorded[name] = {"class": "ConstrainedKMeansModel", "path": f"outputs/{name}/model"}
    for case in recorded.values():
        model = getattr(ml, case["class"]).load(case["path"])
        case["results"] = recording.spark_results(model, new)
    write_json("models.json", recorded)

    assembler = VectorAssembler(inputCols=["x", "y"], outputCol="features")
    pipeline = Pipeline(stages=[assembler, ml.ConstrainedKMeans(k=3, balanced=True, seed=7)])
    pipeline.save("pipeline")
    fitted = pipeline.fit(frame_of(spark, "train").drop("features"))
    fitted.save("pipeline-model")
    rows = fitted.transform(new.drop("features")).orderBy("id").collect()
    write_json("pipeline.json", {"labels": [row.prediction for row in rows]})


def interrupt(checkpoint, history):
    """A fit appends a file for each iteration, so without the later ones it was interrupted."""
    assert history[-1] < history[INTERRUPTED_AT], "The resumed fit would have nothing to do."
    for file in checkpoint.glob("*.parquet"):
        if max(pq.read_table(file)["iteration"].to_pylist(), default=np.inf) > INTERRUPTED_AT:
            file.unlink()


def write_checkpoints(spark, scratch):
    frame, recorded = frame_of(spark, "train"), {}
    values = features_of(read_table("train"))
    outlying = values[np.argsort(values[:, 0])[-4:]].tolist()  # A poor start takes more iterations.
    for name, own in CHECKPOINT_CASES.items():
        params = own | {"minSize": 7, "maxSize": 10, "initialCenters": outlying, "tol": 0}
        model = ml.ConstrainedKMeans(**params, checkpointDir=f"checkpoints/{name}").fit(frame)
        history = model.summary.costHistory
        interrupt(Path("checkpoints", name), history)
        model.save(str(scratch / name))
        (metadata,) = (scratch / name / "metadata").glob("part-*")
        recorded[name] = {
            "params": params,
            "iteration": INTERRUPTED_AT,
            "costs": history,
            "labels": [row.prediction for row in model.summary.predictions.orderBy("id").collect()],
            "kernel": json.loads(metadata.read_text())["kernel"],
        }
    write_json("checkpoints.json", recorded)


def _signature(function):
    described = []
    for parameter in inspect.signature(function).parameters.values():
        entry = {"name": parameter.name, "kind": parameter.kind.name}
        if isinstance(parameter.default, range):
            entry["default"] = list(parameter.default)
        elif parameter.default is not parameter.empty:
            entry["default"] = parameter.default
        described.append(entry)
    return described


def _is_ours(member):
    function = member.fget if isinstance(member, property) else member
    return getattr(function, "__module__", "").startswith("ckmeans_spark")


def _choices(message):
    """Return the values that a refusal offers, if it offers any."""
    return re.findall(r"'([^']+)'", message.partition("choose from")[2])


def _refusal(function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except ValueError as error:
        return str(error)
    return ""


def _command_flags(command):
    with redirect_stdout(io.StringIO()) as shown, suppress(SystemExit):
        run_command(command, "--help")
    flags = {}
    for line in re.findall(r"(?m)^  (-\S.*?)(?:  |$)", shown.getvalue()):
        for flag, _, placeholder in (spelling.partition(" ") for spelling in line.split(", ")):
            if flag in ("-h", "--help", "--config"):
                continue
            if not placeholder:
                flags[flag] = []
                continue
            example = EXAMPLES.get(flag, EXAMPLES.get(placeholder, "name"))
            with tempfile.TemporaryDirectory() as scratch, chdir(scratch):  # "?" may name a file.
                offered = _choices(run_command(command, flag, "?")[1])
            flags[flag] = [value for value in offered if value != "precomputed"] or [example]
    return flags


def write_surface(spark, layouts, commands):
    modules = [import_module(f"ckmeans_spark{name}") for name in ("", ".ml", ".local")]
    exports = {module.__name__: module.__all__ for module in modules}
    owners = {name: getattr(module, name) for module in modules for name in module.__all__}
    # Of an error, only its name and its base class are public.
    owners = {name: owner for name, owner in owners.items() if not name.endswith("Error")}

    signatures, members, properties, params = {}, {}, {}, {}
    for name, owner in owners.items():
        is_summary = name.endswith("Summary")  # Only a fit makes one.
        if name != "CustomMetric" and not is_summary:
            signatures[name] = _signature(owner)
        if not inspect.isclass(owner):
            continue
        members[name], properties[name] = [], []
        for attribute in public_names(owner):
            member = getattr(owner, attribute, None)
            is_own = (inspect.isroutine(member) or isinstance(member, property)) and _is_ours(
                member
            )
            if is_own or attribute in INHERITED:
                members[name].append(attribute)
            if is_own and isinstance(member, property):
                properties[name].append(attribute)
            if is_own and callable(member):
                signatures[f"{name}.{attribute}"] = _signature(member)
        if name in ml.__all__ and not is_summary:
            stage = owner()
            params[name] = {param.name: stage.getOrDefault(param) for param in stage.params}

    stage_choices = {}
    for name in ("ConstrainedKMeans", "ConstrainedFuzzyCMeans"):
        offered = {p: _choices(_refusal(owners[name], **{p: "?"})) for p in params[name]}
        usable = {p: [v for v in offered[p] if v not in NEVER_FITTED[name]] for p in offered}
        stage_choices[name] = {param: values for param, values in usable.items() if values}

    write_json(
        "surface.json",
        {
            "exports": exports,
            "members": members,
            "properties": properties,
            "signatures": signatures,
            "params": params,
            "choices": stage_choices,
            "attributes": {
                name: [a for a in public_names(thing) if name not in owners or a.endswith("_")]
                for name, thing in recording.array_objects().items()
            },
            "summaries": {
                name: public_names(recording.summary_of(spark, name)) for name in stage_choices
            },
            "flags": {command: _command_flags(command) for command in commands},
            "outputs": layouts,
        },
    )


def check_source(commit, digest):
    package = Path(ckmeans_spark.__file__).parent
    source = b"".join(file.read_bytes() for file in sorted(package.rglob("*.py")))
    if hashlib.sha256(source).hexdigest() != digest:
        sys.exit(f"{ckmeans_spark.__file__} is not commit {commit}. Put that one on PYTHONPATH.")


@contextmanager
def session_in(release):
    """Empty a release's folder and work in it, with a Spark session and a scratch folder."""
    shutil.rmtree(release, ignore_errors=True)
    release.mkdir()
    os.chdir(release)  # Before Spark starts, so that every stored path is relative.
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    with tempfile.TemporaryDirectory() as scratch:
        settings = {
            "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
            "spark.log.level": "ERROR",
            "spark.sql.shuffle.partitions": 2,
            "spark.sql.warehouse.dir": scratch,
            "spark.ui.enabled": False,
            "spark.ui.showConsoleProgress": False,
        }
        with SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as spark:
            yield spark, Path(scratch)
    for checksum in release.rglob(".*.crc"):
        checksum.unlink()


def main():
    check_source("9c8da9e", RELEASED_SOURCE)
    with session_in(RELEASE) as (spark, scratch):
        write_inputs()
        write_pickles(ARRAY_CASES)
        write_checkpoints(spark, scratch)
        write_surface(spark, write_outputs(), ("fit", "assign", "choose-k", "compare"))
        write_models(spark)


if __name__ == "__main__":
    main()
