"""What a constraint is: its declarations, and the points at which a fit consults it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from .._assignment.result import Assignment
from .._assignment.terms import Term
from .._core.blocks import Summable
from .._core.errors import InputError
from .._core.rows import Rows
from .._core.settings import Setting
from .._core.types import Floats
from .columns import ConstraintColumn
from .problem_draft import AloneDraft, Attempt, Draft


class Clash(NamedTuple):
    """Two settings that cannot work together, the `reason`, and the `cure`."""

    one: str
    other: str
    reason: str
    cure: str = "Drop one of them."


class Need(NamedTuple):
    """A `setting` that means nothing without another. Rows to label may do without, if `to_fit`."""

    setting: str
    needed: str
    reason: str
    to_fit: bool = False


class Figure(NamedTuple):
    """A figure of the result: its key in summary.json, and its attribute on each surface."""

    key: str
    on_spark: str
    on_arrays: str
    doc: str


class Lookup(Protocol):
    """A table as a constraint may query it, before its rows are read."""

    def texts(self, column: ConstraintColumn, most: int) -> list[str]:
        """Return the distinct values of a column of codes as text, or any `most` of them."""

    def lists(self, ids: ConstraintColumn, setting: str | None, most: int) -> list[tuple[Any, Any]]:
        """Return the id of up to `most` rows as text, each with its list in `setting`'s column."""


@dataclass(frozen=True)
class Constraint:
    """A rule beside the size bounds. A subclass overrides only what it needs.

    Its fields are its `settings`, in snake case. If it is also a `Term`, it changes the costs.
    """

    columns: ClassVar[tuple[ConstraintColumn, ...]] = ()
    settings: ClassVar[tuple[Setting, ...]] = ()
    listed_columns: ClassVar[ConstraintColumn | None] = None
    """The pattern of the columns that one of its settings lists, under that setting's name."""
    figures: ClassVar[tuple[Figure, ...]] = ()
    clashes: ClassVar[tuple[Clash, ...]] = ()
    needs: ClassVar[tuple[Need, ...]] = ()
    needs_means: ClassVar[bool] = False
    """Whether it works only with squared distances, whose centers are means."""
    restricts: ClassVar[bool] = False
    """Whether it limits where a row can go, and does not just change what that costs."""
    places_weightless: ClassVar[bool] = False
    """Whether it matters to the other rows where one of weight 0 lies."""
    needs_points: ClassVar[bool] = False
    """Whether a link must keep the points of its rows."""
    only_to_fit: ClassVar[bool] = False
    """Whether it only shapes the centers, so that a fitted model cannot change it."""

    @classmethod
    def all_settings(cls) -> tuple[Setting, ...]:
        return (*(column.setting for column in cls.columns), *cls.settings)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self | None:
        """Return the constraint if its columns are given, or, having none, any of its settings."""
        switches = [column.setting for column in cls.columns] or cls.settings
        if all(values[setting.name] is None for setting in switches):
            return None
        return cls(**{setting.snake: values[setting.name] for setting in cls.settings})

    @property
    def needs_all_rows(self) -> bool:
        """Whether a batch must be solved as a whole, even with no size bounds."""
        return False

    @property
    def listed_k(self) -> dict[str, int]:
        """The length of each of its lists that has an entry for each cluster, by its mention."""
        return {}

    @property
    def read_columns(self) -> tuple[ConstraintColumn, ...]:
        """The columns that it reads under its present settings."""
        return self.columns

    # Setting up a problem, in the order of the calls.

    def informed(self, table: Lookup) -> Self:
        """Return it with what it must know of the table beyond numbers, such as names."""
        return self

    measure: ClassVar[Callable[[Any, Rows], Summable] | None] = None
    """A method that finds what it needs to know of a block. The sum is `draft.statistics(self)`."""

    def count(self, draft: Draft) -> None:
        """Change what the bounds count. This comes before k is known."""

    def before_choosing_k(self, draft: Draft) -> None:
        """Refuse what no k could mend, or say how k follows from this constraint."""

    def apply(self, draft: Draft) -> None:
        """Check the constraint against k and the bounds, and add it to the problem."""
        if isinstance(self, Term):
            draft.add(self)

    def apply_alone(self, rule: AloneDraft) -> None:
        """Add it to a rule that labels each row alone, with no bounds."""
        if isinstance(self, Term):
            rule.add(self)

    check_rows: ClassVar[Callable[[Any, Rows, int], None] | None] = None
    """A method that raises `RowsAtFault` for rows that no labeling with k clusters could serve."""

    # For a constraint that the solver can only discourage breaking.

    def is_broken(self, assignment: Assignment[Any]) -> bool:
        return False

    def restarts(self, attempt: Attempt) -> Iterator[Floats]:
        """Yield other centers to start from, for as long as the `attempt` breaks it."""
        yield from ()

    def refusal(self, attempt: Attempt) -> InputError:
        raise NotImplementedError

    # Reporting.

    def report(self, tallies: Mapping[str, Floats], k: int) -> dict[str, Any]:
        """Return its figures. By default each is the count that the tally of its key sums to."""
        return {figure.key: round(tallies[figure.key].sum()) for figure in self.figures}

    def describe(self, figures: Mapping[str, Any]) -> str | None:
        """Return a sentence for the report, which says what came of the constraint."""
        return None
