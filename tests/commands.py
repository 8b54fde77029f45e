"""What the tests of jobs share: CSV files, each engine, and the command line."""

import csv
import json
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from ckmeans_spark._cli.main import main
from ckmeans_spark._io.memory.engine import MemoryEngine


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write_csv(path, header, rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def only_on(name, slow=True):
    """Run a test on one engine."""
    marks = [pytest.mark.slow] if name == "spark" and slow else []
    return pytest.mark.parametrize("engine_name", [pytest.param(name, marks=marks)], indirect=True)


@pytest.fixture(params=["memory", pytest.param("spark", marks=pytest.mark.slow)])
def engine_name(request):
    if request.param == "spark":
        request.getfixturevalue("spark")  # The command line takes the running session.
    return request.param


@pytest.fixture
def engine(engine_name, request):
    with ExitStack() as stack:
        if engine_name == "memory":
            yield MemoryEngine(stack)
        else:
            from ckmeans_spark._io.spark.engine import SparkEngine

            yield SparkEngine(request.getfixturevalue("spark"), stack)


@pytest.fixture
def command(engine_name, capsys, tmp_path):
    """Run the command line in `tmp_path`, on each engine."""

    def run(verb, source, *arguments, out="out", status=0, engine=engine_name):
        folder = tmp_path / out
        code = main(
            [verb, str(source), "-o", str(folder), "--engine", engine, *map(str, arguments)]
        )
        printed = capsys.readouterr()
        assert code == status, printed.err
        assert "Traceback" not in printed.err
        result = SimpleNamespace(folder=folder, out=printed.out, err=printed.err)
        if code == 0:
            result.summary = json.loads((folder / "summary.json").read_text("utf-8"))
            result.clusters = read_csv(folder / "clusters.csv")
            if (folder / "assignments.csv").exists():
                result.rows = read_csv(folder / "assignments.csv")
        return result

    return run
