"""Write a case's table between its marks in the docs, with the commit and the machine."""

import os
import platform
import re
import subprocess
import textwrap
from importlib.metadata import version
from pathlib import Path

import psutil

from .sheet import Sheet

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
RESULTS = DOCS / "benchmarks.md"
PAGES = (RESULTS, ROOT / "README.md")
_CHARTED = {"vectors": "32,000 x 256, k=256", "vectors-large": "250,000 x 384, k=1,000"}
# A row of `Sheet.compare`: who ran, the seconds, and the percent above the first run's cost.
_RUN = r"(?m)^\| ([^|]+) \| ([\d.]+) \| [\d.]+ \| ([+-][\d.]+)% \|"
_PACKAGES = ("pyspark", "faiss-cpu", "scikit-learn", "k-means-constrained")


def publish(name: str, sheet: Sheet) -> None:
    source = f"`make bench ONLY={name}`, at commit {_commit()}, on {_processor()}."
    caption = textwrap.fill(f"{sheet.method} {source}".strip(), 100, break_on_hyphens=False)
    for page in PAGES:
        text = with_section(page.read_text("utf-8"), name, f"{sheet.markdown()}\n\n{caption}")
        page.write_text(with_section(text, "machine", _machine()), "utf-8")
    if name in _CHARTED:
        plot()


def _section(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?s)(?<=<!-- {name} -->).*?(?=<!-- end of {name} -->)")


def with_section(text: str, name: str, body: str) -> str:
    """Return `text` with `body` between the marks of `name`, if it has such marks."""
    return _section(name).sub(lambda _: f"\n\n{body}\n\n", text)


def _commit() -> str:
    def git(*words: str) -> str:
        return subprocess.check_output(["git", *words], cwd=ROOT, text=True).strip()

    is_changed = git("status", "--porcelain", "ckmeans_spark", "benchmarks")
    return git("rev-parse", "--short", "HEAD") + (", with changes" if is_changed else "")


def _processor() -> str:
    cpus = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
    name = re.sub(
        r"\(R\)|\(TM\)| Processor| CPU| @.*", "", model[1] if model else platform.machine()
    )
    return f"{os.cpu_count()} {name} cores"


def _machine() -> str:
    memory = psutil.virtual_memory().total / 2**30
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    text = f"The machine has {memory:.0f} GB, and Python {platform.python_version()}, {packages}."
    return textwrap.fill(text, 100, break_on_hyphens=False)


def plot() -> None:
    """Draw cost against time from the page's own tables, so that the two always agree."""
    from matplotlib.figure import Figure

    text = RESULTS.read_text("utf-8")
    figure = Figure(figsize=(5.5 * len(_CHARTED), 3.8), layout="constrained")
    for axes, (name, title) in zip(
        figure.subplots(1, len(_CHARTED)), _CHARTED.items(), strict=True
    ):
        (section,) = _section(name).findall(text)
        for place, (who, seconds, above) in enumerate(re.findall(_RUN, section)):
            point = float(seconds), float(above)
            axes.plot(*point, "o" if place else "s", color="tab:blue" if place else "tab:red")
            label = textwrap.fill(who.removeprefix("ckmeans-spark, "), 18)
            axes.annotate(label, point, (0, 7), textcoords="offset points", ha="center", size=9)
        axes.axhline(0, color="gray", linestyle="--", linewidth=0.8, zorder=0)
        axes.margins(0.2, 0.3)
        axes.set_xlim(left=0)
        axes.set(title=title, xlabel="Seconds", ylabel="Cost, in percent above faiss's")
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "benchmarks.png", dpi=100)
