"""Prices in bulk: Newton's method on a smoothed problem, for when many rows must move.

Problem. The price search moves one row a path. Bring the prices close first, so that few are left.

Step. At a temperature T, each row spreads over the arcs within a few T of its cheapest, so that the
clusters' sizes are smooth functions of the prices. Their derivative is the Laplacian of a graph on
the clusters, weighted by the rows that two of them share. A damped Newton step solves that system
for the sizes that the prices call for. T falls as the sizes are met, until few rows are shared.

Optimality. None is claimed. The result is only where the exact search begins.
"""

import numpy as np
import scipy

from ..._core.bounds import Bounds
from ..._core.types import Floats, Ints
from ..._jit.decorators import inlined, kernel
from .arcs import Arcs, reduced_costs
from .candidates import CandidateArcs
from .moves import GOLDEN_HASH, NONE
from .paths import intakes

# An arc's odds are (1 - x / 8)^8 at a reduced cost of x temperatures, which is near exp(-x), is
# quicker, and ends at 8.
_FAR = 8.0
# Within this range, neither a temperature nor its inverse overflows in any step.
_MIN_TEMPERATURE, _MAX_TEMPERATURE = 1e-250, 1e250

# The rest are tuning values. No step moves a price much further than this many temperatures.
_STRIDE = 3
# A temperature has done its work once the sizes miss by under this share of the shared rows, or
# after a number of steps. It then falls by a factor.
_MISS_SHARE = 0.25
_STEPS_A_TEMPERATURE = 4
_COOLING = 2.5
# The end comes at this many shared rows a cluster, or after so many steps, as ties stay shared.
_LAST_SHARED_ROWS = 6
_MAX_STEPS = 40
# The damping of a cluster that misses nothing, in rows, keeps the system from being singular.
_LEAST_DAMPING = 0.1
# A step need not be exact: conjugate gradients stop at this residual, or this many iterations.
_RESIDUAL = 0.02
_MAX_ITERATIONS = 100

# A round leaves about this many rows a cluster to move. It takes as long as the paths for the next
# number times arcs / k rows, since a path takes time in proportion to k. Below the least k, a
# path's time is that of its heaps, and falls no further.
_EXCESS_LEFT = 4
_PATHS_A_ROUND = 3
_LEAST_K = 50
# With fewer rows, a round's calls to SciPy take longer than all the paths would.
_MIN_ROWS = 2000
_MAX_ROUNDS = 8
# The first temperature is this share of the mean reduced cost. It halves after a round that gains.
_FIRST_TEMPERATURE = 0.25
# That mean is capped at a quantile of about this many arcs, so that a few far rows, or arcs that
# are all but forbidden, do not set the scale.
_USUAL_QUANTILE = 0.95
_QUANTILE_ARCS = 2000


@inlined
def _couple(pairs: Ints, weights: Floats, pair: int, weight: float) -> None:
    """Add to the weight of a pair of clusters, in a hash table."""
    slot = (pair * GOLDEN_HASH) & (len(pairs) - 1)
    while pairs[slot] != pair and pairs[slot] != NONE:
        slot = (slot + 1) & (len(pairs) - 1)
    pairs[slot] = pair
    weights[slot] += weight


@kernel
def _spread(
    arcs: Arcs,
    copies: Ints,
    prices: Floats,
    temperature: float,
    scratch: tuple[Ints, Floats],
    out: tuple[Floats, Ints, Floats],
) -> float:
    """Total the smoothed sizes and the couplings. Return how many rows are away from home.

    A row couples only its cheapest cluster with each other one, so that the pairs stay few.
    """
    start, _, cluster, cost, _ = arcs
    near, odds = scratch
    sizes, pairs, weights = out
    away, scale = 0.0, 1 / (_FAR * temperature)
    for row in range(len(copies)):
        best, least = start[row], np.inf
        for arc in range(start[row], start[row + 1]):
            value = cost[arc] + prices[cluster[arc]]
            best, least = (arc, value) if value < least else (best, least)
        count, total = 0, 1.0
        for arc in range(start[row], start[row + 1]):
            root = max(0.0, 1 - (cost[arc] + prices[cluster[arc]] - least) * scale) * (arc != best)
            near[count], odds[count] = cluster[arc], ((root * root) ** 2) ** 2
            total += odds[count]
            count += root > 0
        home, at_home = np.int64(cluster[best]), copies[row] / total
        sizes[home] += at_home
        away += copies[row] - at_home
        for other in range(count):
            share = odds[other] * at_home
            sizes[near[other]] += share
            slope = share * (1 - share / copies[row])
            _couple(pairs, weights, home * len(sizes) + near[other], slope)
    return away


