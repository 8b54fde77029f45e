"""Fixed centers: depots and other sites that never move."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._core.settings import Setting
from .._core.values import indices, refuse
from .base import Constraint, Need
from .problem_draft import Draft
from .size import SizeRule


@dataclass(frozen=True)
class FixedCenters(Constraint):
    """The constraint that the initial centers with these numbers stay where they are."""

    fixed_centers: list[int]

    settings = (
        Setting(
            "fixedCenters",
            None,
            indices,
            "N[,N...]",
            "Numbers of the initial centers that never move. With it, k may exceed the initial "
            "centers, and a search finds the others.",
            "int | Sequence[int]",
        ),
    )
    needs = (Need("fixedCenters", "initialCenters", "which says where they are"),)
    only_to_fit = True

    def cluster_count(self, k: int | None, given: int, sizes: SizeRule) -> int | None:
        """Return k, which may exceed the `given` centers, or None if a maximum is to decide it."""
        k = sizes.listed_k(k)
        if not sizes.has_maximum:
            k = k or given
        if max(self.fixed_centers) >= given or (k or given) < given:
            raise refuse(
                "fixedCenters",
                self.fixed_centers,
                f"<<initialCenters>> has {given} centers, numbered from 0, for {k or given} "
                "clusters.",
            )
        return k

    def apply(self, draft: Draft) -> None:
        draft.fixed = self.fixed_centers

    def describe(self, figures: Mapping[str, Any]) -> str:
        return f"Centers that stayed fixed: {len(self.fixed_centers):,}."
