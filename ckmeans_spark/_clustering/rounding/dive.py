"""A dive, as in integer programming: the relaxation, solved again under more and more pins.

Light rows can make up for a light row that is rounded, by a few moves. To make up for a city takes
a new border, which only the relaxation finds. So the heavy rows that it splits are pinned, and the
lighter ones make way. Margins on the bounds then leave room for the rounding of those.
"""

from dataclasses import replace

import numpy as np

from ..._assignment.linear_program.limits import mean_usage
from ..._assignment.linear_program.sifting import Shares
from ..._core.arrays import ranks_within
from ..._core.errors import InfeasibleError
from ..._core.types import Floats, Ints, Mask
from ..parts import Split
from .rules import Rules

# These are tuning values. A row is heavy if it uses this many times the mean of some resource.
_HEAVY = 4
# A round pins the split rows that have at least this share of the heaviest one's weight.
_PINNED_TOGETHER = 0.3
_MAX_ROUNDS = 30


def heaviest_split(rules: Rules, shares: Shares, least: float = 0.0) -> Mask:
    """Flag the main arc of each of the heaviest split rows that weigh at `least` this many rows."""
    usage, rows, owners = rules.usage, rules.rows, shares.owners
    weights = abs(usage).multiply(1 / mean_usage(usage)).max(axis=1).toarray().ravel()
    is_split = (np.bincount(owners, minlength=len(rows)) > 1) & (rows.copies == 1)
    least = max(least, _PINNED_TOGETHER * weights[is_split].max(initial=0))
    chosen = np.flatnonzero((is_split & (weights >= least))[owners])
    flags = np.zeros(len(owners), bool)
    flags[chosen] = ranks_within(owners[chosen], -shares.flows[chosen]) == 0
    return flags


class Dive:
    """A dive from the solution of a `split`. `shares` is the latest solution."""

    def __init__(self, split: Split, rules: Rules) -> None:
        self._split, self._rules, self.shares = split, rules, split.shares
        self._pins: Ints = np.full(len(split.rows), -1)
        self._margins: Floats = np.zeros(split.limits.lower.shape)

    def pin_heavy_rows(self) -> bool:
        """Go on until no heavy row is split, or no way is left. Return whether any was pinned."""
        before = self.shares
        for _ in range(_MAX_ROUNDS):
            chosen, pins = heaviest_split(self._rules, self.shares, _HEAVY), self._pins.copy()
            if not chosen.any():
                break
            owners = self.shares.owners[chosen]
            pins[owners] = self.shares.clusters[chosen]
            if not self._solve(pins, self._margins):
                break
        return self.shares is not before

    def widen_margins(self, excess: Floats) -> bool:
        """Keep further from the bounds of each resource with an `excess`, if that leaves a way."""
        limits = self._split.limits
        missed = excess.max(axis=1, keepdims=True)
        missed = np.where(missed > 0, np.maximum(missed, mean_usage(self._rules.usage)[:, None]), 0)
        margins = np.minimum(2 * self._margins + 2 * missed, (limits.upper - limits.lower) / 2)
        return bool((margins > self._margins).any()) and self._solve(self._pins, margins)

    def _solve(self, pins: Ints, margins: Floats) -> bool:
        try:
            shares = self._split.solve_again(pins, margins)
        except InfeasibleError:
            return False
        # A repair may move the pinned rows again.
        losses = np.where(pins >= 0, self._split.shares.margins, shares.margins)
        self.shares, self._pins, self._margins = replace(shares, margins=losses), pins, margins
        return True
