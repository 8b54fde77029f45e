"""The tables that show how alike the clusters of anticlustering are, beside a random split."""

from html import escape

from .facts import Facts
from .svg import table

RANGE_HEADINGS = ["Feature", "Means", "at random", "Spreads", "at random"]
_FIGURES = ("means", "random_means", "spreads", "random_spreads")
_MAX_FEATURES, _MAX_CLUSTERS = 100, 100


def _columns(facts: Facts) -> list[tuple[str, int]]:
    """Return the name of each feature and category, with its column in the profile."""
    categories = facts.result.figures["profile"]["categories"]
    first = facts.result.centers.shape[1]  # Rows with no features still have a column.
    named = [*enumerate(facts.features), *enumerate(categories, first)]
    return [(name, column) for column, name in named]


def profile_ranges(facts: Facts) -> list[list[str]]:
    """Return a row under `RANGE_HEADINGS` for each feature. A category's mean is its share."""
    each = [facts.result.figures["profile"][figure] for figure in _FIGURES]
    return [
        [name, *(f"{own[:, at].min():.5g} to {own[:, at].max():.5g}" for own in each)]
        for name, at in _columns(facts)
    ]


def profile_sections(facts: Facts) -> str:
    profile, shown = facts.result.figures["profile"], _columns(facts)[:_MAX_FEATURES]
    ranges = [[escape(cell[:80]) for cell in row] for row in profile_ranges(facts)[:_MAX_FEATURES]]
    html = f"<h2>How alike the clusters are</h2>{table(RANGE_HEADINGS, ranges)}"
    headings = ["Cluster", *(escape(name[:80]) for name, _ in shown)]
    for prefix, heading in (("", "Each cluster"), ("random_", "A random split")):
        means, spreads = profile[f"{prefix}means"], profile[f"{prefix}spreads"]
        rows = [
            [escape(title), *(f"{means[j, at]:.5g} ± {spreads[j, at]:.4g}" for _, at in shown)]
            for j, title in enumerate(facts.titles[:_MAX_CLUSTERS])
        ]
        html += f'<h2>{heading}</h2><div class="wide">{table(headings, rows)}</div>'
    return f"""{html}<p class="note">A cell has the mean and the spread, which is the standard
deviation. A category's mean is its share. Up to {_MAX_CLUSTERS} clusters and {_MAX_FEATURES}
features are shown, and summary.json has all.</p>"""
