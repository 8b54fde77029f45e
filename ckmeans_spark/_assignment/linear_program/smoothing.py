"""Prices in bulk under side constraints: Newton's method on a smoothed problem.

Problem. The simplex method moves about one row a step. Bring the prices close first.

Step. At a temperature, each row spreads over its few best arcs by the softmax of cost plus toll, so
that what the clusters hold is smooth in the prices. A damped Newton step moves the prices of the
bounds that bind. The temperature falls as those are met. Values to keep apart are ignored.

Optimality. None is claimed. The result is only where the exact solve begins.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ..._core.rows import Rows
from ..._core.types import Floats
from ..costs import CenterCosts
from .choices import cheapest_arcs
from .limits import Limits, mean_usage, padded

# These are tuning values. A row spreads over this many arcs.
_ARCS = 4
# The first temperature shares about this many rows for each misplaced one, and at most this share.
_SHARED_A_MISPLACED_ROW, _MOST_SHARED = 4, 0.6
# A temperature has done its work once the misplaced rows are this share of the shared ones.
_MISS_SHARE = 0.15
_STEPS_A_TEMPERATURE, _MAX_STEPS = 5, 50
_COOLING = 2.5
# The end comes at this many shared rows for each price.
_LAST_SHARED_ROWS = 2
# No step moves a price much further than its stride, in temperatures. A stride grows while its
# bound is missed on one side. All shrink after a step that lowers the smoothed dual value.
_STRIDE, _LONGEST_STRIDE, _LONGER, _SHORTER = 2.0, 64.0, 1.5, 0.25
_LEAST_DAMPING = 0.1
# A step that gains under this share of a temperature for each shared row ends that temperature.
_LEAST_GAIN = 1e-4
# An arc this many temperatures above its row's best has no slope worth counting.
_FAR = 7
# The arcs are chosen anew once the prices have moved by this share of a usual last arc's margin.
_STALE = 0.5


class _Spread(NamedTuple):
    """The smoothed problem at some prices: the arcs' `odds`, the dual `value` and its slope."""

    prices: Floats
    odds: Floats
    misses: Floats
    value: float


class _Smoothed:
    """The problem on a few arcs of each row, scaled so that a typical row uses 1 of everything."""

    def __init__(self, rows: Rows, costs: CenterCosts, limits: Limits, weights: Floats) -> None:
        usage, self.masses = limits.usage(rows), rows.copies * weights
        self.scales = mean_usage(usage, self.masses)[:, None]
        self._usage = (usage @ scipy.sparse.diags_array(1 / self.scales.ravel())).tocsr()
        self._rows, self._costs, self._uses = rows, costs, padded(self._usage)
        self.lower, self.upper = limits.lower / self.scales, limits.upper / self.scales
        self._chosen_at: Floats | None = None
        self._leeway = 0.0

    def choose_arcs(self, prices: Floats) -> bool:
        """Choose each row's arcs anew if the prices have moved far. Return whether they had."""
        if (
            self._chosen_at is not None
            and np.ptp(prices - self._chosen_at, axis=1).sum() <= self._leeway
        ):
            return False
        arcs = cheapest_arcs(self._rows, self._costs, self._usage, prices, _ARCS)
        self._chosen_at, self.margins = prices, arcs.values[:, 1] - arcs.values[:, 0]
        self._leeway = _STALE * float(np.median(arcs.values[:, -1] - arcs.values[:, 0]))
        # From here on the arcs come first, which makes the sums over them quick.
        self._clusters, self._arc_costs = arcs.clusters.T.copy(), arcs.costs.T.copy()
        self._bounds = [own * prices.shape[1] + self._clusters for own in self._uses[0].T]
        return True

    def at(self, prices: Floats, temperature: float) -> _Spread:
        values, amounts = self._arc_costs.copy(), self._uses[1].T
        for bounds, own in zip(self._bounds, amounts, strict=True):
            values += prices.take(bounds) * own
        least = values.min(axis=0)
        odds = np.exp(np.maximum(least - values, -50 * temperature) / temperature)
        total = odds.sum(axis=0)
        odds /= total
        flows, held = odds * self.masses, np.zeros(prices.shape)
        for bounds, own in zip(self._bounds, amounts, strict=True):
            held.ravel()[:] += np.bincount(bounds.ravel(), (flows * own).ravel(), prices.size)
        allowed = (
            np.where(prices > 0, self.upper, self.lower),
            np.where(prices < 0, self.lower, self.upper),
        )
        value = self.masses @ (least - temperature * np.log(total)) - (prices * allowed[0]).sum()
        return _Spread(prices, odds, held - held.clip(*allowed), float(value))

    def slopes(self, odds: Floats) -> Any:
        """Return how fast each amount falls with each price, in temperatures.

        As in `in_memory.newton`, a row couples only its best cluster with each of its others.
        """
        best = odds.argmax(axis=0)
        slots, rows = np.nonzero((odds > np.exp(-_FAR)) & (np.arange(len(odds))[:, None] != best))
        shares = odds[slots, rows]
        amounts = self._uses[1][rows] * np.sqrt(self.masses[rows] * shares * (1 - shares))[:, None]
        ends = [bounds[slot, rows] for slot in (slots, best[rows]) for bounds in self._bounds]
        starts = np.arange(len(rows) + 1) * len(ends)
        entries = np.hstack([amounts, -amounts]).ravel(), np.column_stack(ends).ravel(), starts
        effects = scipy.sparse.csr_array(entries, (len(rows), self.lower.size))
        return (effects.T @ effects).tocsr()


