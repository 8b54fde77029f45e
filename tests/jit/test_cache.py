"""Compiled kernels are kept wherever that is possible, and are never stale."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import ckmeans_spark
from ckmeans_spark._backends.memory import warm_up
from ckmeans_spark._cli.main import main
from ckmeans_spark._jit import cache as kernel_cache

PACKAGE = Path(ckmeans_spark.__file__).parent
# One small kernel, which prints what it found and whether it had to be compiled.
ONE_KERNEL = """
import logging, numpy as np
logging.basicConfig(level="INFO")
from ckmeans_spark._assignment.in_memory.candidates import _doubtful
print(_doubtful(np.ones(1), np.full(1, 0.5), np.empty(2, np.uint32)))
"""
FITS = """
import logging, numpy as np, pandas as pd
from scipy import sparse
logging.basicConfig(level="INFO")
from ckmeans_spark.local import FuzzyCMeansConstrained, KMeansConstrained as K
rows = np.random.default_rng(1).random((4000, 2))
for kind in (rows, rows[:50], rows.astype("f4"), pd.DataFrame(rows), sparse.csr_array(rows)):
    K(5, balanced=True, effort="fast").fit(kind).predict(kind)
for more in ({"metric": "haversine"}, {"max_outliers": 9, "max_radius": 2}, {"metric": "kl"}):
    K(5, balanced=True, effort="fast", **more).fit(rows, sample_weight=rows[:, 0])
K(5, balanced=True, effort="fast").fit(rows, load=rows[:, 0], link=np.arange(4000) // 2)
for width, k in ((2, 600), (32, 150), (80, 30)):
    many = np.random.default_rng(1).normal(size=(8000, width)) ** 3
    K(k, balanced=True, init=many[:k], max_iter=5).fit(many)
FuzzyCMeansConstrained(3, balanced=True, effort="fast").fit(rows)
"""


def run(program, path, tmp_path, **variables):
    """Return what the program printed, and whether it said that it was compiling."""
    blocked = tmp_path / "file"  # Not even root can make a folder under a file.
    blocked.touch()
    own = {"PYTHONPATH": path, "HOME": blocked, "TMPDIR": tmp_path} | variables
    kept = {n: v for n, v in os.environ.items() if n not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment = kept | {name: str(value) for name, value in own.items()}
    done = subprocess.run(
        [sys.executable, "-c", program],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), "Compiling the solver" in done.stderr


@pytest.fixture
def archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "package.zip", "w") as packed:
        for source in PACKAGE.rglob("*.py"):
            packed.write(source, source.relative_to(PACKAGE.parent))
    return tmp_path / "package.zip"


@pytest.mark.slow
def test_a_zip_with_no_home_keeps_its_kernels_in_a_private_folder(archive, tmp_path):
    assert [run(ONE_KERNEL, archive, tmp_path) for _ in "ab"] == [("1", True), ("1", False)]
    (folder,) = tmp_path.glob("ckmeans-spark-*")
    folder.chmod(0o777)  # Now anyone could have put code there.
    assert run(ONE_KERNEL, archive, tmp_path) == ("1", True)


@pytest.mark.slow
@pytest.mark.tail
def test_a_zip_follows_numba_cache_dir_and_outlives_damage(archive, tmp_path):
    def compiles():
        return run(ONE_KERNEL, archive, tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache")[1]

    assert [compiles(), compiles()] == [True, False]
    (index,) = (tmp_path / "cache").rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.slow
def test_a_change_in_another_file_is_compiled(tmp_path):
    copy = tmp_path / "site" / "ckmeans_spark"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    assert run(ONE_KERNEL, copy.parent, tmp_path) == ("1", True)
    with (copy / "_assignment" / "costs.py").open("a") as source:
        source.write("\nNOISE = 0.9\n")
    assert run(ONE_KERNEL, copy.parent, tmp_path) == ("0", True)


@pytest.mark.parametrize("changed", ["_jit/random_numbers.py", "_core/types.py"])
def test_the_source_of_every_package_names_the_cache(changed, tmp_path):
    copy = tmp_path / "ckmeans_spark"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    before = kernel_cache.source_digest(copy)
    assert kernel_cache.cache_folders()[0][0].name == f"kernels-{before}"
    with (copy / changed).open("a") as source:
        source.write("\n")
    assert kernel_cache.source_digest(copy) != before


def test_the_warm_up_shows_each_step(monkeypatch, capsys):
    monkeypatch.setattr(warm_up, "fit", lambda *_: None)
    monkeypatch.setattr(warm_up, "_trim_some_arcs", lambda: None)
    assert main(["warm-up"]) == 0
    steps = re.findall(r"step (\d+) of 10", capsys.readouterr().err)
    assert steps == [str(step) for step in range(1, 11)]


@pytest.mark.slow
@pytest.mark.tail
def test_after_the_warm_up_no_ordinary_fit_compiles(tmp_path):
    program = "from ckmeans_spark._cli.main import main; raise SystemExit(main(['warm-up']))"
    cache = {"NUMBA_CACHE_DIR": tmp_path / "cache"}
    assert str(tmp_path / "cache") in run(program, PACKAGE.parent, tmp_path, **cache)[0]
    assert run(FITS, PACKAGE.parent, tmp_path, **cache) == ("", False)
