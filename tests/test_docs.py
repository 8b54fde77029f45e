"""The examples print what the pages show, and the table of settings matches its declarations.

A page is run from top to bottom, in a folder of its own. What is checked depends on the block:

- `pycon`: doctest compares each output.
- `console`: each line that starts with `$` is run, and its output is compared in the same way.
- `python`: it runs without an error.
- `sh`: its `ckmeans-spark` commands succeed, and its `spark-submit` commands parse.

In an output, `...` stands for whatever is left out or depends on the search.
`python -m tests.test_docs` rewrites the table.
"""

import doctest
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import ckmeans_spark
from benchmarks import publish
from benchmarks.sheet import Run, Sheet
from ckmeans_spark import local
from ckmeans_spark._cli.arguments import parse_job
from ckmeans_spark._cli.main import main
from ckmeans_spark._settings.catalog import SETTINGS
from jobs.export_places import export

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
REFERENCE = DOCS / "reference.md"
# The code on the architecture page belongs inside the package, and does not run alone.
PAGES = [ROOT / "README.md", *sorted(set(DOCS.glob("*.md")) - {DOCS / "architecture.md"})]
LENIENT = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page):
    """Return the language and the text of each fenced block, with continued lines joined."""
    found = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text("utf-8"))
    return [(language, text.replace("\\\n", " ")) for language, text in found]


def commands(text, program):
    return [line for line in text.splitlines() if line.startswith(program)]


def examples(page):
    return [
        (language, text)
        for language, text in blocks(page)
        if language in ("pycon", "python", "console") or commands(text, "ckmeans-spark ")
    ]


def needs_spark(page):
    return any(re.search("pyspark|ckmeans-spark ", text) for _, text in examples(page))


class Reader:
    """Someone who types the examples of one page, in an empty `folder`.

    The shared session's JVM has a working folder of its own, so paths are made absolute for it.
    """

    def __init__(self, folder, capsys):
        self.folder, self.capsys = folder, capsys
        self.names, self.status = {"__name__": "example"}, 0

    def python(self, text):
        exec(text, self.names)

    def pycon(self, text):
        text = text.replace('"out/', f'"{self.folder}/out/')
        test = doctest.DocTestParser().get_doctest(text, self.names, "example", None, 0)
        runner, report = doctest.DocTestRunner(verbose=False, optionflags=LENIENT), []
        runner.run(test, out=report.append, clear_globs=False)
        assert not report, "".join(report)
        self.names = test.globs

    def console(self, text):
        for command, shown in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", text):
            printed = self.run(command)
            assert self.status == 0 or "error:" in shown, printed
            is_same = doctest.OutputChecker().check_output(shown, printed, LENIENT)
            assert is_same, f"$ {command}\n{printed}"

    def sh(self, text):
        for command in commands(text, "ckmeans-spark "):
            printed = self.run(command)
            assert self.status == 0, printed

    def run(self, command):
        """Return what a command prints, without its progress."""
        program, *words = shlex.split(command, comments=True)
        if program != "ckmeans-spark":
            script = f"(exit {self.status}); {command}"  # For `echo $?`.
            self.status = 0
            return subprocess.check_output(["sh", "-c", script], text=True)
        self.capsys.readouterr()
        paths = {word for word in words if "/" in word or Path(word).is_file()}
        self.status = main([str(self.folder / word) if word in paths else word for word in words])
        output, log = self.capsys.readouterr()
        _, mark, error = log.partition("ckmeans-spark: error:")
        return (output + mark + error).replace(f"{self.folder}/", "")


def write_inputs(page):
    """Write the files that a page takes from the demo and from the tutorial."""
    code = "".join(text for _, text in examples(page))
    shutil.copytree(ROOT / "conf", "conf")
    if "places.csv" in code:
        export(Path("out/places.csv"))
    if "customers.csv" in code:
        exec(dict(blocks(DOCS / "tutorial.md"))["python"], {})
        shutil.copy("out/customers.csv", "customers.csv")  # The README has it as the reader's own.


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * needs_spark(page))
        for page in PAGES
        if examples(page)
    ],
)
def test_the_examples_print_what_the_page_shows(page, request, tmp_path, monkeypatch, capsys):
    if needs_spark(page):
        request.getfixturevalue("spark")
    monkeypatch.chdir(tmp_path)
    write_inputs(page)
    reader = Reader(tmp_path, capsys)
    for language, text in examples(page):
        getattr(reader, language)(text)


@pytest.mark.parametrize(
    ("language", "text"),
    [("pycon", ">>> 1 + 1\n3\n"), ("console", "$ echo 2\n3\n"), ("sh", "ckmeans-spark fit\n")],
)
def test_a_wrong_example_is_noticed(language, text, tmp_path, capsys):
    with pytest.raises(AssertionError):
        getattr(Reader(tmp_path, capsys), language)(text)


def test_cluster_examples_and_job_files_are_valid_jobs(monkeypatch):
    monkeypatch.chdir(ROOT / "conf")
    jobs = [
        shlex.split(command.partition("jobs/cluster.py")[2])
        for page in PAGES
        for _, text in blocks(page)
        for command in commands(text, "spark-submit")
    ]
    jobs += [["fit", "in", "-o", "out", "--config", str(file)] for file in Path().glob("*.toml")]
    assert len(jobs) >= 5
    assert all(parse_job(job).params for job in jobs)


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"(?m)^::: .*\.(\w+)$", (DOCS / "api.md").read_text("utf-8"))
    assert set(listed) == {*ckmeans_spark.__all__, *local.__all__}


def test_publishing_a_case_rewrites_its_own_table_and_no_other():
    page, sheet = publish.RESULTS.read_text("utf-8"), Sheet(quick=False)
    sheet.compare({"theirs": Run(4.0, 200.0, [1, 3]), "ours": Run(1.0, 199.0, [2, 2])})
    sheet.at_most("seconds", 1.0, 0.5)
    marks = "<!-- (?:end of )?vectors -->"
    head, table, tail = re.split(marks, publish.with_section(page, "vectors", sheet.markdown()))
    assert [head, tail] == re.split(marks, page)[::2]
    assert table.strip().endswith("| ours | 1 | 0.25 | -0.500% | 2 to 2 |")
    assert "MISSED" in sheet.report()


def with_settings(page):
    """Return the page's text, with the table of settings as they are declared."""

    def row(setting):
        default = "" if setting.default is None else f" Default: `{setting.default}`."
        return f"| `{setting.name}` | {setting.doc}{default} |"

    table = "\n".join(["| Setting | Meaning |", "|---|---|", *map(row, SETTINGS.values())])
    return publish.with_section(page.read_text("utf-8"), "settings", table)


def test_the_table_of_settings_matches_the_declarations():
    assert "<!-- settings -->" in with_settings(REFERENCE)
    assert with_settings(REFERENCE) == REFERENCE.read_text("utf-8")


if __name__ == "__main__":
    REFERENCE.write_text(with_settings(REFERENCE), "utf-8")
