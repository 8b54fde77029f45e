"""What `help()`, an editor and mypy show of the stages. Run this module to write the stub."""

import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from ckmeans_spark import ml
from ckmeans_spark._settings.catalog import SETTINGS

STUB = Path(ml.__file__).with_name("_typed.pyi")
HEAD = """\
# Generated from the settings by `make generate`. Do not edit.
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Self

from numpy.typing import ArrayLike
from pyspark.ml.param import Param

from .._metrics.custom import CustomMetric
"""


def capitalized(name):
    return name[0].upper() + name[1:]


def getters(names):
    for name in names:
        setting = SETTINGS[name]
        kind = setting.annotation + " | None" * (setting.default is None)
        yield f"{name}: Param[{kind}]"
        yield f"def get{capitalized(name)}(self) -> {kind}: ..."


def setters(stage):
    methods = {name: getattr(stage, f"set{capitalized(name)}", None) for name in SETTINGS}
    names = [n for n, method in methods.items() if method and "<locals>" in method.__qualname__]
    for name in names:
        kind = SETTINGS[name].annotation
        yield f"def set{capitalized(name)}(self, value: {kind} | None) -> Self: ..."
    if hasattr(stage, "setParams"):
        keywords = "".join(f"    {n}: {SETTINGS[n].annotation} | None = ...,\n" for n in names)
        yield f"def __init__(\n    self,\n    *,\n{keywords}) -> None: ..."
        yield f"def setParams(\n    self,\n    *,\n{keywords}) -> Self: ..."


def stub():
    hard, graded = ml.ConstrainedKMeans._defaults, ml.ConstrainedFuzzyCMeans._defaults
    classes = {
        "Getters": getters(name for name in hard if name in graded),
        "KMeansGetters": getters(name for name in hard if name not in graded),
        "FuzzyGetters": getters(name for name in graded if name not in hard),
        "KMeansSetters": setters(ml.ConstrainedKMeans),
        "FuzzySetters": setters(ml.ConstrainedFuzzyCMeans),
        "KMeansModelSetters": setters(ml.ConstrainedKMeansModel),
        "FuzzyModelSetters": setters(ml.ConstrainedFuzzyCMeansModel),
    }
    bodies = {name: textwrap.indent("\n".join(lines), "    ") for name, lines in classes.items()}
    return HEAD + "".join(f"\nclass {name}:\n{body}\n" for name, body in bodies.items())


def test_the_stub_is_current():
    assert STUB.read_text() == stub(), "Run `make generate`."


@pytest.mark.slow
def test_mypy_checks_a_users_arguments(tmp_path):
    lines = [
        "from ckmeans_spark import ConstrainedKMeans",
        "k: int = ConstrainedKMeans(k=3, maxSize=[1, 2, None]).setBalanced(True).getK()",
        "ConstrainedKMeans(maxSise=3)",
        "ConstrainedKMeans().setK('three')",
    ]
    (tmp_path / "job.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", tmp_path / "job.py"]
    found = subprocess.run(command, capture_output=True, text=True, cwd=STUB.parents[2]).stdout
    faults = [line for line in found.splitlines() if ": error:" in line]
    assert [line.split("job.py:")[-1][0] for line in faults] == ["3", "4"], found


if __name__ == "__main__":
    STUB.write_text(stub())
