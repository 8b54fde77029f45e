"""The page that plots the scores of each k."""

from dataclasses import dataclass
from html import escape

import numpy as np

from .._clustering.choosing import Ranking
from .svg import Plot, document, extent

_CHARTS = {
    "bic": ("BIC", "The fit of round Gaussians, less a charge for each center. Higher is better."),
    "silhouette": ("Silhouette", "How much nearer a row is to its own cluster than to the next."),
    "elbow": ("Cost, and its elbow", "The elbow is where one more cluster stops paying."),
}


@dataclass(frozen=True)
class Choice(Ranking):
    """What `choose_k` found. A notebook shows its plots.

    Attributes
    ----------
    k : int
        The recommended number of clusters.
    votes : dict of str to int
        The best k by each of "bic", "silhouette" and "elbow".
    scores : list of Score
        The `k`, `cost`, `bic`, `silhouette` and `elbow` of each k that the bounds allow.
    rows, sampled : int
        The number of rows in the data, and in the sample that was scored.
    """

    def to_html(self) -> str:
        """Return a page that plots the scores, and needs nothing else."""
        return render_choice(self, "The data")

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{escape(self.to_html())}" width="100%" height="900"></iframe>'


def _chart(choice: Ranking, name: str) -> str:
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


def render_choice(choice: Ranking, source: str) -> str:
    title = escape(f"{source}: k = {choice.k} is recommended")
    return document(
        title,
        f"<p>Each k that the bounds allow was fitted on {choice.sampled:,} of {choice.rows:,} "
        "rows. The recommendation follows two scores that agree, or else the BIC.</p>"
        f'<div class="pair">{"".join(_chart(choice, name) for name in _CHARTS)}</div>',
    )
