"""The report's text and layout. It is one file that loads nothing; all input is escaped."""

from collections import defaultdict
from collections.abc import Sequence
from html import escape

import numpy as np

from .._metrics.scaling import Scaled
from .charts import bounds_chart, cluster_picture, cost_chart, size_chart
from .facts import Facts
from .profile import profile_sections
from .svg import document, number, table

_LISTED = 12
_MAX_CHARTS = 60  # Of balances and quotas.
_LISTED_MOVES, _IDS_OF_A_MOVE = 200, 20


def render(facts: Facts) -> str:
    if facts.options.is_alike:
        return _of_alike_clusters(facts)
    found, metric = facts.result, facts.options.metric
    sizes, free_cost = found.sizes, float(facts.inspection.free_cost)
    picture, scripts, server = _picture(facts)
    features = ", ".join(facts.features[:8]) or "none"
    if len(facts.features) > 8:
        features += f" and {len(facts.features) - 8:,} more"
    scaled = f", after {metric.kind} scaling" if isinstance(metric, Scaled) else ""
    extra = f"{found.cost / free_cost - 1:+.1%}" if free_cost else number(found.cost)
    cost, meaning, history = {"cost": number(found.cost, 6)}, metric.meaning, found.history
    progress = "Objective" if found.memberships else "Cost"
    if facts.in_km:
        cost = {"typical distance to the center": f"{number(facts.typical_km(found.cost), 3)} km"}
        meaning = "the sum of squared distances, and a typical distance is the root of their mean"
    if facts.in_km and not found.memberships:
        progress, history = "Typical distance", facts.typical_km(np.array(history)).tolist()
    spread = f"{sizes.min():,} to {sizes.max():,}" if np.ptp(sizes) else f"{sizes.min():,}"
    tiles = {"rows per cluster": spread, **cost, "cost of the bounds": extra}
    ending = "converged" if found.converged else "stopped early"
    tiles[f"iterations, {ending}"] = str(len(found.history) - 1)
    if facts.skipped:
        tiles["rows skipped"] = f"{facts.skipped:,}"
    lists = _list("Rows to check", facts.warnings) + _list("Constraints", facts.constraints)
    body = f"""<p>{escape(facts.verdict)} The cost is {meaning}{escape(scaled)}.
Features: {escape(features[:400])}.</p>
<dl>{"".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in tiles.items())}</dl>
{lists}<h2>Clusters</h2>{picture}{_moves(facts)}
<div class="pair"><section><h2>Sizes against bounds</h2>{size_chart(facts)}
<p class="note"><b class="key bar">■</b> size <b class="key bound">━</b> bound
<b class="key free">●</b> size if every row took its nearest center</p></section>
<section><h2>{progress} by iteration</h2>
{cost_chart(history, "km" if progress == "Typical distance" else "cost")}
<p class="note">Iteration 0 is the first exact assignment of all rows,
after any search for centers.</p></section>{_ranges(facts)}</div>
{_memberships(facts)}<h2>What the bounds cost</h2><p>{_cost_of_bounds(facts, free_cost, extra)}</p>
<h2>Which bounds bind</h2>{_binding(facts)}{_farthest(facts)}
"""
    return document(_title(facts), body, scripts, server)


def _title(facts: Facts) -> str:
    return escape(
        f"{facts.source}: {facts.result.sizes.sum():,} rows in {facts.result.k:,} clusters"
    )


def _of_alike_clusters(facts: Facts) -> str:
    lists = _list("Rows to check", facts.warnings) + _list("Constraints", facts.constraints)
    body = f"""<p>{escape(facts.verdict)} The cost, {number(facts.result.cost, 6)}, is the scatter
between the clusters.</p>{lists}{profile_sections(facts)}
<div class="pair"><section><h2>Sizes against bounds</h2>{size_chart(facts)}</section>
{_ranges(facts)}</div>"""
    return document(_title(facts), body)


def _picture(facts: Facts) -> tuple[str, list[str], str]:
    """Return the map or else a plain picture, its scripts, and the server that it may ask."""
    hint = ""
    if facts.outlines is not None:
        from .map import TILES, interactive_map  # Other rows need not wait for Shapely.

        if (found := interactive_map(facts)) is not None:
            return found.html, found.scripts, TILES
        hint = " For a map that pans and zooms, run <code>pip install 'ckmeans-spark[geo]'</code>."
    if not facts.features:
        return "<p>The rows have no features to draw. Only the rules placed them.</p>", [], ""
    picture, drawn = cluster_picture(facts)
    note = f"{drawn:,} distinct rows are drawn. Colors repeat, but differ between neighbors.{hint}"
    return f'{picture}<p class="note">{note}</p>', [], ""


def _ranges(facts: Facts) -> str:
    """Return a chart for each balance and each quota."""
    found, charts = facts.result, []
    for setting, figure, kind in (
        ("loadBounds", "load_sums", "Balance"),
        ("quotas", "quota_counts", "Quota"),
    ):
        for name, own in list(found.figures.get(figure, {}).items())[:_MAX_CHARTS]:
            none = np.tile([0, np.inf], (found.k, 1))
            lower, upper = found.ranges.get((setting, name), none).T
            chart = bounds_chart(own, lower, upper, "rows" if kind == "Quota" else "sum")
            charts.append(f"<section><h2>{kind}: {escape(name[:80])}</h2>{chart}</section>")
    return "".join(charts)


