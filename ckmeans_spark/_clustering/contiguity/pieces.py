"""From labels whose clusters are in pieces to labels where each is one piece, bounds aside."""

from typing import Any

import numpy as np
import scipy

from ..._assignment.linear_program.limits import Limits
from ..._constraints.neighbors import Neighbors
from ..._core.arrays import ranks_within
from ..._core.errors import NAMED_ROWS, RowsAtFault
from ..._core.grouping import by_code
from ..._core.rows import Rows
from ..._core.types import Floats, Ints, Mask

# The most stray pieces that one try joins. A tuning value.
_MOST_CORRIDORS = 3
_LISTED_ISLANDS = 200


class NoConnectedPlan(RowsAtFault):
    """Some rows stand in the way of clusters that are each one piece."""

    more_clusters_may_help = True


def pieces_of(graph: Any, labels: Ints) -> Ints:
    """Number the connected pieces of the clusters."""
    tails, heads = graph.nonzero()
    inside = labels[tails] == labels[heads]
    within = scipy.sparse.csr_array(
        (np.ones(inside.sum()), (tails[inside], heads[inside])), graph.shape
    )
    return np.asarray(
        scipy.sparse.csgraph.connected_components(within, directed=False)[1], np.int64
    )


def islands_of(graph: Any) -> Ints:
    """Number the parts of the graph that no path joins."""
    return pieces_of(graph, np.zeros(graph.shape[0], np.int64))


def nearest_of(graph: Any, sources: Ints) -> Ints:
    """Return which of the rows `sources` each row is fewest steps from, or a negative number."""
    found = scipy.sparse.csgraph.dijkstra(
        graph, indices=sources, unweighted=True, min_only=True, return_predecessors=True
    )
    return np.asarray(found[2])


def check_islands(
    rows: Rows, islands: Ints, sizes: Floats, limits: Limits, neighbors: Neighbors
) -> None:
    """Raise for the smallest island that whole clusters cannot make up of rows' `sizes`."""
    held, lower, upper = np.bincount(islands, sizes), limits.lower[0], limits.upper[0]
    fewest = np.searchsorted(np.cumsum(np.sort(upper)[::-1]), held * (1 - 1e-12)) + 1
    unfit = np.append(np.cumsum(np.sort(lower)), np.inf)[fewest - 1] > held * (1 + 1e-12)
    if fewest.sum() > len(lower) and len(held) > 1 and not unfit.any():
        unfit[held.argmin()] = True
    if not unfit.any() or len(held) == 1:
        return
    island, mainland = np.flatnonzero(unfit)[held[unfit].argmin()], np.bincount(islands).argmax()
    others = [own for at, own in by_code(islands) if at != mainland]
    listing = "; ".join(neighbors.named(rows.take(own)) for own in others[:_LISTED_ISLANDS])
    more = "; ..." * (len(others) > _LISTED_ISLANDS)
    raise _cut_off(
        rows,
        islands == island,
        f"Their size is {held[island]:,.12g}, and it is proved impossible",
        f" Islands beside the mainland, {len(others):,} in all: {listing}{more}.",
    )


def _cut_off(rows: Rows, island: Mask, verdict: str, listing: str = "") -> NoConnectedPlan:
    return NoConnectedPlan(
        f"These rows are an island, with no path of neighbors to the others: {{rows}}. {verdict} "
        "to give them clusters of their own within the bounds. Set <<bridges>> to 'auto', or to "
        f"a table of pairs such as ferries on the command line, or leave them out.{listing}",
        rows.keys[island][:NAMED_ROWS],
        int(island.sum()),
    )


def in_one_piece(rows: Rows, graph: Any, labels: Ints, sizes: Floats, pins: Ints, k: int) -> Ints:
    """Keep each cluster's main piece, and give every other row to the nearest that is kept.

    The main piece is the one with the cluster's `pins`, which are first joined, or else its
    largest.
    """
    labels, is_pinned = _with_pins_joined(rows, graph, labels, pins), pins >= 0
    pieces = pieces_of(graph, labels)
    worth = np.bincount(pieces, sizes + 1e-9) + np.bincount(pieces, is_pinned) * (sizes.sum() + 1)
    owners = np.empty(len(worth), np.int64)
    owners[pieces] = labels
    order = np.lexsort((worth, owners))
    main = np.full(k, -1)
    main[owners[order]] = order  # The last of each cluster stays.
    nearest = nearest_of(graph, np.flatnonzero(main[labels] == pieces))
    if (nearest < 0).any():
        islands = islands_of(graph)
        raise _cut_off(rows, islands == islands[nearest.argmin()], "No way was found")
    return np.asarray(labels[nearest])


def with_corridors(
    rows: Rows, graph: Any, labels: Ints, sizes: Floats, pins: Ints, rng: np.random.Generator
) -> Ints:
    """Join each cluster's largest piece to a few of its others, the larger the likelier."""
    pieces = pieces_of(graph, labels)
    held, own = np.bincount(pieces, sizes), np.unique(pieces, return_index=True)[1]
    is_main = ranks_within(labels[own], -held) == 0
    strays = np.argsort(rng.exponential(size=len(held)) / np.where(is_main, 1e-300, held + 1e-300))
    chosen = strays[: 1 + rng.integers(_MOST_CORRIDORS)]
    ends = own[
        np.append(chosen, np.flatnonzero(is_main & np.isin(labels[own], labels[own[chosen]])))
    ]
    held_there = pins.copy()
    held_there[ends] = labels[ends]
    rough = graph.copy()
    rough.data = rng.uniform(0.3, 1, len(rough.data))  # So each try takes another way.
    try:
        return _with_pins_joined(rows, rough, labels, held_there)
    except NoConnectedPlan:
        return labels


def _with_pins_joined(rows: Rows, graph: Any, labels: Ints, pins: Ints) -> Ints:
    """Give each cluster the shortest paths between its pins that cross no other cluster's."""
    labels, reserved = labels.copy(), pins.copy()
    tails, heads = graph.nonzero()
    for cluster in np.unique(pins[pins >= 0]).tolist():
        own = np.flatnonzero(pins == cluster)
        if len(own) == 1:
            continue
        is_open = np.isin(reserved[heads], (-1, cluster))
        lengths = np.where(
            labels[heads] == cluster, 1 / len(labels), graph.data
        )  # Its own rows are free.
        # A matrix, unlike an array, takes the 32-bit indices that older versions of SciPy need.
        ways = scipy.sparse.csr_matrix(
            (lengths[is_open], (tails[is_open], heads[is_open])), graph.shape
        )
        distances, before = scipy.sparse.csgraph.dijkstra(
            ways, indices=own[0], return_predecessors=True
        )
        if np.isinf(distances[own]).any():
            raise NoConnectedPlan(
                f"{{rows}} is pinned to cluster {cluster}, but no path of neighbors was found from "
                "there to that cluster's other pins. Drop a pin, or add neighbors.",
                rows.keys[own[np.isinf(distances[own])]][:1],
                1,
            )
        while len(own):
            labels[own] = reserved[own] = cluster
            own = np.unique(before[own][before[own] >= 0])
    return labels
