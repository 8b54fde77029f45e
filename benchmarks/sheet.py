"""What one benchmark case records: a table for the docs, and targets and notes for developers."""

import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

Result = TypeVar("Result")
OURS = "ckmeans-spark"


class Run(NamedTuple):
    """A fit's seconds, its cost, and the sizes of its clusters."""

    seconds: float
    cost: float
    sizes: ArrayLike


@dataclass
class Sheet:
    """One case's results. With `quick`, the case takes tiny sizes, only to show that it runs."""

    quick: bool
    table: list[list[str]] = field(default_factory=list)
    """A header and rows."""
    method: str = ""
    """What the docs say under the table: sizes and repeats that its rows do not show."""
    notes: list[str] = field(default_factory=list)

    def compare(self, runs: dict[str, Run], prefix: str = "") -> None:
        """Add a row for each run, with its time and its cost relative to those of the first."""
        if not self.table:
            self.table.append(["Run", "Seconds", "Relative time", "Relative cost", "Sizes"])
        first = next(iter(runs.values()))
        for who, (seconds, cost, sizes) in runs.items():
            times = three_digits(seconds), three_digits(seconds / first.seconds)
            span = f"{np.min(sizes):,} to {np.max(sizes):,}"
            self.table.append([prefix + who, *times, f"{cost / first.cost - 1:+.3%}", span])
            self.notes.append(f"{prefix}{who}: a cost of {cost:.8g}.")

    def at_most(self, what: str, value: float, limit: float) -> None:
        verdict = "met" if value <= limit else "MISSED"
        self.notes.append(f"Target {verdict}: {what} is {value:.3g}, of at most {limit:g}.")

    def markdown(self) -> str:
        header, *rows = (f"| {' | '.join(row)} |" for row in self.table)
        return "\n".join([header, "|---|" + "--:|" * (len(self.table[0]) - 1), *rows])

    def report(self) -> str:
        notes = [f"- {note}" for note in (self.method, *self.notes) if note]
        return "\n".join([self.markdown(), "", *notes])


def three_digits(value: float) -> str:
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def side_by_side(works: list[Callable[[], Any]], repeats: int) -> list[tuple[float, Any]]:
    """Take turns, so that a noisy spell hits all alike, and keep each one's best time."""
    rounds = []
    for _ in range(repeats):
        for work in works:
            time.sleep(0.2)  # OpenMP's threads spin for a while after their work.
            rounds.append(timed(work))
    return [min(rounds[i :: len(works)], key=lambda run: run[0]) for i in range(len(works))]


def stolen_seconds() -> float:
    """Return how long a virtual machine's host has kept its cores waiting, where Linux tells."""
    stat = Path("/proc/stat")
    return int(stat.read_text().split()[8]) / 100 if stat.exists() else 0.0


def peak_gigabytes() -> float:
    """Return the most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9
