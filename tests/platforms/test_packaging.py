"""The wheel, the sdist and an install from git each run the main job outside the checkout."""

import shutil
import sys

import pytest

from ..cluster.conftest import JOB, PACKAGES, ROOT, SUBMIT, python_with, run
from .conftest import summary

pytestmark = pytest.mark.platform

PIP = [sys.executable, "-m", "pip"]


def installed(folder, package):
    """Install into a new environment. Return its Python, and the files that it got."""
    python = python_with(folder, [])
    run([*PIP, "--python", python, "install", "--no-deps", "--no-compile", package], folder)
    site = next(folder.glob("lib/*/site-packages"))
    # The dependencies are borrowed. A path file does not bring the editable install with it.
    (site / "borrowed.pth").write_text(str(PACKAGES))
    assert str(site) in run([python, "-c", "import ckmeans_spark as c; print(c.__file__)"], folder)
    assert "ckmeans-spark 0" in run([python.with_name("ckmeans-spark"), "--version"], folder)
    files = (file for file in site.glob("ckmeans_spark/**/*.*") if file.suffix != ".pyc")
    return python, {file.relative_to(site): file.read_bytes() for file in files}


def test_each_distribution_runs_the_job(tmp_path):
    run(["git", "clone", "--quiet", ROOT, "source"], tmp_path)
    run([sys.executable, "-m", "build", "--outdir", "dist", "source"], tmp_path)
    (wheel,), (sdist,) = (list(tmp_path.glob(f"dist/*{end}")) for end in ("-any.whl", ".tar.gz"))
    checked = run([sys.executable, "-m", "twine", "check", "--strict", wheel, sdist], tmp_path)
    assert checked.count("PASSED") == 2
    (tmp_path / "in.csv").write_text("x\n0\n1\n2\n10\n")
    job, contents = ["fit", "in.csv", "-k", 2, "--balanced", "-o"], []
    # The three share their compiled kernels, and unoptimized ones compile sooner.
    env = {"NUMBA_OPT": 0, "NUMBA_CACHE_DIR": tmp_path / "kernels"}
    for name, package in {"wheel": wheel, "sdist": sdist, "git": f"git+{ROOT.as_uri()}"}.items():
        python, files = installed(tmp_path / name, package)
        run([python.with_name("ckmeans-spark"), *job, f"{name}.out"], tmp_path, **env)
        assert summary(tmp_path / f"{name}.out")["cost"] == 32.5
        contents.append(files)
    assert contents[0] == contents[1] == contents[2]
    submit = [*SUBMIT, shutil.copy(JOB, tmp_path), *job, "submitted"]
    run(submit, tmp_path, PYSPARK_PYTHON=python, **env)
    assert summary(tmp_path / "submitted")["cost"] == 32.5