def smoothed_prices(
    rows: Rows, costs: CenterCosts, limits: Limits, prices: Floats, weights: Floats
) -> Floats:
    """Return prices at which rows that each stand for `weights` others nearly meet the limits."""
    problem = _Smoothed(rows, costs, limits, weights)
    start, fewest = prices * problem.scales, _LAST_SHARED_ROWS * prices.size
    problem.choose_arcs(start)
    margins = problem.margins[np.isfinite(problem.margins) & (problem.margins > 0)]
    if not len(margins):
        return prices
    misplaced = _misplaced(problem.at(start, 1e-9 * margins.mean())) / problem.masses.sum()
    share = min(_MOST_SHARED, _SHARED_A_MISPLACED_ROW * misplaced)
    if share * len(margins) < fewest:
        return prices
    temperature, steps = float(np.quantile(margins, share)), 0
    now, strides = problem.at(start, temperature), np.full(prices.shape, _STRIDE)
    for _ in range(_MAX_STEPS):
        moved = now.prices + temperature * _step(problem.slopes(now.odds), now, strides)
        # At zero a price changes the bound that it stands for, so it stops there.
        crosses = moved * np.where(now.prices == 0, now.misses, now.prices) < 0
        moved[crosses & (problem.lower < problem.upper)] = 0
        if problem.choose_arcs(moved):
            now = problem.at(now.prices, temperature)
        tried, steps = problem.at(moved, temperature), steps + 1
        away = 1 - tried.odds.max(axis=0)
        shared, gain = away @ problem.masses, tried.value - now.value
        if gain < 0:
            strides = np.minimum(strides, _STRIDE / _SHORTER) * _SHORTER
            continue
        longer = np.minimum(strides * _LONGER, _LONGEST_STRIDE)
        strides, now = (
            np.where(tried.misses * now.misses > 0, longer, np.minimum(longer, _STRIDE)),
            tried,
        )
        is_met = _misplaced(now) < _MISS_SHARE * shared or gain < _LEAST_GAIN * temperature * shared
        if is_met or steps >= _STEPS_A_TEMPERATURE:
            if away.sum() < fewest:
                break
            temperature, steps = temperature / _COOLING, 0
            now = problem.at(now.prices, temperature)
    return np.asarray(now.prices / problem.scales)


def _misplaced(spread: _Spread) -> float:
    return float(np.abs(spread.misses).sum() / len(spread.misses))


def _step(slopes: Any, now: _Spread, strides: Floats) -> Floats:
    """Return the step in temperatures. A price of zero whose bounds hold stays."""
    free, step = np.flatnonzero((now.prices != 0) | (now.misses != 0)), np.zeros(now.prices.size)
    damping = ((np.abs(now.misses) + _LEAST_DAMPING) / strides).ravel()[free]
    matrix = slopes[free][:, free] + scipy.sparse.diags_array(damping)
    jacobi = scipy.sparse.diags_array(1 / matrix.diagonal(), format="csr")
    solve = scipy.sparse.linalg.cg
    step[free] = solve(matrix.tocsr(), now.misses.ravel()[free], rtol=1e-2, maxiter=200, M=jacobi)[
        0
    ]
    return step.reshape(now.prices.shape)
