"""The report's text and layout. It has no script and loads nothing; all input is escaped."""

from html import escape

import numpy as np

from .._metrics.scaling import Scaled
from .charts import cluster_picture, cost_chart, size_chart
from .facts import Facts
from .svg import document, number

_LISTED = 12


def render(facts: Facts) -> str:
    found, metric = facts.result, facts.options.metric
    sizes, free_cost = found.sizes, float(facts.inspection.free_cost)
    picture, drawn = cluster_picture(facts)
    title = escape(f"{facts.source}: {sizes.sum():,} rows in {len(sizes):,} clusters")
    features = ", ".join(facts.features[:8]) + (
        f" and {len(facts.features) - 8:,} more" * (len(facts.features) > 8)
    )
    scaled = f", after {metric.kind} scaling" if isinstance(metric, Scaled) else ""
    extra = f"{found.cost / free_cost - 1:+.1%}" if free_cost else number(found.cost)
    tiles = {
        "rows per cluster": f"{sizes.min():,}" + f" to {sizes.max():,}" * bool(np.ptp(sizes)),
        "cost": number(found.cost, 6),
        "cost of the bounds": extra,
        "iterations" + (", converged" if found.converged else ", stopped early"): str(
            len(found.history) - 1
        ),
    } | ({"rows skipped": f"{facts.skipped:,}"} if facts.skipped else {})
    body = f"""<p>{escape(facts.verdict)} The cost is {metric.meaning}{escape(scaled)}.
Features: {escape(features[:400])}.</p>
<dl>{"".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in tiles.items())}</dl>
{_warnings(facts)}{_constraints(facts)}<h2>Clusters</h2>{picture}
<p class="note">{drawn:,} distinct rows are drawn. Colors repeat, but differ between neighbors.</p>
<div class="pair"><section><h2>Sizes against bounds</h2>{size_chart(facts)}
<p class="note"><b class="key bar">■</b> size <b class="key bound">━</b> bound
<b class="key free">●</b> size if every row took its nearest center</p></section>
<section><h2>{"Objective" if facts.result.memberships else "Cost"} by iteration</h2>
{cost_chart(found.history)}
<p class="note">Iteration 0 is the first exact assignment of all rows,
after any search for centers.</p></section></div>
{_memberships(facts)}<h2>What the bounds cost</h2><p>{_cost_of_bounds(facts, free_cost, extra)}</p>
<h2>Which bounds bind</h2>{_binding(facts)}{_farthest(facts)}
"""
    return document(title, body)


def _warnings(facts: Facts) -> str:
    items = "".join(f"<li>{escape(warning)}</li>" for warning in facts.warnings)
    return items and f"<h2>Rows to check</h2><ul>{items}</ul>"


def _farthest(facts: Facts) -> str:
    rows = "".join(
        f"<tr><td>{escape((row.id or '')[:80])}</td><td>{row.cluster}</td>"
        f"<td>{number(row.distance)}</td></tr>"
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
    typical = number(found.cost / total, 3)
    return (
        f"<p>Clusters that turn rows away because they are full: {(prices > 0).sum():,}. "
        f"Clusters that draw rows in to reach their minimum: {(prices < 0).sum():,}. "
        f"A price is in units of cost, of which an average {noun} has {typical}.{more}</p>"
        "<table><tr><th>Cluster</th><th>Bound</th><th>Size if unbounded</th><th>Price</th>"
        f"<th>In plain words</th></tr>{''.join(rows)}</table>"
    )