def _moves(facts: Facts) -> str:
    moves = facts.moves
    if moves is None:
        return ""
    paths = defaultdict(list)
    for row in moves.moved.tolist():
        paths[moves.before[row], moves.after[row]].append(moves.ids and moves.ids[row])
    rows = []
    for (before, after), ids in sorted(paths.items(), key=lambda path: -len(path[1])):
        shown = escape(", ".join(id[:80] for id in ids[:_IDS_OF_A_MOVE] if id))
        more = ", ..." if moves.ids and len(ids) > _IDS_OF_A_MOVE else ""
        rows.append([before, after, f"{len(ids):,}", shown + more])
    noun = "sampled rows" if len(moves.after) < facts.rows - facts.skipped else "rows"
    since = (
        "left their previous cluster"
        if moves.is_exact
        else "are not where the earlier model's centers and prices put them. For each row's own "
        "history, give its last cluster with --previous-col"
    )
    counted = f"{len(moves.moved):,} of {len(moves.after):,} {noun}"
    listing = table(["From", "To", "Rows", escape(facts.id_col or "")], rows[:_LISTED_MOVES])
    return f"<h2>Who moved</h2><p>{counted} {since}.</p>{listing}"


def _list(heading: str, sentences: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
    return f"<h2>{heading}</h2><ul>{items}</ul>" if items else ""


def _farthest(facts: Facts) -> str:
    unit = " km" if facts.in_km else ""
    rows = [
        [escape((row.id or "")[:80]), row.cluster, number(row.distance) + unit]
        for row in facts.farthest
    ]
    listing = table([escape(facts.id_col or ""), "Cluster", "Distance"], rows)
    return f"<h2>The rows farthest from their centers</h2>{listing}" if rows else ""


def _memberships(facts: Facts) -> str:
    if facts.result.memberships is None:
        return ""
    graded, counts = facts.result.memberships.labels, facts.result.sizes
    binding = np.where(facts.result.memberships.prices, "binds", "does not bind")
    rows = [
        [cluster, f"{graded.sizes[cluster]:,.2f}", f"{counts[cluster]:,}", binding[cluster]]
        for cluster in range(min(len(counts), 2 * _LISTED))
    ]
    mass = graded.negative_mass
    negative = f" The negative ones sum to -{number(mass)}." if mass else ""
    return (
        "<h2>Memberships</h2><p>Each row also belongs to every cluster by degrees that sum to 1."
        f"{negative} The labels come from the bounded assignment, "
        "so a row's label is not always its largest membership. clusters.csv has every sum.</p>"
        + table(["Cluster", "Membership sum", "Labeled rows", "Bound on the sum"], rows)
    )


def _cost_of_bounds(facts: Facts, free_cost: float, extra: str) -> str:
    free, cost = facts.inspection.free_amounts, facts.result.cost
    held = f"{free.min():,.10g} to {free.max():,.10g}"
    held = f"{held} rows" if facts.result.loads is None else f"loads of {held}"
    if cost <= free_cost * (1 + 1e-12):
        return "Nothing: every row is at its nearest center."
    if facts.in_km:
        return (
            f"If every row took its nearest center, the clusters would have {held}, and the "
            f"typical distance would be {number(facts.typical_km(free_cost), 3)} km in place of "
            f"{number(facts.typical_km(cost), 3)} km. These labels cost {extra}."
        )
    return (
        f"If every row took its nearest center, the cost would be {number(free_cost, 6)} and the "
        f"clusters would have {held}. These labels cost "
        f"{number(cost - free_cost)} more ({extra})."
    )


def _binding(facts: Facts) -> str:
    found, titles = facts.result, facts.titles
    noun, total = ("row" if found.loads is None else "unit of load"), found.amounts.sum() or 1
    # Ties leave prices of a billionth of a row's cost, which no one would call binding.
    prices = np.where(np.abs(found.prices) > 1e-8 * found.cost / total, found.prices, 0)
    prices = prices * (found.cost > 0)
    if not facts.bounded:
        return "<p>No bounds were applied to these rows.</p>"
    if not prices.any():
        return "<p>None. Loosening a bound would not lower the cost at these centers.</p>"
    average = found.cost / total
    unit = f"units of cost, of which an average {noun} has {number(average, 3)}"
    if facts.in_km:  # No one thinks in square kilometers of distance.
        prices, unit = prices / average, f"multiples of an average {noun}'s cost"
    rows, binding = [], np.argsort(-np.abs(prices), kind="stable")[: np.count_nonzero(prices)]
    for cluster in binding[:_LISTED]:
        price, free = prices[cluster], f"{facts.inspection.free_amounts[cluster]:,.10g}"
        if price > 0:
            bound, change = f"full at {found.upper[cluster]:,.10g}", f"Room for one more {noun}"
        else:
            bound, change = f"held up to {found.lower[cluster]:,.10g}", f"Letting one {noun} go"
        saving = f"{change} would save up to {number(abs(price), 3)}."
        rows.append([escape(titles[cluster]), bound, free, number(price, 3), saving])
    more = " The dearest are listed; clusters.csv has all." if len(binding) > _LISTED else ""
    return (
        f"<p>Clusters that turn rows away because they are full: {(prices > 0).sum():,}. "
        f"Clusters that draw rows in to reach their minimum: {(prices < 0).sum():,}. "
        f"A price is in {unit}.{more}</p>"
        + table(["Cluster", "Bound", "Size if unbounded", "Price", "In plain words"], rows)
    )
