"""The report's text and layout. It is one file that loads nothing; all input is escaped."""

from collections import defaultdict
from html import escape

import numpy as np

from .._metrics.scaling import Scaled
from .charts import bounds_chart, cluster_picture, cost_chart, size_chart
from .facts import Facts
from .svg import document, number

_LISTED = 12
_MAX_CHARTS = 60  # Of balances and quotas.
_LISTED_MOVES, _IDS_OF_A_MOVE = 200, 20


def render(facts: Facts) -> str:
    found, metric = facts.result, facts.options.metric
    sizes, free_cost = found.sizes, float(facts.inspection.free_cost)
    picture, scripts, server = _picture(facts)
    title = escape(f"{facts.source}: {sizes.sum():,} rows in {len(sizes):,} clusters")
    features = ", ".join(facts.features[:8]) + (
        f" and {len(facts.features) - 8:,} more" * (len(facts.features) > 8)
    )
    scaled = f", after {metric.kind} scaling" if isinstance(metric, Scaled) else ""
    extra = f"{found.cost / free_cost - 1:+.1%}" if free_cost else number(found.cost)
    cost, meaning, history = {"cost": number(found.cost, 6)}, metric.meaning, found.history
    progress = "Objective" if found.memberships else "Cost"
    if facts.in_km:
        cost = {"typical distance to the center": f"{number(facts.typical_km(found.cost), 3)} km"}
        meaning = "the sum of squared distances, and a typical distance is the root of their mean"
    if facts.in_km and not found.memberships:
        progress, history = "Typical distance", facts.typical_km(np.array(history)).tolist()
    tiles = {
        "rows per cluster": f"{sizes.min():,}" + f" to {sizes.max():,}" * bool(np.ptp(sizes)),
        **cost,
        "cost of the bounds": extra,
        "iterations" + (", converged" if found.converged else ", stopped early"): str(
            len(found.history) - 1
        ),
    } | ({"rows skipped": f"{facts.skipped:,}"} if facts.skipped else {})
    body = f"""<p>{escape(facts.verdict)} The cost is {meaning}{escape(scaled)}.
Features: {escape(features[:400])}.</p>
<dl>{"".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in tiles.items())}</dl>
{_warnings(facts)}{_constraints(facts)}<h2>Clusters</h2>{picture}{_moves(facts)}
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
    return document(title, body, scripts, server)


def _picture(facts: Facts) -> tuple[str, list[str], str]:
    """Return the map or else a plain picture, its scripts, and the server that it may ask."""
    hint = ""
    if facts.territories is not None:
        from .map import TILES, interactive_map  # Other rows need not wait for Shapely.

        if (found := interactive_map(facts)) is not None:
            return found.html, found.scripts, TILES
        hint = " For a map that pans and zooms, run <code>pip install 'ckmeans-spark[geo]'</code>."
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
    rows = "".join(
        f"<tr><td>{before}</td><td>{after}</td><td>{len(ids):,}</td><td>"
        + escape(", ".join(id[:80] for id in ids[:_IDS_OF_A_MOVE] if id))
        + ", ..." * bool(moves.ids and len(ids) > _IDS_OF_A_MOVE)
        + "</td></tr>"
        for (before, after), ids in sorted(paths.items(), key=lambda path: -len(path[1]))[
            :_LISTED_MOVES
        ]
    )
    is_sample = len(moves.after) < facts.rows - facts.skipped
    since = (
        "left their previous cluster"
        if moves.is_exact
        else "are not where the earlier model's centers and prices put them. For each row's own "
        "history, give its last cluster with --previous-col"
    )
    head = f"<tr><th>From</th><th>To</th><th>Rows</th><th>{escape(facts.id_col or '')}</th></tr>"
    return (
        f"<h2>Who moved</h2><p>{len(moves.moved):,} of {len(moves.after):,} "
        f"{'sampled ' * is_sample}rows {since}.</p>{rows and f'<table>{head}{rows}</table>'}"
    )


def _warnings(facts: Facts) -> str:
    items = "".join(f"<li>{escape(warning)}</li>" for warning in facts.warnings)
    return items and f"<h2>Rows to check</h2><ul>{items}</ul>"


def _farthest(facts: Facts) -> str:
    rows = "".join(
        f"<tr><td>{escape((row.id or '')[:80])}</td><td>{row.cluster}</td>"
        f"<td>{number(row.distance)}{' km' * facts.in_km}</td></tr>"
        for row in facts.farthest
    )
    return rows and (
        "<h2>The rows farthest from their centers</h2><table><tr>"
        f"<th>{escape(facts.id_col or '')}</th><th>Cluster</th><th>Distance</th></tr>{rows}</table>"
    )


def _constraints(facts: Facts) -> str:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in facts.constraints)
    return items and f"<h2>Constraints</h2><ul>{items}</ul>"


def _memberships(facts: Facts) -> str:
    if facts.result.memberships is None:
        return ""
    graded, counts = facts.result.memberships.labels, facts.result.sizes
    rows = "".join(
        f"<tr><td>{cluster}</td><td>{graded.sizes[cluster]:,.2f}</td><td>{counts[cluster]:,}</td>"
        f"<td>{'binds' if facts.result.memberships.prices[cluster] else 'does not bind'}</td></tr>"
        for cluster in range(min(len(counts), 2 * _LISTED))
    )
    negative = f" The negative ones sum to -{number(graded.negative_mass)}."
    return (
        "<h2>Memberships</h2><p>Each row also belongs to every cluster by degrees that sum to 1."
        f"{negative * bool(graded.negative_mass)} The labels come from the bounded assignment, "
        "so a row's label is not always its largest membership. clusters.csv has every sum.</p>"
        "<table><tr><th>Cluster</th><th>Membership sum</th><th>Labeled rows</th>"
        f"<th>Bound on the sum</th></tr>{rows}</table>"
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
    rows = []
    for cluster in np.argsort(-np.abs(prices), kind="stable")[
        : min(_LISTED, np.count_nonzero(prices))
    ]:
        full, saving = prices[cluster] > 0, number(abs(prices[cluster]), 3)
        bound = (
            f"full at {found.upper[cluster]:,.10g}"
            if full
            else f"held up to {found.lower[cluster]:,.10g}"
        )
        meaning = f"Room for one more {noun}" if full else f"Letting one {noun} go"
        rows.append(
            f"<tr><td>{escape(titles[cluster])}</td><td>{bound}</td>"
            f"<td>{facts.inspection.free_amounts[cluster]:,.10g}</td>"
            f"<td>{number(prices[cluster], 3)}</td><td>{meaning} would save up to "
            f"{saving}.</td></tr>"
        )
    more = " The dearest are listed; clusters.csv has all." * bool(
        np.count_nonzero(prices) > _LISTED
    )
    return (
        f"<p>Clusters that turn rows away because they are full: {(prices > 0).sum():,}. "
        f"Clusters that draw rows in to reach their minimum: {(prices < 0).sum():,}. "
        f"A price is in {unit}.{more}</p>"
        "<table><tr><th>Cluster</th><th>Bound</th><th>Size if unbounded</th><th>Price</th>"
        f"<th>In plain words</th></tr>{''.join(rows)}</table>"
    )
