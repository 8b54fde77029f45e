import csv
import json
from types import SimpleNamespace

import pytest

from ckmeans_spark._cli.main import main


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write_csv(path, header, rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


@pytest.fixture
def command(spark, capsys, tmp_path, monkeypatch):
    """Run the command line in `tmp_path`, on the shared session."""

    def run(verb, source, *arguments, out="out", status=0):
        folder = tmp_path / out
        code = main([verb, str(source), "-o", str(folder), *map(str, arguments)])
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
