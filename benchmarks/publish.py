"""Turn recorded sheets into the tables and the plot of docs/benchmarks.md."""

import re
from pathlib import Path

from .sheet import Sheet

DOCS = Path(__file__).parents[1] / "docs"


def markdown(name: str, sheet: Sheet) -> str:
    lines = [f"### {sheet.title}", "", f"`make bench ONLY={name}`", ""]
    lines += ["| Run | Seconds | Cost | Sizes |", "|---|--:|--:|---|"]
    lines += [
        f"| {r['who']} | {r['seconds']:.3g} | {r['cost']:.8g} | {r['sizes']} |" for r in sheet.runs
    ]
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


def publish(sheets: dict[str, Sheet]) -> None:
    page = DOCS / "benchmarks.md"
    tables = "\n".join(markdown(name, sheet) for name, sheet in sheets.items())
    marked = r"(?s)(?<=<!-- results -->\n).*(?=<!-- end of results -->)"
    page.write_text(re.sub(marked, lambda _: f"\n{tables}\n", page.read_text()))
    _plot([sheets[name] for name in ("arrays-k100", "wide", "places", "mllib")])


def _plot(sheets: list[Sheet]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 1.5 * len(sheets)), layout="constrained")
    for sheet, axes in zip(sheets, figure.subplots(len(sheets)), strict=True):
        runs = [run for run in sheet.runs if "on arrays" not in run["who"]][::-1]
        colors = ["#2f6db3" if run["who"] == "ckmeans-spark" else "#b4bcc6" for run in runs]
        bars = axes.barh(
            [run["who"] for run in runs], [run["seconds"] for run in runs], color=colors
        )
        axes.bar_label(bars, "%.3g s", padding=3)
        axes.set_title(sheet.title, fontsize=9, loc="right")
        axes.tick_params(bottom=False, labelbottom=False, left=False, labelsize=9)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
        axes.margins(x=0.1)
    figure.savefig(DOCS / "benchmarks.png", dpi=100)
