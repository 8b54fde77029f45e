"""Equal clusters of real vectors, beside faiss's balanced e-means: the time to a good answer."""

import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from ckmeans_spark._core.types import Floats, Ints
from ckmeans_spark.local import KMeansConstrained

from . import data
from .sheet import OURS, Run, Sheet, three_digits, timed

PEER = "faiss's balanced e-means"
_QUICK_ROWS, _QUICK_K = 2000, 8

Runner = Callable[[Floats, int, int], Run]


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


def peer(values: Floats, k: int, seed: int) -> Run:
    """Its sizes are its own, but its cost is that of our exact assignment to its centers."""
    from faiss.contrib.e_means import NumpyEmeansBalanced

    model = NumpyEmeansBalanced(values.shape[1], k, seed=seed)
    seconds, (centers, labels) = timed(partial(model.train, values))
    time.sleep(0.2)  # OpenMP's threads spin for a while after their work.
    cost = scatter(values, at_centers(values, centers))
    return Run(seconds, cost, np.bincount(labels[labels >= 0], minlength=k))


def ours(effort: str, values: Floats, k: int, seed: int) -> Run:
    model = KMeansConstrained(k, balanced=True, effort=effort, random_state=seed)
    seconds, _ = timed(partial(model.fit, values))
    return Run(seconds, scatter(values, model.labels_), np.bincount(model.labels_))


def in_turns(runners: Sequence[Runner], values: Floats, k: int, seeds: int) -> list[Run]:
    """Return each one's mean over the seeds. They take turns, so a noisy spell hits all alike."""
    rounds = [[run(values, k, seed) for run in runners] for seed in range(seeds)]
    return [
        Run(
            float(np.mean([one.seconds for one in own])),
            float(np.mean([one.cost for one in own])),
            np.concatenate([one.sizes for one in own]),
        )
        for own in zip(*rounds, strict=True)
    ]


def beside_peer(values: Floats, k: int, seeds: int, efforts: Sequence[str]) -> dict[str, Run]:
    """Return the peer's run, and then ours on arrays at each effort."""
    peer(values[:_QUICK_ROWS], _QUICK_K, 0)  # Its first call loads its libraries.
    runners: list[Runner] = [peer, *(partial(ours, effort) for effort in efforts)]
    names = [PEER, *(f"{OURS}, {effort}" for effort in efforts)]
    return dict(zip(names, in_turns(runners, values, k, seeds), strict=True))


def check(sheet: Sheet, runs: dict[str, Run], who: str, *, times: float, above: float) -> None:
    """Hold one of our runs to so many `times` the peer's time, and percent `above` its cost."""
    own, theirs = runs[f"{OURS}, {who}"], runs[PEER]
    sheet.at_most(f"{who}, times the peer's time", own.seconds / theirs.seconds, times)
    sheet.at_most(f"{who}, percent above its cost", 100 * (own.cost / theirs.cost - 1), above)


def check_efforts(sheet: Sheet, runs: dict[str, Run]) -> None:
    check(sheet, runs, "default", times=0.5, above=0)
    check(sheet, runs, "fast", times=0.25, above=0.3)


def sized(sheet: Sheet, values: Floats, k: int) -> tuple[Floats, int]:
    """Return the rows and k of a case, cut down if the run is a quick one."""
    return (values[:_QUICK_ROWS], _QUICK_K) if sheet.quick else (values, k)


def small(sheet: Sheet) -> None:
    values, k = sized(sheet, data.embeddings(), 256)
    runs = beside_peer(values, k, seeds=3, efforts=("default", "fast", "thorough"))
    sheet.compare(runs)
    check_efforts(sheet, runs)


def exact_assignment(sheet: Sheet) -> None:
    values = data.multilingual()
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


def _default_fit(sheet: Sheet, name: str, values: Floats, k: int) -> None:
    """Add a row that sets our default fit beside the peer."""
    if not sheet.table:
        sheet.table.append(["Rows", "k", "faiss's seconds", "Ours", "Our relative cost"])
    theirs, own = beside_peer(values, k, seeds=1, efforts=["default"]).values()
    shape = f"{name}, {len(values):,} x {values.shape[1]:,}"
    times = three_digits(theirs.seconds), three_digits(own.seconds)
    sheet.table.append([shape, f"{k:,}", *times, f"{own.cost / theirs.cost - 1:+.3%}"])


def other_models(sheet: Sheet) -> None:
    sheet.method = "Each row is for one seed."
    for name, k in (("openai-community/gpt2", 64), ("google-t5/t5-small", 512)):
        _default_fit(sheet, name, *sized(sheet, data.token_vectors(name), k))


def other_shapes(sheet: Sheet) -> None:
    for rows, width, k in ((11_008, 4096, 16), (10_000, 8, 2000), (1_000_000, 128, 4096)):
        _default_fit(sheet, "MiniLM, cut or joined", data.reshaped(rows, width), k)
