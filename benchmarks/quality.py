"""How good the centers are, on public data with known results."""

from functools import partial

import numpy as np

from ckmeans_spark import choose_k
from ckmeans_spark.local import KMeansConstrained

from . import data
from .sheet import Sheet, timed

# k, and the least cost known with sizes that differ by at most one. The sources are in the docs.
BEST_KNOWN = {
    "iris_fisher": (3, 81.2778),
    "iris_uci": (3, 81.3672),
    "ionosphere": (2, 2433.977),
    "thyroid": (3, 34413.25),
    "glass": (7, 504.6425),
    "user_knowledge": (4, 70.20935),
    "vehicle": (6, 2894321),
    "yeast": (10, 53.19729),
    "image_segmentation": (7, 2.107784e7),
    "s1": (15, 1.08875e13),
    "a3": (50, 2.90466e10),
    "letter": (26, 640832),
    "birch1": (100, 9.28778e13),
}
_SEEDS = range(5)
# The peer takes minutes a fit above this many arcs, and hours on birch1.
_PEER_ARCS = 100_000


def best_known(sheet: Sheet) -> None:
    from k_means_constrained import KMeansConstrained as Peer

    sheet.title = "Arrays, balanced, public data: percent above the best known cost"
    sheet.table = [
        ["Data", "k", "Thorough", "s", "Default, worst of 5", "mean", "s", "Peer, mean", "s"]
    ]
    worst = dict.fromkeys(("thorough", "default", "peer"), -np.inf)
    for name, (k, known) in BEST_KNOWN.items():
        if (values := data.public(name)) is None:
            sheet.notes.append(f"{name} was skipped, as it is not beside this checkout.")
            continue

        def tried(stages: list, values: np.ndarray = values, known: float = known) -> tuple:
            runs = [timed(partial(stage.fit, values)) for stage in stages]
            above = [100 * (fit.inertia_ / known - 1) for _, fit in runs]
            return max(above), np.mean(above), np.mean([seconds for seconds, _ in runs])

        ours = partial(KMeansConstrained, k, balanced=True)
        thorough = tried([ours(effort="thorough", n_init="auto", random_state=0)])
        default = tried([ours(random_state=seed) for seed in _SEEDS])
        row = [f"{thorough[0]:.4f}", f"{thorough[2]:.1f}", *(f"{value:.3f}" for value in default)]
        found = {"thorough": thorough[0], "default": default[0]}
        if len(values) * k <= _PEER_ARCS:
            sizes = len(values) // k, -(-len(values) // k)
            peer = tried([Peer(k, *sizes, random_state=seed) for seed in _SEEDS])
            row += [f"{peer[1]:.3f}", f"{peer[2]:.3f}"]
            found |= {"peer": default[1] - peer[1]}
        worst |= {key: max(worst[key], value) for key, value in found.items()}
        sheet.table.append([name, str(k), *row, "", ""][:9])
    if len(sheet.table) > 1:
        sheet.at_most("thorough: most percent above", worst["thorough"], 0.001)
        sheet.at_most("default: most percent above", worst["default"], 0.5)
        sheet.at_most("default's mean less the peer's, at most", round(worst["peer"], 9), 0)
        sheet.notes.append(
            "The peer is k-means-constrained with its defaults, where it takes seconds."
        )


def choosing(sheet: Sheet) -> None:
    sheet.title = "Arrays, public data: `choose_k` from 2 to 30"
    sheet.table = [["Data", "True k", "Recommended", "BIC", "Silhouette", "Elbow", "Seconds"]]
    for name, k in (("s1", 15), ("unbalance", 8)):
        if (values := data.public(name)) is not None:
            seconds, choice = timed(partial(choose_k, values, range(2, 31)))
            sheet.table.append(
                [name, *map(str, (k, choice.k, *choice.votes.values())), f"{seconds:.1f}"]
            )
            sheet.at_most(f"{name}: distance from the true k", abs(choice.k - k), 0)
