"""The choice of an engine, and that both give the same."""

import datetime
import decimal
import json
import os
import re
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import orc, parquet

from ckmeans_spark._backends.memory import warm_up
from ckmeans_spark._cli.arguments import parse_job
from ckmeans_spark._cli.main import main
from ckmeans_spark._jobs.engines import choice

from ..commands import only_on, write_csv
from ..oracles import blobs

VALUES = blobs([20, 20, 20])[0]


@pytest.fixture
def shops(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("PYSPARK_GATEWAY_PORT", *choice._CONFIGURATIONS):
        monkeypatch.delenv(name, raising=False)
    rows = []
    for i, (x, y) in enumerate([*VALUES.tolist(), ["?", 1], VALUES[0], VALUES[0]]):
        note, house = ["=a", 'b,"c"\nd', " é"][i % 3], f"h{i // 2}" if i < 8 else ""
        seed = {0: "N", 20: "S"}.get(i, "")
        rows.append([f"{i:04}", note, x, y, 1 + i % 3, 9 + i % 2, house, seed])
    header = ["code", "note", "x", "y", "load", "day", "house", "seed"]
    return write_csv(tmp_path / "shops.csv", header, rows)


@pytest.mark.parametrize(
    ("arguments", "engine", "reason"),
    [
        ("fit shops.csv -o out", "memory", "fits in memory"),
        ("fit file://{}/shops.csv -o out", "memory", "fits in memory"),
        ("fit gone.csv -o out", "memory", "local"),
        ("compare a b", "memory", "local"),
        ("fit shops.csv -o out --engine spark", "spark", "--engine"),
        ("fit shops.csv -o out --master local[1]", "spark", "--master"),
        ("fit sales.shops -o out", "spark", "catalog table"),
        ("fit shops.csv -o out --input-format table", "spark", "catalog table"),
        ("fit shelf://a/in.csv -o out", "spark", "shelf://a/in.csv is not a local path"),
        ("fit shops.csv -o shelf://a/out", "spark", "not a local path"),
        ("fit shops.csv -o out --sites shelf://a/s.csv", "spark", "not a local path"),
        ("fit shops.csv -o out --checkpoint-dir shelf:/c", "spark", "not a local path"),
        ("assign shops.csv -o out --model shelf://a/m", "spark", "not a local path"),
        ("compare a shelf://a/b", "spark", "not a local path"),
    ],
)
def test_the_choice(shops, arguments, engine, reason):
    name, why = choice.choose_engine(parse_job(arguments.format(shops.parent).split()))
    assert name == engine
    assert reason in why


def test_the_machine_and_the_platform_count(shops, monkeypatch):
    job = parse_job(["fit", "shops.csv", "-o", "out"])
    monkeypatch.setattr(choice, "machine_memory", lambda: shops.stat().st_size)
    assert "the input may take" in choice.choose_engine(job)[1]
    (shops.parent / "core-site.xml").write_text(
        "<name>fs.defaultFS</name> <value>shelf://a</value>"
    )
    monkeypatch.setenv("HADOOP_CONF_DIR", str(shops.parent))
    assert "another file system" in choice.choose_engine(job)[1]
    monkeypatch.setenv("PYSPARK_GATEWAY_PORT", "1")
    assert choice.choose_engine(job) == ("spark", "the job runs under spark-submit")


@only_on("memory")
def test_memory_refuses_what_it_cannot_reach(command):
    assert "reaches only local files" in command("fit", "shelf://a/in.csv", status=2).err


def in_a_process(script, **environment):
    arguments = [sys.executable, "-c", script]
    return subprocess.run(arguments, env=os.environ | environment, capture_output=True, text=True)


def test_every_command_runs_without_pyspark(shops):
    script = """if True:
        import sys
        sys.modules["pyspark"] = None
        from ckmeans_spark._cli.main import main
        def run(line):
            assert main(line.split(), owns_process=True) == 0
        read = "shops.csv --on-invalid skip --features x,y"
        run(f"fit {read} -o a -k 3 --balanced --effort fast")
        run(f"assign {read} -o b --model a --output-format parquet")
        assert not {"openpyxl", "pandas", "sklearn", "tqdm"} & sys.modules.keys()
        run(f"choose-k {read} -o c --k-range 2:3")
        run("compare a b")
        run(f"fit {read} -o d -k 2 --group-col day --link-col house --effort fast")
    """
    done = in_a_process(script)
    assert done.returncode == 0, done.stderr
    assert "Engine: memory, as the input is local" in done.stderr
    for folder in "abcd":
        assert (
            json.loads((shops.parent / folder / "summary.json").read_text())["engine"] == "memory"
        )


@pytest.mark.slow
def test_with_no_java_a_job_for_spark_says_so_in_one_line(shops):
    script = "from ckmeans_spark._cli.main import main; exit(main('fit sales -o out'.split()))"
    done = in_a_process(script, JAVA_HOME=str(shops.parent))
    (line,) = (line for line in done.stderr.splitlines() if "Java" in line)
    assert done.returncode == 1
    for said in ("This job needs Spark", "no file 'sales'", "apt-get install"):
        assert said in line


def test_flags_are_answered_before_anything_heavy_is_imported():
    script = """if True:
        import sys
        from ckmeans_spark._cli.main import main
        assert main(["fit", "--max-sise"]) == 2
        print(*{"pyspark", "pyarrow", "pandas", "sklearn", "numba", "tqdm"} & sys.modules.keys())
    """
    assert in_a_process(script).stdout == "\n"


def test_warm_up_names_the_cache(monkeypatch, capsys):
    monkeypatch.setattr(warm_up, "warm_up", lambda: "/kernels")
    assert main(["warm-up"]) == 0
    assert "/kernels" in capsys.readouterr().out


def assert_alike(ours, theirs):
    """Totals are summed in another order, so only the last digits of a number may differ."""
    assert [list(row) for row in ours] == [list(row) for row in theirs]
    for our_row, their_row in zip(ours, theirs, strict=True):
        for name, value in our_row.items():
            if name.startswith(("distance", "member")) and value:
                assert np.float64(value) == pytest.approx(np.float64(their_row[name]), abs=1e-9)
            else:
                assert value == their_row[name], name


def tail(*values):
    return pytest.param(*values, marks=[pytest.mark.slow, pytest.mark.tail])


@only_on("spark", slow=False)
@pytest.mark.parametrize(
    "flags",
    [
        "-k 4 --balanced --id-col code",
        pytest.param("--group-col day --max-size 12", marks=pytest.mark.slow),
        tail("-k 3 --load-col load --link-col house --max-size 50 --outlier-distance 2"),
        tail("-k 3 --seed-col seed --pin-col seed --scale standard"),
        tail("-k 3 --algorithm fuzzy --balanced"),
        tail("-k 4 --algorithm bisecting --balanced"),
    ],
)
def test_both_engines_give_the_same_and_read_each_others_models(command, shops, flags):
    reading = shops, "--features", "x,y", "--on-invalid", "skip"
    job = "fit", *reading, "--effort", "fast", *flags.split()
    memory, spark = (command(*job, engine=name, out=name) for name in ("memory", "spark"))
    assert_alike(memory.rows, spark.rows)
    assert (memory.summary["engine"], spark.summary["engine"]) == ("memory", "spark")
    assert memory.summary.keys() == spark.summary.keys()
    for key in ("sizes", "settings", "skipped_rows"):
        assert memory.summary[key] == spark.summary[key]
    # With one model, the files are the same to the byte.
    source = memory if "--balanced" in flags else spark
    job = "assign", *reading, "--model", source.folder
    again = [command(*job, engine=name, out=f"{name}-2").folder for name in ("memory", "spark")]
    assert len({(folder / "assignments.csv").read_bytes() for folder in again}) == 1


@only_on("spark")
def test_parquet_output_has_the_same_distances_and_farthest_rows(command, tmp_path):
    names = [f"row-{index}-" for index in range(len(VALUES))]
    vectors = list(VALUES.astype(np.float32))
    parquet.write_table(pa.table({"id": names, "v": vectors}), tmp_path / "in.parquet")
    flags = "--id-col", "id", "--max-outliers", 2, "--initial-centers", VALUES[:3].tolist()
    found = []
    for name in ("memory", "spark"):
        folder = command("fit", tmp_path / "in.parquet", *flags, engine=name, out=name).folder
        farthest = re.findall(r"row-\d+-", (folder / "report.html").read_text("utf-8"))
        found.append((parquet.read_table(folder / "assignments").to_pydict(), farthest))
    (ours, our_farthest), (theirs, their_farthest) = found
    assert theirs["cluster"] == ours["cluster"]
    assert theirs["distance"] == pytest.approx(ours["distance"])
    assert theirs["distance"].count(None) == 2
    assert their_farthest == our_farthest
    assert len(their_farthest) == 10


def typed_table():
    moment = datetime.datetime(2024, 1, 31, 12, 30, 45, 123456, datetime.UTC)
    return pa.table(
        {
            "x": [1.0, 3.0],
            "small": pa.array([0.1, None], pa.float32()),
            "tiny": [1e-7, 1e22],
            "endless": [float("inf"), None],
            "count": pa.array([1, 2], pa.int16()),
            "price": [decimal.Decimal("1.50"), None],
            "open": [True, None],
            "day": [moment.date(), None],
            "seen": [moment, None],
            "blob": [b"\0\xff", None],
            "tags": [["a", None], []],
            "spot": [{"n": 1, "at": 0.5}, None],
            "text": ["=é", ""],
        }
    )


def written(spark, result, format):
    if format == "csv":
        return (result.folder / "assignments.csv").read_bytes()
    frame = spark.read.format(format).load(str(result.folder / "assignments"))
    return frame.dtypes, frame.orderBy("x").collect()


@only_on("spark")
@pytest.mark.parametrize(
    ("source", "format"),
    [
        ("parquet", "csv"),
        *(tail("parquet", format) for format in ("parquet", "orc", "json")),
        tail("orc", "parquet"),
        ("json", "parquet"),
    ],
)
def test_typed_files_come_out_alike(spark, command, tmp_path, source, format):
    path, table = tmp_path / f"in.{source}", typed_table()
    if source == "json":
        records = [
            {
                "x": 1,
                "mixed": 1,
                "day": "2024-01-31",
                "none": None,
                "b": {"z": [1, 2.5], "a": True},
            },
            {"x": 2.5, "mixed": "one", "Big": 7},
        ]
        path.write_text("\n".join(map(json.dumps, records)))
    elif source == "orc":
        orc.write_table(table.drop_columns("seen"), path)
    else:
        parquet.write_table(table, path)
    job = "fit", path, "-k", 1, "--features", "x", "--output-format", format
    ours, theirs = (command(*job, engine=name, out=name) for name in ("memory", "spark"))
    assert written(spark, ours, format) == written(spark, theirs, format)


@only_on("memory")
@pytest.mark.parametrize("format", ["parquet", "orc"])
def test_typed_values_pass_through(command, tmp_path, format):
    table = typed_table().drop_columns("seen")
    parquet.write_table(table, tmp_path / "in.parquet")
    job = "fit", tmp_path / "in.parquet", "-k", 1, "--features", "x", "--output-format", format
    (part,) = (command(*job).folder / "assignments").glob("part-*")
    rows = {"parquet": parquet, "orc": orc}[format].read_table(part).to_pylist()
    assert rows == [row | {"cluster": 0, "distance": 1.0} for row in table.to_pylist()]


def test_a_column_of_arrays_with_bad_rows(command, tmp_path):
    vectors = pa.array([[0, 0], None, [0, 2], [np.nan, 1]], pa.list_(pa.float32()))
    parquet.write_table(pa.table({"v": vectors}), source := tmp_path / "in.parquet")
    job = "fit", source, "-k", 1, "--output-format", "csv"
    assert "Row 2 of in.parquet ('v'): the features are null" in command(*job, status=2).err
    fit = command(*job, "--on-invalid", "skip")
    assert [row["distance"] for row in fit.rows] == ["1.0", "", "1.0", ""]
    other = write_csv(tmp_path / "other.csv", ["a"], [[1]])
    refused = command("assign", other, "--model", fit.folder, "--features", "a", out="b", status=2)
    assert "Row 1 of other.csv ('a'): it has 1 features where 2 are expected" in refused.err


def test_help_loads_no_library_but_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "ckmeans_spark", "fit", "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"scipy.sparse", "scipy.special", "numba", "pyarrow", "sklearn", "pyspark"}
