"""Turn recorded sheets into the page of measurements, and the lead of the benchmarks page."""

import re
from collections.abc import Collection
from pathlib import Path

from .sheet import Sheet

DOCS = Path(__file__).parents[1] / "docs"
_SECTION = r"(?s)(## .*?ONLY=([\w-]+)`.*?)(?=## )"
# The first row of a table of targets: the measure, what was found, the target and the verdict.
_CHECK = r"(?m)^\| ([^|]+) \| ([\d.,]+) \| at most ([\d.]+) \| (met|\*\*missed\*\*) \|$"
_LEADING = (
    "mllib",
    "mllib-wide",
    "mllib-small",
    "embeddings",
    "many-clusters",
    "wide-rows",
    "narrow-rows",
    "command-small",
    "command-large",
)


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
    page = DOCS / "measurements.md"
    old = _between_marks(page)[1]
    sections = {match[2]: match[1] for match in re.finditer(_SECTION, old + "## ")}
    sections |= {name: markdown(name, sheet) for name, sheet in sheets.items()}
    parts = [sections[name].strip() for name in names if name in sections]
    missing = ", ".join(f"`{name}`" for name in names if name not in sections)
    _rewrite(page, "\n\n".join([f"Not measured: {missing}."] * bool(missing) + parts))
    # The lead is drawn from the page's own text, so that the two agree after a run of some cases.
    leads = [
        (sections[name].splitlines()[0].removeprefix("## "), *check.groups())
        for name in _LEADING
        if (check := re.search(_CHECK, sections.get(name, "")))
    ]
    lines = ["| Case | Measure | Found | Target | |", "|---|---|--:|--:|---|"]
    _rewrite(DOCS / "benchmarks.md", "\n".join(lines + [f"| {' | '.join(row)} |" for row in leads]))
    _plot({title: float(found) for title, _, found, _, _ in leads})


def _plot(ratios: dict[str, float]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 1 + 0.35 * len(ratios)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh([title.replace("`", "") for title in ratios], list(ratios.values()))
    axes.bar_label(bars, fmt="%.2g", padding=3)
    axes.axvline(1, color="gray", linestyle="--", zorder=0)
    axes.invert_yaxis()
    axes.set_xlabel("Our time with bounds, over the peer's with none")
    axes.tick_params(left=False, labelsize=9)
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(x=0.1)
    figure.savefig(DOCS / "benchmarks.png", dpi=100)
