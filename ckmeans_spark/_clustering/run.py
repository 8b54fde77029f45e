"""A run of iterations: where it starts, when it stops, and what it saves on the way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from .._assignment.linear_program.limits import Tolls
from .._assignment.result import Assignment
from .._core.progress import report
from .._core.types import Floats
from .effort import effort_of
from .lloyd import Stop
from .setup import Setup
from .stopping import Settled


class Origin(Enum):
    """Where the centers of a `Start` come from, which says how much they can be trusted."""

    GIVEN = auto()
    """They are the user's own, and are iterated on exactly as in the paper."""
    EARLIER = auto()
    """An earlier run left them: a warm model, a checkpoint, or one that broke a rule."""
    SAMPLE = auto()
    """They were found on the sample, under the size bounds alone."""
    LEARNED = auto()
    """They were learned on all rows, so their prices are close to the optimal ones."""
    MODEL = auto()
    """They are a model's, and stay where they are."""


@dataclass(frozen=True)
class Start:
    """The state from which the iterations on all rows begin, or begin again.

    `prices` are those of all rows at these centers, or of rows like them. `costs` are those of
    the iterations already done. Centers that were learned on a sample have `passes_left` of
    learning on all rows before the first iteration. A model's may have `tolls`.
    """

    centers: Floats
    prices: Floats | None = None
    origin: Origin = Origin.EARLIER
    costs: Sequence[float] = ()
    passes_left: int = 0
    tolls: Tolls | None = None

    @property
    def is_given(self) -> bool:
        return self.origin is Origin.GIVEN


@dataclass(frozen=True)
class Run:
    """How a fit goes. Without a `start`, one is found. `save` gets one before each update."""

    setup: Setup
    settled: Settled
    start: Start | None = None
    save: Callable[[Start], None] = lambda state: None

    def stop(self, start: Start, is_large: bool) -> Stop:
        """Return the usual stopping rule. Small gains are dear where the data `is_large`."""
        options = self.setup.options
        hurried = is_large and options.tol > 0 and not start.is_given
        min_gain = effort_of(options).min_gain if hurried else 0.0
        return Stop(options.max_iter, self.settled, min_gain, noisy=options.graded)

    def observer(self, start: Start) -> Callable[[Assignment[Any], list[float]], None]:
        """Return what saves and reports the state before each update."""
        origin = Origin.GIVEN if start.is_given else Origin.EARLIER

        def observe(last: Assignment[Any], costs: list[float]) -> None:
            self.save(Start(last.centers, last.prices, origin, costs[:-1]))
            report("clustering", len(costs) - 1, self.setup.options.max_iter, last.cost)

        return observe
