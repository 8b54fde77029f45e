"""Equal clusters of real vectors, beside faiss's balanced e-means: the time to a good answer."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ckmeans_spark._core.types import Floats, Ints
from ckmeans_spark.local import KMeansConstrained

from . import data
from .arrays import OURS
from .sheet import Sheet, timed

PEER = "faiss's balanced e-means"
_PEER_NOTE = (
    "The peer's sizes are its own. Its cost is taken after our exact assignment to its centers, "
    "which is not timed."
)


class Outcome(NamedTuple):
    """A run's seconds, the scatter about its exactly balanced labels' means, and its own sizes."""

    seconds: float
    cost: float
    sizes: Ints


Runner = Callable[[Floats, int, int], Outcome]


def scatter(values: Floats, labels: Ints) -> float:
    """Return the sum of squared distances from the rows to the means of their clusters."""
    members = sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
    sums, sizes = members @ values, np.bincount(labels).clip(1)
    total = np.einsum("ij,ij->", values, values, dtype=np.float64)
    return float(total - ((sums**2).sum(axis=1) / sizes).sum())


def at_centers(values: Floats, centers: Floats) -> Ints:
    """Return the exactly balanced labels of least cost."""
    model = KMeansConstrained(len(centers), balanced=True, init=centers, max_iter=0)
    return np.asarray(model.fit(values).labels_)


def peer(values: Floats, k: int, seed: int) -> Outcome:
    from faiss.contrib.e_means import NumpyEmeansBalanced

    model = NumpyEmeansBalanced(values.shape[1], k, seed=seed)
    seconds, (centers, labels) = timed(partial(model.train, values))
    time.sleep(0.2)  # OpenMP's threads spin for a while after their work.
    cost = scatter(values, at_centers(values, centers))
    return Outcome(seconds, cost, np.bincount(labels[labels >= 0], minlength=k))


def ours(effort: str, values: Floats, k: int, seed: int) -> Outcome:
    model = KMeansConstrained(k, balanced=True, effort=effort, random_state=seed)
    seconds, _ = timed(partial(model.fit, values))
    return Outcome(seconds, scatter(values, model.labels_), np.bincount(model.labels_))


def in_turns(runners: Sequence[Runner], values: Floats, k: int, seeds: int) -> list[Outcome]:
    """Return each one's mean over the seeds. They take turns, so a noisy spell hits all alike."""
    rounds = [[run(values, k, seed) for run in runners] for seed in range(seeds)]
    return [
        Outcome(
            float(np.mean([one.seconds for one in own])),
            float(np.mean([one.cost for one in own])),
            np.concatenate([one.sizes for one in own]),
        )
        for own in zip(*rounds, strict=True)
    ]


def check(
    sheet: Sheet, who: str, own: Outcome, theirs: Outcome, limits: tuple[float, float]
) -> None:
    """Record a run, and hold its time and its percent above the peer's cost to the `limits`."""
    sheet.run(f"{OURS}, {who}", *own)
    sheet.at_most(f"{who}: times the peer's time", own.seconds / theirs.seconds, limits[0])
    sheet.at_most(f"{who}: percent above its cost", 100 * (own.cost / theirs.cost - 1), limits[1])


def beside_peer(sheet: Sheet, values: Floats, k: int, seeds: int) -> Outcome:
    """Record the peer and our two quicker efforts on arrays, and return the peer's outcome."""
    peer(values[:2000], 8, 0)  # Its first call loads its libraries.
    runners: list[Runner] = [peer, partial(ours, "default"), partial(ours, "fast")]
    theirs, default, fast = in_turns(runners, values, k, seeds)
    sheet.run(PEER, *theirs)
    check(sheet, "default", default, theirs, (0.5, 0))
    check(sheet, "fast", fast, theirs, (0.25, 0.3))
    sheet.notes.append(_PEER_NOTE)
    return theirs


def small(sheet: Sheet) -> None:
    sheet.title = "WordLlama's 32,000 x 256 token vectors, k=256: the mean of three seeds"
    values = data.embeddings()
    beside_peer(sheet, values, 256, seeds=3)
    sheet.run(f"{OURS}, thorough", *in_turns([partial(ours, "thorough")], values, 256, 3)[0])


def exact_assignment(sheet: Sheet) -> None:
    values = data.multilingual()
    sheet.title = "The exact assignment of 250,000 x 384 token vectors to 1,000 centers, from cold"
    centers = KMeansConstrained(1000, balanced=True, effort="fast").fit(values).cluster_centers_

    def product() -> None:
        for part in np.array_split(values, 64):
            part @ centers.T

    unit, _ = timed(product)
    time.sleep(0.2)
    seconds, _ = timed(partial(at_centers, values, centers))
    rows = [["One matrix product", f"{unit:.3g}"], ["The assignment", f"{seconds:.3g}"]]
    sheet.table = [["Work", "Seconds"], *rows]
    sheet.at_most("times the product's time", seconds / unit, 3)


def _table(sheet: Sheet, sets: Sequence[tuple[str, Callable[[], Floats], int, int]]) -> None:
    """Compare default fits on each set, which has a name, its rows, its k and its seeds."""
    header = ["Rows", "k", "Seeds", "Our seconds", "The peer's", "Our cost over the peer's"]
    sheet.table = [header]
    peer(data.embeddings()[:2000], 8, 0)
    for name, rows, k, seeds in sets:
        values = rows()
        theirs, own = in_turns([peer, partial(ours, "default")], values, k, seeds)
        shape = f"{name}, {len(values):,} x {values.shape[1]:,}"
        times = f"{own.seconds:.3g}", f"{theirs.seconds:.3g}"
        sheet.table.append(
            [shape, f"{k:,}", str(seeds), *times, f"{own.cost / theirs.cost - 1:+.3%}"]
        )


def other_models(sheet: Sheet) -> None:
    sheet.title = "Other models' token vectors, not normalized: default fits beside the peer"
    models = (
        ("openai-community/gpt2", 64),
        ("sentence-transformers/all-MiniLM-L6-v2", 100),
        ("google-bert/bert-base-uncased", 300),
        ("google-t5/t5-small", 512),
    )
    _table(sheet, [(name, partial(data.token_vectors, name), k, 3) for name, k in models])


def other_shapes(sheet: Sheet) -> None:
    sheet.title = "Token vectors cut or joined to other shapes: default fits beside the peer"
    shapes = (11_008, 4096, 16, 3), (10_000, 8, 2000, 3), (1_000_000, 128, 4096, 1)
    _table(
        sheet,
        [
            ("MiniLM", partial(data.reshaped, rows, width), k, seeds)
            for rows, width, k, seeds in shapes
        ],
    )
