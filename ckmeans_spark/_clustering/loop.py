"""The one loop of a k-means fit, for every constraint and backend.

It is given a `Method`. From each start, Lloyd's iterations run on the method's relaxation until
that one's stopping rule ends them, and its finisher then makes the result meet every rule. If no
run succeeds, the loop restarts from other centers, and refuses only when those run out.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from .._assignment.result import Assignment, Members
from .._constraints.base import Constraint
from .._constraints.problem_draft import Attempt
from .._core.errors import InputError, Unpackable
from .backend import GroupLabels
from .effort import effort_of
from .lloyd import Reseeding, lloyd
from .method import Method
from .parts import Relaxation
from .run import Run, Start
from .search.seeding import anchored
from .setup import Setup
from .starts import first_start, other_starts, padded

# A further run is finished only if its relaxation promises to gain this share. A tuning value.
_WORTH_FINISHING = 1e-3
# The streams of random numbers for the first starts, and for those after a failure.
_FIRST_STARTS, _RESTARTS = 5, 6


class _Reached(NamedTuple):
    """The `last` assignment of a run, with the relaxation that it ran on."""

    relaxation: Relaxation
    last: Assignment[Any]


def fit_kmeans(method: Method, run: Run) -> Assignment[GroupLabels]:
    """Return the last assignment of the best run, with its history."""
    solver, loop = method.solver, _Loop(method, run)
    start = first_start(solver, run)
    relaxed = [loop.iterated(start, run)]  # Only the first run is saved. Others are short.
    others = other_starts(solver, method.other_starts, _FIRST_STARTS)
    relaxed += [loop.iterated(other) for other in others]
    relaxed.sort(key=lambda reached: reached.last.cost)
    for reached in relaxed[: 1 + effort_of(run.setup.options).other_starts]:
        if loop.best is None or loop.best.last.cost >= reached.last.cost * (1 + _WORTH_FINISHING):
            loop.finish(reached)
    restarts = loop.restarts(start)
    while loop.best is None:
        loop.finish(next(restarts))
    return loop.best.relaxation.labeled(loop.best.last)


def assign_once(
    method: Method, start: Start, known: Members | None = None
) -> Assignment[GroupLabels]:
    """Assign the rows to the centers of `start`. `known` members stay if they meet the rules."""
    setup = method.solver.setup
    relaxation = method.relaxation(padded(start, setup))
    last = method.finisher.assign(relaxation, relaxation.first_centers, known)
    if (broken := _broken_by(last, setup)) is not None:
        raise broken.refusal(Attempt(last, last, setup.objective, setup.bounds))
    return relaxation.labeled(last)


def _broken_by(last: Assignment[Any], setup: Setup) -> Constraint | None:
    """Return any constraint that a solver can only discourage breaking, and that is broken."""
    return next((rule for rule in setup.options.constraints if rule.is_broken(last)), None)


class _Loop:
    """The runs of one fit: the `best` that meets every rule, and how the others failed."""

    def __init__(self, method: Method, run: Run) -> None:
        self._method, self._run = method, Run(run.setup, run.settled)
        self.best: _Reached | None = None
        self._failure: InputError | None = None
        self._broken: Constraint | None = None
        self._attempt: Attempt | None = None

    def iterated(self, start: Start, run: Run | None = None) -> _Reached:
        """Iterate on the relaxation. By default, the run saves nothing."""
        run = run or self._run
        setup, relaxation = run.setup, self._method.relaxation(start)
        given_too = start.is_given and setup.options.conventions.reseeds_given
        sample, objective = self._method.solver.sample, setup.objective
        last = lloyd(
            relaxation,
            relaxation.first_centers,
            objective,
            relaxation.stop(run),
            Reseeding.of(sample, setup.bounds, objective, given_too),
            run.observer(start),
            start.costs,
        )
        return _Reached(relaxation, last)

    def finish(self, reached: _Reached) -> None:
        """Finish a run. Keep it if it is the best so far, or note why it failed."""
        setup, solver = self._run.setup, self._method.solver
        try:
            last = self._method.finisher.finish(reached.relaxation, reached.last, self._run)
        except InputError as error:
            if isinstance(error, Unpackable) or not error.more_clusters_may_help:
                raise  # Other centers would not help either.
            self._failure = self._failure or error
            return
        if (broken := _broken_by(last, setup)) is None:
            if self.best is None or last.cost < self.best.last.cost:
                self.best = reached._replace(last=last)
        elif self._attempt is None:
            rows = solver.sample, solver.is_sampled, setup.options.seed
            self._attempt = Attempt(last, last, setup.objective, setup.bounds, *rows)
            self._broken = broken
        else:
            self._attempt.latest = last
            self._attempt.best = min(self._attempt.best, last, key=lambda each: each.cost)

    def restarts(self, first: Start) -> Iterator[_Reached]:
        """Yield further runs to finish, for as long as none has succeeded. Then raise."""
        setup, solver = self._run.setup, self._method.solver
        anchors, may_move = setup.objective.anchors, setup.options.max_iter > 0
        if may_move and not first.is_given and self._broken and self._attempt:
            for centers in self._broken.restarts(self._attempt):
                centers = anchored(centers, anchors, fixed_only=True) if anchors else centers
                yield from self._from(padded(Start(centers), setup))
        if may_move and self._method.finisher.is_heuristic:
            yield self._unmoved(replace(first, costs=()))
            for start in other_starts(solver, effort_of(setup.options).restarts, _RESTARTS):
                yield self.iterated(start)
        if self._broken and self._attempt:
            raise self._broken.refusal(self._attempt)
        assert self._failure is not None
        raise self._failure

    def _from(self, start: Start) -> Iterator[_Reached]:
        yield self.iterated(start)
        if self._method.finisher.is_heuristic:
            yield self._unmoved(start)

    def _unmoved(self, start: Start) -> _Reached:
        """Skip the iterations, as they can lead to centers that suit only split rows."""
        relaxation = self._method.relaxation(start)
        last = relaxation.assign(relaxation.first_centers)
        return _Reached(relaxation, last.after([last.cost], last.stop_reason))
