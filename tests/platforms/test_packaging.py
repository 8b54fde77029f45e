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


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The wheel and the sdist of the last commit."""
    folder = tmp_path_factory.mktemp("built")
    run(["git", "clone", "--quiet", ROOT, "source"], folder)
    run([sys.executable, "-m", "build", "--outdir", "dist", "source"], folder)
    (wheel,), (sdist,) = (list(folder.glob(f"dist/*{end}")) for end in ("-any.whl", ".tar.gz"))
    return wheel, sdist


def check_the_job(command, folder, output, **env):
    (folder / "in.csv").write_text("x\n0\n1\n2\n10\n")
    run([*command, "fit", "in.csv", "-k", 2, "--balanced", "-o", output], folder, **env)
    assert summary(folder / output)["cost"] == 32.5


def test_the_wheel_runs_the_job_alone_and_under_spark_submit(built, tmp_path):
    checked = run([sys.executable, "-m", "twine", "check", "--strict", *built], tmp_path)
    assert checked.count("PASSED") == 2

    python, _ = installed(tmp_path / "wheel", built[0])
    check_the_job([python.with_name("ckmeans-spark")], tmp_path, "alone")
    submit = [*SUBMIT, shutil.copy(JOB, tmp_path)]
    check_the_job(submit, tmp_path, "submitted", PYSPARK_PYTHON=python)


@pytest.mark.tail
def test_the_sdist_and_git_install_what_the_wheel_does(built, tmp_path):
    wheel, sdist = built
    _, expected = installed(tmp_path / "wheel", wheel)
    for name, package in {"sdist": sdist, "git": f"git+{ROOT.as_uri()}"}.items():
        python, files = installed(tmp_path / name, package)
        check_the_job([python.with_name("ckmeans-spark")], tmp_path, f"{name}.out")
        assert files == expected
