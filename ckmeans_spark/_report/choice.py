"""The page that plots the scores of each k."""

from html import escape

import numpy as np

from .._algorithms.choosing import Choice
from .svg import Plot, document, extent

_CHARTS = {
    "bic": ("BIC", "The fit of round Gaussians, less a charge for each center. Higher is better."),
    "silhouette": ("Silhouette", "How much nearer a row is to its own cluster than to the next."),
    "elbow": ("Cost, and its elbow", "The elbow is where one more cluster stops paying."),
}


def _chart(choice: Choice, name: str) -> str:
    field = "cost" if name == "elbow" else name
    ks, values = np.array([[score.k, getattr(score, field)] for score in choice.scores]).T
    ks, values = ks[~np.isnan(values)], values[~np.isnan(values)]
    title, note = _CHARTS[name]
    if not len(ks):
        return ""
    plot, best = Plot(extent(ks), extent(values, 0.08), 500, 300), ks == choice.votes.get(name)
    plot.axes("k", field, whole_x=True)
    plot.line(ks, values, "curve")
    plot.dots(ks, values, "curve", 5)
    plot.dots(ks[best], values[best], "bound", 11)
    vote = f": k = {choice.votes[name]}" if name in choice.votes else ""
    return f'<section><h2>{title}{vote}</h2>{plot.svg(title)}<p class="note">{note}</p></section>'


def render_choice(choice: Choice, source: str) -> str:
    title = escape(f"{source}: k = {choice.k} is recommended")
    return document(
        title,
        f"<p>Each k that the bounds allow was fitted on {choice.sampled:,} of {choice.rows:,} "
        "rows. The recommendation follows two scores that agree, or else the BIC.</p>"
        f'<div class="pair">{"".join(_chart(choice, name) for name in _CHARTS)}</div>',
    )
