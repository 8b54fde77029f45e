"""The examples run, and the tables of settings match their declarations.

`python -m tests.test_docs` rewrites those tables.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from ckmeans_spark._cli.job import parse_job
from ckmeans_spark._cli.main import main
from ckmeans_spark._cli.options import OPTIONS
from ckmeans_spark._settings.catalog import SETTINGS
from jobs.export_places import export

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands(page, start):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line) for line in lines if line.startswith(start)]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(spark, page):
    for block in blocks(page, "python"):
        assert "assert" in block
        exec(block, {})


@pytest.mark.parametrize(
    "page", [p for p in PAGES if commands(p, "ckmeans-spark")], ids=lambda p: p.name
)
@pytest.mark.slow
def test_command_examples_run(spark, page, tmp_path):
    export(tmp_path / "out" / "places.csv")
    shutil.copytree(ROOT / "conf", tmp_path / "conf")
    for _, *words in commands(page, "ckmeans-spark"):
        # The shared session's JVM has a working folder of its own.
        assert main([str(tmp_path / word) if "/" in word else word for word in words]) == 0


def test_cluster_examples_and_job_files_are_valid_jobs(monkeypatch):
    monkeypatch.chdir(ROOT / "conf")
    jobs = [
        words[words.index("jobs/cluster.py") + 1 :]
        for page in PAGES
        for words in commands(page, "spark-submit")
    ]
    jobs += [["fit", "in", "-o", "out", "--config", str(file)] for file in Path().glob("*.toml")]
    assert len(jobs) >= 5
    assert all(parse_job(job).params for job in jobs)


def tables():
    def default(setting):
        return "" if setting.default is None else f"`{setting.default}`"

    settings = [f"| `{s.name}` | `{s.flag}` | {default(s)} | {s.doc} |" for s in SETTINGS.values()]
    options = [
        f"| `{f'{s.flag} {s.metavar}'.strip()}` | {s.doc} |"
        for s in OPTIONS.values()
        if s.name not in ("input", "other")
    ]
    return {
        ("reference.md", "settings"): [
            "| Param | Flag | Default | Meaning |",
            "|---|---|---|---|",
            *settings,
        ],
        ("command-line.md", "options"): ["| Option | Meaning |", "|---|---|", *options],
    }


def with_table(name, marker, lines):
    marked = rf"(?s)(?<=<!-- {marker} -->\n).*(?=<!-- end of {marker} -->)"
    return re.sub(
        marked, lambda _: "\n".join(["", *lines, "", ""]), (ROOT / "docs" / name).read_text("utf-8")
    )


def test_the_tables_match_the_declarations():
    for (name, marker), lines in tables().items():
        assert lines[-1] in (ROOT / "docs" / name).read_text("utf-8")
        assert with_table(name, marker, lines) == (ROOT / "docs" / name).read_text("utf-8")


if __name__ == "__main__":
    for (name, marker), lines in tables().items():
        (ROOT / "docs" / name).write_text(with_table(name, marker, lines), "utf-8")
