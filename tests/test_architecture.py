"""docs/architecture.md is true: its names exist, and its new constraint works as it says."""

import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
ON_THE_OTHER_SURFACES = """

def test_the_other_surfaces(spark, tmp_path):
    import json

    from ckmeans_spark._cli.main import main

    from ..engines import on_spark

    settings = {"initialCenters": [[0], [1]], "maxIter": 0, "avoidPenalty": 0.5}
    columns = {"avoidCol": [0, 0, -1]}
    stage = on_spark(spark, [[0], [0.4], [1]], columns, **settings)
    assert (stage.labels.tolist(), stage.model.summary.numUnhappy) == ([0, 1, 1], 1)
    assert on_arrays([[0], [0.4], [1]], columns, **settings).model.n_unhappy_ == 1
    (tmp_path / "in.csv").write_text("x,no\\n0,0\\n0.4,0\\n1,\\n")
    flags = "--initial-centers [[0],[1]] --max-iter 0 --avoid-col no --avoid-penalty 0.5".split()
    assert main(["fit", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out"), *flags]) == 0
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["unhappy"] == 1
"""


def test_the_names_exist():
    names = re.findall(r"`((?:_\w+|ml|local)(?:\.\w+)+)`", PAGE)
    paths = re.findall(r"`(_[\w/]+\.py)`", PAGE)
    assert len(names) > 8
    assert all(pkgutil.resolve_name(f"ckmeans_spark.{name}") for name in names)
    assert [path for path in paths if not (ROOT / "ckmeans_spark" / path).exists()] == []


@pytest.mark.slow
@pytest.mark.tail
def test_a_constraint_is_one_file_and_its_listing(tmp_path):
    for folder in ("ckmeans_spark", "tests", "benchmarks"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("fixtures"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    source, test = re.findall(r"(?s)```py\n(.*?)```", PAGE)
    (tmp_path / "ckmeans_spark/_constraints/avoid.py").write_text(source)
    (tmp_path / "tests/constraints/test_avoid.py").write_text(test + ON_THE_OTHER_SURFACES)
    listing = tmp_path / "ckmeans_spark/_constraints/__init__.py"
    for added, after in re.findall(r"```diff\n\+(.*\n) (.*\n)```", PAGE):
        listing.write_text(listing.read_text().replace(after, added + after, 1))
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "tests/constraints/test_avoid.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert "3 passed" in done.stdout, done.stdout
