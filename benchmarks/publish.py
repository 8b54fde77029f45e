"""Turn recorded sheets into the tables and the plot of docs/benchmarks.md."""

import re
from collections.abc import Collection
from pathlib import Path

from .sheet import Sheet

DOCS = Path(__file__).parents[1] / "docs"
_SECTION = r"(?s)(### .*?ONLY=([\w-]+)`.*?)(?=### )"
# A row of a table of runs: who, the seconds, the cost and the span of the sizes.
_RUN = r"(?m)^\| ([^|]+) \| ([^|]+) \| [^|]+ \| [\d,]+ to [\d,]+ \|$"
_PLOTTED = ("arrays-k20", "arrays-k100", "wide", "places", "mllib")


def markdown(name: str, sheet: Sheet) -> str:
    lines = [f"### {sheet.title}", "", f"`make bench ONLY={name}`", ""]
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


def publish(names: Collection[str], sheets: dict[str, Sheet]) -> None:
    """Rewrite the sections of the cases in `sheets`, and keep those of the other `names`."""
    page = DOCS / "benchmarks.md"
    head, old, tail = re.split(r"<!-- (?:end of )?results -->", page.read_text())
    sections = {match[2]: match[1] for match in re.finditer(_SECTION, old + "### ")}
    sections |= {name: markdown(name, sheet) for name, sheet in sheets.items()}
    parts = [sections[name].strip() for name in names if name in sections]
    missing = ", ".join(f"`{name}`" for name in names if name not in sections)
    body = "\n\n".join([f"Not measured: {missing}."] * bool(missing) + parts)
    page.write_text(f"{head}<!-- results -->\n\n{body}\n\n<!-- end of results -->{tail}")
    _plot([sections[name] for name in _PLOTTED if name in sections])


def _plot(sections: list[str]) -> None:
    """Draw from the page's own text, so that the two agree after a run of only some cases."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 1.5 * len(sections)), layout="constrained")
    panels = figure.subplots(len(sections), squeeze=False)[:, 0]
    for section, axes in zip(sections, panels, strict=True):
        runs = re.findall(_RUN, section)[::-1]
        seconds = {who: float(time) for who, time in runs if "on arrays" not in who}
        colors = ["#2f6db3" if who == "ckmeans-spark" else "#b4bcc6" for who in seconds]
        bars = axes.barh(list(seconds), list(seconds.values()), color=colors)
        axes.bar_label(bars, fmt="%.3g s", padding=3)
        axes.set_title(section.splitlines()[0].removeprefix("### "), fontsize=9, loc="right")
        axes.tick_params(bottom=False, labelbottom=False, left=False, labelsize=9)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
        axes.margins(x=0.1)
    figure.savefig(DOCS / "benchmarks.png", dpi=100)
