"""The finisher that keeps rows whole, under loads, links and side constraints."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..._assignment.result import Assignment, Members, StopReason
from ..._constraints.pin import PinnedByKey
from ..._core.errors import InfeasibleError
from ..._core.progress import report
from ..._core.types import Floats
from ..effort import effort_of
from ..lloyd import Stop, lloyd
from ..parts import Relaxation, Split
from ..run import Run
from ..setup import Setup
from .best_medoids import best_medoids
from .dive import heaviest_split
from .integer import WORTH_POLISHING
from .refusal import refusal
from .rules import Rules
from .whole_rows import ENOUGH, Rounded, whole_rows

# These are tuning values. Rounding is a heuristic, so iterations with it end at a gain that its own
# noise could explain.
_LEAST_GAIN = 1e-3
# How often passes run again with heavy rows pinned.
_RETRIES = 8


class Rounder:
    """A finisher that rounds the relaxation, and then iterates on whole rows while that pays."""

    is_heuristic = True

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    def finish(self, relaxation: Relaxation, last: Assignment[Any], run: Run) -> Assignment[Any]:
        report("rounding to whole rows")
        setup, earlier = self._setup, last.history[:-1]
        assigner = WholeAssigner(relaxation, setup)
        best = assigner.assign(last.centers)
        history, reason = [*earlier, best.cost], last.stop_reason
        if assigner.has_all_rows and best.cost - best.lower_bound > ENOUGH * best.cost:
            stop = Stop(setup.options.max_iter, run.settled, _LEAST_GAIN)
            best = lloyd(assigner, last.centers, setup.objective, stop, earlier=earlier)
            history = list(best.history)
            # The relaxation may have used up the iterations, which is no fault of the rounding.
            if not (best.stop_reason.converged or best.stop_reason is StopReason.MAX_ITER):
                reason = best.stop_reason
        if assigner.has_all_rows and (medoids := best_medoids(best, setup)) is not None:
            best = min(best, assigner.assign_from(*medoids), key=lambda found: found.cost)
        best = assigner.polished(best)
        return best.after([*history[:-1], best.cost], reason)

    def assign(
        self, relaxation: Relaxation, centers: Floats, known: Members | None
    ) -> Assignment[Any]:
        report("rounding to whole rows")
        assigner = WholeAssigner(relaxation, self._setup)
        return assigner.kept(centers, known) or assigner.polished(assigner.assign(centers))


class WholeAssigner:
    """An assigner of whole rows, which rounds the solutions of a `relaxation`."""

    def __init__(self, relaxation: Relaxation, setup: Setup) -> None:
        self._relaxation, self._setup, self._effort = relaxation, setup, effort_of(setup.options)
        self._last: Assignment[Any] | None = None
        self._known: Members | None = None
        self.has_all_rows = False

    def assign(self, centers: Floats) -> Assignment[Any]:
        if self._last is not None and self._last.centers is centers:
            return self._last
        # The last labels still meet the bounds, and at their own means they cost less than before.
        return self.assign_from(centers, self._known)

    def assign_from(
        self, centers: Floats, known: Members | None, polish: bool = False
    ) -> Assignment[Any]:
        """Assign to no worse than any `known` members, or raise `PackingError`."""
        split = self._relaxation.split(centers)
        self.has_all_rows = split.has_all_rows
        rounded = whole_rows(split, self._effort, known if split.has_all_rows else None, polish)
        if not (rounded.best.is_sound or split.has_all_rows):
            split, rounded = self._with_heavy_rows_pinned(split, rounded)
        if rounded.best.breach:
            raise refusal(rounded, split, self._setup)
        self._known, self._last = rounded.best.members, split.assignment(rounded.best.members)
        return self._last

    def kept(self, centers: Floats, known: Members | None) -> Assignment[Any] | None:
        """Return the assignment of the `known` members as they are, if they meet every rule."""
        if known is None:
            return None
        split = self._relaxation.split(centers)
        rules = Rules(split.rows, split.costs, split.limits, split.held)
        return split.assignment(known) if rules.judge(known).is_sound else None

    def polished(self, last: Assignment[Any]) -> Assignment[Any]:
        """Return the last assignment of a run, after a harder try at the same centers."""
        if not self.has_all_rows or last.cost - last.lower_bound <= WORTH_POLISHING * last.cost:
            return last
        members = last.whole_members()
        if members.rows.total * len(last.centers) > self._effort.integer_arcs:
            return last
        return self.assign_from(last.centers, members, polish=True)

    def _with_heavy_rows_pinned(self, split: Split, rounded: Rounded) -> tuple[Split, Rounded]:
        """The gathered rows cannot make way for a heavy one. Pin it, and let all rows do so."""
        centers, pins, setup = split.costs.centers, PinnedByKey.none(), self._setup
        assert setup.pinned is not None
        pinned, latest = setup.pinned[:-1].copy(), split
        with suppress(InfeasibleError):
            for _ in range(_RETRIES):
                rules = Rules(latest.rows, latest.costs, latest.limits, latest.held)
                chosen = heaviest_split(rules, latest.shares)
                owners, clusters = latest.shares.owners[chosen], latest.shares.clusters[chosen]
                sizes = rules.usage[owners][:, [0]].toarray().ravel()
                pinned += np.bincount(clusters, sizes, len(pinned))
                if not chosen.any() or not _leaves_a_way(pinned, setup):
                    break
                pins = pins.plus(latest.rows.keys[owners], clusters)
                latest = self._relaxation.split(centers, pins)
                found = whole_rows(latest, self._effort)
                if (found.best.breach, found.best.beyond) < (
                    rounded.best.breach,
                    rounded.best.beyond,
                ):
                    split, rounded = latest, found
                if found.best.is_sound:
                    break
        return split, rounded


def _leaves_a_way(pinned: Floats, setup: Setup) -> bool:
    """Whether these pinned sizes can be completed. Passes cannot tell that, and would go on."""
    limits = setup.size_limits.with_roundoff()
    least = np.maximum(limits.lower[0], pinned).sum()
    return bool((pinned <= limits.upper[0]).all() and least <= limits.totals[0])
