"""Categories: columns of text whose shares anticlustering evens out, as it does the features."""

from dataclasses import dataclass, field, replace
from typing import Self

from .._assignment.linear_program.limits import Measure
from .._core.errors import InputError
from .._core.settings import Setting
from .._core.values import column_list
from .base import Constraint, Lookup
from .columns import ConstraintColumn, Kind, code_of

SETTING = "categoryCols"
_COLUMNS = ConstraintColumn(SETTING, Kind.CODE, "", blanks=("", "NaN"))
# Each value is one more feature of every row that the driver holds.
_MAX_VALUES = 200


@dataclass(frozen=True)
class Categories(Constraint):
    """The aim that each value has the same share in every cluster. Unlike a quota, it may miss."""

    category_cols: list[str]
    measures: tuple[Measure, ...] = field(default=(), compare=False)
    names: tuple[str, ...] = field(default=(), compare=False)
    """One such as "sex=F" for each value that the `measures` count."""

    listed_columns = _COLUMNS
    settings = (
        Setting(
            SETTING,
            None,
            column_list,
            "A,B",
            "Columns of categories, whose shares anticlustering evens out. On the command line and "
            "in a DataFrame, they are the features that hold text.",
            "Sequence[str]",
        ),
    )

    @property
    def read_columns(self) -> tuple[ConstraintColumn, ...]:
        return _COLUMNS.each(self.category_cols)

    def informed(self, table: Lookup) -> Self:
        measures, names = [], []
        for name, column in zip(self.category_cols, self.read_columns, strict=True):
            values = sorted(table.texts(column, _MAX_VALUES + 1), key=code_of)
            if len(values) > _MAX_VALUES:
                raise InputError(
                    f"Column {name!r} holds text, and so counts as categories, but has more than "
                    f"{_MAX_VALUES} values, which is the limit. Leave it out, or merge rare values."
                )
            measures.append(Measure(column.name, tuple(map(code_of, values))))
            names += [f"{name}={value}" for value in values]
        return replace(self, measures=tuple(measures), names=tuple(names))
