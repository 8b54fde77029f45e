"""Turn recorded sheets into the results on the pages of benchmarks and measurements."""

import re
import textwrap
from collections.abc import Collection
from pathlib import Path

from .sheet import Sheet

DOCS = Path(__file__).parents[1] / "docs"
_SECTION = r"(?s)(## [^\n]*\n\n`make bench ONLY=([\w-]+)`.*?)(?=## )"
# A row of a table of runs: who ran, the seconds and the cost.
_RUN = r"(?m)^\| ([^|]+) \| ([\d.e+]+) \| ([\d.e+]+) \| [\d,]+ to [\d,]+ \|$"
# These cases stand on the benchmarks page, and the first two are in its chart.
_LEADING = ("vectors", "vectors-large", "vectors-models", "vectors-shapes", "shards")
_CHARTED = _LEADING[:2]


def markdown(name: str, sheet: Sheet) -> str:
    lines = [f"## {sheet.title}", "", f"`make bench ONLY={name}`", ""]
    header, *rows = sheet.table or [
        ["Run", "Seconds", "Cost", "Sizes"],
        *([r["who"], f"{r['seconds']:.3g}", f"{r['cost']:.8g}", r["sizes"]] for r in sheet.runs),
    ]
    lines += [f"| {' | '.join(header)} |", "|---|" + "--:|" * (len(header) - 1)]
    lines += [f"| {' | '.join(row)} |" for row in rows]
    if sheet.checks:
        lines += ["", "| Measure | Found | Target | |", "|---|--:|---|---|"]
        lines += [
            f"| {c['what']} | {c['value']:{',.0f' if c['value'] >= 100 else '.3g'}} | "
            f"{c['target']} | {'met' if c['met'] else '**missed**'} |"
            for c in sheet.checks
        ]
    return (
        "\n".join(lines + [""] * bool(sheet.notes) + [f"- {note}" for note in sheet.notes]) + "\n"
    )


def _between_marks(page: Path) -> list[str]:
    return re.split(r"<!-- (?:end of )?results -->", page.read_text())


def _rewrite(page: Path, body: str) -> None:
    head, _, tail = _between_marks(page)
    page.write_text(f"{head}<!-- results -->\n\n{body}\n\n<!-- end of results -->{tail}")


def publish(names: Collection[str], sheets: dict[str, Sheet]) -> None:
    """Rewrite the sections of the cases in `sheets`, and keep those of the other `names`."""
    pages = {
        DOCS / "benchmarks.md": list(_LEADING),
        DOCS / "measurements.md": [name for name in names if name not in _LEADING],
    }
    old = "".join(_between_marks(page)[1] for page in pages)
    sections = {match[2]: match[1] for match in re.finditer(_SECTION, old + "## ")}
    sections |= {name: markdown(name, sheet) for name, sheet in sheets.items()}
    for page, own in pages.items():
        parts = [sections[name].strip() for name in own if name in sections]
        missing = ", ".join(f"`{name}`" for name in own if name not in sections)
        _rewrite(page, "\n\n".join(parts + [f"## Not measured\n\n{missing}."] * bool(missing)))
    # The chart is drawn from the page's own text, so that the two agree after a run of some cases.
    if charted := [sections[name] for name in _CHARTED if name in sections]:
        _plot(charted)


def _plot(sections: list[str]) -> None:
    """Draw each section's runs as cost against time. Its first run is the peer's."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5 * len(sections), 3.8), layout="constrained")
    for axes, section in zip(
        figure.subplots(1, len(sections), squeeze=False)[0], sections, strict=True
    ):
        runs = [(who, float(time), float(cost)) for who, time, cost in re.findall(_RUN, section)]
        for place, (who, seconds, cost) in enumerate(runs):
            point = seconds, 100 * (cost / runs[0][2] - 1)
            axes.plot(*point, "o" if place else "s", color="tab:blue" if place else "tab:red")
            label = textwrap.fill(who.removeprefix("ckmeans-spark, "), 18)
            axes.annotate(label, point, (0, 7), textcoords="offset points", ha="center", size=9)
        axes.axhline(0, color="gray", linestyle="--", linewidth=0.8, zorder=0)
        axes.margins(0.2, 0.3)
        axes.set_xlim(left=0)
        axes.set_title(section.splitlines()[0].removeprefix("## ").partition(":")[0], size=10)
        axes.set(xlabel="Seconds on two cores", ylabel="Cost, in percent above the peer's")
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "benchmarks.png", dpi=100)
