"""The protocols of the two parts that the loop is given: a relaxation and a finisher."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from .._assignment.costs import CenterCosts
from .._assignment.linear_program.limits import Limits
from .._assignment.linear_program.sifting import Shares
from .._assignment.result import Assignment, Members
from .._constraints.pin import PinnedByKey
from .._core.rows import Rows
from .._core.types import Floats, Ints
from .backend import GroupLabels
from .lloyd import Stop
from .run import Run

# Solves a relaxation again, with each row's pin or -1, and with every bound narrowed by a margin.
SolveAgain = Callable[[Ints, Floats], Shares]


@dataclass(frozen=True)
class Split:
    """The solution of a relaxation at fixed centers, in the form that a finisher works on."""

    rows: Rows
    """The rows that may move: all of them, or those that a pass gathered."""
    costs: CenterCosts
    limits: Limits
    """The bounds on all rows. The first resource is the size."""
    held: Floats
    """What the other rows put into the clusters, of shape (r, k)."""
    shares: Shares
    cost: float
    """That of all rows."""
    solve_again: SolveAgain
    assignment: Callable[[Members], Assignment[Any]]
    """Returns the assignment of all rows, in which `rows` are these whole members."""

    @property
    def has_all_rows(self) -> bool:
        return not self.held.any()


class Relaxation(Protocol):
    """The assigner of one run. It may split a row with a load, and knows no contiguity."""

    first_centers: Floats
    """Those of the run's start, after any cheap steps toward better ones."""

    def stop(self, run: Run) -> Stop:
        """Return the stopping rule, which weighs an iteration's gain against its time."""

    def assign(self, centers: Floats) -> Assignment[Any]:
        """Assign the rows, as precisely as moving the centers requires."""

    def split(self, centers: Floats, pins: PinnedByKey | None = None) -> Split:
        """Solve in full. Further `pins` are for a relaxation whose `Split` lacks some rows."""

    def labeled(self, last: Assignment[Any]) -> Assignment[GroupLabels]:
        """Give an assignment of whole rows the labels that a backend takes."""


class Finisher(Protocol):
    """What turns the relaxation's assignment into one that meets every rule, or raises."""

    is_heuristic: bool
    """Whether it may fail at some centers and succeed at others."""

    def finish(self, relaxation: Relaxation, last: Assignment[Any], run: Run) -> Assignment[Any]:
        """End a run whose iterations stopped at `last`. The centers may move further."""

    def assign(
        self, relaxation: Relaxation, centers: Floats, known: Members | None
    ) -> Assignment[Any]:
        """Assign to centers that stay. Any `known` members are kept if they meet the rules."""


class NoFinisher:
    """The finisher of a relaxation whose own assignment meets every rule."""

    is_heuristic = False

    def finish(self, relaxation: Relaxation, last: Assignment[Any], run: Run) -> Assignment[Any]:
        return last

    def assign(
        self, relaxation: Relaxation, centers: Floats, known: Members | None
    ) -> Assignment[Any]:
        return relaxation.assign(centers)