def _smoothed(
    arcs: Arcs, copies: Ints, prices: Floats, temperature: float
) -> tuple[Floats, "scipy.sparse.csr_array", float]:
    """Return the smoothed sizes, the symmetric matrix of couplings, and the rows away from home."""
    k = len(prices)
    slots = 1 << min(k * k, 2 * len(arcs.cost)).bit_length()
    sizes, pairs, weights = np.zeros(k), np.full(slots, NONE, np.int64), np.zeros(slots)
    scratch = np.empty(k + 1, np.int64), np.empty(k + 1)
    away = _spread(arcs, copies, prices, temperature, scratch, (sizes, pairs, weights))
    used = np.flatnonzero(pairs != NONE)
    couplings = scipy.sparse.csr_array((weights[used], np.divmod(pairs[used], k)), shape=(k, k))
    return sizes, couplings + couplings.T, away


def _step(couplings: "scipy.sparse.csr_array", misses: Floats, free: Ints) -> Floats:
    """Return the Newton step of the `free` prices, in temperatures.

    The damping grows with a cluster's miss, so that one which shares no rows moves by the stride.
    """
    diagonal = (couplings.sum(axis=1) + (np.abs(misses) + _LEAST_DAMPING) / _STRIDE)[free]
    matrix = scipy.sparse.diags_array(diagonal) - couplings[free][:, free]
    jacobi = scipy.sparse.diags_array(1 / diagonal, format="csr")
    step, _ = scipy.sparse.linalg.cg(
        matrix.tocsr(), misses[free], rtol=_RESIDUAL, maxiter=_MAX_ITERATIONS, M=jacobi
    )
    return np.asarray(step)


def smoothed_prices(
    arcs: Arcs, copies: Ints, bounds: Bounds, prices: Floats, temperature: float
) -> Floats:
    """Return k + 1 prices that nearly meet the bounds on `arcs`, cooling from a `temperature`."""
    premiums, steps = prices[:-1] - prices[-1], 0
    for _ in range(_MAX_STEPS):
        sizes, couplings, away = _smoothed(arcs, copies, premiums, temperature)
        misses = sizes - intakes(sizes, bounds, np.append(premiums, 0.0))
        free = np.flatnonzero((premiums != 0) | (misses != 0))  # The others rest at zero.
        if misses.any():
            moved = premiums[free] + temperature * _step(couplings, misses, free)
            # At zero a price changes the bound that it stands for, so it stops there.
            crosses = (moved * premiums[free] < 0) & (bounds.lower < bounds.upper)[free]
            premiums[free] = np.where(crosses, 0, moved)
        steps += 1
        is_met = (np.abs(misses).sum() - bounds.k) / 2 < _MISS_SHARE * away
        if is_met or steps == _STEPS_A_TEMPERATURE:
            if away < _LAST_SHARED_ROWS * bounds.k:
                break
            temperature, steps = temperature / _COOLING, 0
    return np.append(premiums, 0.0)


class BulkRounds:
    """The rounds of Newton steps in one solve, on rows with `count` arcs each.

    On too few arcs the prices overshoot. The rows are priced at them all the same, which finds the
    arcs that were missing, and the next round starts again from the best prices so far.
    """

    def __init__(self, copies: Ints, bounds: Bounds, count: int) -> None:
        self._copies, self._bounds = copies, bounds
        rows, k = len(copies), bounds.k
        paths = _EXCESS_LEFT * k + _PATHS_A_ROUND * count * rows / max(k, _LEAST_K)
        # A path moves all the copies of a row at once.
        self._least_excess = paths * copies.mean() if rows >= _MIN_ROWS else np.inf
        self._best_excess = np.inf
        self._best_prices: Floats = np.empty(0)
        self._rounds, self._temperature = 0, 0.0

    def improve(self, candidates: CandidateArcs, excess: int, settled: bool) -> bool:
        """Run a round if that pays, and return whether it did. Only a `settled` excess is true."""
        gained = excess < self._best_excess
        if gained:
            self._best_excess = excess if settled else np.inf
            self._best_prices = candidates.prices
        if excess <= self._least_excess or self._rounds == _MAX_ROUNDS:
            return False
        arcs, prices = candidates.arcs, self._best_prices
        # Pooled rows of weight 0 tie between clusters. No prices can share out their copies, and
        # a few paths do.
        is_free = np.maximum.reduceat(arcs.cost, arcs.start[:-1].astype(np.int64)) == 0
        if excess - (self._copies[is_free] - 1).sum() <= self._least_excess:
            return False
        if not self._rounds:
            reduced = reduced_costs(arcs, prices)
            some = reduced[:: 1 + len(reduced) // _QUANTILE_ARCS]
            usual = np.quantile(some, _USUAL_QUANTILE, method="lower")
            self._temperature = _FIRST_TEMPERATURE * np.minimum(reduced, usual).mean()
        elif gained:
            self._temperature /= 2
        if not _MIN_TEMPERATURE < self._temperature < _MAX_TEMPERATURE:
            return False
        self._rounds += 1
        found = smoothed_prices(arcs, self._copies, self._bounds, prices, self._temperature)
        candidates.reprice(found)
        return True
