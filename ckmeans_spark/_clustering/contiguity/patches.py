"""Coarser graphs for the annealing, whose nodes are patches of neighboring rows.

One flip of a patch moves a whole district, which flips of its rows would reach only through plans
with ragged borders. This is the coarsening of multilevel graph partitioning.
Patches stay within a cluster, so a connected plan of rows is one of patches, at the same cost.
"""

import numpy as np
from scipy import sparse

from ..._assignment.linear_program.limits import mean_usage, padded
from ..._core.types import Floats, Ints
from .flips import Problem

# These are tuning values. Each level joins pairs in this many rounds, with this much luck.
_ROUNDS, _NOISE = 4, 0.3


def patches_of(
    problem: Problem, labels: Ints, masses: Floats, most: float, rng: np.random.Generator
) -> Ints:
    """Number patches of a few nodes, light ones first, that have a mass of at `most` this."""
    patches, graph = np.arange(len(labels)), _touching_costs(problem)
    for _ in range(_ROUNDS):
        edges = sparse.triu(graph, k=1, format="coo")
        tails, heads, joint = edges.row, edges.col, masses[edges.row] + masses[edges.col]
        merit = edges.data / joint * rng.lognormal(0, _NOISE, len(joint))
        merit[(labels[tails] != labels[heads]) | (joint > most)] = -1
        best = np.zeros(len(labels))
        np.maximum.at(best, tails, merit)
        np.maximum.at(best, heads, merit)
        is_joined = (merit == best[tails]) & (merit == best[heads]) & (merit > 0)
        leaders = np.arange(len(labels))
        leaders[heads[is_joined]] = tails[is_joined]
        _, firsts, pairs = np.unique(leaders, return_index=True, return_inverse=True)
        members = _members(pairs)
        patches, labels = pairs[patches], labels[firsts]
        graph, masses = members @ graph @ members.T, members @ masses
    return patches


def contracted(problem: Problem, patches: Ints) -> Problem:
    """Return the problem whose nodes are these patches."""
    members, firsts = _members(patches), np.unique(patches, return_index=True)[1]
    graph, borders = (_between(members, own(problem)) for own in (graph_of, borders_of))
    n, width = problem.resources.shape
    usage = members @ sparse.csr_array(
        (problem.amounts.ravel(), (np.repeat(np.arange(n), width), problem.resources.ravel())),
        (n, len(problem.lower)),
    )
    # A patch may join those clusters of its first node that are open to the others too.
    clusters = problem.clusters[firsts]
    costs = [
        np.where(problem.clusters == own[patches, None], problem.costs, np.inf).min(axis=1)
        for own in clusters.T
    ]
    resources, amounts = padded(usage)
    weights = members @ problem.weights
    sums = members @ (problem.weights[:, None] * problem.points)
    return problem._replace(
        starts=graph.indptr.astype(np.int64),
        others=graph.indices.astype(np.int64),
        near_starts=borders.indptr.astype(np.int64),
        near=borders.indices.astype(np.int64),
        border_costs=borders.data,
        resources=resources,
        amounts=amounts,
        clusters=clusters,
        costs=members @ np.column_stack(costs),
        usual=mean_usage(usage),
        points=sums / weights.clip(1e-300)[:, None],
        weights=weights,
    )


def graph_of(problem: Problem) -> sparse.csr_array:
    """Return the adjacency matrix of the nodes."""
    n = len(problem.weights)
    return sparse.csr_array((np.ones(len(problem.others)), problem.others, problem.starts), (n, n))


def borders_of(problem: Problem) -> sparse.csr_array:
    """Return the cost of parting each pair of nodes."""
    n = len(problem.weights)
    return sparse.csr_array((problem.border_costs, problem.near, problem.near_starts), (n, n))


def _touching_costs(problem: Problem) -> sparse.csr_array:
    """Return those costs for the pairs that are neighbors."""
    return sparse.csr_array(graph_of(problem).multiply(borders_of(problem)))


def _between(members: sparse.csr_array, pairs: sparse.csr_array) -> sparse.csr_array:
    """Sum the entries of the `pairs` of nodes that are in different patches."""
    joined = members @ pairs @ members.T
    return sparse.csr_array(sparse.triu(joined, k=1) + sparse.tril(joined, k=-1))


def _members(patches: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(patches)), (patches, np.arange(len(patches)))))
