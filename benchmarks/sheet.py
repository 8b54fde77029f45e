"""What one benchmark case records: timings with their results, and checks against targets."""

import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

Result = TypeVar("Result")


@dataclass
class Sheet:
    quick: bool
    title: str = ""
    runs: list[dict[str, Any]] = field(default_factory=list)
    checks: list[dict[str, Any]] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)
    """A header and rows, for a case that is not a list of runs."""
    notes: list[str] = field(default_factory=list)

    def run(self, who: str, seconds: float, cost: float, sizes: ArrayLike) -> None:
        span = f"{np.min(sizes):,} to {np.max(sizes):,}"
        self.runs.append({"who": who, "seconds": seconds, "cost": float(cost), "sizes": span})

    def at_most(self, what: str, value: float, limit: float) -> None:
        self._check(what, value, f"at most {limit:g}", value <= limit)

    def at_least(self, what: str, value: float, limit: float) -> None:
        self._check(what, value, f"at least {limit:g}", value >= limit)

    def _check(self, what: str, value: float, target: str, met: bool) -> None:
        self.checks.append(
            {"what": what, "value": float(value), "target": target, "met": bool(met)}
        )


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
