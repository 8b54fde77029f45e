"""Random mixes of rules, each drawn tightly around a plan that is known to meet them all.

The plan's clusters are the rows nearest to k seeds along a graph, so each is connected. A rule is
a function that adds its settings and columns to the case, and returns how to recount it. No
recount uses the product's code.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree
from scipy.spatial.distance import cdist

ROUNDOFF = 1e-11


@dataclass
class Case:
    values: np.ndarray
    graph: np.ndarray
    plan: np.ndarray
    slack: float
    settings: dict
    columns: dict = field(default_factory=dict)
    recounts: dict = field(default_factory=dict)

    @property
    def k(self):
        return self.settings["k"]

    @property
    def means(self):
        return np.array([self.values[self.plan == j].mean(axis=0) for j in range(self.k)])

    def sums(self, labels, amounts):
        return np.bincount(labels, np.broadcast_to(amounts, len(labels)) * 1.0, self.k)

    def around(self, amounts):
        """Return the bounds that the plan's sums just meet."""
        sums = self.sums(self.plan, amounts)
        return float(sums.min() * (1 - self.slack)), float(sums.max() * (1 + self.slack))

    def within(self, amounts, low, high):
        def recount(labels, centers):
            sums = self.sums(labels, amounts)
            return low * (1 - ROUNDOFF) <= sums.min() and sums.max() <= high * (1 + ROUNDOFF)

        return recount

    def broken(self, labels, centers):
        """Return the names of the rules that a result breaks."""
        return [name for name, recount in self.recounts.items() if not recount(labels, centers)]


def _even_amounts(case, rng):
    """Return skewed amounts whose sums are equal in the plan, which is the hardest to round."""
    amounts = rng.lognormal(0, rng.choice([0.4, 1.2]), len(case.plan))
    return 100 * amounts / case.sums(case.plan, amounts)[case.plan]


def sizes(case, rng):
    low, high = case.around(1)
    case.settings |= {"minSize": int(low), "maxSize": int(np.ceil(high))}
    return case.within(1, int(low), np.ceil(high))


def load(case, rng):
    amounts = case.columns["loadCol"] = _even_amounts(case, rng)
    low, high = case.around(amounts)
    case.settings |= {"minSize": low, "maxSize": high}
    return case.within(amounts, low, high)


def balance(case, rng):
    amounts = case.columns["loadBounds:hours"] = _even_amounts(case, rng)
    case.settings["loadBounds"] = {"hours": case.around(amounts)}
    return case.within(amounts, *case.around(amounts))


def quota(case, rng):
    is_western = case.values[:, 0] < rng.uniform(3, 7)
    is_western[:2] = True, False
    counts = case.sums(case.plan, is_western)
    case.columns["quotaCol"] = np.where(is_western, "west", "east").astype(object)
    case.settings["quotas"] = {"west": (int(counts.min()), int(counts.max()))}
    return case.within(is_western, counts.min(), counts.max())


def apart(case, rng):
    values = np.full(len(case.plan), -1)
    for j in range(case.k):
        rows = rng.permutation(np.flatnonzero(case.plan == j))[:5]
        values[rows] = np.arange(len(rows))
    case.columns["apartCol"] = values
    return lambda labels, _: all(case.sums(labels, values == v).max() <= 1 for v in range(5))


def links(case, rng):
    pairs = [rng.permutation(np.flatnonzero(case.plan == j))[:2] for j in range(case.k)]
    values = case.columns["linkCol"] = np.full(len(case.plan), -1)
    for value, rows in enumerate(pairs):
        values[rows] = value
    return lambda labels, _: all(np.ptp(labels[rows]) == 0 for rows in pairs)


def pins(case, rng):
    rows = rng.choice(len(case.plan), 4, replace=False)
    case.columns["pinCol"] = np.where(np.isin(np.arange(len(case.plan)), rows), case.plan, -1)
    return lambda labels, _: np.array_equal(labels[rows], case.plan[rows])


def radius(case, rng):
    def reach(labels, centers):
        return np.linalg.norm(case.values - centers[labels], axis=1).max()

    most = case.settings["maxRadius"] = float(reach(case.plan, case.means) * (1 + case.slack))
    return lambda labels, centers: reach(labels, centers) <= most * (1 + 1e-9)


def fixed(case, rng):
    case.settings |= {"initialCenters": case.means, "fixedCenters": [0]}
    return lambda _, centers: np.allclose(centers[0], case.means[0], rtol=0, atol=1e-9)


def contiguity(case, rng):
    ids = case.columns["idCol"] = np.array([f"r{at}" for at in range(len(case.plan))], object)
    case.columns["neighborsCol"] = np.fromiter((ids[row].tolist() for row in case.graph), object)

    def recount(labels, centers):
        pieces = connected_components(case.graph & (labels[:, None] == labels), directed=False)[0]
        return pieces == len(set(labels))

    return recount


RULES = [balance, quota, apart, links, pins, radius, fixed, contiguity]


def planted(seed, rows=(20, 120), without=()):
    """Return a case with sizes or a load, and up to three further rules."""
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(*rows)), int(rng.integers(2, 6))
    values = rng.uniform(0, 10, (n, 2))
    lengths = cdist(values, values)
    graph = (lengths <= np.sort(lengths)[:, [4]]) | (minimum_spanning_tree(lengths).toarray() > 0)
    graph = (graph | graph.T) & (lengths > 0)
    seeds = rng.choice(n, k, replace=False)
    plan = dijkstra(lengths * graph, indices=seeds).argmin(axis=0)
    case = Case(values, graph, plan, rng.choice([0.02, 0.05]), {"k": k, "seed": seed})
    allowed = [rule for rule in RULES if rule not in without]
    chosen = [allowed[at] for at in rng.choice(len(allowed), rng.integers(1, 4), replace=False)]
    if contiguity in chosen:
        chosen = [rule for rule in chosen if rule not in (apart, links)]
    for rule in [(sizes, load)[rng.integers(2)], *chosen]:
        case.recounts[rule.__name__] = rule(case, rng)
    return case
